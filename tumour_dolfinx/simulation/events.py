"""See a change of topology coming, before the mesh tangles."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import dot
from ..domain.domain import Domain
from ..errors import RunStopped
from ..levels.history import Level
from ..meshing.gaps import Gaps
from ..meshing.generate import THINNEST
from .gauges import Reading
from .survey import REACH, survey

SMALL = 0.02  # of the radius: a neck or a body this small is done when its end is near...
_NEAR = 3e-3  # ...which is within this share of the time so far
_GONE = 5e-4  # of the largest radius so far
_BRIEF = 0.1  # of the time in which the boundary moves by the size of a mend, at the run's pace


@dataclass(frozen=True)
class Event:
    status: str
    time_left: float  # at the present speed
    due: bool  # so close that it counts as having happened
    place: tuple[float, ...]
    description: str
    width: float = 0.0
    is_near: bool = False  # so that a mend of another event takes it in
    is_round: bool = False  # as a neck, a tunnel or a small cavity is

    @property
    def kind(self) -> str:
        return "merge" if self.status == "self_contact" else "pinch"

    def stop(self) -> RunStopped:
        when = f", in about {self.time_left:.2g} more time units" if self.time_left else ""
        return RunStopped(self.status, f"{self.description}{when}.", place=self.place)


def next_events(
    domain: Domain, level: Level, reading: Reading, largest_volume: float, size: float = 0.0
) -> list[Event]:
    """The event that is due, or else the one that would come first, and any that are all but due.
    `size` is that of a mend, if the run goes on through them. The same on every rank."""
    events = _extinction(domain, level, reading, largest_volume, goes_on=size > 0)
    is_gone = size > 0 and any(event.due for event in events)  # a thin sheet goes all at once
    if not (reading.convex or is_gone):
        gaps, overlap = survey(domain, level, reading.radius)
        if overlap is not None:
            return [Event("self_contact", 0.0, True, overlap, "the boundary has run into itself")]
        closing = _closing(gaps, level.t, reading, size)
        events += [event for theirs in domain.comm.allgather(closing) for event in theirs]
    events.sort(key=lambda event: (not event.due, event.time_left))
    return events[:1] + [event for event in events[1:] if event.is_near]


def refuse_overlap(domain: Domain, before: Level, level: Level, reading: Reading) -> None:
    """Raise `RunStopped` on every rank if the step from `before` took the boundary into itself.

    `next_events` goes by the present speed, and a boundary can gain speed within a step.
    """
    if not reading.convex and (place := survey(domain, level, reading.radius, before).overlap):
        reason = f"the boundary touches itself within the next step, before t = {level.t:.6g}."
        raise RunStopped("self_contact", reason, place=place)


def longest_step(events: list[Event], reading: Reading) -> float:
    """That cannot pass an event."""
    # A round neck or cavity closes ever faster, in as little as half of the time that seems left.
    times = [e.time_left / (2 if e.is_round else 1) for e in events]
    return 0.6 * min([*times, _tunnelling_time(reading)])


def _tunnelling_time(reading: Reading) -> float:
    """The time in which two sheets that are now too far apart to be seen could meet."""
    return math.inf if reading.convex else REACH * reading.radius / max(2 * reading.speed, 1e-300)


def _extinction(
    domain: Domain, level: Level, reading: Reading, largest_volume: float, goes_on: bool
) -> list[Event]:
    if reading.volume_rate >= 0:
        return []
    time_left = domain.dim * reading.volume / -reading.volume_rate
    size = (reading.volume / largest_volume) ** (1 / domain.dim)
    due = size < _GONE or (size < SMALL and time_left < _NEAR * level.t)
    if due and goes_on and domain.parts > 1:  # a part that grows will outlive the rest
        speeds = dot(level.velocity[domain.trace], level.normal)
        due = not domain.comm.allreduce(int((speeds > 0).sum()))
    return [Event("extinct", time_left, due, reading.centroid, "the tumour vanishes")]


def _closing(gaps: Gaps, t: float, reading: Reading, size: float) -> list[Event]:
    approach, width, radius = gaps.approach, np.abs(gaps.gap), reading.radius
    touching = (width < THINNEST * radius) & (approach > 0) & (gaps.square | gaps.exact)
    closing = ((gaps.gap * approach > 0) & gaps.square) | touching
    if not closing.any():
        return []
    time_left = np.divide(width, np.abs(approach), out=np.full(len(width), np.inf), where=closing)
    pinching = (approach < 0) & (width < SMALL * radius) & (time_left < _NEAR * t) & (size == 0)
    pinching |= (approach < 0) & (width < 2 * THINNEST * radius)
    # A round neck or tunnel closes ever faster, and is dear to follow, so it is mended sooner.
    # Each of these widths is one that a mend surely closes.
    is_round, left = width * gaps.bend > 1, time_left * reading.pace * radius
    due = (
        touching
        | pinching
        | (width < size * np.where(is_round & (left < _BRIEF * size), 1.5, 0.25))
    )
    is_near = due | (width < size * np.where(is_round & (left < 4 * _BRIEF * size), 1.5, 0.6))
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
