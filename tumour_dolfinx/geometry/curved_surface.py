"""The boundary of a curved mesh, as a surface to mesh anew."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints, Mask, compacted, dot, length, unit
from . import reference
from .curved_mesh import CurvedMesh, InitialMesh, Places, boundary_quadrature
from .facets import mean_at_nodes, snapped, sum_at_nodes
from .surface import SurfacePoints, largest_bend

_LIKELY, _CANDIDATES = 3, 16  # facets that are tried at first, and in the end
_MARGIN = 0.01  # of a facet: so far beyond it, its polynomial is as good as its neighbour's


class CurvedSurface:
    """`normal` and `curvature` have a row for each of `mesh.boundary_nodes`."""

    def __init__(self, mesh: CurvedMesh, normal: Floats, curvature: Floats) -> None:
        self.points, self.degree = mesh.points[mesh.boundary_nodes], mesh.degree
        self.facets = compacted(mesh.facets)[1]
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
        return self._at(*self.locate(points, normals))

    @cached_property
    def bends(self) -> Floats:
        """At the points of the `triangulation`, as the mean over the facets round each."""
        local = reference.nodes(self.points.shape[1] - 1, self.degree)
        gradients = reference.tabulate(self.degree, local)[1][:, None]
        bends = _bends(*(gradients @ field[self.facets] for field in (self.points, self.normal)))
        return mean_at_nodes(bends, self.facets)

    def feet(self, points: Floats, normals: Floats) -> Floats:
        """Only the positions that `project` gives."""
        nodes, local = self.locate(points, normals)
        return _evaluate(self.points, nodes, reference.tabulate(self.degree, local)[0])

    def locate(self, points: Floats, normals: Floats) -> Places:
        """The nodes of the nearest facet that faces the same way, and the place within it."""
        tree, weight = self._centres
        queries, rows = np.hstack([points, weight * normals]), np.arange(len(points))
        near = tree.query(queries, k=range(1, 1 + min(_LIKELY, len(self.facets))))[1]
        guesses = self._flat_coordinates(points[:, None], near)
        likeliest = reference.least_weight(guesses).argmax(axis=1)
        facet, local = near[rows, likeliest], guesses[rows, likeliest]
        best = np.full(len(points), np.inf)

        def unsettled_by(rows: Ints, trial: Ints) -> Mask:
            place, inside, distance = self._nearest(points[rows], trial)
            facing = dot(self._mean_normals[trial], normals[rows]) > 0
            better = facing & (distance < best[rows])
            which = rows[better]
            facet[which], local[which], best[which] = trial[better], place[better], distance[better]
            return ~(facing & inside & (distance < 0.2 * self._sizes[trial]))

        local = _clamped(local)
        rows = rows[unsettled_by(rows, facet.copy())]
        near = tree.query(queries[rows], k=range(1, 1 + min(_CANDIDATES, len(self.facets))))[1]
        for column in range(near.shape[1]):
            if not len(rows):
                break
            still = unsettled_by(rows, near[:, column])
            rows, near = rows[still], near[still]
        return self.facets[facet], local

    def _at(self, nodes: Ints, local: Floats) -> SurfacePoints:
        basis, gradients = reference.tabulate(self.degree, local)
        table = np.concatenate([basis[None], gradients]).transpose(1, 0, 2)
        position, normal = (
            (table @ field.take(nodes, axis=0)).transpose(1, 0, 2)
            for field in (self.points, self.normal)
        )
        curvature = _evaluate(self.curvature, nodes, basis)
        bend = _bends(position[1:], normal[1:])
        return SurfacePoints(position[0], unit(normal[0]), curvature, bend, (nodes, local))

    @cached_property
    def _sizes(self) -> Floats:
        return length(self.points[self.facets[:, 0]] - self.points[self.facets[:, 1]])

    @cached_property
    def _mean_normals(self) -> Floats:
        return self.normal[self.facets].mean(axis=1)

    @cached_property
    def _centres(self) -> tuple[KDTree, float]:
        weight, centres = float(np.median(self._sizes)), self.points[self.facets].mean(axis=1)
        return KDTree(np.hstack([centres, weight * self._mean_normals])), weight

    @cached_property
    def _flat(self) -> tuple[Floats, Floats]:
        """A corner of each facet, and the vectors that give coordinates in its plane."""
        corners = self.points[self.facets[:, : self.points.shape[1]]].transpose(1, 0, 2)
        return corners[0], np.ascontiguousarray(_duals(corners[1:] - corners[0]).transpose(1, 0, 2))

    def _flat_coordinates(self, points: Floats, facets: Ints) -> Floats:
        origins, duals = (table.take(facets, axis=0) for table in self._flat)
        return dot((points - origins)[..., None, :], duals)

    def _nearest(self, points: Floats, facets: Ints) -> tuple[Floats, Mask, Floats]:
        """Gauss-Newton steps towards the nearest point of each facet, kept all but within it."""
        coordinates = self.points.take(self.facets[facets], axis=0)
        local = _clamped(self._flat_coordinates(points, facets))
        for _ in range(2):
            basis, gradients = reference.tabulate(self.degree, local)
            table = np.concatenate([basis[None], gradients]).transpose(1, 0, 2)
            found = (table @ coordinates).transpose(1, 0, 2)
            gap = points - found[0]
            free = local + dot(_duals(found[1:]), gap).T
            inside = reference.least_weight(free) > -_MARGIN
            local = np.where(inside[:, None], free, _clamped(free))
        return local, inside, length(gap)


def _clamped(local: Floats) -> Floats:
    ones, positive = np.ones((local.shape[1], 1)), np.maximum(local, 0)
    return positive / (positive @ ones + np.maximum(1 - local @ ones, 0))


def _duals(tangents: Floats) -> Floats:
    """For tangents (direction, ..., coordinate), the vectors that measure along each."""
    if len(tangents) == 1:
        return tangents / dot(tangents, tangents)[..., None]
    a, b = tangents
    aa, ab, bb = (dot(*pair)[..., None] for pair in ((a, a), (a, b), (b, b)))
    return np.array([bb * a - ab * b, aa * b - ab * a]) / (aa * bb - ab**2)


def _bends(tangents: Floats, turning: Floats) -> Floats:
    """From the derivatives of the position and of the normal."""
    weingarten = dot(_duals(tangents)[:, None], turning[None])
    return largest_bend(np.trace(weingarten), (weingarten * weingarten.swapaxes(0, 1)).sum((0, 1)))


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


def _evaluate(field: Floats, nodes: Ints, basis: Floats) -> Floats:
    near = field.take(nodes, axis=0)
    return dot(basis, near) if field.ndim == 1 else (basis[:, None] @ near)[:, 0]
