"""UFL expressions and linear forms, evaluated by DOLFINx's own kernels."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Floats
from ..domain.region import Region
from ..meshing import reference
from .compiler import compile_expression, compile_form


class Sampler:
    """A UFL expression at the same reference points of each cell."""

    def __init__(self, region: Region, expression: Any, points: Floats) -> None:
        self._mesh, self._cells = region.mesh, np.arange(len(region.cells), dtype=np.int32)
        self._expression = compile_expression(expression, points, region.mesh.comm)

    @classmethod
    def of_densities(cls, region: Region, integrands: list[Any], degree: int) -> "Sampler":
        """The integrands times the volume element, at the quadrature points of a degree."""
        points, _ = reference.quadrature(region.dim, degree)
        volume_element = abs(ufl.JacobianDeterminant(region.mesh))
        return cls(region, ufl.as_vector(integrands) * volume_element, points)

    def __call__(self, cells: slice = slice(None)) -> Floats:
        return self._expression.eval(self._mesh, self._cells[cells])


class Integrals:
    """Named integrals over a region."""

    def __init__(
        self, region: Region, integrands: dict[str, Any], degree: int | None = None
    ) -> None:
        degree = degree or region.quadrature_degree
        self._names, self._comm = list(integrands), region.nodes.comm
        _, self._weights = reference.quadrature(region.dim, degree)
        self._sample = Sampler.of_densities(region, list(integrands.values()), degree)

    def __call__(self) -> dict[str, float]:
        totals = self._comm.allreduce(self._weights @ self._sample().sum(axis=0))
        return dict(zip(self._names, totals.tolist(), strict=True))


class Load:
    """Any linear form."""

    def __init__(self, region: Region, form: ufl.Form) -> None:
        self._region, self._form = region, compile_form(form, region.mesh.comm)
        (test,) = form.arguments()
        dofs = test.ufl_function_space().dofmap.index_map
        self._shape = (dofs.size_local + dofs.num_ghosts, *test.ufl_shape)

    def assemble(self) -> Floats:
        by_dof = np.zeros(self._shape)
        fem.assemble_vector(by_dof.reshape(-1), self._form)
        return self._region.collect(by_dof)
