"""The notebook, in a real kernel."""

import json
import os
import sys
from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

VIEWER = "application/vnd.plotly.v1+json"

INTERRUPT = """
import os, signal

def source(x, t):
    if t > 0.1:
        os.kill(os.getpid(), signal.SIGINT)  # what the stop button sends
    return 1.5

for _ in range(2):
    stopped = td.simulate(td.Model(1, 1, source), bumpy, end=1, output="again", overwrite=True)
    assert stopped.status == "interrupted"
try:
    signal.raise_signal(signal.SIGINT)
    assert False, "the stop button no longer works"
except KeyboardInterrupt:
    assert td.resume("again", model=td.Model(1, 1, 1.5), end=0.2, output="on").status == "finished"
"""


@pytest.mark.parametrize("name", ["tour", "prediction", "forecast"])
def test_the_notebook_is_stored_without_outputs(name, repository):
    cells = json.loads((repository / f"examples/{name}.ipynb").read_text())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.fixture
def executed(repository, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def execute(name, last_cell):
        notebook = nbformat.read(repository / "examples" / name, as_version=4)
        notebook.cells.append(nbformat.v4.new_code_cell(last_cell))
        return nbclient.execute(notebook, cwd=tmp_path, timeout=600)

    return execute


@pytest.mark.slow
def test_the_notebook_runs_draws_and_survives_the_stop_button(executed):
    notebook = executed("tour.ipynb", INTERRUPT)
    *cells, _ = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [output.data for output in outputs if "data" in output]
    views = [data for data in shown if VIEWER in data]
    assert all("image/jpeg" in data for data in views)
    # Two results with their sliders, a 3D shape and a state.
    assert [len(data[VIEWER].get("frames", ())) for data in views] == [7, 11, 0, 0]
    assert sum("image/png" in data for data in shown) == 4  # three plots and the plane shape
    bars = [data["text/html"] for data in shown if "text/html" in data]
    assert len(bars) == 2 and all("100%" in bar for bar in bars)


RECOVERED = """
assert sizes.undetermined == ["model.beta"]
assert sizes.parameters["model.Q"]["low"] < 40 < sizes.parameters["model.Q"]["high"]
assert abs(shapes.parameters["model.beta"]["value"] / 2e4 - 1) < 0.1  # as far off as growth is
assert list(doses.table["status"]) == ["finished"] * 3
"""


@pytest.mark.slow
def test_the_prediction_notebook_recovers_what_made_its_data(executed):
    notebook = executed("prediction.ipynb", RECOVERED)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3


FORECAST = """
for key, value in ("model.Q", 0.08), ("model.beta", 2):
    assert fit.parameters[key]["low"] < value < fit.parameters[key]["high"]
(score,) = fit.held_out["scans"]
assert score["dice"] > score["even_margin"]["dice"] > score["no_change"]["dice"]
assert np.mean(chances[tumour] < 0.025) < 0.01 and not fit.summary["warnings"]
"""


@pytest.mark.slow
def test_the_forecast_notebook_foresees_its_phantom(executed):
    notebook = executed("forecast.ipynb", FORECAST)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
