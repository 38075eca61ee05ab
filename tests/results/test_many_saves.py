"""A save costs the same however many came before it, and a kill still loses nothing."""

import errno
import resource
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import MODEL, NUMERICS, assert_same_run, contents, run

import tumour_dolfinx as td
from tumour_dolfinx.files import append_text

FINE = {"numerics": replace(NUMERICS, step=0.001), "save_every": 0.001}


@pytest.fixture(scope="module")
def unbroken():
    return run(**FINE, end=0.14)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return run(tmp_path_factory.mktemp("stored"), **FINE, end=0.07).folder


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="Linux counts the bytes")
def test_the_bytes_written_grow_as_the_save_times_do(tmp_path, unbroken):
    def written():
        return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])

    def cost(saves):
        before, times = written(), np.arange(1, saves + 1) / 1000
        run(tmp_path / str(saves), **FINE, end=times[-1], save_at=times)
        return (written() - before) / saves

    assert cost(400) < 1.04 * cost(80)


@pytest.mark.slow
def test_a_kill_after_the_journal_has_grown_loses_nothing(tmp_path, folder, unbroken):
    killed = shutil.copytree(folder, tmp_path / "killed")
    td.resume(folder, end=0.14)
    assert_same_run(folder, unbroken)
    for path in folder.glob("checkpoints/journal*"):
        assert path.stat().st_size > (killed / "checkpoints" / path.name).stat().st_size
        (killed / "checkpoints" / path.name).write_bytes(path.read_bytes()[:-100])
    index = (killed / "bulk.pvd").read_text()
    (killed / "bulk.pvd").write_text(index.partition("</Coll")[0] + '<DataSet timestep="0.07')
    assert len(td.load(killed).times) == 71
    td.resume(killed, end=0.14)
    td.resume(killed)  # it writes the history again, from the journal
    assert_same_run(killed, unbroken)


def test_one_damaged_journal_is_mended_and_two_are_named(folder):
    first, second = sorted(folder.glob("checkpoints/journal*"))
    whole = first.read_bytes()
    first.write_bytes(whole.replace(b"0.001", b"0.002"))
    assert td.resume(folder).history["t"][1] == 0.001
    assert first.read_bytes() == whole
    first.write_bytes(whole[:-1])
    second.unlink()
    before = contents(folder)
    with pytest.raises(td.InputError, match=r"journal_a\.jsonl .* both damaged or missing"):
        td.resume(folder)
    assert contents(folder) == before
    run(folder, end=0.01, overwrite=True)
    assert not first.exists()


def test_a_branch_of_a_long_run_stands_alone_with_its_own_case(tmp_path, folder):
    model = replace(MODEL, species={"c": td.Species(1, initial=1)})
    branch = td.resume(folder, end=0.135, model=model, output=tmp_path / "branch")
    shutil.rmtree(folder)
    again = td.resume(branch.folder)
    np.testing.assert_equal(again.history, branch.history)
    assert (again.summary["species"], list(again.times)) == (["c"], list(branch.times))


def test_an_append_that_does_not_fit_leaves_the_file_as_it_was(tmp_path):
    path, limits = tmp_path / "index", resource.getrlimit(resource.RLIMIT_FSIZE)
    path.write_text("first end")
    resource.setrlimit(resource.RLIMIT_FSIZE, (12, limits[1]))
    try:
        with pytest.raises(OSError) as caught:
            append_text(path, "second ", before="end")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (caught.value.errno, path.read_text()) == (errno.EFBIG, "first end")
