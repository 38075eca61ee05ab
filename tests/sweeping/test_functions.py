"""Sweeps over Python functions: each has a run of its own, for as long as it stays the same."""

import csv
import json
import sys
import threading
from functools import partial
from types import ModuleType

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.batches import stored_run
from tumour_dolfinx.batches.stamps import stamp_of

DISK = {
    "model": {"alpha": 1, "beta": 1, "Q": 1},
    "shape": {"radius": 1, "dim": 2},
    "numerics": {"tolerance": 1e-2},
    "run": {"end": 0.1, "save_every": 0.1},
}


def sweep(folder, vary, case=DISK):
    return td.sweep(case, vary, output=folder, jobs=1, plot=False)


def areas(*sources):
    Q = np.array(sources)
    return pytest.approx(np.pi * (2 * Q + (1 - 2 * Q) * np.exp(-0.05)) ** 2, rel=2e-3)


def constant(x, t, level):
    return level


class Level:
    def __init__(self, level, lock=None):
        self.level, self.lock = level, lock

    def __call__(self, x, t):
        return self.level


@pytest.mark.slow
def test_each_function_has_its_own_row_until_it_changes(tmp_path):
    levels = [2]
    functions = [lambda x, t: 1, lambda x, t: levels[0], partial(constant, level=3), Level(4), 5]
    done = sweep(tmp_path, {"model.Q": functions})
    assert (done.table["volume"], done.vary) == (areas(1, 2, 3, 4, 5), {"model.Q": functions})
    with open(tmp_path / "sweep.csv") as file:
        labels = [row["model.Q"] for row in csv.DictReader(file)]
    assert labels == ["lambda #1", "lambda #2", "constant", "Level", "5"]
    levels[0] = 0.5
    again = sweep(tmp_path, {"model.Q": functions})
    assert (again.reused, again.table["volume"]) == (4, areas(1, 0.5, 3, 4, 5))


def test_a_function_that_cannot_be_copied_is_run_and_never_reused(tmp_path):
    case = DISK | {"model": DISK["model"] | {"Q": Level(2, threading.Lock())}}
    for _ in range(2):
        done = sweep(tmp_path, {"model.mu": [0]}, case)
        assert (done.reused, done.table["volume"]) == (0, areas(2))


def test_an_interrupted_run_of_a_function_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_run, "_SHORT", 0.0)
    folder = sweep(tmp_path, {"model.Q": [Level(1)]}).result(0).folder
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"status": "interrupted"}))
    written = (folder / "frames/bulk_00000.vtu").stat().st_mtime_ns
    assert sweep(tmp_path, {"model.Q": [Level(1)]}).rows[0]["status"] == "finished"
    assert (folder / "frames/bulk_00000.vtu").stat().st_mtime_ns == written


def test_other_objects_are_written_as_a_case_file_has_them(tmp_path):
    done = sweep(tmp_path, {"model.species.c": [td.Species(2)]})
    assert done.rows[0]["model.species.c"]["diffusion"] == 2


@pytest.mark.parametrize(
    "script",
    [
        "Q = lambda x, t: ?",
        "def Q(x, t, *, k=?): return k",
        "k = np.array([?]); Q = lambda x, t: sum(k[0] for _ in x)",
        "def f(n): return f(n - 1) if n else ?\nQ = lambda x, t: f(3)",
        "Q = (lambda k: lambda x, t: k)(?)",
        "f = [0, np.sin, np.cos][?]; Q = lambda x, t: f(t)",
        "Q = np.vectorize(lambda x, y, z, t: ?)",
        "f = functools.cache(lambda: ?); Q = lambda x, t: f()",
        "Q = functools.partial(lambda k, x, t: k, ?)",
        "class A:\n k = property(lambda _: ?)\nclass B(A):\n def f(a, x, t): return a.k\nQ = B().f",
        "class A:\n __slots__ = 'k'\n def __call__(a, x, t): return a.k\nQ = A(); Q.k = ?",
        "@dataclasses.dataclass\nclass A:\n k: int\n def __call__(a, x, t): return a.k\nQ = A(?)",
        "import mine; mine.k = ?; Q = lambda x, t: mine.k",
        "import mine; mine.k = ?\ndef Q(x, t):\n from mine import k\n return k",
        "import scipy; f = scipy.interpolate.CubicSpline([0, 1], [0, ?]); Q = lambda x, t: f(t)",
        "from math import sin, cos; f = [0, sin, cos][?]; Q = lambda x, t: f(t)",
        "from scipy.special import erf; Q = lambda x, t: erf(?)",
    ],
)
def test_the_stamp_of_a_function_follows_all_that_it_uses(script, monkeypatch):
    def stamp(value, lines=0):
        monkeypatch.setitem(sys.modules, "mine", ModuleType("mine"))
        names = {"__name__": "__main__"}
        imports = "import dataclasses, functools, numpy as np\n" + "\n" * lines
        exec(imports + script.replace("?", str(value)), names)
        return stamp_of(td.Model(1, 1, names["Q"]))

    assert stamp(1) == stamp(1, lines=3) != stamp(2)


def test_functions_that_cannot_be_looked_into_never_share_a_stamp():
    first, second = np.frompyfunc(lambda x, t: 1, 2, 1), np.frompyfunc(lambda x, t: 2, 2, 1)
    assert stamp_of(first) != stamp_of(second)


SCRIPT = f"""
import tumour_dolfinx as td
def named(x, t):
    return len({{"a", "b"}} & WORDS)
WORDS = {{"a", "b", "c"}}
done = td.sweep({DISK}, {{"model.Q": [lambda x, t: 1, named]}}, output="out", jobs=2, plot=False)
assert done.vary["model.Q"][1] is named and done.message == "2 cases: 2 finished."
print(done.reused)
"""


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_scripts_functions_reach_its_workers_and_are_known_again(python, ranks):
    assert set(python(SCRIPT, ranks=ranks).stdout) == set("0\n")
    assert python(SCRIPT).stdout == "2\n"
