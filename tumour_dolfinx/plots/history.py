"""The history of a run, plotted against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Floats
from ..settings.units import Units, unit_of
from .picture import Picture
from .style import INK, LINES, axis_label

_LABELS = {"volume_error": "estimated error"}
_LEGEND: dict[str, Any] = {"edgecolor": "none", "fontsize": 8}
_COUNTS = "parts and cavities"
_EVENT_STYLES = {"merge": "solid", "pinch": "dashed", "vanish": "dotted"}


def draw_history(
    history: Mapping[str, Floats],
    dim: int,
    trusted_until: float | None,
    units: Units,
    events: Sequence[Mapping[str, Any]] = (),
) -> Picture:
    """A checked run gets a band for its estimated error, and a shade where it is not trusted."""
    volume, area = ("area", "perimeter") if dim == 2 else ("volume", "boundary area")
    species = [n for n in history if n.startswith("mean_") and n != "mean_boundary_pressure"]
    step, indicators = axis_label("time step", unit_of(units, "time")), "error indicators"
    panels = {
        axis_label(volume, unit_of(units, "length", dim)): ["volume"],
        axis_label(area, unit_of(units, "length", dim - 1)): ["area"],
        "mean pressure on the boundary": ["mean_boundary_pressure"],
        **{f"mean of {name.removeprefix('mean_')}": [name] for name in species},
        **({_COUNTS: ["parts", "cavities"]} if events else {}),
        "unknowns": ["dofs"],
        step: ["step"],
        indicators: [
            *(n for n in history if n.endswith("_defect") and n not in species),
            "volume_error",
        ],
    }
    columns = 3 if len(panels) % 3 == 0 else 4
    rows = -(-len(panels) // columns)
    figure = Figure((3.5 * columns, 2.7 * rows), layout="constrained", facecolor="white")
    all_axes = [figure.add_subplot(rows, columns, 1 + i) for i in range(len(panels))]
    for axes, (title, names) in zip(all_axes, panels.items(), strict=True):
        if axes is not all_axes[0]:
            axes.sharex(all_axes[0])
        logarithmic = title in (step, indicators)
        for colour, name in zip(LINES, filter(history.__contains__, names), strict=False):
            values = np.abs(history[name]) if logarithmic else history[name]
            shown = values > 0 if logarithmic else np.isfinite(values)
            if shown.any():
                label, marker = (
                    _LABELS.get(name, name.removesuffix("_defect")),
                    "o" if shown.sum() == 1 else "",
                )
                axes.plot(
                    history["t"][shown], values[shown], marker=marker, color=colour, label=label
                )
            if name in ("volume", "area") and (error := history.get(f"{name}_error")) is not None:
                band = values * (1 - error), values * (1 + error)
                axes.fill_between(history["t"], *band, color=colour, alpha=0.3, linewidth=0)
        if trusted_until is not None and trusted_until < history["t"][-1]:
            axes.axvspan(trusted_until, history["t"][-1], color="#f6dcd6", linewidth=0, zorder=0)
        if logarithmic and axes.lines:
            _span_decades(axes)
        if title == _COUNTS:
            axes.locator_params(axis="y", integer=True)
        marks = _mark_events(axes, events)
        if len(axes.lines) > 1:
            axes.legend(handles=axes.lines, **_LEGEND)
        elif marks and axes is all_axes[0]:
            axes.legend(handles=marks, **_LEGEND)
        tidy_axes(axes)
        axes.set_title(title, loc="left", color=INK, fontsize=11)
    all_axes[-3].set_ylim(0, 1.1 * float(np.nanmax(history["dofs"])))
    if trusted_until is not None and trusted_until < history["t"][-1]:
        note = f"Shaded: after t = {trusted_until:.4g} the error may exceed ten times the tolerance"
        figure.supxlabel(note, color=INK, fontsize=10)
    for axes in all_axes[-columns:]:
        axes.set_xlabel(axis_label("t", unit_of(units, "time")), color=INK)
    return Picture.of(figure, dpi=120)


def _mark_events(axes: Axes, events: Sequence[Mapping[str, Any]]) -> list[Any]:
    """A line across the panel for each. Returns an artist for each kind."""
    marks = []
    for kind, style in _EVENT_STYLES.items():
        if times := [event["t"] for event in events if event["kind"] == kind]:
            look: dict[str, Any] = {
                "color": "#b9bbc7",
                "linewidth": 0.6,
                "linestyles": style,
                "zorder": 1,
            }
            across = axes.get_xaxis_transform()
            marks.append(axes.vlines(times, 0, 1, transform=across, label=kind, **look))
    return marks


def tidy_axes(axes: Axes) -> None:
    """The look of every line plot."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9a9cab")
    axes.tick_params(which="both", color="#9a9cab", labelcolor=INK, labelsize=9)
    axes.grid(color="#ececf1", linewidth=0.8)
    axes.set_axisbelow(True)


def _span_decades(axes: Axes) -> None:
    """At least one, so that a fixed step's rounding stays unseen, and at most eight."""
    values = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
    top = 3.2 * values.max()
    axes.set_yscale("log")
    axes.set_ylim(max(values.min() / 3.2, top * 1e-8), top)
