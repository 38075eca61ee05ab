"""Rendering a 3D frame with pyvista. Without OpenGL this can crash the process that calls it."""

from functools import cache
from typing import Any

import numpy as np
import pyvista

from ..errors import InstallationError
from ..geometry.frame import Frame
from .camera import Camera
from .cutaway import contours_of, cut_open, rim_of
from .solid_surroundings import LAYERS, draw_round
from .style import CANNOT_RENDER, INK, PLAIN, Limits, Look, isolevels

_TRIANGLES = 24_000
# Right, up and towards the viewer; and the intensity.
_LIGHTS = [((-0.5, 0.7, 1.0), 0.75), ((0.9, -0.1, 0.6), 0.25)]


def render(frame: Frame, look: Look, camera: Camera, limits: Limits, width: int) -> np.ndarray:
    """An RGB image of the camera's extent."""
    plotter = _plotter()
    plotter.suppress_rendering = True  # or it draws again for each part that is added
    plotter.clear_actors()
    plotter.window_size = [width, round(width * camera.aspect)]
    body = cut_open(frame, look, _TRIANGLES)
    colours: dict[str, Any] = {
        "scalars": "values",
        "cmap": look.colours,
        "clim": limits,
        "nan_color": PLAIN,
    }
    colours["show_scalar_bar"] = False
    # Lines lie in their surfaces. Moving them towards the viewer changes only what hides what.
    lift = 0.002 * camera.size.max() * camera.axes[2]

    def draw_lines(
        lines: Any,
        colour: str,
        opacity: float,
        thickness: float,
        layer: int = 1,
        joined: bool = False,
    ) -> None:
        if lines.n_cells:
            lines = lines.translate(layer * lift)
            lines.clear_data()
            pixels = max(1.0, thickness * width / 700)
            pen = {"color": colour, "opacity": opacity, "lighting": False}
            plotter.add_mesh(lines, line_width=pixels, **pen)
            if joined:  # dots close the gaps between wide segments
                plotter.add_points(lines.points, point_size=0.8 * pixels, **pen)

    def draw_contours(surface: Any) -> None:
        if look.levels:
            lines = contours_of(surface, look.levels)
            draw_lines(lines, INK, 1, 6, layer=2)
            draw_lines(lines, "white", 1, 3, layer=4, joined=True)

    shine = {"ambient": 0.5, "diffuse": 0.6, "specular": 0.12, "specular_power": 25}
    plotter.add_mesh(body.boundary, **colours, **shine).prop.interpolation = "phong"
    if look.mesh:
        draw_lines(body.edges, INK, _edge_opacity(frame, camera, width), 1)
    draw_contours(body.boundary)
    for cut in body.cuts:
        if not look.colouring(frame).in_bulk:
            plotter.add_mesh(cut, color=PLAIN, ambient=0.72, diffuse=0.4)
        else:
            plotter.add_mesh(cut, **colours, ambient=0.72, diffuse=0.34)
            if look.contours is None and np.isfinite(cut["values"]).all():
                draw_lines(cut.contour(isolevels(limits), scalars="values"), "white", 0.35, 1)
            draw_contours(cut)
        draw_lines(rim_of(cut), INK, 0.7, 1.6)

    draw_round(plotter, frame, look, camera, width)
    _aim(plotter, camera)
    plotter.suppress_rendering = False
    plotter.render()
    image = np.array(plotter.screenshot(return_img=True))
    if not (image[0, 0] == 255).all():  # vtk may also fail quietly, and leave the image black
        raise InstallationError(CANNOT_RENDER)
    return image


def _edge_opacity(frame: Frame, camera: Camera, width: int) -> float:
    """Edges fade as they crowd, so that they never hide the colours."""
    ends = frame.mesh.points[frame.mesh.facets[:, :2]]
    pixels = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).mean() * width / camera.size[0]
    return float(np.clip(pixels / 100, 0.03, 0.3))


def _aim(plotter: Any, camera: Camera) -> None:
    _, up, towards = camera.axes
    focus, reach = camera.centre @ camera.axes, camera.size.max()
    plotter.camera_position = [focus + 2 * reach * towards, focus, up]
    plotter.camera.parallel_scale = camera.size[1] / 2
    plotter.camera.clipping_range = (reach, (3 + (camera.box is not None) * LAYERS) * reach)


@cache
def _plotter() -> Any:
    """One for all pictures, since making an OpenGL context takes longer than drawing."""
    plotter: Any = pyvista.Plotter(off_screen=True, notebook=False, lighting="none")
    plotter.disable_anti_aliasing()  # the image is drawn large and then shrunk
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    for position, intensity in _LIGHTS:
        plotter.add_light(
            pyvista.Light(position=position, light_type="camera light", intensity=intensity)
        )
    return plotter
