"""Results of earlier releases must load and go on. Never write the folders in data/ again.

Each holds a disk of radius 1 with α = β = 1 and Q = 1.5, run to t = 0.1. From format 2 on,
one also has a species of each kind, and the check. "events" holds three disks, of which two have
merged, and "contact", which test_surgery.py resumes, two disks that have touched. From
format 4 on, "treatment" holds carried cells, variables and doses, and ends as a dose is due.
"surroundings" has its growth from a map, and a wall of radius 1.15 from a mask, but neither file.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.files import FORMAT


def exact_area(t):
    return np.pi * (3 - 2 * np.exp(-t / 2)) ** 2


@pytest.mark.parametrize("steps", ["adaptive", "fixed"])
@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_an_old_folder_loads_and_goes_on(tmp_path, number, steps):
    stored = Path(__file__).parents[1] / "data" / f"format_{number}" / steps
    old = td.load(stored)
    assert (old.summary["format"], old.status, list(old.times)) == (number, "finished", [0, 0.1])
    assert old.frames[1].mesh.volume_and_area()[0] == pytest.approx(exact_area(0.1), rel=1e-3)
    assert old.frames[0].boundary["curvature"] == pytest.approx(1)

    td.resume(shutil.copytree(stored, tmp_path / steps), end=0.3)
    new = td.load(tmp_path / steps)
    assert (new.status, list(new.times)) == ("finished", [0, 0.1, 0.2, 0.3])
    assert new.history["volume"] == pytest.approx(exact_area(new.history["t"]), rel=1e-3)
    for name, column in old.history.items():
        np.testing.assert_equal(new.history[name][: len(column)], column)


@pytest.mark.parametrize("number", range(2, FORMAT + 1))
def test_an_old_folder_with_species_and_the_check_goes_on(tmp_path, number):
    stored = Path(__file__).parents[1] / "data" / f"format_{number}" / "species"
    assert td.load(stored).frames[1].bulk["c"] == pytest.approx(np.exp(-0.2), rel=1e-2)
    result = td.resume(shutil.copytree(stored, tmp_path / "species"), end=0.3)
    last = {name: column[-1] for name, column in result.history.items()}
    assert last["volume"] == pytest.approx(exact_area(0.3), rel=1e-2)
    assert [last["mean_c"], last["mean_s"]] == pytest.approx([np.exp(-0.6)] * 2, rel=1e-2)
    assert last["mean_w"] * last["area"] == pytest.approx(2 * np.pi, rel=1e-2)
    # With species, it is at least the tolerance.
    assert 0 < result.summary["error"]["volume"] < 2e-2


@pytest.mark.parametrize("number", range(2, FORMAT + 1))
def test_an_old_folder_keeps_its_events_and_meets_the_next(tmp_path, number):
    stored = Path(__file__).parents[1] / "data" / f"format_{number}" / "events"
    (first,) = td.load(stored).events
    result = td.resume(shutil.copytree(stored, tmp_path / "events"), end=0.2)
    assert result.events[0] == first
    assert (len(result.events), result.history["parts"][-1]) == (2, 1)


@pytest.mark.parametrize("number", range(4, FORMAT + 1))
def test_an_old_folder_gives_each_of_its_doses_once(tmp_path, number):
    stored = Path(__file__).parents[1] / "data" / f"format_{number}" / "treatment"
    pauses = (np.pi / 6 + 2 * np.pi * np.arange(2)) / 40
    assert td.load(stored).summary["doses"] == pytest.approx([pauses[0], 0.02, 0.05], abs=1e-5)
    result = td.resume(shutil.copytree(stored, tmp_path / "treatment"), end=0.3)
    assert result.summary["doses"][3:] == pytest.approx([0.1, pauses[1], 0.2], abs=1e-5)
    last = [result.history[name][-1] for name in ("plasma", "pauses", "living")]
    exact = [np.exp(-0.25) + np.exp(-0.2), 2, np.pi * 0.5 * 0.8 * np.exp(0.3)]
    assert last == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("number", range(4, FORMAT + 1))
def test_an_old_folder_keeps_its_map_and_its_wall(tmp_path, number):
    stored = Path(__file__).parents[1] / "data" / f"format_{number}" / "surroundings"
    result = td.resume(shutil.copytree(stored, tmp_path / "surroundings"), end=0.12)
    assert result.history["volume"][-1] == pytest.approx(exact_area(0.12), rel=2e-3)
    for frame in (td.load(stored).frames[0], result.frames[-1]):
        assert frame.maps["m"]([0, 0]) == 1
        assert frame.wall_at(np.array([[1, 0], [0, -1.3]])) == pytest.approx(
            [-0.15, 0.15], abs=0.01
        )
