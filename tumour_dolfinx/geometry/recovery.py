"""The normal and curvature of the smooth surface that a curved mesh approximates.

Round each boundary vertex, a quadric plus a polynomial height is fitted to two rings of facets.
The fit is exact on balls and ellipsoids, and two degrees above the mesh's own elsewhere.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Floats, Ints, compacted, dot, length, unit
from . import reference
from .curved_mesh import CurvedMesh, InitialMesh, area_vectors
from .facets import sum_at_nodes
from .quality import cell_quality

_CHUNK = 512  # patches at a time, to bound the memory
_CORNER = np.radians(12)  # between a facet's normal and the mean normal at one of its nodes


def roughness(mesh: CurvedMesh) -> str | None:
    """What keeps the boundary from being that of a smooth surface, if anything does."""
    own, mean = _facet_normals(mesh)
    kinks = length(own - mean[mesh.facets])
    turns = length(mean[mesh.facets] - own.mean(axis=1, keepdims=True))
    if np.linalg.norm(kinks) > 0.7 * np.linalg.norm(turns) and np.median(kinks[:, 0]) > 1e-6:
        return "its boundary is made of flat facets"
    if not (kinks <= _CORNER).all():
        return "its boundary has corners"
    return None


def recover(mesh: CurvedMesh, degree: int) -> InitialMesh:
    """`mesh` at `degree`, with the normal and curvature of a surface through its boundary nodes."""
    target = mesh.with_degree(degree)
    vertices, corners = compacted(mesh.facets[:, : mesh.dim])
    patches = _fit_patches(mesh, vertices)
    # Blend the patches of a facet's vertices, so that the fields are continuous.
    shares = reference.lattice(mesh.dim - 1, degree) / degree
    nodes, first = np.unique(target.facets, return_index=True)
    facet, local = np.divmod(first, len(shares))
    owners = corners[facet]

    def blended(points: Floats) -> list[Floats]:
        found = zip(*(patches.at(patch, points[nodes]) for patch in owners.T), strict=True)
        return [np.einsum("pv,vp...->p...", shares[local], np.array(field)) for field in found]

    if degree != mesh.degree:
        points = target.points.copy()
        points[nodes] += blended(points)[0]
        if cell_quality(points, target.cells, degree).min() > 0:
            target = target.moved(points)
    _, normal, curvature = blended(target.points)
    return InitialMesh(target, unit(normal), curvature)


@dataclass(frozen=True)
class _Patches:
    """Polynomials that vanish on the surface, each in its own frame and unit of length."""

    origins: Floats
    frames: Floats  # (patch, axis, coordinate), the last axis along the normal
    sizes: Floats
    powers: Ints  # (term, axis)
    coefficients: Floats  # (patch, term)

    def at(self, patch: Ints, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The step from each point to the surface, and the normal and curvature there."""
        frames, sizes = self.frames[patch], self.sizes[patch]
        local = np.einsum("pax,px->pa", frames, points - self.origins[patch]) / sizes[:, None]

        def derivative(*axes: int) -> Floats:
            powers, coefficients = self.powers.copy(), self.coefficients[patch]
            for axis in axes:
                coefficients = coefficients * powers[:, axis]
                powers[:, axis] = np.maximum(powers[:, axis] - 1, 0)
            return dot(coefficients, _monomials(local, powers))

        axes = range(points.shape[1])
        gradient = np.column_stack([derivative(i) for i in axes])
        hessian = np.array([[derivative(i, j) for i in axes] for j in axes])
        slope, n = length(gradient), unit(gradient)
        curvature = (np.trace(hessian) - np.einsum("pi,ijp,pj->p", n, hessian, n)) / slope
        normal = np.einsum("pa,pax->px", n, frames)
        return -(derivative() * sizes / slope)[:, None] * normal, normal, curvature / sizes


def _fit_patches(mesh: CurvedMesh, vertices: Ints) -> _Patches:
    normals = _facet_normals(mesh)[1]
    # The last right singular vectors of a normal span its tangent plane.
    tangents = np.linalg.svd(normals[vertices, None])[2][:, 1:]
    frames = np.concatenate([tangents, normals[vertices, None]], axis=1)
    axes = np.eye(mesh.dim, dtype=np.int64)
    degree = min(mesh.degree + 2, 5)
    flat = np.array(
        [(*p, 0) for p in product(range(degree + 1), repeat=mesh.dim - 1) if sum(p) <= degree]
    )
    powers = np.vstack([flat, axes + axes[-1], axes[-1]])

    rings = _two_rings(mesh, vertices)
    sizes, coefficients = np.empty(len(vertices)), np.empty((len(vertices), len(powers)))
    for start in range(0, len(vertices), _CHUNK):
        rows = slice(start, start + _CHUNK)
        nodes, centres = rings[rows], vertices[rows, None]
        offsets = (mesh.points[nodes] - mesh.points[centres]) * (nodes >= 0)[..., None]
        sizes[rows] = np.sqrt(dot(offsets, offsets).sum(axis=1) / (nodes >= 0).sum(axis=1))
        local = offsets @ frames[rows].mT / sizes[rows, None, None]
        # Where a coarse patch wraps round, it is no longer a height over the tangent plane.
        facing = np.maximum(dot(normals[nodes], normals[centres]), 0)
        weights = (nodes >= 0) * facing**2 * np.exp(-2 * dot(local, local))
        coefficients[rows] = _fit(local, weights, powers)
    return _Patches(mesh.points[vertices], frames, sizes, powers, coefficients)


def _fit(local: Floats, weights: Floats, powers: Ints) -> Floats:
    """Fit the quadric first, then a height to what it leaves. The last term is the height."""
    terms = _monomials(local, powers) * weights[..., None]
    coefficients = np.zeros((len(local), len(powers)))
    coefficients[:, -1] = 1

    def misfit() -> Floats:
        return dot(terms, coefficients[:, None])

    def improve(chosen: Ints, damping: Floats) -> None:
        basis = terms[..., chosen]
        matrix = basis.mT @ basis + (damping + 1e-13)[..., None] * np.eye(len(chosen))
        coefficients[:, chosen] -= np.linalg.solve(matrix, basis.mT @ misfit()[..., None])[..., 0]

    quadric, is_flat = np.flatnonzero(powers[:-1].sum(axis=1) <= 2), powers[:, -1] == 0
    improve(quadric, np.zeros(len(quadric)))
    # Where no quadric fits, hold back the terms that could fold the surface over.
    doubt = 100 * dot(misfit(), misfit())
    coefficients[:, :-1] = 0
    improve(quadric, doubt[:, None] * ~is_flat[quadric])
    improve(np.flatnonzero(is_flat), 1e-9 * (powers[is_flat].sum(axis=1) > 2))
    return coefficients


def _monomials(local: Floats, powers: Ints) -> Floats:
    table = np.ones((*local.shape, powers.max() + 1))
    for power in range(1, table.shape[-1]):
        table[..., power] = table[..., power - 1] * local
    return np.prod([table[..., axis, p] for axis, p in enumerate(powers.T)], axis=0)


def _facet_normals(mesh: CurvedMesh) -> tuple[Floats, Floats]:
    """Each facet's own normal at its nodes, and the mean of those at every point of the mesh."""
    _, gradients = reference.tabulate(mesh.degree, reference.nodes(mesh.dim - 1, mesh.degree))
    own = unit(area_vectors(gradients[:, None] @ mesh.points[mesh.facets]))
    mean = sum_at_nodes(own.reshape(-1, mesh.dim), mesh.facets.reshape(-1, 1), len(mesh.points))
    return own, mean / np.maximum(length(mean), 1e-12)[:, None]


def _two_rings(mesh: CurvedMesh, vertices: Ints) -> Ints:
    """The nodes within two facets of each vertex, in rows that are padded with -1."""
    corners = np.searchsorted(vertices, mesh.facets[:, : mesh.dim])
    neighbours = _rows(corners[:, :, None], corners[:, None])
    ring = _rows(corners[:, :, None], mesh.facets[:, None])
    return _rows(
        np.arange(len(vertices))[:, None, None],
        np.where(neighbours[..., None] >= 0, ring[neighbours], -1),
    )


def _rows(row: Ints, entry: Ints) -> Ints:
    """A table of the distinct entries of each row, padded with -1."""
    row, entry = np.broadcast_arrays(row, entry)
    base = entry.max() + 1
    row, entry = np.divmod(np.unique((row * base + entry)[entry >= 0]), base)
    column = np.arange(len(row)) - np.searchsorted(row, row)
    table = np.full((row[-1] + 1, column.max() + 1), -1)
    table[row, column] = entry
    return table
