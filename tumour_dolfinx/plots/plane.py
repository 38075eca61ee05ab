"""Drawing a 2D frame with matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from ..arrays import Floats, Ints
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.frame import Frame
from .level_sets import level_set
from .style import INK, PLAIN, Limits, Look
from .subdivision import Flat, edges_of, level_for

_TRIANGLES = 20_000
_BANDS = 28


def draw(axes: Axes, frame: Frame, look: Look, limits: Limits) -> None:
    mesh, colouring = frame.mesh, look.colouring(frame)
    flat = colouring.on_cells(mesh.cells, 2, max(level_for(mesh.cells, 2, _TRIANGLES), mesh.degree))
    outline = colouring.on_cells(mesh.facets, 1, 8)
    rim = LineCollection(list(outline.points[outline.cells]), capstyle="round", zorder=3)
    is_blank = np.isnan(flat.values[flat.cells]).any(axis=1) | (not colouring.in_bulk)
    if is_blank.any():
        corners = list(flat.points[flat.cells[is_blank]])
        # The fills are rasterized, or a PDF would show seams between their pieces.
        blank = PolyCollection(corners, color=PLAIN, antialiased=False, rasterized=True)
        axes.add_collection(blank)
    if not is_blank.all():
        triangles = Triangulation(flat.points[:, 0], flat.points[:, 1], flat.cells[~is_blank])
        bands, values = np.linspace(*limits, _BANDS + 1), np.nan_to_num(flat.values)
        fill = axes.tricontourf(triangles, values, bands, cmap=look.colours, extend="both")
        fill.set_rasterized(True)
    if colouring.in_bulk:
        rim.set(color=INK, linewidth=0.7)
    else:
        rim.set(array=outline.values[outline.cells].mean(axis=1), linewidth=2.5)
        rim.set(cmap=look.colours, norm=Normalize(*limits))
    if look.mesh:
        edges = _curves(mesh, edges_of(mesh.cells, mesh.degree))
        axes.add_collection(LineCollection(list(edges), color=INK, linewidth=0.25, alpha=0.3))
    axes.add_collection(rim)
    if look.levels:
        _draw_contours(axes, flat if colouring.in_bulk else outline, look.levels)


def draw_cased(axes: Axes, segments: Floats) -> None:
    """White within dark, which shows on any colour."""
    for colour, width in (INK, 1.7), ("white", 0.8):
        lines = LineCollection(list(segments), color=colour, linewidth=width, capstyle="round")
        lines.set_zorder(2.5)
        axes.add_collection(lines, autolim=False)


def _draw_contours(axes: Axes, flat: Flat, levels: Sequence[float]) -> None:
    """On the outline alone, a contour is a few dots."""
    found = np.vstack([level_set(flat, level) for level in levels])
    if flat.cells.shape[1] == 2:
        x, y = found[:, 0].T
        axes.scatter(x, y, s=16, color="white", edgecolors=INK, linewidths=0.7, zorder=4)
    else:
        draw_cased(axes, found)


def _curves(mesh: CurvedMesh, edges: Ints) -> Floats:
    basis, _ = reference.tabulate(mesh.degree, np.linspace(0, 1, 7)[:, None])
    return basis @ mesh.points[edges]
