"""Jobs on several machines share one cache of forms, with locks that do not reach across."""

import os

import pytest

SCRIPT = """
import fcntl
from mpi4py import MPI
import dolfinx.mesh, ufl
from tumour_dolfinx.algebra import compiler

fcntl.flock = lambda *_: None  # always granted, as where another machine holds the lock
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4)
compiler._WAIT_SECONDS = 1
form = compiler.compile_form(3 * ufl.dx(mesh), mesh.comm)
assert abs(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form)) - 3) < 1e-12
"""


@pytest.fixture
def job(python, tmp_path):
    return lambda **options: python(SCRIPT, env={"XDG_CACHE_HOME": str(tmp_path)}, **options)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_an_unfinished_entry_is_left_to_its_job_until_that_is_surely_dead(job, tmp_path, ranks):
    job()
    (mark,), (library,) = tmp_path.rglob("*.cached"), tmp_path.rglob("*.so")
    claim = mark.with_suffix("")
    mark.unlink()
    for file in (claim, library):
        file.write_text("half written")
    job(ranks=ranks)
    assert claim.read_text() == library.read_text() == "half written"
    assert not mark.exists()

    os.utime(claim, (0, 0))
    job()
    assert mark.exists() and library.read_bytes() != b"half written"


def test_a_cache_that_cannot_be_made_is_done_without(job, tmp_path):
    (tmp_path / "tumour_dolfinx").write_text("a file where the folder belongs")
    job()
