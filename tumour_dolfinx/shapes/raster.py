"""Which points of a lattice a closed surface encloses, found by rays along the last axis."""

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..geometry.curved_mesh import area_vectors

_CANDIDATES = 2**20  # pairs of a ray and a facet at a time
_NUDGE = 1e-6 * np.array([2**0.5, -(3**0.5), 5**0.5])  # keeps the rays off edges


def filled(corners: Floats, shape: tuple[int, ...]) -> Mask:
    """The enclosed points of an array. `corners` are (facet, corner, index)."""
    rays, along = crossings(corners, shape[:-1])
    seen = along < shape[-1] - 1
    first = np.maximum(np.floor(along[seen]), -1).astype(np.int64) + 1
    flips = np.zeros(shape, dtype=bool)
    np.logical_xor.at(flips, (*rays[seen].T, first), True)
    return np.logical_xor.accumulate(flips, axis=-1, out=flips)


def windings(corners: Floats, shape: tuple[int, ...]) -> Ints:
    """How often outward facets enclose each point: twice, where a surface has run into itself."""
    facet, rays, along = _hits(corners, shape[:-1])
    first = np.clip(np.floor(along) + 1, 0, shape[-1]).astype(np.int64)
    upward = area_vectors(np.moveaxis(corners[facet, 1:] - corners[facet, :1], 1, 0))[:, -1]
    changes = np.zeros((*shape[:-1], shape[-1] + 1), dtype=np.int8)
    np.add.at(changes, (*rays.T, first), np.where(upward < 0, 1, -1))
    return changes.cumsum(axis=-1, dtype=np.int8)[..., :-1]


def crossings(corners: Floats, rays: tuple[int, ...]) -> tuple[Ints, Floats]:
    """Where the rays of an array of that shape meet facets: the ray, and the last index."""
    return _hits(corners, rays)[1:]


def _hits(corners: Floats, rays: tuple[int, ...]) -> tuple[Ints, Ints, Floats]:
    """The facet of each crossing, too."""
    corners = corners + _NUDGE[: corners.shape[2]]
    facet, ray, weights = lattice_hits(corners[..., :-1], rays)
    return facet, ray, (weights * corners[facet, :, -1]).sum(axis=1)


def lattice_hits(shadows: Floats, shape: tuple[int, ...]) -> tuple[Ints, Ints, Floats]:
    """The lattice points in each simplex: its index, the point, and barycentric coordinates."""
    low = np.clip(np.ceil(shadows.min(axis=1)), 0, shape).astype(np.int64)
    spans = np.clip(np.floor(shadows.max(axis=1)) + 1, 0, shape).astype(np.int64) - low
    edges = (shadows[:, 1:] - shadows[:, :1]).mT
    seen = np.abs(np.linalg.det(edges)) > 1e-12
    inverse = np.zeros_like(edges)
    inverse[seen] = np.linalg.inv(edges[seen])
    counts = spans.prod(axis=1) * seen
    ends = np.cumsum(counts)
    found = []
    for start in range(0, max(ends[-1], 1), _CANDIDATES):
        index = np.arange(start, min(start + _CANDIDATES, ends[-1]))
        facet = np.searchsorted(ends, index, side="right")
        row, column = np.divmod(index - (ends - counts)[facet], spans[facet, 0])
        ray = low[facet] + np.column_stack([column, row])[:, : low.shape[1]]
        local = np.einsum("pij,pj->pi", inverse[facet], ray - shadows[facet, 0])
        weights = np.column_stack([1 - local.sum(axis=1), local])
        inside = (weights >= 0).all(axis=1)
        found.append((facet[inside], ray[inside], weights[inside]))
    facet, ray, weights = (np.concatenate(column) for column in zip(*found, strict=True))
    return facet, ray, weights
