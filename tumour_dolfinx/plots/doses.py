"""Doses in a plot against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..arrays import ROUNDING, Floats
from .style import LINES

_MOST_ARROWS = 30
_MOST_MARKS = 500  # more than a panel is wide, in pixels


def mark_doses(axes: Axes, doses: Floats, t: Floats) -> list[Any]:
    """Along the top of the panel, where they hide no curve. Returns their artist, if any."""
    times = np.unique(doses)
    if not len(times):
        return []
    label = "dose" if len(times) <= _MOST_ARROWS else f"doses, at {len(times):,} times"
    marker, width = ("v", 0) if len(times) <= _MOST_ARROWS else ("|", 0.5)
    slots = np.floor(_MOST_MARKS * (times - t[0]) / (np.ptp(t) or 1))
    times = times[np.unique(slots, return_index=True)[1]]
    look: dict[str, Any] = {"s": 24, "marker": marker, "linewidths": width, "color": LINES[2]}
    across, top = axes.get_xaxis_transform(), np.ones(len(times))
    return [axes.scatter(times, top, transform=across, clip_on=False, label=label, **look)]


def with_jumps(t: Floats, values: Floats, doses: Floats) -> tuple[Floats, Floats]:
    """The row of a dose holds the value before it, so a line to the next row would show a ramp.

    A change that the slopes on either side cannot explain is drawn at the dose's time instead.
    """
    if len(t) < 2:
        return t, values
    rows = np.searchsorted(t, doses - ROUNDING * np.abs(doses)).clip(max=len(t) - 1)
    is_dosed = np.isin(np.arange(len(t) - 1), rows[np.isclose(t[rows], doses, ROUNDING, 0)])
    with np.errstate(all="ignore"):
        slopes = np.abs(np.diff(values) / np.diff(t))
    smooth = np.pad(np.where(is_dosed, 0, slopes), 1)
    jumps = np.flatnonzero(is_dosed & (slopes > 2 * np.maximum(smooth[:-2], smooth[2:])))
    return np.insert(t, jumps + 1, t[jumps]), np.insert(values, jumps + 1, values[jumps + 1])
