"""Drawing a wall and a map round a 3D tumour, with pyvista.

The projection is parallel, so what moves away from the viewer keeps its place in the picture. All
surfaces are moved behind the tumour in that way, where they neither hide it nor tint its colours.
"""

from typing import Any

import numpy as np
import pyvista

from ..arrays import Floats
from ..geometry.frame import Frame
from .camera import Camera
from .middle import Y, middle_of
from .style import Look
from .surroundings import (
    WALL,
    WALL_EDGE,
    WALL_OVER_A_MAP,
    Box,
    greys,
    lattice,
    map_limits,
    section,
    wall_lines,
    wall_net,
    wall_on,
)

LAYERS = 3  # behind the tumour, each as deep as the camera's extent
_POINTS = 64  # along an axis, for the wall's face


def draw_round(plotter: Any, frame: Frame, look: Look, camera: Camera, width: int) -> None:
    if (box := camera.box) is None:
        return
    middle, away = middle_of(frame.mesh), -camera.size.max() * camera.axes[2]
    has_map = look.background in frame.maps

    def draw_lines(segments: Floats, layer: float, opacity: float, thickness: float) -> None:
        if len(segments):
            lines = pyvista.line_segments_from_points(segments.reshape(-1, 3) + layer * away)
            pen = {"color": WALL_EDGE, "opacity": opacity, "lighting": False}
            plotter.add_mesh(lines, line_width=max(1.0, thickness * width / 700), **pen)

    if look.view != "boundary":
        plane = section(box, Y, middle[Y])
        sheet = _grid(plane + away)
        if look.background is not None and has_map:
            values, limits = (
                frame.maps[look.background](plane),
                map_limits(frame, look.background, box),
            )
            shades = {"cmap": greys(), "clim": limits, "show_scalar_bar": False}
            plotter.add_mesh(sheet.copy(), scalars=values.ravel("F"), lighting=False, **shades)
        sheet["wall"] = wall_on(frame, plane).ravel("F")
        if sheet["wall"].max() > 0:
            solid = sheet.clip_scalar(scalars="wall", invert=False).translate(-0.01 * away)
            opacity = WALL_OVER_A_MAP if has_map else 1
            plotter.add_mesh(solid, color=WALL, lighting=False, opacity=opacity)
        draw_lines(wall_lines(frame, plane), 0.98, 1, 2)
    if frame.wall is None or has_map:
        return
    net = wall_net(frame, box, _POINTS)
    if look.view == "boundary":
        _draw_face(plotter, frame, box, 2 * away)
        # A tumour may lie a little way into the wall, and would break the lines.
        draw_lines(net, -0.01, 0.55, 1.5)
        return
    rear = box.copy()
    rear[0, Y] = middle[Y]
    _draw_face(plotter, frame, rear, 2 * away)
    is_behind = net[..., Y].mean(axis=1) > middle[Y]
    draw_lines(net[is_behind], 1.99, 0.4, 1.5)
    if not is_behind.any():  # the cut would remove all of the wall
        draw_lines(net, -0.01, 0.4, 1.5)


def _draw_face(plotter: Any, frame: Frame, box: Box, shift: Floats) -> None:
    points = lattice(box, _POINTS)
    grid = _grid(points + shift)
    face = grid.contour([0], scalars=wall_on(frame, points).ravel("F"))
    if face.n_cells:
        shine = {"ambient": 0.6, "diffuse": 0.5, "smooth_shading": True}
        plotter.add_mesh(face, color=WALL, opacity=0.45, **shine)


def _grid(points: Floats) -> Any:
    return pyvista.StructuredGrid(*np.moveaxis(points, -1, 0))
