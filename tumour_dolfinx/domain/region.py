"""A DOLFINx mesh with its isoparametric spaces, tied to a numbering of its nodes."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

from ..arrays import Floats, Ints, chunks, length
from ..geometry import reference
from ..geometry.curved_mesh import area_vectors
from ..geometry.jacobians import determinant
from ..parallel import summed
from .cell_maps import CellMaps
from .nodes import Nodes


def lagrange(dim: int, degree: int, shape: tuple[int, ...] | None = None) -> basix.ufl._ElementBase:
    """The element of the geometry, which the spaces must share for their dofs to be its nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("P", reference.CELL_TYPES[dim], degree, variant, shape=shape)


def _points_of_cells(cells: mesh.Mesh) -> Ints:
    """DOLFINx 0.10 has only `dofmap`, which 0.11 replaces by `dofmaps`."""
    geometry = cells.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def points_of_dofs(space: fem.FunctionSpace) -> Ints:
    """The geometry point of each dof. The two orders agree only by luck."""
    index_map = space.dofmap.index_map
    points = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    points[space.dofmap.list] = _points_of_cells(space.mesh)
    return points


def _picker(rows: Ints) -> Callable[[Floats], Floats]:
    """The bulk's numberings mostly agree, and then nothing need be copied."""
    if np.array_equal(rows, np.arange(len(rows))):
        return lambda field: field[: len(rows)]
    return lambda field: field.take(rows, axis=0)


class Region:
    """The bulk or the boundary. `of_point` is the local node of each point of the geometry."""

    def __init__(
        self, scalars: fem.FunctionSpace, nodes: Nodes, of_point: Ints, quadrature_degree: int
    ) -> None:
        self.mesh: mesh.Mesh = scalars.mesh
        self.nodes, self.scalars, self.quadrature_degree = nodes, scalars, quadrature_degree
        self.dim, self.degree = self.mesh.topology.dim, scalars.ufl_element().degree
        self.data_degree = max(quadrature_degree, 2 * self.degree)
        vector = lagrange(self.dim, self.degree, (self.mesh.geometry.dim,))
        self.vectors = fem.functionspace(self.mesh, vector)
        self.measure = self.measure_of(quadrature_degree)
        self.cells = of_point[_points_of_cells(self.mesh)]
        self.moves, self._shares = 0, (-1, np.empty(0))
        self._weights: tuple[int, Floats] = self._shares
        self._maps: dict[int, CellMaps] = {}
        self.of_point = of_point
        self._of_dof = [of_point[points_of_dofs(space)] for space in (self.scalars, self.vectors)]
        self.node_of_dof = self._of_dof[0]
        self._to_points, *self._to_dofs = map(_picker, (of_point, *self._of_dof))
        self.position = np.zeros((len(nodes.numbers), self.mesh.geometry.dim))  # of local nodes
        self.position[of_point] = self.mesh.geometry.x[:, : self.mesh.geometry.dim]

    def move_to(self, position: Floats) -> None:
        self.position = self.nodes.spread(position)
        self.mesh.geometry.x[:, : position.shape[1]] = self._to_points(self.position)
        self.moves += 1

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        """At the degree of `measure`, it is the rule of that."""
        return reference.quadrature(self.dim, degree, fewest=degree != self.quadrature_degree)

    def measure_of(self, degree: int) -> ufl.Measure:
        """The measure with the rule that `quadrature` gives."""
        rule = reference.quadrature_rule(self.dim, fewest=degree != self.quadrature_degree)
        return ufl.dx(self.mesh, degree=degree, scheme=None if rule == "default" else rule)

    def maps(self, degree: int) -> CellMaps:
        """Of the bulk's cells as they are now, at the quadrature points of a degree."""
        if degree not in self._maps:
            self._maps[degree] = CellMaps(self.cells, self.degree, self.quadrature(degree)[0])
        self._maps[degree].follow(self.position, self.moves)
        return self._maps[degree]

    @property
    def edges(self) -> Floats:
        """The mean length of each cell's edges."""
        corners = self.position.take(self.cells.T[: self.dim + 1], axis=0)
        return np.mean([length(a - b) for a, b in combinations(corners, 2)], axis=0)

    @property
    def cell_shares(self) -> Floats:
        """Each cell's share of the volume or the area, taken as straight. Collective."""
        if self._shares[0] != self.moves:
            corners = self.position.T.take(self.cells.T[: self.dim + 1], axis=1)
            sides = corners[:, 1:] - corners[:, :1]
            if self.dim == len(sides):
                sizes = np.abs(determinant(sides))
            else:
                sizes = length(area_vectors(sides.transpose(1, 2, 0)))
            self._shares = self.moves, sizes / summed(self.nodes.comm, sizes.sum())
        return self._shares[1]

    def cell_means(self, field: Floats) -> Floats:
        """A scalar field's mean over each cell, taken as straight. Collective."""
        in_cells = self.nodes.spread(field).take(self.cells)
        return in_cells @ reference.mean_weights(self.dim, self.degree)

    def mean_magnitude(self, field: Floats) -> float:
        """With all nodes of a cell counted alike, so that none is overlooked. Collective."""
        in_cells = self.nodes.spread(np.abs(field))[self.cells].mean(axis=1)
        return summed(self.nodes.comm, float(in_cells @ self.cell_shares))

    def function(self, name: str, vector: bool = False) -> fem.Function:
        return fem.Function(self.vectors if vector else self.scalars, name=name)

    def data_function(self, name: str) -> fem.Function:
        """One that has a value at each quadrature point of `data_degree`, cell by cell."""
        return fem.Function(self._data_space, name=name)

    def at_data_points(self, field: Floats) -> Floats:
        """A scalar field, by cell and by those points. Collective."""
        return self.nodes.spread(field).take(self.cells) @ self.data_basis

    def rows_at_data_points(self, rows: Floats) -> Floats:
        """From a row for each owned node to one for each cell and point. Collective."""
        return np.stack([self.at_data_points(column) for column in rows.T], axis=-1)

    def weights_of(self, nodes: Floats) -> Floats:
        """Those points' shares of the volume or the area, in any cells that have these nodes."""
        points, weights = self.quadrature(self.data_degree)
        sides = np.einsum(
            "ipn,cnj->ijcp", reference.tabulate(self.degree, points)[1], nodes, optimize=True
        )
        if self.dim == nodes.shape[2]:
            return np.abs(determinant(sides)) * weights
        return length(area_vectors(sides.transpose(0, 2, 3, 1))) * weights

    @property
    def data_weights(self) -> Floats:
        """The same in this rank's cells."""
        if self._weights[0] != self.moves:
            found: Floats
            if self.dim == self.position.shape[1] and len(self.cells):
                maps, rule = self.maps(self.data_degree), self.quadrature(self.data_degree)[1]
                found = np.vstack([maps.volume_elements(c) for c in chunks(len(self.cells))]) * rule
            else:
                found = self.weights_of(self.position[self.cells])
            self._weights = self.moves, found
        return self._weights[1]

    def masses(self) -> Floats:
        """The integral of each owned node's basis function. Collective."""
        return self.summed_at_nodes(self.data_weights @ self.data_basis.T)

    def summed_at_nodes(self, in_cells: Floats) -> Floats:
        """Of a value for each cell, or for each of its nodes. Collective."""
        terms = np.broadcast_to(in_cells.T, self.cells.T.shape).T.ravel()
        local = np.bincount(self.cells.ravel(), terms, len(self.nodes.numbers))
        return self.nodes.collect(local.astype(float, copy=False))

    def mean_at_nodes(self, in_cells: Floats) -> Floats:
        """Of a value for each cell, over those round each owned node. Collective."""
        return self.summed_at_nodes(in_cells) / self._valences

    @cached_property
    def _valences(self) -> Floats:
        return self.summed_at_nodes(np.ones(len(self.cells)))

    def variation(self, field: Floats) -> Floats:
        """How far a field ranges within each cell. Collective."""
        return np.ptp(self.nodes.spread(field).take(self.cells.T), axis=0)

    @cached_property
    def _data_space(self) -> fem.FunctionSpace:
        points, weights = self.quadrature(self.data_degree)
        cell = reference.CELL_TYPES[self.dim]
        element = basix.ufl.quadrature_element(cell, points=points, weights=weights)
        return fem.functionspace(self.mesh, element)

    @cached_property
    def data_basis(self) -> Floats:
        """By a cell's node, and by its quadrature point of `data_degree`."""
        return reference.tabulate(self.degree, self.quadrature(self.data_degree)[0])[0].T.copy()

    def constant(self, value: float | Floats) -> fem.Constant:
        return fem.Constant(self.mesh, np.asarray(value, dtype=np.float64))

    def assign(self, function: fem.Function, field: Floats) -> None:
        function.x.array[:] = self.at_dofs(field)

    def at_dofs(self, field: Floats) -> Floats:
        """The field as DOLFINx orders it, with the ghosts."""
        return self._to_dofs[field.ndim - 1](self.nodes.spread(field)).ravel()

    def collect(self, by_dof: Floats) -> Floats:
        """The field that sums the ranks' shares, each given for the dofs of its space."""
        local = np.zeros((len(self.nodes.numbers), *by_dof.shape[1:]))
        local[self._of_dof[by_dof.ndim - 1]] = by_dof
        return self.nodes.collect(local)
