"""Where the values on flat cells pass a level, or jump."""

from collections.abc import Callable

import numpy as np

from ..arrays import ROUNDING, Floats, Ints, Mask, label_rows
from .subdivision import Flat

_HALVINGS = 7  # a jump then takes up far less than a pixel


def level_set(flat: Flat, level: float) -> Floats:
    """Points on lines, or segments on triangles, by cell, end and coordinate."""
    cells = flat.cells[np.isfinite(flat.values[flat.cells]).all(axis=1)]
    # A field that is held at the level, as on the boundary, crosses it only by rounding.
    level -= ROUNDING * abs(level)
    _, cells = _straddling(cells, flat.values >= level)
    values, points = flat.values[cells], flat.points[cells]
    shares = (level - values[:, :1]) / (values[:, 1:] - values[:, :1])
    return points[:, :1] + shares[..., None] * (points[:, 1:] - points[:, :1])


def split_at_jump(
    rows: Floats, triangles: Ints, is_beyond: Callable[[Floats], Mask]
) -> tuple[Floats, Ints]:
    """Split the triangles whose corners differ in `is_beyond`, so that only slivers still do.

    The new points' rows are interpolated, and neighbours go on sharing their points.
    """
    sides = is_beyond(rows)
    is_split, split = _straddling(triangles, sides)
    if not len(split):
        return rows, triangles
    edges = split[:, [[0, 1], [0, 2]]].reshape(-1, 2)
    edges = np.where(sides[edges[:, :1]], edges[:, ::-1], edges)
    first, labels = label_rows(edges)
    before, beyond = rows[edges[first, 0]], rows[edges[first, 1]]
    for _ in range(_HALVINGS):
        middle = (before + beyond) / 2
        has_jumped = is_beyond(middle)[:, None]
        before, beyond = np.where(has_jumped, before, middle), np.where(has_jumped, middle, beyond)
    a, b, c = split.T
    numbers, shift = len(rows) + labels.reshape(-1, 2).T, len(first) * sides[a]
    (near_b, near_c), (far_b, far_c) = numbers + shift, numbers + len(first) - shift
    pieces = [
        (a, near_b, near_c),
        (near_b, far_b, far_c),
        (near_b, far_c, near_c),
        (far_b, b, c),
        (far_b, c, far_c),
    ]
    cells = np.vstack([triangles[~is_split], *map(np.column_stack, pieces)])
    return np.vstack([rows, before, beyond]), cells


def _straddling(cells: Ints, sides: Mask) -> tuple[Mask, Ints]:
    """Which cells have corners on both sides. Also those cells, turned so that the corner that is
    alone on its side comes first."""
    count, size = sides[cells].sum(axis=1), cells.shape[1]
    straddles = (count > 0) & (count < size)
    cells = cells[straddles]
    alone = (sides[cells] == (count[straddles, None] == 1)).argmax(axis=1)
    return straddles, np.take_along_axis(cells, (alone[:, None] + np.arange(size)) % size, axis=1)
