"""UFL expressions, evaluated by DOLFINx's own kernels."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from ufl.algorithms import extract_type
from ufl.classes import Grad
from ufl.domain import extract_domains

from ..arrays import Floats, chunks
from ..domain.region import Region
from ..parallel import summed
from .compiler import Kernel, compile_expression
from .factorisation import terminals_of


class Sampler:
    """A UFL expression at the same reference points of each cell. Here and below, `fast` is for
    what holds no formula of the user's."""

    def __init__(self, region: Region, expression: Any, points: Floats, fast: bool = False) -> None:
        self._mesh, self._cells = region.mesh, np.arange(len(region.cells), dtype=np.int32)
        self._expression = compile_expression(expression, points, region.mesh.comm, fast)

    def __call__(self, cells: slice = slice(None)) -> Floats:
        return self._expression.eval(self._mesh, self._cells[cells])


class Recipe(NamedTuple):
    """Integrands that need to be built only once in a process. Recipes with one `key` have the same
    integrands, but for the coefficients and constants in `terminals`."""

    integrands: Callable[[], list[Any]]
    terminals: Sequence[Any]
    key: Hashable


_kernels: dict[Hashable, tuple[Kernel, bool]] = {}


class Densities:
    """Integrands times the volume element, at the quadrature points of a degree."""

    def __init__(self, region: Region, recipe: Recipe, degree: int, fast: bool = False) -> None:
        self._region, self._degree, comm = region, degree, region.mesh.comm
        self._cells, points = (
            np.arange(len(region.cells), dtype=np.int32),
            region.quadrature(degree)[0],
        )
        key = recipe.key, points.tobytes(), fast
        if not comm.allreduce(key in _kernels, op=MPI.LAND):
            expression = ufl.as_vector(recipe.integrands())
            needs_geometry = region.dim < region.mesh.geometry.dim or any(
                extract_type(expression, kind) for kind in (Grad, ufl.JacobianInverse)
            )
            needs_geometry |= not extract_domains(expression)  # DOLFINx wants to see the mesh
            if needs_geometry:
                expression = expression * abs(ufl.JacobianDeterminant(region.mesh))
            kernel = Kernel(expression, recipe.terminals, points, comm, fast)
            _kernels[key] = kernel, needs_geometry
        kernel, self._needs_geometry = _kernels[key]
        self._expression = kernel.bound_to(recipe.terminals)

    def __call__(self, cells: slice) -> Floats:
        """For one of the `arrays.chunks`, by integrand, cell and point."""
        sample = self._expression.eval(self._region.mesh, self._cells[cells]).transpose(2, 0, 1)
        if self._needs_geometry:
            return sample
        volume_elements = self._region.maps(self._degree).volume_elements(cells)
        return np.multiply(sample, volume_elements, order="C")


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
        # One form that holds them all, in their order, gives their signature.
        vector = ufl.as_vector(list(integrands.values()))
        form = ufl.variable(vector)[0] * region.measure
        recipe = Recipe(lambda: list(integrands.values()), terminals_of(form), form.signature())
        self._sample = Densities(region, recipe, degree, fast)

    def __call__(self) -> dict[str, float]:
        samples = map(self._sample, self._chunks)
        shares = (np.einsum("icp->ip", sample) @ self._weights for sample in samples)
        totals = summed(self._comm, sum(shares, np.zeros(len(self._names))))
        return dict(zip(self._names, totals.tolist(), strict=True))
