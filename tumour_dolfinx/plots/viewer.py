"""The notebook's view of frames: a plotly scene that turns, with a slider for the time.

It all runs in the browser, so it also works in a saved notebook that has no kernel.
"""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from ..arrays import Floats
from ..geometry.frame import Frame
from ..settings.units import unit_of
from .camera import Camera
from .style import INK, Limits, Look
from .viewer_traces import BLANK_AXIS, drawing_of

_AT_ONCE = {"mode": "immediate", "frame": {"duration": 0}, "transition": {"duration": 0}}


def draw_viewer(frames: Sequence[Frame], looks: Sequence[Look]) -> dict[str, Any]:
    """The figure, as plotly's JSON. Several looks get a menu, and several frames a slider.

    plotly's controls know nothing of each other. So a move of the slider also points the menu at
    that time, and a choice in the menu points the slider at that field.
    """
    camera, times = Camera.on(frames, looks[0].view), [frame.t for frame in frames]
    drawings = [drawing_of(frame, looks, camera) for frame in frames]
    scales = [_colour_scale(look, look.limits(frames)) for look in looks]
    length, time = (escape(unit_of(frames[0].units, kind)) for kind in ("length", "time"))
    sliders = [[_slider(times, i, time)] * (len(times) > 1) for i in range(len(looks))]
    menus = [[_menu(looks, j)] * (len(looks) > 1) for j in range(len(times))]

    changes: list[dict[str, Any]] = [
        {"name": f"field {i}", "layout": {"sliders": one}} for i, one in enumerate(sliders)
    ]
    for j, (shape, colours) in enumerate(drawings):
        changes.append({"name": f"time {j}", "data": shape, "layout": {"updatemenus": menus[j]}})
        changes += [
            {"name": _name(i, j), "baseframe": f"time {j}", "data": own}
            | {"layout": {"coloraxis": scales[i]}}
            for i, own in enumerate(colours)
        ]

    shape, colours = drawings[-1]
    first = [trace | own for trace, own in zip(shape, colours[0], strict=False)]
    points = np.vstack([f.mesh.points for f in frames]) if camera.box is None else camera.box
    layout = {
        "height": 540,
        "margin": {"l": 20, "r": 20, "t": 20, "b": 20},
        "font": {"color": INK},
        "showlegend": False,
        "uirevision": "kept",  # moving the slider leaves the camera where the user put it
        "coloraxis": scales[0] | {"colorscale": _colours(looks[0])},
        "coloraxis2": BLANK_AXIS,
        "scene": _scene(points.min(axis=0), points.max(axis=0), camera, length),
        "sliders": [slider | {"active": len(times) - 1} for slider in sliders[0]],
        "updatemenus": menus[-1],
    }
    figure = {"data": [*first, *shape[len(first) :]], "layout": layout}
    return _encoded(figure | ({"frames": changes} if len(looks) * len(times) > 1 else {}))


def _name(field: int, time: int) -> str:
    return f"field {field} at time {time}"


def _control(label: str, *changes: str) -> dict[str, Any]:
    return {"label": label, "method": "animate", "args": [list(changes), _AT_ONCE]}


def _slider(times: Sequence[float], field: int, unit: str) -> dict[str, Any]:
    distinct = (n for n in range(4, 17) if len({f"{t:.{n}g}" for t in times}) == len(set(times)))
    digits = next(distinct, 17)
    steps = [_control(f"{t:.{digits}g}", _name(field, j)) for j, t in enumerate(times)]
    return {"steps": steps, "currentvalue": {"prefix": "t = ", "suffix": f" {unit}".rstrip()}}


def _menu(looks: Sequence[Look], time: int) -> dict[str, Any]:
    buttons = [_control(look.field, f"field {i}", _name(i, time)) for i, look in enumerate(looks)]
    return {"buttons": buttons, "x": 0, "xanchor": "left", "y": 1, "yanchor": "top"}


def _colour_scale(look: Look, limits: Limits) -> dict[str, Any]:
    title = {"text": look.label.replace("$", ""), "side": "right"}
    bar = {"title": title, "thickness": 12, "len": 0.7, "outlinewidth": 0}
    return {"cmin": limits[0], "cmax": limits[1], "colorbar": bar}


def _colours(look: Look) -> list[tuple[float, str]]:
    from matplotlib.colors import to_hex

    return [(share, to_hex(look.colours(share))) for share in np.linspace(0, 1, 16).tolist()]


def _encoded(value: Any) -> Any:
    """Made of what JSON has, with arrays in plotly's compact form."""
    if isinstance(value, np.ndarray):
        data = value.astype(value.dtype.newbyteorder("<"))
        return {"dtype": data.dtype.str[1:], "bdata": b64encode(data.tobytes()).decode()}
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _scene(low: Floats, high: Floats, camera: Camera, unit: str) -> dict[str, Any]:
    """Axes that stay fixed, so that growth shows as growth."""
    is_plane, size = len(low) == 2, 1.04 * (high - low).max()
    middle = np.pad((low + high) / 2, (0, 3 - len(low)))
    scene: dict[str, Any] = {
        f"{name}axis": {
            "range": [centre - size / 2, centre + size / 2],
            "title": {"text": f"{name} ({unit})" if unit else name},
            "tickangle": 0,
            "showspikes": False,
        }
        for name, centre in zip("xyz", middle, strict=True)
    }
    scene |= {"aspectmode": "manual", "aspectratio": dict.fromkeys("xyz", 1.0)}
    if is_plane:
        scene["zaxis"]["visible"] = False
        scene |= {"dragmode": "pan", "aspectratio": dict.fromkeys("xyz", 1.5)}
        scene["camera"] = {
            "eye": {"x": 0, "y": -0.1 - 1e-4, "z": 2},
            "center": {"y": -0.1},  # which leaves room for the label of x
            "projection": {"type": "orthographic"},
        }
    else:
        scene["camera"] = {
            "eye": dict(zip("xyz", 2 * camera.axes[2], strict=True)),
            "center": {"z": -0.12},
        }
    return scene
