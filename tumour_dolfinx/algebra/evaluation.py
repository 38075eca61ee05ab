"""UFL expressions and linear forms, evaluated by DOLFINx's own kernels."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from ..arrays import Floats, chunks
from ..domain.region import Region
from ..parallel import summed
from .compiler import compile_expression, compile_form


class Sampler:
    """A UFL expression at the same reference points of each cell. Here and below, `fast` is for
    what holds no formula of the user's."""

    def __init__(self, region: Region, expression: Any, points: Floats, fast: bool = False) -> None:
        self._mesh, self._cells = region.mesh, np.arange(len(region.cells), dtype=np.int32)
        self._expression = compile_expression(expression, points, region.mesh.comm, fast)

    def __call__(self, cells: slice = slice(None)) -> Floats:
        return self._expression.eval(self._mesh, self._cells[cells])


class Densities:
    """Integrands times the volume element, at the quadrature points of a degree."""

    def __init__(
        self, region: Region, integrands: list[Any], degree: int, fast: bool = False
    ) -> None:
        self._region, self._degree, expression = region, degree, ufl.as_vector(integrands)
        self._needs_geometry = region.dim < region.mesh.geometry.dim or any(
            extract_type(expression, kind) for kind in (ufl.classes.Grad, ufl.JacobianInverse)
        )
        if self._needs_geometry:
            expression = expression * abs(ufl.JacobianDeterminant(region.mesh))
        # Zeros in a table save a copy of the sample, but would spread one formula's NaN to all.
        self._takes_whole_rows, self._count = fast and self._needs_geometry, len(integrands)
        self._sample = Sampler(region, expression, region.quadrature(degree)[0], fast)

    def __call__(self, cells: slice) -> Floats:
        """For one of the `arrays.chunks`, by integrand, cell and point."""
        sample = self._sample(cells).transpose(2, 0, 1)
        if self._needs_geometry:
            return sample
        volume_elements = self._region.maps(self._degree).volume_elements(cells)
        return np.multiply(sample, volume_elements, order="C")

    def rows(self, sample: Floats, places: list[int]) -> Floats:
        """A row for each cell, for a `table` of the integrands in these places."""
        if self._takes_whole_rows:
            return sample.transpose(1, 2, 0).reshape(sample.shape[1], -1)
        return np.hstack([sample[at] for at in places]) if places[1:] else sample[places[0]]

    def table(self, blocks: list[tuple[int, Floats]]) -> Floats:
        """From some integrands' places, each with a row for every point."""
        if not self._takes_whole_rows:
            return np.vstack([block for _, block in blocks])
        points, columns = blocks[0][1].shape
        table = np.zeros((points, self._count, columns))
        for place, block in blocks:
            table[:, place] += block
        return table.reshape(-1, columns)


class Integrals:
    """Named integrals over a region."""

    def __init__(
        self,
        region: Region,
        integrands: dict[str, Any],
        degree: int | None = None,
        fast: bool = False,
    ) -> None:
        degree = degree or region.quadrature_degree
        self._names, self._comm = list(integrands), region.nodes.comm
        self._chunks = chunks(len(region.cells))
        _, self._weights = region.quadrature(degree)
        self._sample = Densities(region, list(integrands.values()), degree, fast)

    def __call__(self) -> dict[str, float]:
        samples = map(self._sample, self._chunks)
        shares = (np.einsum("icp->ip", sample) @ self._weights for sample in samples)
        totals = summed(self._comm, sum(shares, np.zeros(len(self._names))))
        return dict(zip(self._names, totals.tolist(), strict=True))


class Load:
    """Any linear form of the solver's own."""

    def __init__(self, region: Region, form: ufl.Form) -> None:
        self._region, self._form = region, compile_form(form, region.mesh.comm, fast=True)
        (test,) = form.arguments()
        dofs = test.ufl_function_space().dofmap.index_map
        self._shape = (dofs.size_local + dofs.num_ghosts, *test.ufl_shape)

    def assemble(self) -> Floats:
        by_dof = np.zeros(self._shape)
        fem.assemble_vector(by_dof.reshape(-1), self._form)
        return self._region.collect(by_dof)
