"""The notebooks, in a real kernel."""

import json
import os
import re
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

    def execute(*cells):
        notebook = nbformat.v4.new_notebook(cells=list(cells))
        return nbclient.execute(notebook, cwd=tmp_path, timeout=900).cells

    return execute


@pytest.fixture
def twice_over(executed, repository, tmp_path):
    """The outputs of a notebook's first pass. The second goes backwards, so that each cell meets
    what all later ones have left. The executed cells are kept in `tmp_path`, to be looked at."""

    def execute(name, check):
        cells = nbformat.read(repository / "examples" / name, as_version=4).cells
        code = [cell.source for cell in cells if cell.cell_type == "code"]
        done = executed(*map(cell_of, [*code, *code[::-1], check]))
        nbformat.write(nbformat.v4.new_notebook(cells=done), tmp_path / name)
        return [output for cell in done[: len(code)] for output in cell.outputs]

    return execute


def cell_of(source, fails=False):
    return nbformat.v4.new_code_cell(source, metadata={"tags": ["raises-exception"] * fails})


def bars_in(outputs):
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    return [page for page in pages if "<progress" in page]


def traceback_of(cell):
    (error,) = [output for output in cell.outputs if output.output_type == "error"]
    return re.sub(r"\x1b\[[\d;]+m", "", "\n".join(error.traceback))


@pytest.mark.slow
def test_the_notebook_runs_draws_and_survives_the_stop_button(twice_over):
    outputs = twice_over("tour.ipynb", INTERRUPT)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    shown = [output.data for output in outputs if "data" in output]
    views = [data for data in shown if VIEWER in data]
    assert all("image/jpeg" in data for data in views)
    # Two results with their sliders, a 3D shape and a state.
    sliders = [data[VIEWER]["layout"]["sliders"] for data in views]
    assert [sum(len(one["steps"]) for one in own) for own in sliders] == [7, 11, 0, 0]
    assert sum("image/png" in data for data in shown) == 4  # three plots and the plane shape
    bars = bars_in(outputs)
    assert len(bars) == 2 and all("100%" in bar for bar in bars)


RECOVERED = """
assert sizes.undetermined == ["model.beta"]
assert sizes.parameters["model.Q"]["low"] < 40 < sizes.parameters["model.Q"]["high"]
assert abs(shapes.parameters["model.beta"]["value"] / 2e4 - 1) < 0.1  # as far off as growth is
assert list(doses.table["status"]) == ["finished"] * 3
"""


@pytest.mark.slow
def test_the_prediction_notebook_recovers_what_made_its_data(twice_over):
    outputs = twice_over("prediction.ipynb", RECOVERED)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    bars = bars_in(outputs)  # one without a value would go on moving
    assert len(bars) == 4 and all('value="1.0000"' in bar for bar in bars)
    sweep = outputs[-1].data["text/html"]
    assert sweep.count("<td>finished</td>") == 3 and "<img" in sweep


FORECAST = """
for key, value in ("model.Q", 0.08), ("model.beta", 2):
    assert fit.parameters[key]["low"] < value < fit.parameters[key]["high"]
(score,) = fit.held_out["scans"]
assert score["dice"] > score["even_margin"]["dice"] > score["no_change"]["dice"]
assert np.mean(chances[tumour] < 0.025) < 0.01 and not fit.summary["warnings"]

import signal, threading
threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
try:
    fit.export(folder / "stopped.nii.gz", 400, jobs=1)
    assert False, "the stop button was swallowed"
except KeyboardInterrupt:
    assert not (folder / "stopped.nii.gz").exists()
"""


@pytest.mark.slow
def test_the_forecast_notebook_foresees_its_phantom(twice_over):
    outputs = twice_over("forecast.ipynb", FORECAST)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2


SETUP = """
import os, signal, subprocess
import tumour_dolfinx as td

assert os.getpgrp() == os.getpid()  # so a press reaches only the kernel and its workers

def press(after):
    # It comes from outside, as the stop button's does. A thread could send it only between calls.
    subprocess.Popen(["sh", "-c", f"sleep {after}; kill -INT -{os.getpid()}"], process_group=0)

def pressing(x, t):
    if t > 0.1 and not pressed:
        pressed.append(signal.raise_signal(signal.SIGINT))
    return 1.5

pressed = []
model, shape, numerics = td.Model(1, 1, 1.5), td.Ellipsoid(1, 0.7), td.Numerics(step=1e-4)
simulation = td.Simulation(model, shape, numerics)
result = td.simulate(model, shape, end=0.01, output="out", progress=False)

import ufl
from dolfinx import fem

form = fem.form(ufl.TestFunction(simulation.state.pressure.function_space) * ufl.dx)
case = {"model": {"alpha": 1, "beta": 1, "Q": 1}, "shape": {"radii": [1, 0.7]}, "run": {"end": 1}}
slow = {"numerics.step": [1e-5, 2e-5]}
scans = {"free": ["model.Q"], "scans": [{"t": 1, "file": result.export("later.csv")}]}
scans["overrides"] = ["numerics.step=1e-5"]
"""
# A press that is lost lets the loop come to its end.
LOOP = """
for number, state in enumerate(simulation.steps(simulation.state.t + 0.5)):
    if number == 0:
        press(after={:.3f})
    for _ in range({}):
        fem.assemble_vector(form)  # each is freed by a `__del__`
"""
MISTAKES = {
    "td.Model(alpha=1, betta=1, Q=1)": "Model has no argument betta. Did you mean beta?",
    "result.history['volum']": "Did you mean volume?",
    "td.Model(1, 1, 'tahn(x)')": "Did you mean tanh?",
    "td.simulate(model, shape, end=1, output='out')": "or replace them with overwrite=True",
    "td.sweep(case, {'model.Q': [pressing]}, output='one', jobs=1)": "The same sweep goes on.",
    "press(0.3); td.sweep(case, slow, output='two', jobs=2, progress=False)": "as you asked.",
    "press(2); td.sweep(case, slow, output='two', jobs=2, progress=False)": "as you asked.",
    "press(0.5); td.fit(case, jobs=1, progress=False, **scans)": "as you asked.",
}


@pytest.mark.slow
def test_ten_presses_stop_a_loop_and_mistakes_show_their_message_alone(executed, tmp_path):
    loops = [LOOP.format(0.05 + 0.013 * press, 50 * (press % 2)) for press in range(10)]
    bug = "td.simulate(td.Model(1, 1, lambda x, t: 1 / 0), shape, end=1)"
    failing = [cell_of(source, fails=True) for source in (*loops, *MISTAKES, bug)]
    _, *cells = executed(cell_of(SETUP), *failing)
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "stops.ipynb")
    for cell in cells[:10]:
        assert [output.get("ename") for output in cell.outputs] == ["KeyboardInterrupt"]
    for cell, ending in zip(cells[10:-1], MISTAKES.values(), strict=True):
        assert traceback_of(cell).endswith(ending) and "\n" not in traceback_of(cell)
        assert "stream" not in [output.output_type for output in cell.outputs]
    assert "Traceback" in traceback_of(cells[-1]) and "<lambda>" in traceback_of(cells[-1])
