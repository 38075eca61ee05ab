"""The quality of curved cells: 1 for a regular simplex, 0 for a flat one, negative if inverted."""

from functools import cache

import numpy as np

from ..arrays import Floats, Ints, Mask, chunks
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
        jacobians = _jacobians(nodes, regular_gradients(dim, degree, max(degree - 1, 1)))
        squares = _squared_norm(jacobians)
        least = _mean_ratio(jacobians, squares).min(axis=0)
        bent = np.flatnonzero(_may_fold(jacobians, squares, degree))
        if len(bent):
            dense = _jacobians(nodes[:, :, bent], regular_gradients(dim, degree, 2 * degree))
            least[bent] = np.minimum(
                least[bent], _mean_ratio(dense, _squared_norm(dense)).min(axis=0)
            )
        quality[chunk] = least
    return quality


@cache
def regular_gradients(dim: int, degree: int, density: int) -> Floats:
    """Gradients (direction, point, node) on a lattice, taken on a regular simplex."""
    _, gradients = reference.tabulate(degree, reference.nodes(dim, density))
    return np.einsum("ij,ipn->jpn", np.linalg.inv(_REGULAR_EDGES[:dim, :dim]), gradients)


def _jacobians(nodes: Floats, gradients: Floats) -> Floats:
    """Jacobians (row, column, point, cell) from nodes (coordinate, node, cell)."""
    dim, count, _ = gradients.shape
    return (gradients.reshape(dim * count, -1) @ nodes).reshape(dim, dim, count, -1)


def _squared_norm(j: Floats) -> Floats:
    return np.einsum("ij...,ij...->...", j, j)


def _mean_ratio(j: Floats, squares: Floats) -> Floats:
    mean_square = np.maximum(squares / len(j), 1e-200)
    return determinant(j) / (mean_square * np.sqrt(mean_square) if len(j) == 3 else mean_square)


def _may_fold(j: Floats, squares: Floats, degree: int) -> Mask:
    """A Jacobian that stays nearer to its mean than the mean's least singular value cannot fold."""
    mean = j.mean(axis=2)
    size = np.maximum(_squared_norm(mean), 1e-200)
    least_singular_value = determinant(mean) / (size / 2 if len(j) == 3 else np.sqrt(size))
    overshoot = 1 if degree <= 2 else degree - 1  # bounds the Lebesgue constant of the samples
    spread = np.sqrt(np.abs(squares - 2 * np.einsum("ijpc,ijc->pc", j, mean) + size).max(axis=0))
    return overshoot * spread >= least_singular_value
