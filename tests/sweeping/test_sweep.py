"""Sweeps: their table, their reuse of runs, and the ways to share them out."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.batches import stamps, stored_run
from tumour_dolfinx.batches.stored_run import stamp_of_case
from tumour_dolfinx.batches.workers import Lost, with_workers
from tumour_dolfinx.case.tables import to_toml
from tumour_dolfinx.case.template import Template
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.errors import TumourWarning

DISK = {
    "model": {"alpha": 1, "beta": 1, "Q": 1, "parameters": {"k": 1}},
    "shape": {"radius": 1, "dim": 2},
    "numerics": {"tolerance": 1e-2},
    "run": {"end": 0.1, "save_every": 0.1},
}
ELLIPSE = DISK | {"shape": {"radii": [1, 0.6]}, "numerics": {"tolerance": 1e-3}}
ELLIPSE["run"] = {"end": 0.5, "save_every": 0.1}
GRID = {"model.beta": [0.1, 0.2, 0.4, 0.8, 1.6], "model.Q": [0.5, 1, 1.5, 2, "1 + x/2"]}
OPTIONS = [f"--vary={key}={','.join(map(str, values))}" for key, values in GRID.items()]


def sweep(folder, vary, case=DISK, **options):
    return td.sweep(case, vary, output=folder, **{"jobs": 1, "plot": False} | options)


def table(folder):
    with open(folder / "sweep.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_each_combination_is_a_row_with_its_own_outcome(tmp_path):
    done = sweep(tmp_path, {"model.Q": np.array([1, 2]), "shape.radius": [1, 3]})
    Q, first = done.table["model.Q"], done.table["shape.radius"]
    assert (list(Q), list(first)) == ([1, 1, 2, 2], [1, 3, 1, 3])
    exact = np.pi * (2 * Q + (first - 2 * Q) * np.exp(-0.05)) ** 2
    np.testing.assert_allclose([float(row["volume"]) for row in table(tmp_path)], exact, 2e-3)
    assert done.result(3).history["volume"][-1] == done.rows[3]["volume"]


@pytest.mark.slow
def test_a_failure_is_a_row_and_a_formula_stays_text(tmp_path):
    (tmp_path / "case.toml").write_text(to_toml(DISK))
    vary = "--vary=model.Q=1/(x - x),-x + max(y, 2),1/2,-1"
    assert main(["sweep", str(tmp_path / "case.toml"), vary, "-j1", "-o", str(tmp_path)]) == 0
    rows = table(tmp_path)
    assert [row["model.Q"] for row in rows] == ["1/(x - x)", "'-x + max(y, 2)", "'1/2", "-1"]
    assert [row["status"] for row in rows] == ["failed", *["finished"] * 3]
    assert "not finite" in rows[0]["message"] and rows[0]["volume"] == ""
    assert (tmp_path / "sweep.png").stat().st_size > 10_000


def test_only_a_run_of_the_same_settings_and_version_is_reused(tmp_path, monkeypatch):
    vary = {"model.Q": [1]}
    first = sweep(tmp_path, vary)
    again = sweep(tmp_path, {"model.Q": [1.0, 2]})
    assert (first.reused, again.reused, again.rows[0]) == (0, 1, first.rows[0])
    assert sweep(tmp_path, vary, overrides=["model.mu=0.1"]).reused == 0
    td.resume(first.result(0).folder, end=0.2)
    assert sweep(tmp_path, vary).rows == first.rows
    path = first.result(0).folder / "summary.json"
    summary = json.loads(path.read_text())
    path.write_text(json.dumps(summary | {"versions": {"tumour_dolfinx": "0.0.1"}}))
    assert sweep(tmp_path, vary).reused == 0
    monkeypatch.setattr(stamps, "_source", lambda: b"other")
    assert sweep(tmp_path, vary).reused == 0


def test_a_long_run_that_was_interrupted_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_run, "_SHORT", 0.0)
    folder = sweep(tmp_path, {"model.Q": [1]}).result(0).folder
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"status": "interrupted"}))
    frames = {path: path.stat().st_mtime_ns for path in folder.glob("frames/*")}
    again = sweep(tmp_path, {"model.Q": [1]})
    assert (again.reused, again.rows[0]["status"]) == (0, "finished")
    assert frames and all(path.stat().st_mtime_ns == stamp for path, stamp in frames.items())


def test_the_stamp_follows_what_a_shapes_file_holds(tmp_path, in_process):
    def stamp(width):
        (tmp_path / "o.csv").write_text(f"x,y\n0,0\n{width},0\n{width},1\n0,1\n")
        return stamp_of_case(Template(DISK | {"shape": {"file": str(tmp_path / "o.csv")}}).case({}))

    assert stamp(1) == stamp(1) != stamp(2)


@pytest.mark.parametrize(
    ("vary", "complaint"),
    [
        ({"model.bta": [1]}, "model.bta is not a known key"),
        ({"model.beta": [1, -1]}, "model.beta must be positive"),
        ({"model.parameters.k": [1, 2]}, "model.parameters.k is in no formula"),
        ({"model.units.time": ["h"], "model.units": [{}]}, "is a part of model.units"),
        ({"model.beta": []}, "at least one value"),
        ({"model.Q": "1 + x"}, "needs a list"),
        ({"beta": [1]}, "must be table.key"),
        ({"model.Q": range(101), "model.mu": range(100)}, "at most 10,000"),
    ],
)
def test_bad_input_is_refused_before_any_run(vary, complaint, tmp_path):
    with pytest.raises(td.InputError, match=complaint):
        sweep(tmp_path / "out", vary)
    assert not (tmp_path / "out").exists()


def test_a_parameter_may_serve_only_to_end_the_run(tmp_path):
    case = DISK | {"model": {"alpha": 1, "beta": 1, "Q": 2}, "shape": {"radius": 1, "dim": 2}}
    case["run"] = {"end": 1, "until": "volume - size"}
    done = td.sweep(case, {"model.parameters.size": [3.5, 4]}, output=tmp_path, jobs=1, plot=False)
    assert done.table["volume"] == pytest.approx([3.5, 4])


def test_somebody_elses_table_is_kept(tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(td.InputError, match="is not from `sweep`"):
        sweep(tmp_path, {"model.Q": [1]})
    assert (tmp_path / "sweep.csv").read_text() == "mine"


def test_an_executor_of_threads_serves(tmp_path):
    with ThreadPoolExecutor(2) as pool, pytest.warns(TumourWarning, match="1 of 2 cases failed"):
        done = sweep(tmp_path, {"model.Q": ["log(x - 5)", 1]}, executor=pool)
    assert list(done.table["status"]) == ["failed", "finished"]


def test_a_worker_that_dies_harms_no_other_job():
    jobs = [partial(abs, -1), partial(os._exit, 1), partial(abs, -2), partial(abs, -3)]
    found = with_workers(lambda workers: dict(workers(jobs)), 2)
    assert isinstance(found.pop(1), Lost) and found == {0: 1, 2: 2, 3: 3}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    assert sweep(folder, GRID, ELLIPSE).message == "25 cases: 25 finished."
    (folder / "case.toml").write_text(to_toml(ELLIPSE))
    return folder


@pytest.mark.slow
def test_two_ranks_give_the_same_table(serial, tmp_path, cli):
    cli("sweep", serial / "case.toml", *OPTIONS, "--output", "out", ranks=2)
    assert table(tmp_path / "out") == table(serial)
    cli("sweep", serial / "case.toml", "--vary", "model.bta=1", ranks=2, status=2, timeout=60)


@pytest.mark.slow
def test_a_script_without_a_main_guard_gives_the_same_table(serial, tmp_path, python):
    call = f"td.sweep({ELLIPSE}, {GRID}, output='out', jobs=2, plot=False)"
    (tmp_path / "script.py").write_text(f"import tumour_dolfinx as td\nprint({call})")
    assert python(tmp_path / "script.py").stdout.count("25 finished") == 1
    assert table(tmp_path / "out") == table(serial)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        sweep(tmp_path, GRID, ELLIPSE, executor=client.get_executor())
    assert table(tmp_path) == table(serial)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_sweep_goes_on_to_the_same_table(number, serial, tmp_path, cli):
    words = ["sweep", serial / "case.toml", *OPTIONS, "-o", tmp_path, "-j", "2", "--no-plot"]
    command = [sys.executable, "-m", "tumour_dolfinx", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        while len(list(tmp_path.glob("runs/*/frames/bulk_00002.vtu"))) < 8:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(number)
        process.communicate(timeout=60)  # the workers share the pipe, and so have ended too
    assert process.returncode == (3 if number == signal.SIGTERM else -number)
    assert not (tmp_path / "sweep.csv").exists()
    frames = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/frames/*00001.vtu")}
    assert "already held" in cli(*words).stdout
    kept = {path.parent for path, stamp in frames.items() if path.stat().st_mtime_ns == stamp}
    assert len(kept) >= 8 - 2  # each worker's unfinished run starts again
    assert table(tmp_path) == table(serial)


def test_a_warning_about_the_shape_is_in_the_table(tmp_path):
    case = {
        "model": {"alpha": 1, "beta": 1, "Q": 1},
        "shape": {"formula": "hypot(x, y) - 1", "bounds": [[-2, 2], [-2, 2]]},
        "numerics": {"tolerance": 1e-2},
        "run": {"end": 1e-6},
    }
    for reused in (0, 2):
        with pytest.warns(UserWarning, match="1 of 2 runs gave warnings"):
            done = td.sweep(case, {"shape.scale": [1, 0.01]}, output=tmp_path, jobs=1, plot=False)
        assert ["Was scale forgotten" in row["warnings"] for row in done.rows] == [False, True]
        assert done.reused == reused
