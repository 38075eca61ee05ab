"""The gaps and overlaps of a boundary that is shared among the ranks."""

from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np

from ..arrays import Floats, Ints, Mask, along, length
from ..domain.domain import Domain
from ..geometry.gaps import NARROW, NORMAL, POSITION, Gaps, Patches, gaps_between
from ..geometry.overlap import overlapped_place
from ..levels.history import Level
from ..meshing.generate import THINNEST
from ..parallel import from_root, on_all

REACH = 0.3  # of the radius: wider gaps are not looked for


class Clearance(NamedTuple):
    gaps: Gaps  # this rank's share
    overlap: tuple[float, ...] | None  # a place where the boundary is in itself, on every rank


# A level is measured to judge the step that made it, and again to plan the next.
_latest: WeakKeyDictionary[Domain, tuple[Level, Clearance]] = WeakKeyDictionary()


def clearance(
    domain: Domain, level: Level, radius: float, before: Level | None = None
) -> Clearance:
    """Collective. `before` is a level with no overlap, from which one step led to `level`."""
    # New limits make another level of the same values, which need not be measured again.
    if domain not in _latest or _latest[domain][0].values is not level.values:
        _latest[domain] = level, _measure(domain, level, radius, before or level)
    return _latest[domain][1]


def _measure(domain: Domain, level: Level, radius: float, before: Level) -> Clearance:
    comm, boundary, trace = domain.comm, domain.boundary, domain.trace
    position, earlier = level.position[trace], before.position[trace]
    vectors = [position, level.normal, along(level.velocity[trace], level.normal), earlier]
    local = boundary.nodes.spread(np.hstack(vectors)).reshape(-1, len(vectors), domain.dim)
    own = Patches(local.take(boundary.cells, axis=0), domain.degree)
    largest = np.array([own.extent.max(initial=0), length(position - earlier).max(initial=0)])
    comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    extent, shift = largest
    reach = max(REACH * radius + extent, NARROW * extent)
    others = _within_reach(comm, own, reach)
    gaps = on_all(comm, partial(gaps_between, own, others, reach, THINNEST * radius))

    # A thin part and an overlap look alike from near by, but only one was a gap a step ago.
    certain = gaps.crossed & gaps.exact
    deepest = [(gaps.gap[i], *gaps.middle[i].tolist()) for i in _least(gaps.gap, certain)]
    if found := [one for theirs in comm.allgather(deepest) for one in theirs]:
        return Clearance(gaps, min(found)[1:])
    unproven = before is level or 2 * shift > REACH * radius
    if comm.allreduce(bool(unproven or gaps.crossed.any()), op=MPI.LOR):
        return Clearance(gaps, _deep_overlap(comm, own))
    return Clearance(gaps, None)


def _least(values: Floats, among: Mask) -> Ints:
    """The index of the least value among some, or no index if there are none."""
    return np.flatnonzero(among)[values[among].argsort()[:1]]


def _deep_overlap(comm: MPI.Comm, own: Patches) -> tuple[float, ...] | None:
    shares = comm.gather((own.nodes[:, : own.dim, POSITION], own.centres[:, NORMAL])) or []
    whole = map(np.concatenate, zip(*shares, strict=True))
    place = from_root(comm, lambda: overlapped_place(*whole))
    return None if place is None else tuple(place.tolist())


def _within_reach(comm: MPI.Comm, own: Patches, reach: float) -> Patches:
    """The facets of all ranks whose centres lie near the box round this rank's."""
    if comm.size == 1:
        return own
    points = own.centres[:, POSITION]
    box = points.min(axis=0, initial=np.inf) - reach, points.max(axis=0, initial=-np.inf) + reach
    near = [((low <= points) & (points <= high)).all(axis=1) for low, high in comm.allgather(box)]
    return Patches(np.concatenate(comm.alltoall([own.nodes[which] for which in near])), own.degree)
