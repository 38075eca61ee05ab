"""The data, the fit and its band; and each scan under the best run's boundary."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..plots.history import tidy_axes
from ..plots.picture import Picture
from ..plots.style import INK, LINES, as_text, axis_label
from ..settings.units import unit_of
from .curves import Curve, quantities_of
from .experiment import Experiment
from .forecasting.slices import Slices
from .observations import SIZES
from .slice_picture import draw_slices, size_of_slices
from .targets import size_of
from .trial import length_power

_MOST_PANELS, _MOST_COLUMNS, _LONGEST_TITLE = 24, 4, 36
_MARKS = {0: ("o", ""), -1: ("v", ", below a limit"), 1: ("^", ", above a limit")}


def draw_fit(experiment: Experiment, curves: list[Curve], slices: Slices) -> Picture:
    """A panel for each quantity of each subject, or of each arm if there are many. The `slices`
    come below them."""
    names, groups = quantities_of(experiment), _groups(experiment)
    panels = [(title, some, i) for title, some in groups for i in range(len(names))]
    count = len(panels)
    width = min(count, len(names) if len(groups) > 1 < len(names) else _MOST_COLUMNS)
    height = -(-count // width)
    size = (2.4 + 4 * count, 4.2) if height == 1 else (0.6 + 3 * width, 0.6 + 2.3 * height)
    figure = Figure(size, layout="constrained", facecolor="white")
    top: Any = figure
    if slices:
        wide, high = size_of_slices(slices)
        figure.set_size_inches(max(size[0], wide), 0.8 * size[1] + high)
        rows = figure.add_gridspec(2, height_ratios=[0.7 * size[1], high])
        top, bottom = (figure.add_subfigure(rows[i]) for i in range(2))
        draw_slices(bottom, slices, experiment.first.model.units)
    found = [top.add_subplot(height, width, place + 1) for place in range(count)]
    for place, (title, some, quantity) in enumerate(panels):
        axes = found[place]
        if len(groups) > 1 and place >= len(names):
            axes.sharey(found[quantity])
            axes.sharex(found[quantity])
        _draw_data(axes, experiment, some, quantity)
        _draw_curves(axes, [curves[i] for i in some], quantity)
        if len(title) > _LONGEST_TITLE:
            title = f"{title[: _LONGEST_TITLE - 1]}…"
        axes.set_title(as_text(title), loc="left", color=INK, fontsize=10)
        _label(axes, experiment, names[quantity])
        if place + width < count:
            axes.set_xlabel("")
        if len(names) == 1 and place % width:
            axes.set_ylabel("")
    for quantity, axes in enumerate(found[: len(names)]):
        _keep_the_data_in_view(axes, experiment, curves, quantity)
    entries = {
        label: handle
        for axes in (*found, *figure.axes)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", frameon=False, fontsize=9, ncols=4
    )
    for handle, label in zip(legend.legend_handles, entries, strict=True):
        if handle is not None and "band" not in label:
            handle.set_alpha(1)
    return Picture.of(figure)


def _groups(experiment: Experiment) -> list[tuple[str, list[int]]]:
    """The title and the series of each panel."""
    series, room = experiment.series, _MOST_PANELS // len(quantities_of(experiment))
    if len(series) == 1:
        return [("", [0])]
    arms: dict[str, list[int]] = {}
    for index, one in enumerate(series):
        arms.setdefault(one.arm, []).append(index)
    if len(series) > room:
        return list(arms.items()) if len(arms) <= room else [("", list(range(len(series))))]
    named = [(experiment.name_of(i), arm, i) for arm, some in arms.items() for i in some]
    return [(name + f" ({arm})" * (arm not in ("", name)), [i]) for name, arm, i in named]


def _draw_data(axes: Axes, experiment: Experiment, series: list[int], quantity: int) -> None:
    kinds = (experiment.fitted, "data", INK), (experiment.held_out, "held out", LINES[2])
    for found, label, colour in kinds:
        chosen = np.isin(experiment.series_of[found.subject], series) & (found.quantity == quantity)
        alpha = float(np.clip(8 / max(chosen.sum(), 1) ** 0.5, 0.1, 0.8))
        look = {"mew": 0, "ms": 4} if label == "data" else {"mfc": "none", "ms": 5}
        for side, (mark, remark) in _MARKS.items():
            if (some := chosen & (found.sides == side)).any():
                points = found.t[some], found.values[some], mark
                axes.plot(
                    *points, color=colour, alpha=alpha, label=label + remark, zorder=3, **look
                )
    kind = quantities_of(experiment)[quantity]
    for scans, label, colour, face in (
        (experiment.scans, "scans", INK, INK),
        (experiment.held_scans, "scans held out", LINES[2], "none"),
    ):
        if scans and kind in SIZES:
            sizes = size_of(np.array([scan.volume for scan in scans]), kind, experiment.dim)
            times = [scan.t for scan in scans]
            axes.plot(times, sizes, "s", color=colour, mfc=face, label=label, zorder=5)


def _draw_curves(axes: Axes, curves: list[Curve], quantity: int) -> None:
    look = {} if len(curves) == 1 else {"lw": 0.7, "alpha": max(3 / len(curves) ** 0.5, 0.2) / 3}
    for one in curves:
        axes.plot(one.t, one.values[quantity], color=LINES[1], label="fit", zorder=4, **look)
    t, low, high = curves[0].t, curves[0].low[quantity], curves[0].high[quantity]
    if len(curves) == 1 and np.isfinite(low).any():
        label = "95% band of the fit"
        axes.fill_between(t, low, high, color=LINES[1], alpha=0.3, lw=0, label=label)


def _label(axes: Axes, experiment: Experiment, name: str) -> None:
    units, power = experiment.first.model.units, length_power(name, experiment.dim)
    plane = {"volume": "area", "area": "perimeter"} if experiment.dim == 2 else {}
    unit = unit_of(units, "length", power) if power and experiment.scale == 1 else ""
    tidy_axes(axes)
    axes.set_xlabel(axis_label("t", unit_of(units, "time")), color=INK)
    axes.set_ylabel(axis_label(plane.get(name, name), unit), color=INK)


def _keep_the_data_in_view(
    axes: Axes, experiment: Experiment, curves: list[Curve], quantity: int
) -> None:
    """A band or a curve that runs away would flatten all else."""
    found = experiment.observations
    if experiment.request.is_log:
        values = found.values[found.quantity == quantity]
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(
            max(low, values.min() / (30 if quantity else 4)), min(high, 30 * values.max())
        )
    else:
        values = np.concatenate(
            [one.values[quantity] for one in curves] + [found.values[found.quantity == quantity]]
        )
        low, high = axes.get_ylim()
        room = np.nanmax(np.abs(values)) or 1.0
        axes.set_ylim(max(low, np.nanmin(values) - room), min(high, np.nanmax(values) + room))
