"""`simulate`, `load` and the results folder."""

import io
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from runs import CASE, MODEL, NUMERICS, SHAPE, contents, run

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.driver.starting import EarlyStopWarning
from tumour_dolfinx.environment import DOLFINX_SERIES
from tumour_dolfinx.files import FORMAT


def test_the_folder_holds_the_run(tmp_path):
    folder = tmp_path / "new" / "résultats & <co>"
    result = run(folder)
    loaded = td.load(folder)
    assert loaded.summary == result.summary == json.loads((folder / "summary.json").read_text())
    np.testing.assert_equal(loaded.history, result.history)
    table = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    np.testing.assert_equal(table["volume"], result.history["volume"])
    assert table["t"] == pytest.approx(np.linspace(0, 0.2, 21))

    summary = result.summary
    assert [summary[key] for key in ("format", "status", "t", "steps", "remeshes", "ranks")] == [
        FORMAT,
        "finished",
        0.2,
        20,
        0,
        1,
    ]
    assert min(summary["seconds"][stage] for stage in ("setup", "stepping", "output")) > 0
    assert summary["versions"]["dolfinx"].startswith(DOLFINX_SERIES)
    case = read_case(folder / "case.toml")
    assert (case.model, case.numerics, case.shape.radii) == (MODEL, NUMERICS, SHAPE.radii)

    bulk, boundary = (pyvista.get_reader(folder / f"{part}.pvd") for part in ("bulk", "boundary"))
    assert bulk.time_values == boundary.time_values == pytest.approx([0, 0.05, 0.1, 0.15, 0.2])
    bulk.set_active_time_value(0.2)
    assert bulk.read()[0].area == pytest.approx(table["volume"][-1], rel=1e-2)
    assert set(bulk.read()[0].point_data) == {"pressure", "velocity"}
    rim = boundary.read()[0]
    assert set(rim.point_data) == {"pressure", "velocity", "normal", "curvature", "normal_speed"}
    gradient = rim.points / np.array([1.0, 0.8, 1.0]) ** 2
    assert rim["normal"] == pytest.approx(gradient / np.linalg.norm(gradient, axis=1)[:, None])


def test_without_a_folder_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run()
    assert result.folder is None
    assert result.frame(0.11).mesh.volume_and_area()[0] == pytest.approx(
        result.history["volume"][10]
    )
    assert not list(tmp_path.iterdir())


def test_default_frames_follow_the_tenths_and_leave_the_steps_alone():
    numerics = replace(NUMERICS, step=None)
    result = run(numerics=numerics, save_every=None, end=1.0)
    simulation = td.Simulation(MODEL, SHAPE, numerics)
    steps = np.array([0, *(state.t for state in simulation.steps(1.0))])
    simulation.close()
    np.testing.assert_equal(result.history["t"], steps)
    np.testing.assert_equal(result.times, np.unique(steps[steps.searchsorted(np.arange(11) / 10)]))


def test_the_folder_can_be_read_while_the_run_goes_on(tmp_path):
    seen = []

    def source(x, t):
        if t > 0.125 and not seen:
            seen.append(td.load(tmp_path))
        return 1.5

    run(tmp_path, replace(MODEL, Q=source))
    assert seen[0].history["t"][-1] == pytest.approx(0.12)
    assert seen[0].frames[-1].t == pytest.approx(0.1)
    assert seen[0].status == "interrupted" and "still going on" in seen[0].message


def test_an_early_stop_is_a_result_with_its_last_good_state(tmp_path):
    with pytest.warns(EarlyStopWarning, match=r"diverged\) at t = 0.12"):
        result = run(tmp_path, replace(MODEL, Q="1.5 + sqrt(0.125 - t)"))
    loaded = td.load(tmp_path)
    assert (loaded.status, loaded.message) == ("diverged", result.message)
    assert loaded.times == pytest.approx([0, 0.05, 0.1, 0.12])
    assert np.isfinite(loaded.frames[-1].bulk["pressure"]).all()


def test_results_are_replaced_only_on_request_and_only_ours(tmp_path):
    old = run(tmp_path)
    old.plot_history()
    theirs = ["notes.txt", "frames/mine.vtu", "checkpoints/mine.npz", "plots/shapes.png"]
    for name in theirs:
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(td.InputError, match="already holds results"):
        run(tmp_path)
    with pytest.raises(td.InputError, match="max_unknowns"):
        run(tmp_path, numerics=replace(NUMERICS, max_unknowns=10), overwrite=True)
    assert contents(tmp_path) == before

    run(tmp_path, end=0.05, overwrite=True)
    assert [(tmp_path / name).read_text() for name in theirs] == ["mine"] * 4
    assert len(list(tmp_path.glob("frames/bulk*"))) == 2
    assert not (tmp_path / "plots/history.png").exists()
    assert td.resume(tmp_path).summary["t"] == 0.05  # no checkpoint of the old run is left
    with pytest.raises(td.InputError, match="load it again"):
        old.frame(0.05)


@pytest.mark.parametrize(
    "name",
    [
        "case.toml",
        "summary.json",
        "history.csv",
        "bulk.pvd",
        "frames",
        "frames/bulk_00000.vtu",
        "checkpoints/step_00000001.npz",
    ],
)
def test_somebody_elses_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"format": 1}')
    before = contents(tmp_path)
    with pytest.raises(td.InputError, match="is not from an earlier run"):
        run(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_bad_arguments_come_in_one_message_and_write_nothing(tmp_path):
    with pytest.raises(td.InputError) as caught:
        td.simulate(SHAPE, "ball", 3, end=-1, output=tmp_path / "out", overwrite="no")
    keys = [problem.split()[0] for problem in caught.value.problems]
    assert keys == ["model", "shape", "numerics", "overwrite", "run.end"]
    with pytest.raises(td.InputError, match=r"model\.Q"):
        run(tmp_path / "out", replace(MODEL, Q=lambda x, t: "high"))
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    for output in (tmp_path / "file", tmp_path / "file/out", "", 3, tmp_path / ("long" * 99)):
        with pytest.raises(td.InputError, match=r"not a folder|must be a path|too long"):
            run(output)


def test_load_explains_what_it_cannot_read(tmp_path):
    with pytest.raises(td.InputError, match="holds no results"):
        td.load(tmp_path)
    with pytest.raises(td.InputError, match="is not a folder"):
        td.load(tmp_path / "missing")
    result = run(tmp_path, end=0.02)
    with open(tmp_path / "history.csv", "a") as file:
        file.write("0.03,2.")  # as after a kill
    assert len(td.load(tmp_path).history["t"]) == 3
    (tmp_path / "summary.json").write_text(json.dumps(result.summary | {"format": FORMAT + 1}))
    with pytest.raises(td.InputError, match=rf"format {FORMAT + 1}.*upgrade"):
        td.load(tmp_path)


def test_the_bar_is_redrawn_on_a_terminal_and_absent_from_a_short_log(monkeypatch, capsys):
    run(end=0.02)
    assert capsys.readouterr().err == ""
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    run(end=0.02, progress=False)
    assert terminal.getvalue() == ""
    run(end=0.02)
    _, first, *_, last = terminal.getvalue().split("\r")
    assert " 0%" in first and "\n" not in first
    assert "100%" in last and last.endswith("\n")


@pytest.mark.slow
def test_two_ranks_share_a_result_a_bar_and_a_picture(python, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    script = """
from mpi4py import MPI
import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
case = read_case("case.toml")
start = lambda **more: td.simulate(case.model, case.shape, case.numerics, end=0.05, **more)
result = start(output="out", progress=True)
assert len(set(MPI.COMM_WORLD.allgather(repr([result.summary, result.history])))) == 1
assert result.summary["ranks"] == 2 and result.frames[-1].t == 0.05
try:
    start(output="out")
    raise SystemExit("overwritten")
except td.InputError:
    start().plot().save("memory.png")
start(output=f"own{MPI.COMM_WORLD.rank}", comm=MPI.COMM_SELF)
"""
    assert python(script, ranks=2).stderr.count("100%") == 1
    assert (tmp_path / "memory.png").stat().st_size > 10_000
    assert td.load(tmp_path / "own1").history["volume"] == pytest.approx(
        td.load(tmp_path / "out").history["volume"], rel=1e-6
    )


def test_writing_needs_no_vtk_and_reading_no_mpi(python):
    check = "import sys; assert not {%s} & set(sys.modules)"
    python(
        "from tumour_dolfinx import *\n"
        "simulate(Model(1, 1, 1), Ellipsoid(1, 1), end=0.01, output='out')\n"
        + check
        % "'vtkmodules', 'pyvista', 'matplotlib'"
    )
    python("import tumour_dolfinx as td; td.load('out').frame(0)\n" + check % "'mpi4py.MPI'")
