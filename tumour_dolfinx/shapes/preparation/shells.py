"""Weld, orient and check loose facets."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...arrays import Floats, Ints, Mask, compacted, dot, label_rows, length
from ...geometry.facets import facet_areas, sum_at_nodes, volume_shares
from ..contents import Facets, Shells, Unusable
from .nesting import nesting
from .wording import counted, place

_WELD = 1e-6  # of the shape's extent


def closed_shells(loose: Facets) -> tuple[Shells, list[str]]:
    """The closed surfaces that the facets form, and notes on what had to be mended."""
    if len(loose.facets) == 0:
        raise Unusable("holds no facets.")
    if loose.facets.min() < 0 or loose.facets.max() >= len(loose.points):
        raise Unusable("is damaged: its facets refer to points that it does not hold.")
    if not (np.abs(loose.points[loose.facets]) < 1e100).all():
        raise Unusable("has coordinates that are not finite numbers.")
    points, facets = _welded(loose.points.astype(float), loose.facets.astype(np.int64))
    kept, repeats = _distinct(facets)
    facets = facets[kept]
    if len(facets) == 0:
        raise Unusable("encloses nothing: all its facets are degenerate.")
    notes = [f"{counted(repeats, 'repeated facet')} removed"] if repeats else []

    flipped, shell = _orientation(points, facets)
    flipped ^= (np.bincount(shell, volume_shares(points, _turned(facets, flipped))) < 0)[shell]
    facets = _turned(facets, flipped)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[-1] <= 1e-7 * spread[0]:
        raise Unusable("encloses nothing: it is flat.")
    depth, crossing = nesting(points, facets, shell)
    notes += crossing

    wrong = int((flipped ^ (depth[shell] % 2 == 1)).sum())
    if wrong and loose.oriented:
        notes.append(f"{wrong} of its {len(facets)} facets faced inward, and were turned")
    if loose.middles is not None:
        points = _inflated(points, facets, loose.middles[kept])
    welded = len(np.unique(facets))
    points, facets = _unpinched(points, facets, shell)
    if len(points) > welded:
        notes.append(f"it touches itself at {counted(len(points) - welded, 'pinched point')}")
    return Shells(points, facets, shell, depth), notes


def _components(count: int, a: Ints, b: Ints) -> Ints:
    graph = coo_array((np.ones(len(a), dtype=bool), (a, b)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _ridges(facets: Ints) -> tuple[Ints, Ints, Ints]:
    """For each side of each facet in turn: its vertices, its label and its direction."""
    if facets.shape[1] == 2:
        sides, direction = facets.reshape(-1, 1), np.tile([1, -1], len(facets))
    else:
        sides = facets[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        direction = np.sign(sides[:, 1] - sides[:, 0])
    return sides, label_rows(np.sort(sides, axis=1))[1], direction


def _ridges_by_shell(ridge: Ints, shell: Ints) -> Ints:
    """Labels that tell apart the shells that meet at a ridge."""
    return label_rows(np.column_stack([shell.repeat(len(ridge) // len(shell)), ridge]))[1]


def _pairs(ridge: Ints) -> tuple[Ints, Ints]:
    """The two sides of each ridge at which just two facets meet."""
    order = np.argsort(ridge, kind="stable")
    order = order[np.bincount(ridge)[ridge[order]] == 2]
    return order[::2], order[1::2]


def _welded(points: Floats, facets: Ints) -> tuple[Floats, Ints]:
    """Join equal points, and then those on open edges that differ only by rounding."""
    used, facets = compacted(facets)
    first, labels = label_rows(points[used])  # type: ignore[arg-type]
    points, facets = points[used[first]], labels[facets]
    sides, ridge, _ = _ridges(facets)
    rim = np.unique(sides[np.bincount(ridge)[ridge] % 2 == 1])
    if len(rim) == 0:
        return points, facets
    extent = np.ptp(points, axis=0).max()
    reach = min(_WELD * extent + 3e-7 * np.abs(points).max(), 100 * _WELD * extent)
    distance, other = KDTree(points[rim]).query(points[rim], k=8, distance_upper_bound=reach)
    row, column = np.nonzero(np.isfinite(distance))
    labels = _components(len(points), rim[row], rim[other[row, column]])
    return points[np.unique(labels, return_index=True)[1]], labels[facets]


def _distinct(facets: Ints) -> tuple[Ints, int]:
    """The facets to keep, and how many are dropped as repeats."""
    ordered = np.sort(facets, axis=1)
    proper = np.flatnonzero((np.diff(ordered, axis=1) > 0).all(axis=1))
    first, labels = label_rows(ordered[proper])
    kept = proper[first]
    if len(kept) < len(proper):
        # A facet that is there twice is a copy, or else a wall between two touching bodies.
        without_walls = kept[np.bincount(labels) % 2 == 1]
        if len(without_walls) and _odd_ridges(facets[without_walls]) < _odd_ridges(facets[kept]):
            kept = without_walls
    return np.sort(kept), len(proper) - len(kept)


def _odd_ridges(facets: Ints) -> int:
    return int((np.bincount(_ridges(facets)[1]) % 2).sum())


def _orientation(points: Floats, facets: Ints) -> tuple[Mask, Ints]:
    """Which facets to turn so that neighbours agree, and the closed shell of each."""
    count, dim = facets.shape
    sides, ridge, direction = _ridges(facets)
    sharing = np.bincount(ridge)[ridge]
    if (sharing == 1).any() and (sharing <= 2).all():
        raise _open(points, sides[sharing == 1])
    a, b = _pairs(ridge)
    # Each facet has two faces. Join the faces that lie on the same side of the surface.
    other = b // dim + count * (direction[a] == direction[b])
    faces = _components(
        2 * count, np.r_[a // dim, a // dim + count], np.r_[other, (other + count) % (2 * count)]
    )
    front, back = faces.reshape(2, count)
    flipped, shell = front > back, np.unique(np.minimum(front, back), return_inverse=True)[1]
    if (front == back).any():
        raise Unusable("crosses itself: it is one-sided, with no inside. Repair the surface.")
    within = _ridges_by_shell(ridge, shell)
    loose = np.bincount(within, direction * np.where(flipped, -1, 1).repeat(dim))[within] != 0
    if loose.any():
        branches = len(np.unique(ridge[sharing > 2]))
        raise Unusable(
            f"is non-manifold{' and open' if (sharing == 1).any() else ''}: more than two facets "
            f"meet at {counted(branches, 'edge' if dim == 3 else 'point')}, for instance at "
            f"{place(points[sides[np.argmax(sharing > 2), 0]])}, so that its inside is not "
            "defined. Repair the surface, or start from the mask that it was made from."
        )
    return flipped, shell


def _open(points: Floats, rim: Ints) -> Unusable:
    if rim.shape[1] == 1:
        extent = counted(len(rim), "loose end")
    else:
        loops = len(np.unique(_components(len(points), *rim.T)[rim]))
        extent = f"{counted(loops, 'boundary loop')} of {counted(len(rim), 'edge')}"
    return Unusable(
        f"is open: it has {extent}, for instance at {place(points[rim[0, 0]])}. "
        "A tumour's surface must be closed: fill the holes, and check that the file is complete."
    )


def _turned(facets: Ints, flipped: Mask) -> Ints:
    return np.where(flipped[:, None], facets[:, ::-1], facets)


def _inflated(points: Floats, facets: Ints, middles: Floats) -> Floats:
    """Move the vertices so that the flat facets enclose what the curved ones do."""
    areas = facet_areas(points, facets)
    sizes = np.maximum(length(areas), 1e-300)[:, None]
    bulge = dot(middles - points[facets].mean(axis=1), areas / sizes)[:, None] * areas
    weights = np.maximum(sum_at_nodes(sizes, facets, len(points)), 1e-300)
    mean_over_middle = facets.shape[1] / (facets.shape[1] + 1)  # of a paraboloid's height
    return points + mean_over_middle * sum_at_nodes(bulge, facets, len(points)) / weights


def _unpinched(points: Floats, facets: Ints, shell: Ints) -> tuple[Floats, Ints]:
    """Give each fan of facets round a vertex its own copy of the vertex."""
    corners = facets.ravel()
    a, b = _pairs(_ridges_by_shell(_ridges(facets)[1], shell))
    if facets.shape[1] == 3:  # side i runs from corner i to the next, and its partner runs back
        following = np.roll(np.arange(facets.size).reshape(-1, 3), -1, axis=1).ravel()
        a, b = np.r_[a, following[a]], np.r_[following[b], b]
    fans = _components(facets.size, a, b)
    return points[corners[np.unique(fans, return_index=True)[1]]], fans.reshape(facets.shape)
