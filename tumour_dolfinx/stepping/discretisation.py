"""All that is built on one mesh."""

import gc
import weakref
from itertools import compress

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..diagnostics.measurements import Diagnostics
from ..domain.domain import Domain
from ..geometry.curved_mesh import CurvedMesh
from ..memory import keep_freed_memory
from ..settings.model import Model
from ..settings.numerics import Numerics
from .schemes import SCHEMES, PublishedScheme
from .surrounded_schemes import SURROUNDED_SCHEMES


class Discretisation:
    def __init__(
        self, comm: MPI.Comm, mesh: CurvedMesh | None, model: Model, numerics: Numerics
    ) -> None:
        free_unused_meshes(comm)
        keep_freed_memory()
        self.domain, self.numerics = Domain(comm, mesh), numerics
        schemes = SURROUNDED_SCHEMES if model.surroundings else SCHEMES
        self.scheme: PublishedScheme = schemes[numerics.scheme](self.domain, model, numerics)
        self.diagnostics = Diagnostics(self.domain, model, numerics)
        _made.append((weakref.ref(self), self.scheme))


_made: list[tuple[weakref.ref[Discretisation], PublishedScheme]] = []


def free_unused_meshes(comm: MPI.Comm) -> None:
    """Free what no rank refers to any more, as only a collective call may.

    Meshes and solvers hold communicators, of which MPI has few, and Python's collector cannot see
    through the cycles that they form with PETSc.
    """
    ours = [entry for entry in _made if entry[1].domain.comm == comm]
    if not ours:
        return
    unused = np.all(comm.allgather([owner() is None for owner, _ in ours]), axis=0)
    for entry in compress(ours, unused):
        entry[1].close()
        _made.remove(entry)
    if unused.any():
        del ours, entry
        gc.collect()
        PETSc.garbage_cleanup(comm)
