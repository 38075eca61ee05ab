"""See a change of topology coming, before the mesh tangles."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import dot
from ..diagnostics.measurements import Measurements
from ..domain.domain import Domain
from ..errors import RunStopped
from ..geometry.gaps import Gaps
from ..levels.history import Level
from ..meshing.generate import THINNEST
from ..settings.numerics import Numerics
from ..stepping.solution import Solution
from .clearance import REACH, clearance

SMALL = 0.02  # of the radius: a neck or a body this small is done when its end is near
_NEAR = 3e-3  # of the time so far
_GONE = 5e-4  # of the largest radius so far
_BRIEF = 0.1  # of the time in which the boundary moves by the size of a surgery, at the run's pace
_APPROACH = 0.6  # of the time left, that one step may take
# The size of a surgery at the default tolerance, over the radius of a ball of the tumour's depth.
_SIZES, _MOST_SIZE = {2: 0.015, 3: 0.04}, 0.07
_LEAST_SIZE = 1.5  # times the thinnest part that is meshed, for each direction of the boundary
# Widths that a surgery surely closes, over its size: that at which a gap is due, that at which the
# surgery of another takes it in, and that of a round neck, which is dear to follow any further.
_DUE, _TAKEN_IN, _ROUND = 0.25, 0.6, 1.5


@dataclass(frozen=True)
class Event:
    status: str
    time_left: float  # at the present speed
    due: bool  # so close that it counts as having happened
    place: tuple[float, ...]
    description: str
    width: float = 0.0
    is_near: bool = False  # so that the surgery of another event takes it in
    is_round: bool = False  # as a neck, a tunnel or a small cavity is

    @property
    def kind(self) -> str:
        return "merge" if self.status == "self_contact" else "pinch"

    def stop(self) -> RunStopped:
        when = f", in about {self.time_left:.2g} more time units" if self.time_left else ""
        return RunStopped(self.status, f"{self.description}{when}.", place=self.place)


def surgery_size(numerics: Numerics, measured: Measurements) -> float:
    """About the radius of the fillets that surgery leaves. Its error goes as the cube of that."""
    share = _SIZES[measured.dim] * math.cbrt(numerics.tolerance / Numerics.tolerance)
    least = _LEAST_SIZE * (measured.dim - 1) * THINNEST * measured.radius
    return max(min(share, _MOST_SIZE) * measured.dim * measured.depth, least)


def next_events(solution: Solution, largest_volume: float) -> list[Event]:
    """The event that is due, or else the one that would come first, and any that are all but due.
    The same on every rank."""
    domain, level, measured = solution.domain, solution.level, solution.measured
    numerics = solution.discretisation.numerics
    size = surgery_size(numerics, measured) if numerics.topology == "continue" else 0.0
    events = _extinction(domain, level, measured, largest_volume, goes_on=size > 0)
    is_gone = size > 0 and any(event.due for event in events)  # a thin sheet goes all at once
    if not (measured.convex or is_gone):
        gaps, overlap = clearance(domain, level, measured.radius)
        if overlap is not None:
            return [Event("self_contact", 0.0, True, overlap, "the boundary has run into itself")]
        closing = _closing(gaps, level.t, measured, size)
        events += [event for theirs in domain.comm.allgather(closing) for event in theirs]
    events.sort(key=lambda event: (not event.due, event.time_left))
    return events[:1] + [event for event in events[1:] if event.is_near]


def refuse_overlap(before: Solution, after: Solution) -> None:
    """Raise `RunStopped` on every rank if a step has taken the boundary into itself.

    `next_events` goes by the present speed, and a boundary can gain speed within a step.
    """
    if after.measured.convex:
        return
    if place := clearance(after.domain, after.level, after.measured.radius, before.level).overlap:
        reason = f"the boundary touches itself within the next step, before t = {after.t:.6g}."
        raise RunStopped("self_contact", reason, place=place)


def longest_step(measured: Measurements, events: list[Event]) -> float:
    """No mesh exists beyond an event, so steps close in on it and never pass it."""
    # A round neck or cavity closes ever faster, in as little as half of the time that seems left.
    times = [event.time_left / (2 if event.is_round else 1) for event in events]
    if measured.speed and not measured.convex:  # sheets that are too far apart to be seen may meet
        times.append(REACH * measured.radius / (2 * measured.speed))
    return _APPROACH * min(times, default=math.inf)


def _extinction(
    domain: Domain, level: Level, measured: Measurements, largest_volume: float, goes_on: bool
) -> list[Event]:
    if measured.volume_rate >= 0:
        return []
    time_left = domain.dim * measured.volume / -measured.volume_rate
    size = (measured.volume / largest_volume) ** (1 / domain.dim)
    due = size < _GONE or (size < SMALL and time_left < _NEAR * level.t)
    if due and goes_on and domain.parts > 1:  # a part that grows will outlive the rest
        speeds = dot(level.velocity[domain.trace], level.normal)
        due = not domain.comm.allreduce(int((speeds > 0).sum()))
    return [Event("extinct", time_left, due, measured.centroid, "the tumour vanishes")]


def _closing(gaps: Gaps, t: float, measured: Measurements, size: float) -> list[Event]:
    approach, width, radius = gaps.approach, np.abs(gaps.gap), measured.radius
    touching = (width < THINNEST * radius) & (approach > 0) & (gaps.square | gaps.exact)
    closing = ((gaps.gap * approach > 0) & gaps.square) | touching
    if not closing.any():
        return []
    time_left = np.divide(width, np.abs(approach), out=np.full(len(width), np.inf), where=closing)
    pinching = (approach < 0) & (width < SMALL * radius) & (time_left < _NEAR * t) & (size == 0)
    pinching |= (approach < 0) & (width < 2 * THINNEST * radius)
    is_round, way_left = width * gaps.bend > 1, time_left * measured.pace * radius / _BRIEF
    due_width = size * np.where(is_round & (way_left < size), _ROUND, _DUE)
    near_width = size * np.where(is_round & (way_left < size / _DUE), _ROUND, _TAKEN_IN)
    due = touching | pinching | (width < due_width)
    is_near = due | (width < near_width)
    due, is_near = due & closing, is_near & closing
    order = np.lexsort([time_left, ~due])
    return [
        Event(
            "self_contact" if approach[i] > 0 else "pinch_off",
            float(time_left[i]),
            bool(due[i]),
            tuple(gaps.middle[i].tolist()),
            ("the boundary touches itself" if approach[i] > 0 else "a neck closes")
            + f" across a width of {width[i]:.2g}",
            float(width[i]),
            bool(is_near[i]),
            bool(is_round[i]),
        )
        for i in [order[0], *order[1:][is_near[order[1:]]]]
    ]
