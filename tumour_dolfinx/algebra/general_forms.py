"""Any linear or bilinear form, assembled by `dolfinx.fem`."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Floats
from ..domain.region import Region
from .compiler import compile_form
from .pattern import Pattern

_ROUNDING = 1e-12  # of the largest entry


class GeneralForm:
    """Its arguments are the region's scalars or vectors. Each rank keeps its own cells' share."""

    def __init__(self, region: Region, pattern: Pattern, form: ufl.Form, fast: bool) -> None:
        self._region, self._pattern, self._arguments = region, pattern, form.arguments()
        self._trial: fem.Function | None = None
        self._local: Any = None
        self._matrix: Any = None
        # DOLFINx has no matrix between vectors and scalars, so vectors are taken by the action.
        if len(self._arguments) == 2 and any(one.ufl_shape for one in self._arguments):
            self._trial = region.function("trial", vector=bool(self._arguments[1].ufl_shape))
            form = ufl.action(form, self._trial)
        self._form = compile_form(form, region.mesh.comm, fast)

    def assemble(self) -> None:
        size = len(self._region.node_of_dof)
        if self._form.rank == 2:
            self._matrix = self._matrix or fem.create_matrix(self._form)
            self._matrix.data[:] = 0
            fem.assemble_matrix(self._matrix, self._form)
            # DOLFINx leaves room for other ranks' shares, in columns beyond this rank's dofs.
            self._local = self._matrix.to_scipy(ghosted=True)[:, :size].copy()
            self._local.eliminate_zeros()
        else:
            self._local = np.zeros((size, *self._arguments[0].ufl_shape))
            fem.assemble_vector(self._local.reshape(-1), self._form)

    def vector(self) -> Floats:
        return self._region.collect(self._local)

    def __matmul__(self, trial: Floats) -> Floats:
        if trial.ndim > 1 and not self._arguments[1].ufl_shape:
            return np.stack([self @ component for component in trial.T], axis=-1)
        if self._trial is None:
            return self._region.collect(self._local @ self._region.at_dofs(trial))
        self._region.assign(self._trial, trial)
        self.assemble()
        return self.vector()

    def entries(self) -> Floats:
        """Raises `ValueError` on every rank unless the pattern can hold the matrix."""
        region, pattern, comm = self._region, self._pattern, self._region.nodes.comm
        refusal = ValueError(
            "Only a symmetric form in scalar functions, which couples no nodes of different cells, "
            "has entries in a pattern. Apply this one with @."
        )
        if any(argument.ufl_shape for argument in self._arguments):
            raise refusal
        matrix, numbers = self._local.tocoo(), region.nodes.numbers[region.node_of_dof]
        rows, columns = numbers[matrix.row], numbers[matrix.col]
        if not comm.allreduce(pattern.holds(rows, columns), op=MPI.LAND):
            raise refusal
        slots, halves = pattern.find(rows, columns), []
        for half in (rows <= columns, rows >= columns):
            halves.append(np.bincount(slots[half], matrix.data[half], len(pattern)).astype(float))
            pattern.complete(halves[-1])
        sizes = [np.abs(part).max(initial=0) for part in (halves[0] - halves[1], halves[0])]
        asymmetry, size = np.max(comm.allgather(sizes), axis=0)
        if asymmetry > _ROUNDING * size:
            raise refusal
        return halves[0]
