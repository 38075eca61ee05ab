"""`sweep`: the right row for each case, whoever runs it and however often it is stopped."""

import csv
import math
import os
import signal
from concurrent.futures import Executor, Future

import numpy as np
import pytest
from test_interruptions import started, wait_until

import tumour_dolfinx as td
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.studies import stored_run
from tumour_dolfinx.studies.grid import points_of
from tumour_dolfinx.studies.stored_run import StoredRun

CASE = """
model = {alpha = 1, beta = 0.5, Q = "q", parameters = {q = 1}}
shape = {radius = 1, dim = 2}
numerics = {tolerance = 1e-3}
run = {end = 0.2}
"""
GRID = {"model.parameters.q": [0, 0.5, 1, 1.5, 2], "shape.radius": [0.5, 1, 1.5, 2, 2.5]}
OPTIONS = [f"--vary={key}={','.join(map(str, values))}" for key, values in GRID.items()]


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def table(folder):
    with open(folder / "sweep.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def area_of_disk(radius, Q):
    return math.pi * (2 * Q + (radius - 2 * Q) * math.exp(-0.1)) ** 2


class Lost(Executor):
    """It loses every job."""

    def __init__(self):
        self.jobs = []

    def submit(self, job):
        self.jobs.append(job)
        future = Future()
        future.set_exception(ConnectionError("the worker is gone"))
        return future


def test_each_case_is_a_row_and_none_is_run_twice(case, tmp_path, capsys):
    values = "model.Q=-q/2,max(1, 2) + 0*z,log(x),nonsense"
    assert main(["sweep", "case.toml", "--vary", values, "--output", "out"]) == 0
    assert "2 of 4 cases did not reach their end" in capsys.readouterr().err
    rows = table(tmp_path / "out")
    assert [row["model.Q"] for row in rows[:2]] == ["'-q/2", "max(1, 2) + 0*z"]
    assert [row["status"] for row in rows] == ["finished", "finished", "invalid", "invalid"]
    areas = [float(row["volume"]) for row in rows[:2]]
    assert areas == pytest.approx([area_of_disk(1, -0.5), area_of_disk(1, 2)], rel=1e-3)
    assert "uses z" in rows[1]["warnings"] and not rows[0]["warnings"]
    assert "not finite" in rows[2]["message"] and "nonsense" in rows[3]["message"]
    assert rows[2]["volume"] == ""
    assert (tmp_path / "out" / "sweep.png").exists()

    lost = Lost()
    with pytest.warns(TumourWarning, match="1 of 2 cases"):
        found = td.sweep(case, {"model.Q": ["-q/2", np.float64(3)]}, "out", executor=lost)
    assert [row["status"] for row in found.rows] == ["finished", "failed"]
    assert len(lost.jobs) == 1 and "the worker is gone" in found.rows[1]["message"]
    assert found.result(0).history["volume"][-1] == areas[0]


def test_a_run_is_known_by_its_settings_its_file_and_the_program(case, tmp_path, monkeypatch):
    def path(*overrides):
        file = "shape.radius=none", "shape.dim=none", "shape.file=a.csv"
        (point,) = points_of(case, {"model.beta": [1]}, [*file, *overrides])
        return StoredRun.of(point.tables, tmp_path).path

    (tmp_path / "a.csv").write_text("0,0\n1,0\n0,1\n")
    paths = [path(), path("run.end=1"), path("shape.scale=2"), path("model.parameters.q=2")]
    assert path("model.mu=0") == paths[0]
    (tmp_path / "a.csv").write_text("0,0\n2,0\n0,1\n")
    os.utime(tmp_path / "a.csv", (1, 1))
    paths.append(path())
    monkeypatch.setattr(stored_run, "_program", lambda: "another")
    assert len({*paths, path()}) == 6


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["model.bta=1,2"], "model.bta is not a known key"),
        (["model.parameters.Q0=1,2"], "model.parameters.Q0 is varied, but no formula uses it"),
        (["beta=1,2"], "Name a key with its table"),
        (["model.beta"], "must be KEY=A,B,C"),
        (["model.beta=1,,2"], "must be KEY=A,B,C"),
        (["model.beta=1", "model.beta=2"], "names model.beta twice"),
        ([f"model.{key}={','.join('1' * 30)}" for key in ("alpha", "beta", "mu")], "27,000 cases"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(case, capsys, options, complaint):
    assert main(["sweep", "case.toml", "--vary", *options, "--output", "out"]) == 2
    assert complaint in capsys.readouterr().err
    assert not (case.parent / "out").exists()


def test_a_table_of_the_users_own_is_left_alone(case, tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(td.InputError, match="not from an earlier sweep"):
        td.sweep(case, {"model.beta": [1]}, tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("way", ["ranks", "dask", "kill", "ctrl-c"])
def test_the_table_is_the_same_however_it_is_made(case, tmp_path, tmp_path_factory, cli, way):
    serial = tmp_path_factory.getbasetemp() / "serial-sweep"  # made once, and then found again
    expected = td.sweep(case, GRID, serial, jobs=1).rows
    for row in expected:
        exact = area_of_disk(row["shape.radius"], row["model.parameters.q"])
        assert row["volume"] == pytest.approx(exact, rel=1e-3)
    command = "sweep", "case.toml", *OPTIONS, "--output", "out"
    if way == "dask":
        distributed = pytest.importorskip("distributed")
        local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2}
        with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
            td.sweep(case, GRID, "out", executor=client.get_executor())
    elif way == "ranks":
        cli(*command, ranks=2)
    else:
        with started(tmp_path, *command) as process:
            wait_until(lambda: len(list(tmp_path.glob("out/runs/*/checkpoints"))) > 6, process)
            os.killpg(process.pid, signal.SIGKILL if way == "kill" else signal.SIGINT)
            assert process.wait() == (-9 if way == "kill" else 3)
        assert not (tmp_path / "out" / "sweep.csv").exists()
        cli(*command)
    for found, row in zip(table(tmp_path / "out"), table(serial), strict=True):
        for name, text in row.items():
            if isinstance(expected[0][name], float):
                assert float(found[name]) == pytest.approx(float(text), rel=1e-6, abs=1e-7), name
            else:
                assert found[name] == text, name
