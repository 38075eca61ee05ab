"""Array types, and the small operations on rows that many stages share."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating]
type Ints = NDArray[np.integer]
type Mask = NDArray[np.bool_]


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


def label_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows: the first index of each, and the label of every row.

    This is `np.unique(axis=0)`, many times faster.
    """
    order = np.lexsort(rows.T[::-1])
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (np.diff(rows[order], axis=0) != 0).any(axis=1)
    labels = np.empty(len(rows), dtype=np.int64)
    labels[order] = np.cumsum(starts) - 1
    return order[starts], labels
