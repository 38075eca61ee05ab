"""The data, the fit and its band; and each scan under the best run's boundary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..arrays import Floats
from ..plots.history import tidy_axes
from ..plots.picture import Picture
from ..plots.style import INK, LINES, as_text, axis_label
from ..settings.units import time_text, unit_of
from .curves import Curve, quantities_of
from .experiment import Experiment
from .observations import SIZES
from .scans import Scan
from .targets import size_of
from .trial import length_power

_MOST_SCANS = 3  # the last ones
_MOST_PANELS, _MOST_COLUMNS, _LONGEST_TITLE = 24, 4, 36
_MARKS = {0: ("o", ""), -1: ("v", ", below a limit"), 1: ("^", ", above a limit")}


def draw_fit(experiment: Experiment, curves: list[Curve], boundaries: list[Floats]) -> Picture:
    """A panel for each quantity of each subject, or of each arm if there are many."""
    names, groups = quantities_of(experiment), _groups(experiment)
    panels = [(title, some, i) for title, some in groups for i in range(len(names))]
    pairs = list(zip(experiment.scans, boundaries, strict=True))[-_MOST_SCANS:]
    count = len(panels) + len(pairs)
    width = min(count, len(names) if len(groups) > 1 < len(names) else _MOST_COLUMNS)
    height = -(-count // width)
    size = (2.4 + 4 * count, 4.2) if height == 1 else (0.6 + 3 * width, 0.6 + 2.3 * height)
    figure = Figure(size, layout="constrained", facecolor="white")
    found = [figure.add_subplot(height, width, place + 1) for place in range(count)]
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
    for axes, (scan, ours) in zip(found[len(panels) :], pairs, strict=True):
        _draw_scan(axes, scan, ours, time_text(scan.t, experiment.first.model.units))
    entries = {
        label: handle
        for axes in found
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        entries.values(), entries, loc="outside lower center", frameon=False, fontsize=9, ncols=4
    )
    for handle in legend.legend_handles:
        if handle is not None and "band" not in str(handle.get_label()):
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
    if (scans := experiment.scans) and (kind := quantities_of(experiment)[quantity]) in SIZES:
        sizes = size_of(np.array([scan.volume for scan in scans]), kind, experiment.dim)
        axes.plot([scan.t for scan in scans], sizes, "s", color=INK, label="scans")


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


def _draw_scan(axes: Axes, scan: Scan, ours: Floats, when: str) -> None:
    lines, names = [scan.corners, ours], "xy"
    if ours.shape[2] == 3:
        axis = int(np.ptp(scan.probes, axis=0).argmin())
        level = float(scan.shares @ scan.probes[:, axis])
        lines, names = [_section(one, axis, level) for one in lines], "xyz".replace("xyz"[axis], "")
        when += f", cut at {'xyz'[axis]} = {level:.3g}"
    axes.add_collection(LineCollection(list(lines[0]), color="#9a9cab", lw=3.5, capstyle="round"))
    axes.add_collection(LineCollection(list(lines[1]), color=LINES[1], linewidth=1.2))
    axes.autoscale()
    axes.set_aspect("equal", adjustable="datalim")
    tidy_axes(axes)
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.set_title(
        as_text(f"{scan.name} (grey) and the fit\n{when}"), loc="left", color=INK, fontsize=10
    )


def _section(corners: Floats, axis: int, level: float) -> Floats:
    """The segments in which triangles meet a plane."""
    ends = np.roll(corners, -1, axis=1)
    cut = (corners[..., axis] > level) != (ends[..., axis] > level)
    first, second = corners[cut], ends[cut]
    share = (level - first[:, axis]) / (second[:, axis] - first[:, axis])
    return np.delete(first + share[:, None] * (second - first), axis, axis=1).reshape(-1, 2, 2)
