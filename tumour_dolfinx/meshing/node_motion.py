"""The motion of a 3D mesh that deforms its cells least, given the speed of its boundary.

Along the boundary this is the tangential velocity of Hu and Li, and inside a harmonic extension.
Both take the cells as straight, and the smaller ones as stiffer. So the fine cells round a crease
travel with it, and the coarse ones further off give way.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Floats, Ints, compacted, dot, label_rows, tangential
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.jacobians import cofactors

_REACH = 30.0  # facets, over which the slide fades
_STIFFENING = 1.25  # a cell's stiffness is its volume to minus this power
_BULGE = 0.7  # of the bending of the boundary's edges, that the inner edges beside them follow
_ACCURACY, _MOST_ITERATIONS = 3e-4, 500  # of a solve, which only places the nodes


class NodeMotion:
    """For any positions of the nodes of this `mesh`."""

    def __init__(self, mesh: CurvedMesh) -> None:
        self._boundary = mesh.boundary_nodes
        self._facets = _Simplices(compacted(mesh.facets)[1], 2, mesh.degree)
        self._cells = cells = _Simplices(mesh.cells, 3, mesh.degree)
        self._is_inner = ~np.isin(cells.vertices, self._boundary)
        self._inner_edges = cells.differences[:, self._is_inner].tocsr()
        self._bulges = _bulges(mesh)

    def slide(self, points: Floats, normal: Floats, speed: Floats, shares: Floats) -> Floats:
        """The tangential velocity that makes up for these `shares` of the deformation. All are
        given at the boundary's nodes."""
        facets, motion = self._facets, speed[:, None] * normal
        corners = points.take(facets.corners.T, axis=0)
        opposite = np.roll(corners, 1, axis=0) - np.roll(corners, -1, axis=0)
        products = np.array([dot(opposite[a], opposite[b]) for a, b in facets.pairs])
        squared_areas = (products * np.roll(products, 1, axis=0)).sum(axis=0)
        springs = -products / squared_areas
        laplacian = _laplacian(facets.differences, facets.on_edges(springs))
        diagonal, axis = laplacian.diagonal(), normal[facets.vertices]
        screened = laplacian + sparse.diags_array(diagonal / _REACH**2)

        def tangent(vectors: Floats) -> Floats:
            return vectors - dot(vectors, axis)[:, None] * axis  # `axis` has unit length

        driving = facets.on_edges(springs * shares[facets.corners].mean(axis=1))
        strains = driving[:, None] * (facets.differences @ motion[facets.vertices])
        load = -tangent(facets.differences.T @ strains)
        found = _solved(lambda one: tangent(screened @ one), diagonal, load)
        # The other nodes keep their places between the vertices.
        between = facets.interpolation @ motion[facets.vertices]
        return tangential(facets.interpolation @ found + shares[:, None] * between, normal)

    def extension(self, points: Floats, on_boundary: Floats, guess: Floats) -> Floats:
        """The velocity of all nodes, from that of the boundary's."""
        cells, velocity = self._cells, guess.copy()
        corners = points.T.take(cells.corners.T, axis=1)
        faces, volumes = cofactors(corners[:, 1:] - corners[:, :1])
        slopes = [-faces.sum(axis=1), *faces.transpose(1, 0, 2)]
        products = np.array([(slopes[a] * slopes[b]).sum(axis=0) for a, b in cells.pairs])
        sizes = np.abs(volumes) / np.abs(volumes).mean()
        springs = cells.on_edges(-products / sizes ** (1 + _STIFFENING))

        velocity[self._boundary] = on_boundary
        at_vertices, matrix = velocity[cells.vertices], _laplacian(self._inner_edges, springs)
        load = -self._inner_edges.T @ (springs[:, None] * (cells.differences @ at_vertices))
        at_vertices[self._is_inner] += _solved(matrix.dot, matrix.diagonal(), load)
        velocity = cells.interpolation @ at_vertices
        velocity += self._bulges @ (on_boundary - velocity[self._boundary])
        velocity[self._boundary] = on_boundary
        return velocity


class _Simplices:
    """Curved cells or facets, by their vertices and their edges."""

    def __init__(self, nodes: Ints, dim: int, degree: int) -> None:
        self.corners, self.pairs = nodes[:, : dim + 1], list(combinations(range(dim + 1), 2))
        self.vertices, corners = compacted(self.corners)
        ends = np.sort(corners[:, self.pairs], axis=2).transpose(1, 0, 2).reshape(-1, 2)
        first, self._edges = label_rows(ends)
        self.differences = _rows(ends[first], np.tile([1.0, -1.0], (len(first), 1)))
        weights = reference.lattice(dim, degree) / degree
        cell, local = np.divmod(np.unique(nodes, return_index=True)[1], len(weights))
        self.interpolation = _rows(corners[cell], weights[local])

    def on_edges(self, values: Floats) -> Floats:
        """The sums of values that are given by pair of corners and by simplex."""
        return np.bincount(self._edges, values.ravel())


def _rows(columns: Ints, values: Floats) -> sparse.csr_array:
    offsets = np.arange(0, columns.size + 1, columns.shape[1])
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), offsets))
    matrix.eliminate_zeros()
    return matrix


def _laplacian(differences: sparse.csr_array, springs: Floats) -> sparse.csr_array:
    return (differences.T @ (sparse.diags_array(springs) @ differences)).tocsr()


def _bulges(mesh: CurvedMesh) -> sparse.csr_array:
    """From the boundary's nodes to all: a mean over those that share a cell, vertices aside."""
    others = mesh.cells[:, mesh.dim + 1 :]
    holds = _rows(others, np.ones(others.shape))
    holds.resize(len(others), len(mesh.points))
    shared = holds.T @ holds[:, mesh.boundary_nodes]
    return (sparse.diags_array(_BULGE / np.maximum(shared.sum(axis=1), 1)) @ shared).tocsr()


def _solved(apply: Callable[[Floats], Floats], diagonal: Floats, load: Floats) -> Floats:
    """By conjugate gradients, scaled to a unit diagonal."""
    scale = diagonal[:, None] ** -0.5

    def scaled(flat: Floats) -> Floats:
        return (scale * apply(scale * flat.reshape(load.shape))).ravel()

    operator = LinearOperator((load.size,) * 2, scaled, dtype=float)
    found, _ = cg(operator, (scale * load).ravel(), rtol=_ACCURACY, maxiter=_MOST_ITERATIONS)
    return scale * found.reshape(load.shape)
