"""The history of a run, plotted against time."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Floats
from ..settings.units import unit_of
from .doses import mark_doses, with_jumps
from .picture import Picture
from .style import INK, LINES, axis_label

_INDICATORS = {
    "volume_defect": "volume",
    "normal_defect": "normal",
    "curvature_defect": "curvature",
    "volume_error": "estimated error",
}
_LEGEND: dict[str, Any] = {"edgecolor": "none", "fontsize": 8}
_EVENT_STYLES = {"merge": "solid", "pinch": "dashed", "vanish": "dotted"}
_MOST_IN_FOUR_COLUMNS = 24
_LONGEST_TITLE = 32  # letters that fit over a panel at full size


class _Panel(NamedTuple):
    """Only what is "dosed" can jump at a dose."""

    title: str
    lines: Mapping[str, Floats]  # by their labels
    kind: Literal["plain", "dosed", "count", "from zero", "logarithmic"] = "plain"
    error: Floats | None = None  # relative, of its only line


def draw_history(history: Mapping[str, Floats], summary: Mapping[str, Any]) -> Picture:
    """A checked run gets a band for its estimated error, and a shade where it is not trusted."""
    t, panels = history["t"], _panels(history, summary)
    doses = np.array(summary.get("doses", ()), dtype=float)
    trusted_until: Any = (summary.get("error") or {}).get("trusted_until")
    is_doubted = trusted_until is not None and trusted_until < t[-1]
    columns = 6 if len(panels) > _MOST_IN_FOUR_COLUMNS else 4 if len(panels) % 3 else 3
    rows = -(-len(panels) // columns)
    figure = Figure((3.5 * columns, 2.7 * rows), layout="constrained", facecolor="white")
    all_axes = [figure.add_subplot(rows, columns, 1 + i) for i in range(len(panels))]
    for axes, panel in zip(all_axes, panels, strict=True):
        if axes is not all_axes[0]:
            axes.sharex(all_axes[0])
        _draw_lines(axes, panel, t, doses)
        if is_doubted:
            axes.axvspan(trusted_until, t[-1], color="#f6dcd6", linewidth=0, zorder=0)
        marks = _mark_events(axes, summary.get("events", ())) + mark_doses(axes, doses, t)
        if len(axes.lines) > 1:
            axes.legend(handles=axes.lines, **_LEGEND)
        elif marks and axes is all_axes[0]:
            axes.legend(handles=marks, **_LEGEND)
        tidy_axes(axes)
        size = 11 * min(1, _LONGEST_TITLE / len(panel.title))
        axes.set_title(panel.title, loc="left", color=INK, fontsize=size)
    if is_doubted:
        note = f"Shaded: after t = {trusted_until:.4g} the error may exceed ten times the tolerance"
        figure.supxlabel(note, color=INK, fontsize=10)
    for axes in all_axes[-columns:]:
        axes.set_xlabel(axis_label("t", unit_of(summary.get("units", {}), "time")), color=INK)
    return Picture.of(figure, dpi=120)


def _panels(history: Mapping[str, Floats], summary: Mapping[str, Any]) -> list[_Panel]:
    dim, units, variables = summary["dim"], summary.get("units", {}), summary.get("variables", ())
    # A variable may have any name, also one that another run has for a column of its own.
    own = {name: values for name, values in history.items() if name not in variables}

    def single(title: str, name: str, kind: Any = "plain") -> _Panel:
        lines = {name: own[name]} if name in own else {}
        return _Panel(title, lines, kind, own.get(f"{name}_error"))

    species = {f"mean_{name}": f"mean of {name}" for name in summary.get("species", ())}
    errors = {f"{name}_error" for name in own}
    # The summary no longer lists what a branch took out of the model, whose column ends in blanks.
    ended = [name for name, values in own.items() if np.isnan(values[-1]) and name not in errors]
    counts: dict[str, Floats] = {n: own[n] for n in ("parts", "cavities") if n in own}
    volume, area = ("area", "perimeter") if dim == 2 else ("volume", "boundary area")
    indicators = {label: own[name] for name, label in _INDICATORS.items() if name in own}
    contact = "length of contact" if dim == 2 else "area of contact"
    at_wall = {
        "contact_area": axis_label(contact, unit_of(units, "length", dim - 1)),
        "wall_force": "force on the wall",
    }
    listed = {*species, *at_wall, *_INDICATORS}
    return [
        single(axis_label(volume, unit_of(units, "length", dim)), "volume"),
        single(axis_label(area, unit_of(units, "length", dim - 1)), "area"),
        single("mean pressure on the boundary", "mean_boundary_pressure", "dosed"),
        *(single(title, name, "dosed") for name, title in at_wall.items() if name in own),
        *(single(title, name, "dosed") for name, title in species.items() if name in own),
        *(_Panel(name, {name: history[name]}, "dosed") for name in variables if name in history),
        *(single(name, name, "dosed") for name in ended if name not in listed),
        *([_Panel("parts and cavities", counts, "count")] if summary.get("events") else []),
        single("unknowns", "dofs", "from zero"),
        single(axis_label("time step", unit_of(units, "time")), "step", "logarithmic"),
        _Panel("error indicators", indicators, "logarithmic"),
    ]


def _draw_lines(axes: Axes, panel: _Panel, t: Floats, doses: Floats) -> None:
    logarithmic = panel.kind == "logarithmic"
    for colour, (label, values) in zip(LINES, panel.lines.items(), strict=False):
        values = np.abs(values) if logarithmic else values
        shown = values > 0 if logarithmic else np.isfinite(values)
        if shown.any():
            line = t[shown], values[shown]
            line = with_jumps(*line, doses) if panel.kind == "dosed" else line
            axes.plot(*line, marker="o" if shown.sum() == 1 else "", color=colour, label=label)
        if panel.error is not None:
            band = values * (1 - panel.error), values * (1 + panel.error)
            axes.fill_between(t, *band, color=colour, alpha=0.3, linewidth=0)
        if panel.kind == "from zero":
            axes.set_ylim(0, 1.1 * float(np.nanmax(values)))
    if logarithmic and axes.lines:
        _span_decades(axes)
    if panel.kind == "count":
        axes.locator_params(axis="y", integer=True)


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
