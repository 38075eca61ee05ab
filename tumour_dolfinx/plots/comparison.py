"""Several runs in one picture: a row of shapes for each, over their volumes against time."""

from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.axes import Axes

from ..geometry.frame import Frame
from ..settings.units import unit_of
from .history import tidy_axes
from .layout import Titles, grid_page
from .picture import Picture
from .style import INK, LINES, Curve, Look, axis_label

_HEIGHT = 2.9  # inches


def draw_comparison(
    rows: Sequence[Sequence[Frame | None]],
    titles: Titles,
    curves: Sequence[Curve],
    look: Look,
    colours: str,
) -> Picture:
    inks = LINES if len(curves) <= len(LINES) else colormaps["tab10"].colors  # type: ignore[attr-defined]
    inks = [inks[index % len(inks)] for index in range(len(curves))]
    page = grid_page(rows, titles, [curve.label for curve in curves], look, colours, _HEIGHT, inks)
    axes = page.axes_below()
    # A branch repeats the history of its parent, which must stay in sight.
    for index, (curve, ink) in enumerate(zip(curves, inks, strict=True)):
        order = 3 if curve.branched_at is None else 2
        style = "-" if index < 10 else "--"
        axes.plot(curve.t, curve.volume, style, color=ink, label=curve.label, zorder=order)
    _mark_branches(axes, {c.branched_at for c in curves if c.branched_at is not None})
    tidy_axes(axes)
    first = next(frame for row in rows for frame in row if frame is not None)
    dim, units = first.mesh.dim, first.units
    axes.set_xlabel(axis_label("t", unit_of(units, "time")), color=INK)
    size = axis_label("area" if dim == 2 else "volume", unit_of(units, "length", dim))
    axes.set_ylabel(size, color=INK)
    axes.legend(axes.lines[: len(curves)], [c.label for c in curves], frameon=False, fontsize=9)
    return Picture.of(page.figure)


def _mark_branches(axes: Axes, times: set[float]) -> None:
    for t in sorted(times):
        axes.axvline(t, color=INK, linewidth=0.8, linestyle=":")
        words = f"branch at t = {t:.4g}" if len(times) == 1 else f"branch\nt = {t:.4g}"
        axes.text(
            t,
            1.01,
            words,
            transform=axes.get_xaxis_transform(),
            ha="center",
            va="bottom",
            color=INK,
            fontsize=8,
        )
