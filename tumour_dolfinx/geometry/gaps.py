"""The gaps between the curved sheets of a moving boundary, however its nodes happen to lie.

Across a wide gap the centres of two facets will do. Where it is narrow beside the facets, rays are
cast from the finer sheet onto the other, and more of them wherever the width is still in doubt.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, dot, length, unit
from . import reference
from .curved_mesh import area_vectors
from .proximity import OPPOSITE, facing_points, pairs_within

POSITION, NORMAL, VELOCITY, EARLIER = range(4)  # the vectors that a point carries
NARROW = 2.5  # times a facet's extent: two facets that touch have their centres within 2
_SQUARE = math.acos(OPPOSITE)
_MOST_TILT = 1.0  # radians
_DOUBT = 0.5  # of a width: enough to be sure of its sign, and to choose a step by
_MOST_HALVINGS = 6


class Patches:
    """Curved facets. `nodes` is indexed by facet, node, vector and coordinate."""

    def __init__(self, nodes: Floats, degree: int) -> None:
        self.nodes, self.degree, self.dim = nodes, degree, nodes.shape[-1]
        self.middle = np.full(self.dim - 1, 1 / self.dim)
        basis = reference.tabulate(degree, self.middle[None])[0][0]
        self._rows = nodes.reshape(*nodes.shape[:2], math.prod(nodes.shape[2:]))
        self.centres = _with_unit_normals((basis @ self._rows).reshape(-1, *nodes.shape[2:]))
        # From a facet's centre to its corners: how far it is, and how much the normal turns.
        spokes = nodes[:, : self.dim, :VELOCITY] - self.centres[:, None, :VELOCITY]
        self.extent, self.turn = length(spokes).max(axis=1).T
        self.bend = self.turn / self.extent

    def at(self, facets: Ints, local: Floats) -> Floats:
        basis, rows = reference.tabulate(self.degree, local)[0], self._rows.take(facets, axis=0)
        return _with_unit_normals((basis[:, None] @ rows).reshape(-1, *self.nodes.shape[2:]))

    def meet(self, facets: Ints, starts: Floats, margin: Floats) -> tuple[Ints, Floats, Mask]:
        """Follow the normal line through each start to its facet, or to within `margin` of it.

        Returns which starts get there, the points that they reach, and which of those are inside.
        """
        offset, rays = starts[:, POSITION] - self.centres[facets, POSITION], starts[:, NORMAL]
        sideways = length(offset - dot(offset, rays)[:, None] * rays)
        near = np.flatnonzero(sideways < self.extent[facets] + margin)
        nodes = self.nodes[facets[near], :, POSITION]
        points, rays = starts[near, POSITION], rays[near]
        sides = nodes[:, 1 : self.dim] - nodes[:, :1]
        local = shadow_coordinates(points - nodes[:, 0], sides, rays)  # as if it were flat
        close = reference.least_weight(local) > -0.1 - (margin / self.extent[facets])[near]
        near, nodes, points, rays, local = (a[close] for a in (near, nodes, points, rays, local))
        if not len(near):
            return near, starts[near], np.zeros(0, dtype=bool)
        for _ in range(2):  # Newton's method
            basis, gradients = reference.tabulate(self.degree, local)
            offset = points - (basis[:, None] @ nodes)[:, 0]
            move = shadow_coordinates(offset, gradients.transpose(1, 0, 2) @ nodes, rays)
            local = np.clip(local + np.nan_to_num(move, nan=1.0), -2, 3)
        inside = (reference.least_weight(local) > -1e-3) & (np.abs(move).max(axis=1) < 0.05)
        return near, self.at(facets[near], local), inside


@dataclass(frozen=True)
class Gaps:
    """Pairs of points on sheets that face each other."""

    middle: Floats
    gap: Floats  # positive across the outside; negative across a thin part, or an overlap
    approach: Floats  # the rate at which the gap falls
    square: Mask  # whether the normals are opposite, as far as the samples can tell
    crossed: Mask  # whether the gap is negative, and was not at the earlier positions
    exact: Mask  # whether it was measured along a ray
    bend: Floats  # the largest curvature of the flatter of the two sheets


def gaps_between(own: Patches, others: Patches, reach: float, contact: float) -> Gaps:
    """The gaps up to `reach`. Any that may close, or be under `contact`, is sampled closely.

    `others` must hold every facet within `reach` of `own`, and `own` itself.
    """
    a, b = own.centres, others.centres
    pairs = facing_points(
        a[:, POSITION], a[:, NORMAL], own.extent, b[:, POSITION], b[:, NORMAL], reach
    )
    here, there = pairs.here, pairs.there
    distance = length(b[there, POSITION] - a[here, POSITION])
    wide = distance > NARROW * np.maximum(own.extent[here], others.extent[there])
    turn = own.turn[here] + others.turn[there]
    bend = np.minimum(own.bend[here], others.bend[there])
    found = [_described(a[here[wide]], b[there[wide]], turn[wide], bend[wide], pairs.gap[wide])]
    targets = here[distance < (NARROW + 1) * own.extent[here]]
    if len(targets):
        found += _cast_rays(others, own, *_narrow_pairs(others, own, targets), contact)
    return Gaps(*map(np.concatenate, zip(*(vars(gaps).values() for gaps in found), strict=True)))


def shadow_coordinates(offset: Floats, tangents: Floats, ray: Floats) -> Floats:
    """`offset` in multiples of `tangents` (row, direction, coordinate), as seen along `ray`."""
    if ray.shape[-1] == 2:
        duals = area_vectors(ray[None])[..., None, :]
    else:
        duals = np.cross(tangents[:, ::-1], ray[..., None, :])
    with np.errstate(divide="ignore", invalid="ignore"):  # a facet seen edge on is never hit
        return dot(offset[:, None], duals) / dot(tangents, duals)


def _narrow_pairs(fine: Patches, coarse: Patches, targets: Ints) -> tuple[Ints, Ints]:
    """All facets that face one of `targets` from near by, and are no larger than it.

    The nearest alone would not do: to a small body, its own far side is nearer than the centre of
    a large facet that it touches.
    """
    which, sources = pairs_within(
        coarse.centres[targets, POSITION],
        NARROW * coarse.extent[targets],
        fine.centres[:, POSITION],
    )
    targets = targets[which]
    facing = dot(fine.centres[sources, NORMAL], coarse.centres[targets, NORMAL]) < -0.3
    keep = facing & (fine.extent[sources] < 1.01 * coarse.extent[targets])
    return sources[keep], targets[keep]


def _cast_rays(
    fine: Patches, coarse: Patches, sources: Ints, targets: Ints, contact: float
) -> Iterator[Gaps]:
    """From the centre of a piece of each source, halving the pieces that leave a doubt.

    Each pair is judged by itself, so the ranks' shares of the facets make no difference.
    """
    local: Floats = np.tile(fine.middle, (len(sources), 1))
    flips: Floats = np.ones(len(sources))
    for halvings in range(_MOST_HALVINGS + 1):
        if not len(sources):
            return
        starts = fine.at(sources, local) if halvings else fine.centres[sources]
        extent = fine.extent[sources] / 2**halvings
        near, ends, inside = coarse.meet(targets, starts, extent)
        sources, targets = sources[near], targets[near]
        local, flips, starts, extent = local[near], flips[near], starts[near], extent[near]
        bends = fine.bend[sources], coarse.bend[targets]
        turn = extent * np.add(*bends)
        gaps, tilt = _described(starts, ends, turn, np.minimum(*bends)), _tilt(starts, ends)
        facing = tilt < _MOST_TILT
        yield Gaps(*(rows[inside & facing] for rows in vars(gaps).values()))

        # Within its piece, a gap differs from that at the centre by no more than this.
        width, doubt = np.abs(gaps.gap), extent * (np.tan(tilt) + turn / 2)
        matters = (width - doubt < contact) | (gaps.square & (gaps.gap * gaps.approach > 0))
        halve = facing & matters & (doubt > _DOUBT * width)
        local, flips, count = _halved(local[halve], flips[halve], 0.5**halvings)
        sources, targets = sources[halve].repeat(count), targets[halve].repeat(count)


def _halved(centres: Floats, flips: Floats, size: float) -> tuple[Floats, Floats, int]:
    """The centres of the children of pieces of a simplex, their senses, and how many each has."""
    corners = reference.nodes(centres.shape[1], 1)
    shifts, senses = corners - corners.mean(axis=0), np.ones(len(corners))
    if len(corners) == 3:  # a triangle has a fourth child in its middle, upside down
        shifts, senses = np.vstack([shifts, [0, 0]]), np.append(senses, -1)
    children = centres[:, None] + size / 2 * flips[:, None, None] * shifts
    return children.reshape(-1, centres.shape[1]), np.outer(flips, senses).ravel(), len(senses)


def _described(
    a: Floats, b: Floats, turn: Floats, bend: Floats, estimate: Floats | None = None
) -> Gaps:
    """Without an `estimate` of the gap, each of `b` lies on the normal line through its `a`."""
    apart = b - a
    across = a[:, NORMAL] if estimate is None else unit(-apart[:, NORMAL])
    along = dot(apart[:, POSITION], across)
    behind = along < -0.5 * length(apart[:, POSITION])  # and not merely beside
    return Gaps(
        middle=a[:, POSITION] + apart[:, POSITION] / 2,
        gap=along if estimate is None else estimate,
        approach=-dot(apart[:, VELOCITY], across),
        square=_tilt(a, b) < np.maximum(_SQUARE, turn),
        crossed=behind & (dot(apart[:, EARLIER], across) > 0),
        exact=np.full(len(along), estimate is None),
        bend=bend,
    )


def _tilt(a: Floats, b: Floats) -> Floats:
    """The angle by which two normals fail to be opposite."""
    return np.arccos(np.clip(-dot(a[:, NORMAL], b[:, NORMAL]), -1, 1))


def _with_unit_normals(points: Floats) -> Floats:
    points[:, NORMAL] = unit(points[:, NORMAL])
    return points
