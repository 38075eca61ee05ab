"""What the viewer draws of one frame: its shape once, and the colours of each field.

plotly merges a change into the traces that it shows. So all frames have the same traces, and the
colours of all fields set the same attributes: any that is left out would keep its last value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.frame import Frame
from .camera import Camera
from .colouring import Colouring
from .style import INK, PLAIN, Look
from .subdivision import Flat, level_for
from .surroundings import WALL_EDGE, wall_net

type Trace = dict[str, Any]

# The colour axis of a surface that has no values.
BLANK_AXIS = {"colorscale": [[0, PLAIN], [1, PLAIN]], "cmin": 0, "cmax": 1, "showscale": False}
_TRIANGLES = 8_000  # of each frame, since all are stored in the notebook


class Drawing(NamedTuple):
    shape: list[Trace]
    colours: list[list[Trace]]  # for each look, what it adds to the first traces of the shape


@dataclass(frozen=True)
class _Together(Colouring):
    """Fields as columns, so that a body is cut open once for all of them."""

    each: Sequence[Colouring] = ()

    def rows(self, on: str) -> Floats:
        return np.column_stack([self.frame.mesh.points, *(one(one.rows(on)) for one in self.each)])

    def on_flat(self, rows: Floats, cells: Ints) -> Flat:
        dim = self.frame.mesh.dim
        return Flat(rows[:, :dim], cells, rows[:, dim:])


def drawing_of(frame: Frame, looks: Sequence[Look], camera: Camera) -> Drawing:
    """The looks name fields, and not formulas, which may jump within a cell."""
    fields = _Together(frame, [], True, [look.colouring(frame) for look in looks])
    shape, colours = _plane(fields) if frame.mesh.dim == 2 else _solid(fields, looks[0].view)
    if camera.box is not None:  # lines, since plotly draws translucent surfaces in the wrong order
        wall = _segments(wall_net(frame, camera.box))
        shape.append(wall | {"name": "wall", "line": {"color": WALL_EDGE, "width": 2}})
    return Drawing(shape, colours)


def _solid(fields: _Together, view: str) -> Drawing:
    from .cutaway import cut_coloured, rim_of

    body, count = cut_coloured(fields, view, _TRIANGLES), len(fields.each)
    boundary = body.boundary.triangulate().clean()
    points, triangles, values = np.empty((0, 3)), np.empty((0, 3), int), np.empty((0, count))
    rims = np.empty((0, 2, 3))
    for cut in (cut.triangulate() for cut in body.cuts):
        rim = rim_of(cut)
        rims = np.vstack([rims, rim.points[rim.lines.reshape(-1, 3)[:, 1:]]])
        triangles = np.vstack([triangles, cut.regular_faces + len(points)])
        points = np.vstack([points, cut.points])
        values = np.vstack([values, cut["values"].reshape(-1, count)])
    outside = boundary["values"].reshape(-1, count)
    shape = [_mesh(boundary.points, boundary.regular_faces, 0.68), _mesh(points, triangles, 0.9)]
    colours = [
        [_mesh_colours(outside[:, i], True), _mesh_colours(values[:, i], one.in_bulk)]
        for i, one in enumerate(fields.each)
    ]
    return Drawing([*shape, _segments(rims)], colours)


def _plane(fields: _Together) -> Drawing:
    mesh = fields.frame.mesh
    flat = fields.on_cells(mesh.cells, 2, level_for(mesh.cells, 2, _TRIANGLES))
    rim = fields.on_cells(mesh.facets, 1, 4)
    colours = [
        [
            _mesh_colours(flat.values[:, i], one.in_bulk),
            _line_colours(rim.values[rim.cells, i], not one.in_bulk),
        ]
        for i, one in enumerate(fields.each)
    ]
    height = 0.02 * np.ptp(mesh.points, axis=0).max()  # or the inside would show through the rim
    lifted = np.pad(rim.points, [(0, 0), (0, 1)], constant_values=height)
    return Drawing([_mesh(flat.points, flat.cells, 1.0), _segments(lifted[rim.cells])], colours)


def _coordinates(points: Floats) -> Trace:
    spatial = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    return dict(zip("xyz", spatial.T.astype(np.float32), strict=True))


def _segments(ends: Floats) -> Trace:
    """Lines between pairs of points. A third point that is not a number lifts the pen."""
    gaps = np.pad(ends, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    style = {"mode": "lines", "hoverinfo": "skip", "line": {"color": INK, "width": 2}}
    return {"type": "scatter3d", **_coordinates(gaps.reshape(-1, ends.shape[2])), **style}


def _mesh(points: Floats, triangles: Ints, ambient: float) -> Trace:
    corners = np.asarray(triangles).T.astype(np.min_scalar_type(len(points)))
    lighting = {"ambient": ambient, "diffuse": 1.15 * (1 - ambient), "specular": 0.0, "fresnel": 0}
    # plotly takes small triangles for degenerate, and leaves them unlit.
    lighting |= {"facenormalsepsilon": 0, "vertexnormalsepsilon": 0}
    light = {"lighting": lighting, "lightposition": {"x": -5e4, "y": 7e4, "z": -1e5}}
    indices = dict(zip("ijk", corners, strict=True))
    return {"type": "mesh3d", **_coordinates(np.asarray(points)), **indices, **light}


def _mesh_colours(values: Floats, lives_here: bool) -> Trace:
    """A field is not a number in the frames before a branch added it."""
    if lives_here and np.isfinite(values).all():
        hover = {"hoverinfo": "all", "hovertemplate": "%{intensity:.4g}<extra></extra>"}
        return {"intensity": np.asarray(values, np.float32), "coloraxis": "coloraxis", **hover}
    hover = {"hoverinfo": "skip", "hovertemplate": ""}
    return {"intensity": np.zeros(len(values), np.uint8), "coloraxis": "coloraxis2", **hover}


def _line_colours(ends: Floats, lives_here: bool) -> Trace:
    if lives_here and np.isfinite(ends).all():
        values = ends[:, [0, 1, 1]].ravel().astype(np.float32)
        return {"line": {"color": values, "coloraxis": "coloraxis", "width": 8}}
    return {"line": {"color": INK, "coloraxis": None, "width": 2}}
