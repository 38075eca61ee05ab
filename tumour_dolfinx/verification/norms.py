"""H¹ norms on a curved mesh, in NumPy: they share no assembly with the solver that they judge."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh

_STEP = 1e-30  # a complex step differentiates without cancellation


class Quadrature:
    """Points in the cells or the boundary facets of a mesh.

    A *jet* holds a field there: its value, and then its derivatives along the reference axes, in
    an array of shape (1 + dim, point, cell, component).
    """

    def __init__(self, mesh: CurvedMesh, cells: Ints, dim: int) -> None:
        self._nodes, self.dim = cells.T, dim
        points, weights = reference.quadrature(dim, 2 * mesh.degree + (dim < mesh.dim) * 2)
        values, gradients = reference.tabulate(mesh.degree, points)
        self._basis = np.stack([values, *gradients])
        self.position = self.jet(mesh.points)
        metric = np.einsum("apcx,bpcx->pcab", self.position[1:], self.position[1:])
        self.weights = weights[:, None] * np.sqrt(np.linalg.det(metric))
        self._gradient_weights = np.linalg.inv(metric).transpose(2, 3, 0, 1) * self.weights

    @classmethod
    def in_bulk(cls, mesh: CurvedMesh) -> "Quadrature":
        return cls(mesh, mesh.cells, mesh.dim)

    @classmethod
    def on_boundary(cls, mesh: CurvedMesh) -> "Quadrature":
        return cls(mesh, mesh.facets, mesh.dim - 1)

    def jet(self, field: Floats) -> Floats:
        """Of the finite element function with these values at the nodes of the mesh."""
        return np.tensordot(self._basis, field.reshape(len(field), -1)[self._nodes], 1)

    def jet_of(self, function: Callable[[Floats], Floats]) -> Floats:
        """Of an analytic function of the place. Both have their components along the last axis."""
        x, tangents = np.split(self.position, [1])
        values = np.vstack([function(x), function(x + 1j * _STEP * tangents).imag / _STEP])
        return values.reshape(*self.position.shape[:-1], -1)

    def mean(self, field: Floats) -> float:
        return float(np.average(self.jet(field)[0, ..., 0], weights=self.weights))

    def norm(self, jet: Floats, scale: float = 1.0) -> float:
        """The H¹ norm, on the mesh enlarged by `scale`."""
        value = np.einsum("pcx,pcx,pc->", jet[0], jet[0], self.weights)
        slope = np.einsum("apcx,bpcx,abpc->", jet[1:], jet[1:], self._gradient_weights)
        return float(np.sqrt(scale**self.dim * (value + slope / scale**2)))
