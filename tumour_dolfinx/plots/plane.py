"""Drawing a 2D frame with matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation

from ..arrays import Floats, Ints
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.frame import Frame
from .style import INK, PLAIN, Limits, Look, colour_map
from .subdivision import edges_of, level_for, subdivide

_TRIANGLES = 20_000
_BANDS = 28


def draw(axes: Axes, frame: Frame, look: Look, limits: Limits) -> None:
    mesh, inside = frame.mesh, look.inside(frame)
    level = max(level_for(mesh.cells, 2, _TRIANGLES), mesh.degree)
    flat = subdivide(mesh, mesh.cells, 2, mesh.points[:, 0] if inside is None else inside, level)
    outline = subdivide(mesh, mesh.facets, 1, look.on_boundary(frame), 8)
    rim = LineCollection(list(outline.points[outline.cells]), capstyle="round", zorder=3)
    fill: Collection
    if inside is None:
        fill = PolyCollection(list(flat.points[flat.cells]), color=PLAIN, antialiased=False)
        axes.add_collection(fill)
        rim.set(array=outline.values[outline.cells].mean(axis=1), linewidth=2.5)
        rim.set(cmap=colour_map(), norm=Normalize(*limits))
    else:
        triangles = Triangulation(flat.points[:, 0], flat.points[:, 1], flat.cells)
        bands = np.linspace(*limits, _BANDS + 1)
        fill = axes.tricontourf(triangles, flat.values, bands, cmap=colour_map(), extend="both")
        rim.set(color=INK, linewidth=0.7)
    fill.set_rasterized(True)  # or a PDF would show seams between its pieces
    edges = _curves(mesh, edges_of(mesh.cells, mesh.degree))
    axes.add_collection(LineCollection(list(edges), color=INK, linewidth=0.25, alpha=0.3))
    axes.add_collection(rim)


def _curves(mesh: CurvedMesh, edges: Ints) -> Floats:
    basis, _ = reference.tabulate(mesh.degree, np.linspace(0, 1, 7)[:, None])
    return basis @ mesh.points[edges]
