"""The notebook's view of frames: a plotly scene that turns, with a slider for the time.

It all runs in the browser, so it also works in a saved notebook that has no kernel.
"""

import json
from collections.abc import Sequence
from html import escape
from itertools import chain
from typing import Any

import numpy as np
from plotly import graph_objects

from ..arrays import Floats, Ints
from ..geometry.frame import Frame
from ..settings.units import unit_of
from .camera import Camera
from .style import INK, PLAIN, Limits, Look
from .subdivision import level_for
from .surroundings import WALL_EDGE, wall_net

_TRIANGLES = 8_000  # of each frame, since all are stored in the notebook
_AT_ONCE = {"mode": "immediate", "frame": {"duration": 0}, "transition": {"duration": 0}}


def draw_viewer(frames: Sequence[Frame], looks: Sequence[Look]) -> dict[str, Any]:
    """The figure, as plotly's JSON. Several looks get a menu, and each has a slider of its own."""
    draw = _plane_traces if frames[0].mesh.dim == 2 else _solid_traces
    camera = Camera.on(frames, looks[0].view)
    walls = [_wall_traces(frame, camera) for frame in frames]
    traces = [
        [[*draw(frame, look), *wall] for frame, wall in zip(frames, walls, strict=True)]
        for look in looks
    ]
    axes = [_colour_axis(look, look.limits(frames)) for look in looks]
    points = (
        np.vstack([frame.mesh.points for frame in frames]) if camera.box is None else camera.box
    )
    times, units = [frame.t for frame in frames], frames[0].units
    figure = graph_objects.Figure(traces[0][-1])
    figure.update_layout(
        template="none",
        height=500,
        margin={"l": 20, "r": 20, "t": 20, "b": 20},
        font={"color": INK},
        showlegend=False,
        uirevision="kept",  # moving the slider leaves the camera where the user put it
        coloraxis=axes[0],
        scene=_scene(points.min(axis=0), points.max(axis=0), camera),
    )
    if length := escape(unit_of(units, "length")):
        figure.update_scenes({f"{x}axis": {"title": f"{x} ({length})"} for x in "xyz"})
    sliders = [
        [_slider(times, i * len(times), escape(unit_of(units, "time")))] * (len(times) > 1)
        for i in range(len(looks))
    ]
    if len(looks) * len(times) > 1:
        figure.frames = [{"name": str(i), "data": data} for i, data in enumerate(chain(*traces))]
        figure.update_layout(sliders=sliders[0])
    if len(looks) > 1:
        buttons = []
        for i, look in enumerate(looks):
            last = str((i + 1) * len(times) - 1)
            figure.frames[int(last)].layout = {"coloraxis": axes[i], "sliders": sliders[i]}
            buttons.append({"label": look.field, "method": "animate", "args": [[last], _AT_ONCE]})
        figure.update_layout(updatemenus=[{"buttons": buttons, "x": 0, "xanchor": "left"}])
    return json.loads(figure.to_json())


def _solid_traces(frame: Frame, look: Look) -> list[Any]:
    from .cutaway import cut_open, rim_of

    body = cut_open(frame, look, _TRIANGLES)
    boundary = body.boundary.triangulate().clean()
    traces = [_mesh(boundary.points, boundary.regular_faces, boundary["values"], ambient=0.68)]
    # Every frame must have the same traces, so the cuts make one even if there is none.
    points, triangles, values = np.empty((0, 3)), np.empty((0, 3), int), np.empty(0)
    rims = np.empty((0, 2, 3))
    for cut in (cut.triangulate() for cut in body.cuts):
        rim = rim_of(cut)
        rims = np.vstack([rims, rim.points[rim.lines.reshape(-1, 3)[:, 1:]]])
        triangles = np.vstack([triangles, cut.regular_faces + len(points)])
        points, values = np.vstack([points, cut.points]), np.append(values, cut["values"])
    traces.append(_mesh(points, triangles, values if look.colouring(frame).in_bulk else None, 0.9))
    return [*traces, _segments(rims, None)]


def _plane_traces(frame: Frame, look: Look) -> list[Any]:
    mesh, colouring = frame.mesh, look.colouring(frame)
    flat = colouring.on_cells(mesh.cells, 2, level_for(mesh.cells, 2, _TRIANGLES))
    points = np.pad(flat.points, [(0, 0), (0, 1)])
    traces = [_mesh(points, flat.cells, flat.values if colouring.in_bulk else None, ambient=1.0)]
    rim = colouring.on_cells(mesh.facets, 1, 4)
    ends = np.pad(rim.points, [(0, 0), (0, 1)])[rim.cells]
    return [*traces, _segments(ends, None if colouring.in_bulk else rim.values[rim.cells])]


def _wall_traces(frame: Frame, camera: Camera) -> list[Any]:
    """Lines, since plotly draws translucent surfaces in the wrong order."""
    if camera.box is None:
        return []
    ends = np.pad(wall_net(frame, camera.box), [(0, 0), (0, 0), (0, 3 - frame.mesh.dim)])
    return [_segments(ends, None).update(name="wall", line={"color": WALL_EDGE})]


def _segments(ends: Floats, values: Floats | None) -> Any:
    """Lines between pairs of points. A third point that is not a number lifts the pen."""
    gaps = np.pad(ends, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    x, y, z = gaps.reshape(-1, 3).T.astype(np.float32)
    line = {"color": INK, "width": 2}
    if values is not None:
        line = {"color": values[:, [0, 1, 1]].ravel(), "coloraxis": "coloraxis", "width": 6}
    return graph_objects.Scatter3d(x=x, y=y, z=z, mode="lines", line=line, hoverinfo="skip")


def _mesh(points: Floats, triangles: Ints, values: Floats | None, ambient: float) -> Any:
    x, y, z = np.asarray(points, dtype=np.float32).T
    i, j, k = np.asarray(triangles).T.astype(np.min_scalar_type(len(points)))
    lighting = {"ambient": ambient, "diffuse": 1.15 * (1 - ambient), "specular": 0.0, "fresnel": 0}
    # plotly takes small triangles for degenerate, and leaves them unlit.
    lighting |= {"facenormalsepsilon": 0, "vertexnormalsepsilon": 0}
    mesh = graph_objects.Mesh3d(x=x, y=y, z=z, i=i, j=j, k=k, lighting=lighting)
    mesh.update(lightposition={"x": -5e4, "y": 7e4, "z": -1e5})
    if values is None:
        return mesh.update(color=PLAIN, hoverinfo="skip")
    return mesh.update(
        intensity=np.asarray(values, dtype=np.float32),
        coloraxis="coloraxis",
        hovertemplate="%{intensity:.4g}<extra></extra>",
    )


def _colour_axis(look: Look, limits: Limits) -> dict[str, Any]:
    from matplotlib.colors import to_hex

    title = {"text": look.label.replace("$", ""), "side": "right"}
    return {
        "cmin": limits[0],
        "cmax": limits[1],
        "colorscale": [to_hex(colour) for colour in look.colours(np.linspace(0, 1, 16))],
        "colorbar": {"title": title, "thickness": 12, "len": 0.7, "outlinewidth": 0},
    }


def _scene(low: Floats, high: Floats, camera: Camera) -> dict[str, Any]:
    """Axes that stay fixed, so that growth shows as growth."""
    is_plane, size = len(low) == 2, 1.04 * (high - low).max()
    middle = np.pad((low + high) / 2, (0, 3 - len(low)))
    scene: dict[str, Any] = {
        f"{name}axis": {"range": [centre - size / 2, centre + size / 2], "showspikes": False}
        for name, centre in zip("xyz", middle, strict=True)
    }
    scene |= {"aspectmode": "manual", "aspectratio": dict.fromkeys("xyz", 1.0)}
    if is_plane:
        scene["zaxis"]["visible"] = False
        scene |= {"dragmode": "pan", "aspectratio": dict.fromkeys("xyz", 1.6)}
        scene["camera"] = {
            "eye": {"x": 0, "y": -1e-4, "z": 2},
            "projection": {"type": "orthographic"},
        }
    else:
        scene["camera"] = {
            "eye": dict(zip("xyz", 2 * camera.axes[2], strict=True)),
            "center": {"z": -0.12},
        }
    return scene


def _slider(times: Sequence[float], first: int, unit: str) -> dict[str, Any]:
    steps = [
        {"label": f"{t:.4g}", "method": "animate", "args": [[str(number)], _AT_ONCE]}
        for number, t in enumerate(times, first)
    ]
    shown = {"prefix": "t = ", "suffix": f" {unit}".rstrip()}
    return {"steps": steps, "active": len(times) - 1, "currentvalue": shown}
