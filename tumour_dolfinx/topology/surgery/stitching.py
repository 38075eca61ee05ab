"""Cut surfaces of flat facets along a level, and sew the pieces together."""

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Floats, Ints, compacted, label_rows, length
from ...errors import MeshingError
from ...geometry.facets import loops

type Piece = tuple[Floats, Ints]  # points, and facets that are oriented outward


def clipped(points: Floats, facets: Ints, level: Floats) -> Piece:
    """What lies where the `level`, given at the points, is negative."""
    below = level[facets] < 0
    kept, cut = facets[below.all(axis=1)], below.any(axis=1) & ~below.all(axis=1)
    facets, below = facets[cut], below[cut]

    def crossings(starts: Ints, ends: Ints) -> tuple[Floats, Ints]:
        edges = np.sort(np.column_stack([starts, ends]), axis=1)
        first, labels = label_rows(edges)
        a, b = edges[first].T
        share = np.clip(level[a] / (level[a] - level[b]), 0.05, 0.95)[:, None]
        return points[a] + share * (points[b] - points[a]), len(points) + labels

    if points.shape[1] == 2:
        added, middle = crossings(*facets.T)
        parts = [np.where(below, facets, middle[:, None])]
    else:
        alone = below.sum(axis=1) == 1  # or else the odd vertex is the one that goes
        odd = (below == alone[:, None]).argmax(axis=1)
        a, b, c = np.take_along_axis(facets, (odd[:, None] + np.arange(3)) % 3, axis=1).T
        added, middles = crossings(np.tile(a, 2), np.concatenate([b, c]))
        ab, ac = np.split(middles, 2)
        parts = [np.column_stack([a, ab, ac])[alone]]
        parts += [np.column_stack(corners)[~alone] for corners in ([ab, b, c], [ab, c, ac])]
    return pruned(np.vstack([points, added]), np.vstack([kept, *parts]))


def pruned(points: Floats, facets: Ints) -> Piece:
    """Without the points that no facet holds."""
    used, renumbered = compacted(facets)
    return points[used], renumbered


def sewn(first: Piece, second: Piece, slack: float) -> Piece:
    """One closed surface, from two pieces whose rims lie within `slack` of each other."""
    points, own = np.vstack([first[0], second[0]]), [first[1], second[1] + len(first[0])]
    if points.shape[1] == 2:
        seam = [_links(points, *own)]
    else:
        seam = _strips(points, *(loops(_rim(facets)) for facets in own))
    facets = np.vstack([*own, *seam])
    corners = points[facets[sum(map(len, own)) :]]
    if (length(corners - np.roll(corners, 1, axis=1)) > slack).any() or not _is_closed(facets):
        raise _misfit()
    return points, facets


def _links(points: Floats, first: Ints, second: Ints) -> Ints:
    """Segments from each loose end to the nearest loose start on the other piece."""
    tails, heads = np.vstack([first, second]).T
    ends, starts = np.setdiff1d(heads, tails), np.setdiff1d(tails, heads)
    apart = length(points[ends, None] - points[starts])
    apart[np.isin(ends, first)[:, None] == np.isin(starts, first)] = np.inf
    return np.column_stack([ends, starts[apart.argmin(axis=1)] if len(ends) else starts])


def _strips(points: Floats, rims: list[Ints], others: list[Ints]) -> list[Ints]:
    if len(rims) != len(others):
        raise _misfit()
    if not rims:
        return []
    places = [(other, i) for other in others for i in range(len(other))]
    tree, strips = KDTree(points[np.concatenate(others)]), []
    for rim in rims:
        other, start = places[tree.query(points[rim[0]])[1]]
        strips.append(_strip(points, rim, np.roll(other[::-1], start + 1)))
    return strips


def _strip(points: Floats, a: Ints, b: Ints) -> Ints:
    """Triangles between two loops that run side by side, each along the shorter diagonal."""
    a, b = np.append(a, a[0]), np.append(b, b[0])
    i, j, triangles = 0, 0, []
    while i + j < len(a) + len(b) - 2:
        along_a = length(points[a[i + 1]] - points[b[j]]) if i + 1 < len(a) else np.inf
        along_b = length(points[a[i]] - points[b[j + 1]]) if j + 1 < len(b) else np.inf
        if along_a < along_b:
            triangles.append((a[i + 1], a[i], b[j]))
            i += 1
        else:
            triangles.append((a[i], b[j], b[j + 1]))
            j += 1
    return np.array(triangles)


def _edges(triangles: Ints) -> Ints:
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _rim(triangles: Ints) -> Ints:
    edges = _edges(triangles)
    labels = label_rows(np.sort(edges, axis=1))[1]
    return edges[np.bincount(labels)[labels] == 1]


def _is_closed(facets: Ints) -> bool:
    """Whether each ridge belongs to two facets, which agree in their orientation."""
    if facets.shape[1] == 2:
        return all(len(np.unique(ends)) == len(facets) for ends in facets.T)
    return len(label_rows(_edges(facets))[0]) == facets.size and not len(_rim(facets))


def _misfit() -> MeshingError:
    return MeshingError("the patch does not fit its hole")
