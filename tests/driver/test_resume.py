"""Going on from checkpoints, and branching."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import MODEL, NUMERICS, assert_same_run, contents, run

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.files import FORMAT
from tumour_dolfinx.results.checkpoint import read_checkpoint


@pytest.fixture(scope="module")
def unbroken():
    return run()


@pytest.fixture(scope="module")
def half(tmp_path_factory):
    return run(tmp_path_factory.mktemp("half"), end=0.1).folder


@pytest.fixture
def folder(half, tmp_path):
    return shutil.copytree(half, tmp_path / "run")


def newest_checkpoint(folder):
    return max(folder.glob("checkpoints/*.npz"))


def test_a_finished_run_is_extended(folder, unbroken):
    before = td.load(folder)
    assert td.resume(folder).summary["steps"] == 10  # there is nothing to do yet
    result = td.resume(folder, end=0.2)
    assert_same_run(folder, unbroken)
    np.testing.assert_equal(result.history, td.load(folder).history)
    assert read_case(folder / "case.toml").run.end == 0.2
    assert result.summary["seconds"]["setup"] > before.summary["seconds"]["setup"]
    assert len(list(folder.glob("checkpoints/*"))) == 2


def test_adaptive_steps_go_on_as_if_unbroken(tmp_path):
    numerics = replace(NUMERICS, step=None, order=None, tolerance=1e-4)
    run(tmp_path, numerics=numerics, end=0.1)
    td.resume(tmp_path, end=0.2)
    assert_same_run(tmp_path, run(numerics=numerics))


def test_a_branch_follows_the_exact_radius_and_leaves_its_source(tmp_path):
    source, branch = tmp_path / "source", tmp_path / "branch"
    model = td.Model(alpha=1, beta=1, Q=1.5)
    td.simulate(model, td.Ball(1.0, dim=2), end=0.5, output=source, save_every=0.25)
    before = contents(source)
    result = td.resume(source, end=1.0, output=branch, overrides=["model.Q=0.2"])
    assert contents(source) == before
    radius = 3 + (1 - 3) * np.exp(-0.25)
    radius = 0.4 + (radius - 0.4) * np.exp(-0.25)
    assert result.history["volume"][-1] == pytest.approx(np.pi * radius**2, rel=1e-3)
    assert result.summary["branched_from"] == {"folder": str(source), "t": 0.5}
    shutil.rmtree(source)
    assert [frame.t for frame in td.load(branch).frames] == [0, 0.25, 0.5, 0.75, 1]
    assert read_case(branch / "case.toml").model.Q == 0.2


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"end": 0.05}, "before the checkpoint"),
        ({"end": 1e9, "overrides": ["run.save_every=none"]}, "numerics.step"),
        ({"end": float("nan")}, "run.end must be a finite number"),
        ({"overrides": ["model.beta=2"]}, "Changing model.beta makes a branch"),
        ({"numerics": replace(NUMERICS, order=3)}, "Changing numerics.order makes a branch"),
        ({"overrides": ["model.bta=2"], "output": "new"}, "Did you mean beta"),
        ({"overrides": ["modle.beta=2"], "output": "new"}, "Did you mean model"),
        ({"overrides": ["shape.radius=2"], "output": "new"}, "shape cannot change"),
        ({"model": 3, "output": "new"}, "model must be a Model"),
    ],
)
def test_a_bad_request_changes_nothing(folder, options, complaint, monkeypatch):
    monkeypatch.chdir(folder)
    before = contents(folder)
    with pytest.raises(td.InputError, match=complaint):
        td.resume(folder, **options)
    assert contents(folder) == before and not Path("new").exists()


def test_a_branch_from_an_early_stop_has_a_frame_where_it_begins(tmp_path):
    with pytest.warns(TumourWarning, match="diverged"):
        run(tmp_path / "stopped", replace(MODEL, Q="1.5 + sqrt(0.025 - t)"), end=0.05)
    branch = td.resume(tmp_path / "stopped", output=tmp_path / "branch", model=MODEL)
    assert branch.times == pytest.approx([0, 0.02, 0.05])


def test_a_folder_without_checkpoints_is_left_alone(tmp_path):
    with pytest.raises(td.InputError, match="holds no checkpoint"):
        td.resume(tmp_path)
    with pytest.raises(td.InputError, match="is not a folder"):
        td.resume(tmp_path / "missing")
    assert not list(tmp_path.iterdir())


def test_limits_may_change_in_place(folder):
    td.resume(folder, end=0.14, overrides=["numerics.max_unknowns=5000", "run.save_every=0.02"])
    assert td.load(folder).times == pytest.approx([0, 0.05, 0.1, 0.12, 0.14])


def test_an_edit_of_the_stored_case_is_not_ignored_silently(folder):
    path = folder / "case.toml"
    path.write_text(path.read_text().replace("beta = 0.5", "beta = 2"))
    with pytest.warns(TumourWarning, match=r"differs from the checkpoint in model\.beta\."):
        td.resume(folder)


def test_a_python_source_must_be_given_again(tmp_path, unbroken):
    model = replace(MODEL, Q=lambda x, t: 1.5 + 0.3 * x[0] + 0.2 * x[1] * np.cos(t))
    run(tmp_path, model, end=0.1)
    with pytest.raises(td.InputError, match="was a Python function"):
        td.resume(tmp_path, end=0.2)
    td.resume(tmp_path, end=0.2, model=model)
    assert_same_run(tmp_path, unbroken)


def test_lost_text_files_are_written_again(folder, unbroken):
    (folder / "history.csv").write_text("t;volume\n0;2,5\n")
    (folder / "summary.json").write_text("{")
    (folder / "bulk.pvd").unlink()
    with pytest.raises(td.InputError, match="`resume` writes it again"):
        td.load(folder)
    td.resume(folder, end=0.2)
    assert_same_run(folder, unbroken)


def test_a_damaged_checkpoint_is_named_and_the_one_before_it_serves(folder, unbroken):
    path = newest_checkpoint(folder)
    path.write_bytes(path.read_bytes()[:-100])
    before = contents(folder)
    with pytest.raises(td.InputError, match=rf"{path.name} is damaged\. Delete it.*t = 0\.05"):
        td.resume(folder, end=0.2)
    assert contents(folder) == before
    path.unlink()
    td.resume(folder, end=0.2)
    assert_same_run(folder, unbroken)


@settings(max_examples=60)
@given(offset=st.integers(-1500, 3000), bit=st.integers(0, 7))
def test_no_flipped_bit_passes_for_data(half, tmp_path_factory, offset, bit):
    original, path = newest_checkpoint(half), tmp_path_factory.getbasetemp() / "flipped.npz"
    data = bytearray(original.read_bytes())
    data[offset] ^= 1 << bit
    path.write_bytes(data)
    try:
        record, snapshot = read_checkpoint(path)
    except td.InputError as error:
        assert "is damaged" in str(error)
    else:  # the bit was in a date, say
        expected_record, expected_snapshot = read_checkpoint(original)
        np.testing.assert_equal(
            [vars(record), snapshot], [vars(expected_record), expected_snapshot]
        )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format": FORMAT + 1}, r"has format \d.*upgrade"),
        ({"history": np.array([{}])}, "is damaged"),
    ],
)
def test_a_newer_format_and_pickled_data_are_refused(folder, change, complaint):
    path = newest_checkpoint(folder)
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | change)
    with pytest.raises(td.InputError, match=complaint):
        td.resume(folder)
