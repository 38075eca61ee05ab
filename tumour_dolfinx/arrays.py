"""Array types, and the small operations on rows that many stages share."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating]
type Ints = NDArray[np.integer]
type Mask = NDArray[np.bool_]

TINY = 1e-100  # stands in for 0 in a divisor, and its square is still a float
ROUNDING = 1e-9  # a relative difference below this is taken for a rounding error


def chunks(count: int, size: int = 1024) -> list[slice]:
    """So many cells, in lots that stay in the processor's cache."""
    return [slice(start, start + size) for start in range(0, count, size)]


def dot(a: Floats, b: Floats) -> Floats:
    """Inner products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    return vectors / length(vectors)[..., None]


def along(vectors: Floats, normal: Floats) -> Floats:
    """The part of each vector that lies along its `normal`, which may have any length."""
    return (dot(vectors, normal) / dot(normal, normal))[..., None] * normal


def tangential(vectors: Floats, normal: Floats) -> Floats:
    return vectors - along(vectors, normal)


def compacted(indices: Ints) -> tuple[Ints, Ints]:
    """The indices that occur, and all of them renumbered to count only those."""
    occurs = np.bincount(indices.ravel()) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1).take(indices)


def stacked(pieces: Iterable[tuple[Floats, Ints]]) -> tuple[Floats, Ints]:
    """The points of all pieces in one array, and their cells or facets renumbered to match."""
    points, cells = zip(*pieces, strict=True)
    starts = np.cumsum([0, *map(len, points[:-1])])
    shifted = [own + start for own, start in zip(cells, starts, strict=True)]
    return np.vstack(points), np.vstack(shifted)


def stable_order(*columns: Ints) -> Ints:
    """That sorts rows by these columns in turn. NumPy sorts 16-bit digits in linear time."""
    digits = []
    for column in columns[::-1]:
        if column.dtype.kind != "i" or column.min(initial=0) < 0:
            digits.append(column)
        else:
            shifts = range(0, max(int(column.max(initial=0)).bit_length(), 1), 16)
            digits += [(column >> shift).astype(np.uint16) for shift in shifts]
    return np.lexsort(digits)


def label_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows: the first index of each, and the label of every row.

    This is `np.unique(axis=0)`, many times faster.
    """
    order = stable_order(*rows.T)
    starts = np.arange(len(rows)) == 0
    for column in rows.T:
        ordered = column.take(order)
        starts[1:] |= ordered[1:] != ordered[:-1]
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(starts, dtype=np.int64) - 1
    return order.take(np.flatnonzero(starts)), labels
