"""The bulk mesh, its boundary mesh, the trace between them, and the one way to move them."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from ..arrays import Floats, Ints, along, stable_order
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import node_labels, part_labels, volume_shares
from ..settings.fields import Field
from .nodes import Nodes
from .region import Region, lagrange, points_of_dofs


class Domain:
    """Shares out `whole`, which rank 0 alone gives and keeps. A boundary node has one owner in
    both meshes, so the trace of a field is `field[domain.trace]`, with no communication."""

    def __init__(self, comm: MPI.Comm, whole: CurvedMesh | None) -> None:
        self.comm, self.whole = comm, whole
        shells, outer = _shells(whole) if whole else (None, None)
        self.dim, self.degree = comm.bcast(whole and (whole.dim, whole.degree))
        is_outer = comm.bcast(outer)
        self.shells, self.parts = len(is_outer), int(is_outer.sum())
        self.bulk = self._distribute()
        serial = self.bulk.nodes.scatter(_boundary_numbers(whole) if whole else None)
        self.trace, self.interior = np.flatnonzero(serial >= 0), np.flatnonzero(serial < 0)
        self.boundary = self._extract_boundary(serial[self.trace])
        self.shell_of_node = self.boundary.nodes.scatter(shells)
        # 0 on the wall of a cavity, and 1 elsewhere.
        self.is_outer = is_outer[self.shell_of_node]

    def move_to(self, position: Floats) -> None:
        self.bulk.move_to(position)
        self.boundary.move_to(position.take(self.trace, axis=0))

    def without_slide(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """A level's values with the model's velocity V n on the boundary, along which the nodes
        may also slide."""
        velocity = values["velocity"].copy()
        velocity[self.trace] = along(velocity[self.trace], values["normal"])
        return {**values, "velocity": velocity}

    def region(self, field: Field) -> Region:
        return self.on(field.on)

    def on(self, place: str) -> Region:
        """The region that is called "bulk" or "boundary"."""
        return self.bulk if place == "bulk" else self.boundary

    def gather_mesh(self, position: Floats) -> CurvedMesh | None:
        """The whole mesh with its nodes at `position`, on rank 0."""
        points = self.bulk.nodes.gather(position)
        return self.whole and self.whole.moved(points)

    def _distribute(self) -> Region:
        element = lagrange(self.dim, self.degree, (self.dim,))
        cells, points = np.empty((0, element.dim // self.dim), np.int64), np.empty((0, self.dim))
        if self.whole is not None:
            cells, points = self.whole.cells, self.whole.points
        bulk = mesh.create_mesh(self.comm, cells, ufl.Mesh(element), points)
        scalars = fem.functionspace(bulk, lagrange(self.dim, self.degree))
        dofs, point_of_dof = scalars.dofmap.index_map, points_of_dofs(scalars)
        serial = bulk.geometry.input_global_indices[point_of_dof[: dofs.size_local]]
        nodes = Nodes(self.comm, serial, np.array(dofs.ghosts, dtype=np.int64))
        # 2k - 2 is the least quadrature degree that keeps order k in H¹.
        return Region(scalars, nodes, stable_order(point_of_dof), 2 * self.degree - 2)

    def _extract_boundary(self, serial: Ints) -> Region:
        bulk = self.bulk
        bulk.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        facets = mesh.exterior_facet_indices(bulk.mesh.topology)
        surface, _, _, parent_points = mesh.create_submesh(bulk.mesh, self.dim - 1, facets)

        start = bulk.nodes.first_number(len(serial))
        numbers = np.full(bulk.nodes.owned, -1)
        numbers[self.trace] = start + np.arange(len(serial))
        numbers = bulk.nodes.spread(numbers)
        ghosts = bulk.nodes.owned + np.flatnonzero(numbers[bulk.nodes.owned :] >= 0)
        local_trace = np.concatenate([self.trace, ghosts])
        nodes = Nodes(self.comm, serial, numbers[ghosts])

        of_bulk_node = np.full(len(numbers), -1)
        of_bulk_node[local_trace] = np.arange(len(local_trace))
        scalars = fem.functionspace(surface, lagrange(self.dim - 1, self.degree))
        # At 3k - 2 the volume, as an integral over the boundary, is exact.
        return Region(
            scalars, nodes, of_bulk_node[bulk.of_point[parent_points]], 3 * self.degree - 2
        )


def _shells(whole: CurvedMesh) -> tuple[Ints, Floats]:
    """The connected part of the boundary that each of its nodes lies on, and which are outer."""
    labels = part_labels(whole.facets)
    volumes = np.bincount(labels, volume_shares(whole.points, whole.facets[:, : whole.dim]))
    return node_labels(whole.facets, labels)[whole.boundary_nodes], (volumes > 0).astype(float)


def _boundary_numbers(whole: CurvedMesh) -> Ints:
    numbers = np.full(len(whole.points), -1)
    numbers[whole.boundary_nodes] = np.arange(len(whole.boundary_nodes))
    return numbers
