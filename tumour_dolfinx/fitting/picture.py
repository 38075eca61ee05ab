"""The data, the fit and its band; and each scan under the best run's boundary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..arrays import Floats
from ..plots.history import tidy_axes
from ..plots.picture import Picture
from ..plots.style import INK, LINES, axis_label
from ..settings.units import time_text, unit_of
from .residuals import Residuals
from .scans import Scan
from .sizes import size_of

_MOST_SCANS = 3  # the last ones


def draw_fit(
    problem: Residuals, prediction: dict[str, Floats], boundaries: list[Floats]
) -> Picture:
    pairs = list(zip(problem.scans, boundaries, strict=True))[-_MOST_SCANS:]
    figure = Figure((6.4 + 4 * len(pairs), 4.2), layout="constrained", facecolor="white")
    ratios = [1.6] + [1] * len(pairs)
    first, *others = figure.subplots(1, len(ratios), squeeze=False, width_ratios=ratios)[0]
    _draw_sizes(first, problem, prediction)
    for axes, (scan, ours) in zip(others, pairs, strict=True):
        _draw_scan(axes, scan, ours, time_text(scan.t, problem.units))
    return Picture.of(figure)


def _draw_sizes(axes: Axes, problem: Residuals, prediction: dict[str, Floats]) -> None:
    (_, kind, *_), (t, size, low, high) = prediction, prediction.values()
    if sizes := problem.sizes:
        alpha = float(np.clip(8 / problem.rows**0.5, 0.1, 0.8))
        axes.plot(sizes.t, sizes.values, ".", color=INK, alpha=alpha, mew=0, ms=7, label="data")
    if scans := problem.scans:
        found = size_of(np.array([scan.volume for scan in scans]), kind, problem.dim)
        axes.plot([scan.t for scan in scans], found, "s", color=INK, label="scans")
    axes.plot(t, size, color=LINES[1], label="fit")
    if np.isfinite(low).any():
        axes.fill_between(
            t, low, high, color=LINES[1], alpha=0.3, lw=0, label="95% band of the fit"
        )
    tidy_axes(axes)
    name = "area" if (kind, problem.dim) == ("volume", 2) else kind
    unit = unit_of(problem.units, "length", problem.dim if kind == "volume" else 1)
    axes.set_xlabel(axis_label("t", unit_of(problem.units, "time")), color=INK)
    axes.set_ylabel(axis_label(name, unit if problem.scale == 1 else ""), color=INK)
    axes.legend(frameon=False, fontsize=9)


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
    axes.set_title(f"{scan.name} (grey) and the fit\n{when}", loc="left", color=INK, fontsize=10)


def _section(corners: Floats, axis: int, level: float) -> Floats:
    """The segments in which triangles meet a plane."""
    ends = np.roll(corners, -1, axis=1)
    cut = (corners[..., axis] > level) != (ends[..., axis] > level)
    first, second = corners[cut], ends[cut]
    share = (level - first[:, axis]) / (second[:, axis] - first[:, axis])
    return np.delete(first + share[:, None] * (second - first), axis, axis=1).reshape(-1, 2, 2)
