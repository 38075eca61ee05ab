"""See a change of topology coming, before the mesh tangles.

`Event` says what will happen and where. Today each one ends the run.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import length
from ..domain.domain import Domain
from ..errors import RunStopped
from ..levels.history import Level
from ..meshing.facets import part_labels
from ..meshing.gaps import Gaps
from ..meshing.generate import THINNEST
from .gauges import Reading
from .survey import REACH, survey

_SMALL = 0.02  # of the radius: a neck or a body this small is done when its end is near...
_NEAR = 3e-3  # ...which is within this share of the time so far
_GONE = 5e-4  # of the largest radius so far


@dataclass(frozen=True)
class Event:
    status: str
    time_left: float  # at the present speed
    due: bool  # so close that it counts as having happened
    place: tuple[float, ...]
    description: str

    def stop(self) -> RunStopped:
        when = f", in about {self.time_left:.2g} more time units" if self.time_left else ""
        return RunStopped(self.status, f"{self.description}{when}.", place=self.place)


def next_event(
    domain: Domain, level: Level, reading: Reading, largest_volume: float
) -> Event | None:
    """The event that is due, or else the one that would come first. The same on every rank."""
    events = _extinction(domain, level, reading, largest_volume)
    if not reading.convex:
        gaps, overlap = survey(domain, level, reading.radius)
        if overlap is not None:
            return Event("self_contact", 0.0, True, overlap, "the boundary has run into itself")
        closing = _closing(gaps, level.t, reading.radius)
        events += [event for theirs in domain.comm.allgather(closing) for event in theirs]
    return min(events, key=lambda event: (not event.due, event.time_left), default=None)


def refuse_overlap(domain: Domain, before: Level, level: Level, reading: Reading) -> None:
    """Raise `RunStopped` on every rank if the step from `before` took the boundary into itself.

    `next_event` goes by the present speed, and a boundary can gain speed within a step.
    """
    if not reading.convex and (place := survey(domain, level, reading.radius, before).overlap):
        reason = f"the boundary touches itself within the next step, before t = {level.t:.6g}."
        raise RunStopped("self_contact", reason, place=place)


def tunnelling_time(reading: Reading) -> float:
    """The time in which two sheets that are now too far apart to be seen could meet."""
    return math.inf if reading.convex else REACH * reading.radius / max(2 * reading.speed, 1e-300)


def stop_at(event: Event, domain: Domain, level: Level, radius: float) -> RunStopped:
    """Tell a small part that vanishes from a neck: across both, the boundary closes in."""
    if event.status == "pinch_off" and domain.shells > 1:
        whole, small = domain.gather_mesh(level.position), False
        if whole is not None:
            distances = length(whole.points[whole.facets[:, 0]] - event.place)
            parts = part_labels(whole.facets)
            small = distances[parts == parts[distances.argmin()]].max() < 3 * _SMALL * radius
        if domain.comm.bcast(small):
            description = "one of the tumour's parts vanishes"
            return Event("extinct", event.time_left, True, event.place, description).stop()
    return event.stop()


def _extinction(
    domain: Domain, level: Level, reading: Reading, largest_volume: float
) -> list[Event]:
    if reading.volume_rate >= 0:
        return []
    time_left = domain.dim * reading.volume / -reading.volume_rate
    size = (reading.volume / largest_volume) ** (1 / domain.dim)
    due = size < _GONE or (size < _SMALL and time_left < _NEAR * level.t)
    return [Event("extinct", time_left, due, reading.centroid, "the tumour vanishes")]


def _closing(gaps: Gaps, t: float, radius: float) -> list[Event]:
    approach, width = gaps.approach, np.abs(gaps.gap)
    touching = (width < THINNEST * radius) & (approach > 0) & (gaps.square | gaps.exact)
    closing = ((gaps.gap * approach > 0) & gaps.square) | touching
    if not closing.any():
        return []
    time_left = np.divide(width, np.abs(approach), out=np.full(len(width), np.inf), where=closing)
    pinching = (approach < 0) & (width < _SMALL * radius)
    pinching &= (time_left < _NEAR * t) | (width < 2 * THINNEST * radius)
    due = closing & (touching | pinching)
    first = np.lexsort([time_left, ~due])[0]
    if approach[first] > 0:
        status, description = "self_contact", "the boundary touches itself"
    else:
        status, description = "pinch_off", "a neck closes"
    description += f" across a width of {width[first]:.2g}"
    middle = tuple(gaps.middle[first].tolist())
    return [Event(status, float(time_left[first]), bool(due[first]), middle, description)]
