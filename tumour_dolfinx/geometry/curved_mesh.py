"""A whole curved mesh on one process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints, compacted, dot, label_rows, length
from . import reference

type Places = tuple[Ints, Floats]  # for each point, the nodes of a facet and where it lies in that


@dataclass(frozen=True)
class CurvedMesh:
    """Triangles in the plane or tetrahedra in space, with nodes in the order of `reference`."""

    points: Floats
    cells: Ints
    degree: int

    @classmethod
    def tidy(cls, points: Floats, cells: Ints, degree: int) -> "CurvedMesh":
        """A mesh with no unused point, and with its cells' vertices in positive order."""
        used, cells = compacted(cells)
        points, dim = points[used], points.shape[1]
        flipped = np.linalg.det(points[cells[:, 1 : dim + 1]] - points[cells[:, :1]]) < 0
        mirror = reference.nodes_of((1, 0, *range(2, dim + 1)), dim, degree)
        cells[flipped] = cells[flipped][:, mirror]
        return cls(points, cells, degree)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def facets(self) -> Ints:
        """The nodes of each boundary facet, oriented outward."""
        cell, side = self._boundary
        return self.cells[cell[:, None], reference.facet_nodes(self.dim, self.degree)[side]]

    @property
    def facet_cells(self) -> Ints:
        return self._boundary[0]

    @cached_property
    def _boundary(self) -> tuple[Ints, Ints]:
        corners = self.cells[:, reference.facet_nodes(self.dim, 1)].reshape(-1, self.dim)
        first, labels = label_rows(np.sort(corners, axis=1))
        return np.divmod(np.sort(first[np.bincount(labels) == 1]), self.dim + 1)

    @cached_property
    def boundary_nodes(self) -> Ints:
        return np.flatnonzero(np.bincount(self.facets.ravel()))

    def with_degree(self, degree: int) -> "CurvedMesh":
        """The same cells, their shape interpolated by polynomials of another degree."""
        if degree == self.degree:
            return self
        means = reference.as_means(reference.lattice(self.dim, degree))
        first, labels = label_rows(np.sort(self.cells[:, means], axis=2).reshape(-1, degree))
        cell, node = np.divmod(first, len(means))
        basis, _ = reference.tabulate(self.degree, reference.nodes(self.dim, degree))
        points = np.einsum("pn,pnx->px", basis[node], self.points[self.cells[cell]])
        cells = labels.reshape(len(self.cells), -1)
        return self._with_same_cells(CurvedMesh(points, cells, degree))

    def moved(self, points: Floats) -> "CurvedMesh":
        """The same cells with their nodes at `points`."""
        return self._with_same_cells(CurvedMesh(points, self.cells, self.degree))

    def _with_same_cells(self, mesh: "CurvedMesh") -> "CurvedMesh":
        mesh.__dict__["_boundary"] = self._boundary
        return mesh

    def volume_and_area(self) -> tuple[float, float]:
        position, normal = boundary_quadrature(self.points, self.facets, self.degree)
        volume = dot(position - self.points[0], normal).sum() / self.dim
        return float(volume), float(length(normal).sum())

    def volume_shares(self) -> Floats:
        """A term for each facet. They sum to the enclosed volume over each closed shell."""
        position, normal = boundary_quadrature(self.points, self.facets, self.degree)
        return dot(position - self.points[0], normal).sum(axis=1) / self.dim


def area_vectors(tangents: Floats) -> Floats:
    """Outer normals, as long as the area element, from tangents (direction, ..., coordinate)."""
    if len(tangents) == 1:
        return np.stack([tangents[0, ..., 1], -tangents[0, ..., 0]], axis=-1)
    return np.cross(tangents[0], tangents[1])


def boundary_quadrature(points: Floats, facets: Ints, degree: int) -> tuple[Floats, Floats]:
    """Positions and weighted outer normals (facet, point, coordinate) of a boundary quadrature."""
    local, weights = reference.quadrature(points.shape[1] - 1, 3 * degree - 2)
    basis, gradients = reference.tabulate(degree, local)
    nodes = points[facets]
    return basis @ nodes, area_vectors(gradients[:, None] @ nodes) * weights[:, None]


@dataclass(frozen=True)
class InitialMesh:
    """A mesh with the outer normal and mean curvature at its `boundary_nodes`, in their order."""

    mesh: CurvedMesh
    normal: Floats
    curvature: Floats
    notes: tuple[str, ...] = ()  # what the user should be told of how it was made
    species: Mapping[str, Floats] = field(default_factory=dict)  # values that come with it
    origins: Places | None = None  # of the boundary nodes, on the mesh that this one replaces
    variables: Mapping[str, float] = field(default_factory=dict)
