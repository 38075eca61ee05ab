"""The outlines of a tumour at several times, in one panel."""

from collections.abc import Sequence

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from ..arrays import Floats
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.frame import Frame
from ..settings.units import unit_of
from .history import tidy_axes
from .level_sets import level_set
from .middle import X, Y, Z, middle_of
from .picture import Picture
from .plane_surroundings import draw_behind, draw_map_key
from .style import INK, axis_label, title_of
from .subdivision import level_for, subdivide
from .surroundings import box_round, require_background

_TRIANGLES = 100_000
_LONGEST_SIDE = 4.2  # inches


def outline_of(mesh: CurvedMesh, y: float | None = None) -> Floats:
    """Segments, by segment, end and coordinate. In 3D, x and z at this y if the body reaches it,
    and else in the plane of the "cut" view."""
    level = 8 if mesh.dim == 2 else level_for(mesh.facets, 2, _TRIANGLES)
    flat = subdivide(mesh, mesh.facets, mesh.dim - 1, mesh.points[:, Y], level)
    if mesh.dim == 2:
        return flat.points[flat.cells]
    if y is None or not len(found := level_set(flat, y)):
        found = level_set(flat, middle_of(mesh)[Y])
    return found[..., [X, Z]]


def draw_outlines(
    frames: Sequence[Frame], colours: Colormap, background: str | None = None
) -> Picture:
    first, last = frames[0], frames[-1]
    require_background(background, [first, last])
    # Outlines must lie in one plane with what is drawn behind them.
    is_surrounded = background is not None or last.wall is not None
    y = float(middle_of(last.mesh)[Y]) if is_surrounded and last.mesh.dim == 3 else None
    # Stored frames are read one by one, and only their outlines are kept.
    outlines = {frame.t: outline_of(frame.mesh, y) for frame in frames}
    times = sorted(outlines)
    points = np.vstack(list(outlines.values())).reshape(-1, 2)
    low, high = points.min(axis=0), points.max(axis=0)
    across = [X, last.mesh.dim - 1]
    corners = np.full((2, last.mesh.dim), y or 0.0)
    corners[:, across] = low, high
    box = box_round(corners[0], corners[1], [last], background is not None)
    low, high = (low, high) if box is None else box[:, across]
    size = 1.08 * np.maximum(high - low, 0.5 * (high - low).max())  # the panel is no mere strip
    inches = _LONGEST_SIDE * size / size.max()
    figure = Figure((inches[0] + 1.7, inches[1] + 0.9), layout="compressed", facecolor="white")
    axes = figure.add_subplot(aspect="equal")
    scale = ScalarMappable(Normalize(times[0], times[-1]), colours)
    for t, ink in zip(times, scale.to_rgba(np.array(times)), strict=True):
        axes.add_collection(LineCollection(list(outlines[t]), color=ink, lw=1.4, capstyle="round"))
    (left, bottom), (right, top) = (low + high - size) / 2, (low + high + size) / 2
    if box is not None:
        box[:, across] = (left, bottom), (right, top)
        draw_behind(axes, last, box, background, y or 0.0)
        if background is not None and background in last.maps:
            draw_map_key(
                axes.inset_axes((0.78, -0.5 / inches[1], 0.15, 0.08 / inches[1])),
                last,
                background,
                box,
            )
    axes.set(xlim=(left, right), ylim=(bottom, top))
    tidy_axes(axes)
    axes.grid(False)
    length = unit_of(first.units, "length")
    axes.set_xlabel(axis_label("x", length), color=INK)
    axes.set_ylabel(axis_label("y" if first.mesh.dim == 2 else "z", length), color=INK)
    words = ["section through the middle"] * (first.mesh.dim == 3)
    if len(times) == 1:
        words.append(title_of(first))
    else:
        bar = figure.colorbar(scale, ax=axes, shrink=0.8, aspect=7 * inches[1])
        bar.set_label(axis_label("t", unit_of(first.units, "time")), color=INK, fontsize=10)
        bar.ax.hlines(times[1:-1], 0, 1, color="white", linewidth=0.8)
        bar.ax.tick_params(length=2, color=INK, labelcolor=INK, labelsize=8)
        bar.ax.spines["outline"].set_visible(False)
    axes.set_title(", ".join(words), color=INK, fontsize=11)
    return Picture.of(figure)
