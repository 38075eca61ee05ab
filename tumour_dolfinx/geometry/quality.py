"""The quality of curved cells: 1 for a regular simplex, 0 for a flat one, negative if inverted."""

from functools import cache

import numpy as np

from ..arrays import Floats, Ints, chunks
from . import reference
from .jacobians import determinant

_REGULAR_EDGES = np.array([[1, 1 / 2, 1 / 2], [0, 3**0.5 / 2, 3**0.5 / 6], [0, 0, (2 / 3) ** 0.5]])


def cell_quality(points: Floats, cells: Ints, degree: int) -> Floats:
    """The least mean ratio of each cell's Jacobian, inside the cell as well as at its vertices."""
    quality = np.empty(len(cells))
    coordinates = np.ascontiguousarray(points.T)
    dim = len(coordinates)
    for chunk in chunks(len(cells), 2048):
        nodes = coordinates.take(cells[chunk].T, axis=1)
        jacobians = _jacobians(nodes, _sparse_gradients(dim, degree))
        squares, volumes = _squared_norm(jacobians), determinant(jacobians)
        least = _mean_ratio(volumes[1:], squares[1:], dim).min(axis=0)
        if len(bent := _may_fold(jacobians, squares, volumes[0], degree)):
            dense = _jacobians(nodes.take(bent, axis=2), regular_gradients(dim, degree, 2 * degree))
            ratios = _mean_ratio(determinant(dense), _squared_norm(dense), dim)
            least[bent] = np.minimum(least[bent], ratios.min(axis=0))
        quality[chunk] = least
    return quality


@cache
def regular_gradients(dim: int, degree: int, density: int) -> Floats:
    """Gradients (direction, point, node) on a lattice, taken on a regular simplex."""
    _, gradients = reference.tabulate(degree, reference.nodes(dim, density))
    return np.einsum("ij,ipn->jpn", np.linalg.inv(_REGULAR_EDGES[:dim, :dim]), gradients)


@cache
def _sparse_gradients(dim: int, degree: int) -> Floats:
    """At the fewest points that fix a Jacobian, after their mean."""
    gradients = regular_gradients(dim, degree, max(degree - 1, 1))
    return np.concatenate([gradients.mean(axis=1, keepdims=True), gradients], axis=1)


def _jacobians(nodes: Floats, gradients: Floats) -> Floats:
    """Jacobians (row, column, point, cell) from nodes (coordinate, node, cell)."""
    dim, count, _ = gradients.shape
    return (gradients.reshape(dim * count, -1) @ nodes).reshape(dim, dim, count, -1)


def _squared_norm(j: Floats) -> Floats:
    return np.einsum("ij...,ij...->...", j, j)


def _mean_ratio(volumes: Floats, squares: Floats, dim: int) -> Floats:
    mean_square = np.maximum(squares * (1 / dim), 1e-200)
    return volumes / (mean_square * np.sqrt(mean_square) if dim == 3 else mean_square)


def _may_fold(j: Floats, squares: Floats, mean_volume: Floats, degree: int) -> Ints:
    """A Jacobian that stays nearer to its mean than the mean's least singular value cannot fold.
    The mean is at point 0."""
    size, count = np.maximum(squares[0], 1e-200), len(squares) - 1
    least_singular_value = mean_volume / (size / 2 if len(j) == 3 else np.sqrt(size))
    overshoot = 1 if degree <= 2 else degree - 1  # bounds the Lebesgue constant of the samples
    room = (np.maximum(least_singular_value, 0) / overshoot) ** 2
    # The variance bounds the largest gap, and clears most cells for less.
    variance = np.abs(squares[1:].sum(axis=0) / count - size)
    doubtful = np.flatnonzero((count - 1) * variance >= room)
    if not len(doubtful):
        return doubtful
    j = j.take(doubtful, axis=3)
    return doubtful[_squared_norm(j[:, :, 1:] - j[:, :, :1]).max(axis=0) >= room[doubtful]]
