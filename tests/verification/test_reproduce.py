"""`tumour-dolfinx reproduce`."""

import csv
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image

import tumour_dolfinx as td
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.errors import InstallationError
from tumour_dolfinx.verification.paper import experiments
from tumour_dolfinx.verification.paper.stored_runs import SpheroidRun

FIGURES = [
    *("convergence-space", "convergence-time"),
    *("spheroid-alpha10-beta1", "spheroid-alpha1-beta0.1", "regularisation"),
]


def reproduce(folder, *names):
    return main(["reproduce", *names, "--quick", "--jobs", "1", "--output", str(folder)])


def table(path):
    with open(path) as file:
        rows = [row for row in csv.DictReader(file) if "z" not in row.get("Q", "")]
    return [{name: float(value) for name, value in row.items()} for row in rows]


def find(rows, **wanted):
    (row,) = [row for row in rows if wanted.items() <= row.items()]
    return row


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("runs/[bs]*/summary.json")} | {
        path: path.stat().st_mtime_ns for path in folder.glob("runs/*.json")
    }


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    assert main(["reproduce", "--quick", "--jobs", "2", "--output", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def spectral(repository):
    return [
        row for row in table(repository / "tests/reference/trajectories.csv") if row["dim"] == 3
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_is_drawn_and_has_its_data(paper, name):
    pixels = np.asarray(Image.open(paper / f"{name}-quick.png").convert("RGB"), dtype=int)
    assert (np.ptp(pixels, axis=2) > 60).mean() > 0.005  # in colour
    assert len(table(paper / f"{name}-quick.csv")) >= 3


@pytest.mark.slow
def test_the_errors_fall_at_order_2(paper):
    for name, size, error in [("space", "h", "curvature"), ("time", "tau", "position")]:
        *_, coarse, _, fine = table(paper / f"convergence-{name}-quick.csv")
        assert np.log(coarse[error] / fine[error]) / np.log(coarse[size] / fine[size]) > 1.7


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "beta"), [(10, 1), (1, 0.1)])
def test_the_spheroids_follow_the_spectral_solver(paper, spectral, alpha, beta):
    row = find(table(paper / f"spheroid-alpha{alpha}-beta{beta}-quick.csv"), t=0.5)
    exact = find(spectral, alpha=alpha, beta=beta, t=0.5)
    for name in ("volume", "area", "axis_length", "mean_boundary_pressure"):
        assert row[name] == pytest.approx(exact[name], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mu", [0.01, 0.1, 1])
def test_mu_shortens_the_axis_as_in_the_spectral_solver(paper, spectral, mu):
    def shortening(rows):
        lengths = [find(rows, alpha=1, beta=1, mu=m, t=0.5)["axis_length"] for m in (0, mu)]
        return lengths[0] - lengths[1]

    found = shortening(table(paper / "regularisation-quick.csv"))
    assert found == pytest.approx(shortening(spectral), rel=0.25)


@pytest.mark.slow
def test_only_missing_and_damaged_runs_are_done_again(paper, capsys):
    before, data = stamps(paper), table(paper / "convergence-space-quick.csv")
    missing, damaged = (paper / f"runs/ball_h0.8_tau{step}.json" for step in (0.2, 0.1))
    missing.unlink()
    damaged.write_text('{"width": 0.7')
    assert reproduce(paper, "convergence") == 0
    assert "2 of 9 runs are still to be done" in capsys.readouterr().out
    assert {path for path, stamp in stamps(paper).items() if stamp != before[path]} == {
        missing,
        damaged,
    }
    assert table(paper / "convergence-space-quick.csv") == [pytest.approx(row) for row in data]


@pytest.mark.slow
def test_without_a_renderer_the_tables_are_still_written(paper, monkeypatch, capsys):
    def fail(*_, **__):
        raise InstallationError("3D pictures need OpenGL.")

    monkeypatch.setattr(experiments, "grid", fail)
    (paper / "regularisation-quick.csv").unlink()
    assert reproduce(paper, "regularisation") == 2
    said = capsys.readouterr()
    assert "0 of 4 runs" in said.out and "need OpenGL. The runs are kept" in said.err
    assert len(table(paper / "regularisation-quick.csv")) == 8


def test_a_run_that_was_cut_short_goes_on(tmp_path):
    short, whole = (
        SpheroidRun(tmp_path, td.Model(1, 1, 1.5), 0.4, 0.01, times)
        for times in [(0, 0.02), (0, 0.02, 0.04)]
    )
    short()
    first_frames = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/frames/*")}
    assert short.is_finished() and not whole.is_finished()
    whole()
    assert whole.is_finished() and list(whole.outcome().times) == [0, 0.02, 0.04]
    assert first_frames and all(path.stat().st_mtime_ns == t for path, t in first_frames.items())


def test_other_peoples_files_are_kept(tmp_path, capsys):
    (tmp_path / "regularisation-quick.csv").write_text("mine")
    assert reproduce(tmp_path) == 2
    assert "regularisation-quick.csv is not from `reproduce`" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert reproduce(tmp_path / "regularisation-quick.csv") == 2
    assert reproduce(tmp_path / "new", "spheroid") == 2
    assert "spheroids" in capsys.readouterr().err and not (tmp_path / "new").exists()


def test_the_full_experiments_have_the_papers_settings(tmp_path):
    figures = [
        *experiments.spheroids(tmp_path, False),
        *experiments.regularisation(tmp_path, False),
    ]
    runs = [run for figure in figures for run in figure.runs]
    assert {(run.model.alpha, run.model.beta, run.model.mu) for run in runs} == {
        *[(10, 1, 0), (1, 0.1, 0)],
        *[(1, 1, mu) for mu in (0, 0.01, 0.1, 1)],
    }
    ((step, size),) = {(run.step, run.mesh_size) for run in runs}
    mesh = td.Ellipsoid(0.5, 0.5, 1).initial_mesh(td.Numerics("published", mesh_size=size)).mesh
    assert step == 0.001 and len(mesh.points) == pytest.approx(7162, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_all_workers_and_loses_no_run(tmp_path, number):
    words = ["reproduce", "spheroids", "--jobs", "2", "--output", tmp_path]
    command = [sys.executable, "-m", "tumour_dolfinx", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, process_group=0) as process:
        try:
            deadline = time.monotonic() + 200
            while len(list(tmp_path.glob("runs/*/summary.json"))) < 2:
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
            process.send_signal(number)
            process.communicate(timeout=60)  # the workers share the pipe, and so have ended too
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == (-number if number == signal.SIGKILL else 3)
    for folder in tmp_path.glob("runs/spheroid*"):
        stopped = td.load(folder)
        assert stopped.status == "interrupted"
        assert td.resume(folder, end=stopped.summary["t"] + 0.002).status == "finished"


@pytest.mark.slow
def test_two_ranks_write_the_same_tables(paper, cli, tmp_path):
    cli("reproduce", "--quick", "--output", "two", ranks=2, timeout=900)
    for name in FIGURES:
        wanted = [pytest.approx(row, 1e-3, 1e-6) for row in table(paper / f"{name}-quick.csv")]
        assert table(tmp_path / "two" / f"{name}-quick.csv") == wanted
