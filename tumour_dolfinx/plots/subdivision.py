"""Curved cells as many small flat ones, which is all that a renderer can draw."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np

from ..arrays import Floats, Ints, label_rows
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh

_FINEST = 6


@dataclass(frozen=True)
class Flat:
    """Straight simplices, with a value or a row of values at each point."""

    points: Floats
    cells: Ints
    values: Floats


def level_for(cells: Ints, dim: int, budget: int) -> int:
    """Into how many parts to cut each edge, to get about `budget` flat cells."""
    return int(np.clip((budget / max(len(cells), 1)) ** (1 / dim), 1, _FINEST))


def subdivide(mesh: CurvedMesh, cells: Ints, dim: int, values: Floats, level: int) -> Flat:
    """Cut simplices of dimension `dim`, given by nodes of `mesh`. Neighbours share their points."""
    steps, small_cells = _lattice(dim, level)
    weights = np.column_stack([level - steps.sum(axis=1), steps])
    means = reference.as_means(weights)
    first, labels = label_rows(np.sort(cells[:, means], axis=2).reshape(-1, level))
    basis, _ = reference.tabulate(mesh.degree, steps / level)
    sampled = basis @ np.column_stack([mesh.points, values])[cells]
    sampled = sampled.reshape(-1, sampled.shape[-1])[first]
    flat_cells = labels.reshape(len(cells), -1)[:, small_cells].reshape(-1, dim + 1)
    points, values = sampled[:, : mesh.dim], sampled[:, mesh.dim :].reshape(-1, *values.shape[1:])
    return Flat(points, flat_cells, values)


def edges_of(triangles: Ints, degree: int) -> Ints:
    """The nodes of each edge of some curved triangles, once."""
    edges = triangles[:, reference.facet_nodes(2, degree)].reshape(-1, degree + 1)
    return edges[label_rows(np.sort(edges[:, :2], axis=1))[0]]


@cache
def _lattice(dim: int, level: int) -> tuple[Ints, Ints]:
    """The points of the reference simplex times `level`, and Freudenthal's simplices on them."""
    points = [point for point in product(range(level + 1), repeat=dim) if sum(point) <= level]
    number = {point: index for index, point in enumerate(points)}
    moves = np.eye(dim, dtype=int) - np.eye(dim, k=-1, dtype=int)
    cells = []
    for start, order in product(points, permutations(range(dim))):
        corners = np.cumsum([start, *moves[list(order)]], axis=0)
        if np.linalg.det(corners[1:] - corners[0]) < 0:
            corners[[0, 1]] = corners[[1, 0]]
        if all(tuple(corner) in number for corner in corners):
            cells.append([number[tuple(corner)] for corner in corners])
    return np.array(points), np.array(cells)
