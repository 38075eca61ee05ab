"""Drawing a wall and a map behind a plane tumour or a section, with matplotlib."""

import math

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from ..geometry.frame import Frame
from .middle import X, Y
from .style import INK, as_text
from .surroundings import (
    WALL,
    WALL_EDGE,
    WALL_OVER_A_MAP,
    Box,
    greys,
    map_limits,
    section,
    wall_lines,
    wall_on,
)


def draw_behind(axes: Axes, frame: Frame, box: Box, background: str | None, y: float = 0) -> None:
    """In 3D, x and z in the plane at this y."""
    plane, shown = section(box, Y, y), [X, frame.mesh.dim - 1]
    opacity = 1.0
    if background is not None and background in frame.maps:
        scale, opacity = map_scale(frame, background, box), WALL_OVER_A_MAP
        colours = scale.to_rgba(frame.maps[background](plane).T)
        (left, bottom), (right, top) = box[:, shown]
        extent = left, right, bottom, top
        axes.imshow(colours, origin="lower", extent=extent, aspect=axes.get_aspect(), zorder=0)
    if (values := wall_on(frame, plane)).max() > 0:
        across, up = plane[..., shown].transpose(2, 0, 1)
        axes.contourf(across, up, values, [0, values.max()], colors=WALL, alpha=opacity, zorder=0.1)
        face = list(wall_lines(frame, plane)[..., shown])
        lines = LineCollection(face, color=WALL_EDGE, linewidth=1, capstyle="round", zorder=0.2)
        axes.add_collection(lines, autolim=False)


def map_scale(frame: Frame, name: str, box: Box) -> ScalarMappable:
    return ScalarMappable(Normalize(*map_limits(frame, name, box)), greys())


def draw_map_key(axes: Axes, frame: Frame, name: str, box: Box) -> None:
    """A small level bar, between its least value and its greatest."""
    scale = map_scale(frame, name, box)
    axes.figure.colorbar(scale, cax=axes, orientation="horizontal")
    axes.set_axis_off()
    low, high = scale.get_clim()
    digits = 2 - math.floor(math.log10(high - low))
    low, high = round(low, digits) + 0.0, round(high, digits) + 0.0
    for x, text, side in (0, f"{name}:  {low:g} ", "right"), (1, f" {high:g}", "left"):
        axes.text(
            x,
            0.45,
            as_text(text),
            transform=axes.transAxes,
            ha=side,
            va="center",
            color=INK,
            size=8,
        )
