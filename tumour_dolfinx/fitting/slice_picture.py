"""Slices with the scans' outlines, under the contours of the chance of tumour."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import SubFigure
from scipy.special import stdtrit

from ..plots.history import tidy_axes
from ..plots.style import INK, LINES, as_text
from ..settings.units import time_text
from .forecasting.slices import Slice, Slices

_SIDE = 3.2  # of a panel, in inches
_CONTOURS = {0.05: (LINES[3], 0.9), 0.5: (LINES[1], 1.2), 0.95: (LINES[0], 0.9)}


def size_of_slices(slices: Slices) -> tuple[float, float]:
    rows, columns = _layout(slices)
    return max(columns, 2) * _SIDE + 0.6, rows * _SIDE * (1.4 if columns == 1 else 1)


def _layout(slices: Slices) -> tuple[int, int]:
    """A row for each time in space, and one for all times in the plane."""
    each = len(slices[0][2])
    return (len(slices), each) if each > 1 else (1, len(slices))


def draw_slices(figure: SubFigure, slices: Slices, units: Mapping[str, str]) -> None:
    panels = iter(figure.subplots(*_layout(slices), squeeze=False).ravel())
    for t, name, some in slices:
        for one, axes in zip(some, panels, strict=False):
            _draw(axes, one)
            title = f"{name}\n{', '.join(filter(None, [time_text(t, units, 4), one.place]))}"
            axes.set_title(as_text(title), loc="left", color=INK, fontsize=10)


def _draw(axes: Axes, one: Slice) -> None:
    axes.add_collection(LineCollection(list(one.first), color=INK, lw=0.6, label="first shape"))
    if one.scan is not None:
        axes.add_collection(
            LineCollection(
                list(one.scan), color="#c5c7d2", lw=4, capstyle="round", zorder=1.6, label="scan"
            )
        )
    lines = [(0.0, "fit", *_CONTOURS[0.5])]
    if one.freedom:
        lines = [
            (stdtrit(one.freedom, level), f"{level:.0%} chance of tumour", *look)
            for level, look in _CONTOURS.items()
        ]
    for score, label, colour, width in lines:
        axes.plot([], [], color=colour, lw=width, label=label)
        if one.scores.min() < score < one.scores.max():
            field = one.x, one.y, one.scores.T, [score]
            axes.contour(*field, colors=[colour], linewidths=width, linestyles="solid")
    axes.set(xlim=one.x[[0, -1]], ylim=one.y[[0, -1]], xlabel=one.names[0], ylabel=one.names[1])
    axes.set_aspect("equal")
    tidy_axes(axes)
