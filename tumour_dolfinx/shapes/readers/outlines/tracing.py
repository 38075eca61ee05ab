"""Where one loop ends and the next begins, in a plain list of points."""

import numpy as np

from ....arrays import Floats, length
from ...contents import Request, Unusable
from .polygons import distinct


def loops_in(points: Floats, request: Request) -> list[Floats]:
    """A return to the first point ends a loop, and any further points start another."""
    points = distinct(points)
    extent, loops = float(np.ptp(points, axis=0).max()), []
    while len(points):
        returns = 1 + np.flatnonzero(length(points[1:] - points[0]) <= 1e-9 * extent)
        # A spur returns too, but goes round nothing.
        end = next((end for end in returns if _area(points[:end]) > 1e-9 * extent**2), None)
        if end is not None:
            loops.append(points[:end])
        elif loops and _retraces(points, loops[-1]):
            request.notes.append("it goes on past its start, and the rest was left out")
        elif len(points) >= 3 and is_open(points, extent):
            raise Unusable(
                f"is open, or truncated: its last point is {length(points[-1] - points[0]):.3g} "
                "from its first. If a straight side is meant, repeat the first point at the end."
            )
        else:
            loops.append(points)
        points = points[:0] if end is None else points[end + 1 :]
    return loops


def is_open(points: Floats, extent: float) -> bool:
    gap, longest = _gap_and_longest(points)
    return gap > max(5 * longest, 0.25 * extent)


def is_closed(points: Floats) -> bool:
    """Whether the points clearly come back to where they began."""
    gap, longest = _gap_and_longest(points) if len(points) >= 4 else (1, 0)
    return gap <= 1.5 * longest and _area(points) > 0


def _gap_and_longest(points: Floats) -> tuple[float, float]:
    sides = length(points - np.roll(points, 1, axis=0))
    return float(sides[0]), float(sides[1:].max())


def _area(points: Floats) -> float:
    x, y = (points - points[0]).T
    return float(np.abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def _retraces(points: Floats, loop: Floats) -> bool:
    """Whether the points follow the start of the loop again."""
    if len(points) > len(loop) / 2:
        return False
    start = loop[: 2 * len(points) + 2]
    reach = 2 * np.median(length(np.diff(loop, axis=0)))
    return all(length(start - point).min() <= reach for point in points)
