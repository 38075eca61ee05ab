"""Pictures of frames. They are drawn in another process, where a crash of OpenGL does no harm."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError, InstallationError
from ..geometry.curved_mesh import InitialMesh
from ..geometry.frame import Frame
from ..isolation import IsolatedFailure, isolated
from ..settings.checks import Checks
from .picture import Picture
from .style import CANNOT_RENDER, COLOUR_SCALES, Curve, Levels, Look, title_of

_MOST_ANIMATED = 100
_SECONDS_FOR_A_FRAME = 120


def grid(
    rows: Sequence[Sequence[Frame | None]],
    *,
    titles: Sequence[Sequence[str]] | None = None,
    labels: Sequence[str] = (),
    field: str = "pressure",
    view: str = "cutaway",
    colours: str = "shared",
    contours: Levels = None,
    mesh: bool = True,
    cmap: str | None = None,
    background: str | None = None,
) -> Picture:
    """Draw frames, from any number of results, all at the same scale and from the same side.

    Args:
        rows: The frames of each row. None leaves a gap.
        titles: A title for each frame. The default is its time.
        labels: A label for each row.
        field: As for `Result.plot`, and so are the other options.
    """
    look, rows = Look(field, view, contours, mesh, cmap, background), [list(row) for row in rows]
    frames = [frame for row in rows for frame in row if frame is not None]
    if titles is None:
        titles = _times_of(rows)
    with Checks() as check:
        check.choice("colours", colours, COLOUR_SCALES)
        if len({frame.mesh.dim for frame in frames}) != 1:
            check.fail("rows", "must hold at least one frame, and not both 2D and 3D ones.")
        if list(map(len, titles)) != list(map(len, rows)):
            check.fail("titles", "must hold a title for each frame.")
        if labels and len(labels) != len(rows):
            check.fail("labels", "must hold a label for each row.")
        if frames:
            look.require_in(frames)
    return elsewhere("layout.draw_grid", frames, rows, titles, labels, look, colours)


def comparison(
    rows: Sequence[Sequence[Frame | None]], curves: Sequence[Curve], look: Look, colours: str
) -> Picture:
    """A row of frames for each curve."""
    frames = [frame for row in rows for frame in row if frame is not None]
    look.require_in(frames)
    return elsewhere(
        "comparison.draw_comparison", frames, rows, _times_of(rows), curves, look, colours
    )


def _times_of(rows: Sequence[Sequence[Frame | None]]) -> list[list[str]]:
    return [["" if frame is None else title_of(frame) for frame in row] for row in rows]


def animation(frames: Sequence[Frame], look: Look) -> Picture:
    """A GIF of the frames, or of a hundred of them, evenly spread."""
    frames = at_most(_MOST_ANIMATED, frames)
    look.require_in([frames[0], frames[-1]])
    return elsewhere("layout.draw_animation", frames, frames, look)


def shape_picture(initial: InitialMesh, view: str = "boundary") -> Picture:
    """A meshed shape, coloured by its curvature."""
    return grid([[shape_frame(initial)]], titles=[[""]], field="curvature", view=view)


def shape_frame(initial: InitialMesh) -> Frame:
    return Frame(t=0.0, mesh=initial.mesh, bulk={}, boundary={"curvature": initial.curvature})


def at_most(count: int, frames: Sequence[Frame]) -> Sequence[Frame]:
    """Evenly spread frames, with the first and the last."""
    spread = np.linspace(0, len(frames) - 1, count).round().astype(int)
    return selected(frames, np.unique(spread).tolist())


def selected(frames: Sequence[Frame], indices: Sequence[int]) -> Sequence[Frame]:
    """Stored frames stay unread."""
    if select := getattr(frames, "select", None):
        return select(indices)
    return [frames[index] for index in indices]


def elsewhere(function: str, frames: Sequence[Frame], *arguments: Any) -> Any:
    """Call a function of this package by name, so that only the other process imports vtk."""
    try:
        return isolated(_call, function, arguments, timeout=_SECONDS_FOR_A_FRAME * len(frames))
    except IsolatedFailure as failure:
        if frames[0].mesh.dim == 3:
            raise InstallationError(f"The renderer {failure}. {CANNOT_RENDER}") from None
        raise InputError(f"The renderer {failure}. Try fewer frames.") from None


def _call(function: str, arguments: tuple[Any, ...]) -> Any:
    module, name = function.split(".")
    try:
        return getattr(import_module(f".{module}", __package__), name)(*arguments)
    except InstallationError:
        raise
    except ImportError as error:
        raise InstallationError(
            f"Pictures need matplotlib and pyvista, and one does not load ({error}). "
            "Run `pip install matplotlib pyvista`."
        ) from None
