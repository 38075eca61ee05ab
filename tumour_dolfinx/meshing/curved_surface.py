"""The boundary of a curved mesh, as a surface to mesh anew."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints, Mask, dot, length, unit
from . import reference
from .curved_mesh import CurvedMesh, InitialMesh, boundary_quadrature
from .facets import snapped, sum_at_nodes
from .surface import SurfacePoints, largest_bend

_CANDIDATES = 16


class CurvedSurface:
    """`normal` and `curvature` have a row for each of `mesh.boundary_nodes`."""

    def __init__(self, mesh: CurvedMesh, normal: Floats, curvature: Floats) -> None:
        self.points, self.degree = mesh.points[mesh.boundary_nodes], mesh.degree
        self.facets = np.searchsorted(mesh.boundary_nodes, mesh.facets)
        self.normal, self.curvature = normal, curvature

    def triangulation(self) -> tuple[Floats, Ints]:
        """Each curved facet, cut into flat ones at its nodes."""
        dim, degree = self.points.shape[1] - 1, self.degree
        corners = reference.nodes(dim, 1) / degree
        pieces = [node + corners for node in reference.nodes(dim, degree)]
        if dim == 2:
            pieces += [node - corners for node in reference.nodes(dim, degree)]
        inside = [p for p in pieces if p.min() > -1e-9 and p.sum(axis=1).max() < 1 + 1e-9]
        local = np.array([reference.nodes_at(piece, degree) for piece in inside])
        flat = self.facets[:, local].reshape(-1, dim + 1)
        return snapped(self.points, flat), flat

    def project(self, points: Floats, normals: Floats) -> SurfacePoints:
        nodes, local = self.locate(points, normals)
        basis, gradients = reference.tabulate(self.degree, local)
        tangents, turning = (
            np.einsum("dpn,pnx->pdx", gradients, field[nodes])
            for field in (self.points, self.normal)
        )
        transposed = tangents.transpose(0, 2, 1)
        weingarten = np.linalg.solve(tangents @ transposed, turning @ transposed)
        bend = largest_bend(
            np.einsum("pii->p", weingarten), np.einsum("pij,pji->p", weingarten, weingarten)
        )
        position, normal, curvature = (
            evaluate(field, nodes, basis) for field in (self.points, self.normal, self.curvature)
        )
        return SurfacePoints(position, unit(normal), curvature, bend)

    def locate(self, points: Floats, normals: Floats) -> tuple[Ints, Floats]:
        """The nodes of the nearest facet that faces the same way, and the place within it."""
        tree, weight = self._centres
        count = min(_CANDIDATES, len(self.facets))
        candidates = tree.query(np.hstack([points, weight * normals]), k=count)[1]
        nodes = self.facets[candidates[:, 0]]
        local, best = np.zeros_like(points[:, 1:]), np.full(len(points), np.inf)
        unsettled = np.arange(len(points))
        for column in candidates.T:
            trial = self.facets[column[unsettled]]
            place, inside, distance = self._nearest(points[unsettled], trial)
            facing = dot(self.normal[trial].mean(axis=1), normals[unsettled]) > 0
            better = facing & (distance < best[unsettled])
            which = unsettled[better]
            nodes[which], local[which], best[which] = trial[better], place[better], distance[better]
            size = length(self.points[trial[:, 0]] - self.points[trial[:, 1]])
            unsettled = unsettled[~(better & inside & (distance < 0.2 * size))]
            if not len(unsettled):
                break
        return nodes, local

    def feet(self, points: Floats, normals: Floats) -> Floats:
        """Only the positions that `project` gives."""
        nodes, local = self.locate(points, normals)
        return evaluate(self.points, nodes, reference.tabulate(self.degree, local)[0])

    @cached_property
    def _centres(self) -> tuple[KDTree, float]:
        corners = self.points[self.facets[:, :2]]
        weight = float(np.median(length(corners[:, 0] - corners[:, 1])))
        centres, normals = (field[self.facets].mean(axis=1) for field in (self.points, self.normal))
        return KDTree(np.hstack([centres, weight * normals])), weight

    def _nearest(self, points: Floats, nodes: Ints) -> tuple[Floats, Mask, Floats]:
        """Gauss-Newton steps towards the nearest point of each facet, kept within it."""
        coordinates, dim = self.points[nodes], points.shape[1] - 1
        local = np.full((len(points), dim), 1 / (dim + 1))
        for _ in range(4):
            basis, gradients = reference.tabulate(self.degree, local)
            tangents = gradients.transpose(1, 0, 2) @ coordinates
            gap = points[:, None] - basis[:, None] @ coordinates
            metric, pull = tangents @ tangents.transpose(0, 2, 1), tangents @ gap.transpose(0, 2, 1)
            free = local + np.linalg.solve(metric, pull)[..., 0]
            barycentric = np.maximum(np.column_stack([1 - free.sum(axis=1), free]), 0)
            local = barycentric[:, 1:] / barycentric.sum(axis=1, keepdims=True)
        found = evaluate(self.points, nodes, reference.tabulate(self.degree, local)[0])
        return local, np.abs(free - local).max(axis=1) < 1e-6, length(found - points)


def with_volume_of(feet: Callable[[Floats, Floats], Floats], initial: InitialMesh) -> InitialMesh:
    """Interpolation cuts across every bulge of the surface that has these `feet`. So move each
    boundary node by how far, on average, that lies outside the facets round it."""
    mesh = initial.mesh
    places, areas = boundary_quadrature(mesh.points, mesh.facets, mesh.degree)
    flat = places.reshape(-1, mesh.dim)
    gaps = feet(flat, unit(areas).reshape(flat.shape)) - flat
    slivers = dot(gaps.reshape(places.shape), areas).sum(axis=1)
    shares = np.column_stack([slivers, length(areas).sum(axis=1)])
    volume, area = sum_at_nodes(shares, mesh.facets, len(mesh.points))[mesh.boundary_nodes].T
    points = mesh.points.copy()
    points[mesh.boundary_nodes] += (volume / area)[:, None] * initial.normal
    return replace(initial, mesh=mesh.moved(points))


def evaluate(field: Floats, nodes: Ints, basis: Floats) -> Floats:
    return np.einsum("pn,pn...->p...", basis, field[nodes])
