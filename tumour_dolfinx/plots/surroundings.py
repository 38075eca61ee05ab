"""A frame's wall and maps within a box, as arrays to draw."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats, length
from ..errors import InputError
from ..geometry.frame import Frame
from ..settings.checks import shown, suggestion

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

type Box = Floats  # its lowest corner and its highest

WALL, WALL_EDGE = "#a9c1d3", "#3f6580"
WALL_OVER_A_MAP = 0.75  # its opacity
_MARGIN, _WIDE_MARGIN = 0.12, 0.3  # of the tumour's extent, for a wall and for a map
_FARTHEST = 1.0  # extents, up to which the box grows to take in a wall
_COARSE, _FINE = 40, 300  # points along an axis of a lattice


def require_background(name: object, frames: Iterable[Frame], view: str = "cut") -> None:
    if name is None:
        return
    known: dict[str, int] = {}
    for frame in frames:
        known |= dict.fromkeys(frame.maps, frame.mesh.dim)
    if not isinstance(name, str) or name not in known:
        hint = suggestion(name, known) if known and isinstance(name, str) else ""
        hint = hint if known else "These frames have none."
        raise InputError(f"background must name one of model.maps, not {shown(name)}. {hint}")
    if view == "boundary" and known[name] == 3:
        raise InputError('background is drawn in the plane of a cut. Use the view "cut".')


def box_round(low: Floats, high: Floats, frames: Iterable[Frame], background: bool) -> Box | None:
    """Round a tumour with these corners, with room for the frames' walls. None in empty space."""
    walled = [frame for frame in frames if frame.wall is not None]
    if not (walled or background):
        return None
    outward = np.array([[-1], [1]]) * (high - low).max()
    own = np.array([low, high])
    box = own + (_WIDE_MARGIN if background else _MARGIN) * outward
    for frame in walled:
        if not (frame.wall_at(lattice(box, _COARSE)) > 0).any():
            points = lattice(own + _FARTHEST * outward, _COARSE)
            if len(points := points[frame.wall_at(points) > 0]):
                nearest = points[length(points - own.mean(axis=0)).argmin()] + _MARGIN * outward / 2
                box = np.array([np.minimum(box[0], nearest[0]), np.maximum(box[1], nearest[1])])
    return box


def lattice(box: Box, count: int) -> Floats:
    """An axis of the array for each side of the box that has a length, and then the coordinates."""
    sides = [np.linspace(low, high, count if high > low else 1) for low, high in box.T]
    return np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).squeeze()


def section(box: Box, axis: int, position: float, count: int = _FINE) -> Floats:
    """A lattice on a plane through a 3D box, or on all of a 2D one."""
    flat = box.copy()
    if box.shape[1] == 3:
        flat[:, axis] = position
    return lattice(flat, count)


def wall_on(frame: Frame, points: Floats) -> Floats:
    """Positive in the wall, and finite."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(frame.wall_at(points), nan=-1.0, posinf=1.0, neginf=-1.0)


def wall_lines(frame: Frame, plane: Floats) -> Floats:
    """Where the wall's face meets a `section`, by segment, end and coordinate."""
    from skimage.measure import find_contours

    steps = np.array([plane[1, 0], plane[0, 1]]) - plane[0, 0]
    curves = [plane[0, 0] + curve @ steps for curve in find_contours(wall_on(frame, plane), 0.0)]
    segments = [np.stack([curve[:-1], curve[1:]], axis=1) for curve in curves]
    return np.vstack([np.empty((0, 2, plane.shape[-1])), *segments])


def wall_net(frame: Frame, box: Box, count: int = _COARSE) -> Floats:
    """The wall's face as lines, which hide nothing: an outline, or a net of sections in 3D."""
    if box.shape[1] == 2:
        return wall_lines(frame, lattice(box, _FINE))
    middle, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
    # No section runs through the middle, where it might lie in a flat wall.
    offsets = half.max() * (np.arange(8) - 3.5) / 4
    planes = [
        section(box, axis, middle[axis] + offset, count)
        for axis in range(3)
        for offset in offsets[np.abs(offsets) < half[axis]]
    ]
    return np.vstack([wall_lines(frame, plane) for plane in planes])


def map_limits(frame: Frame, name: str, box: Box) -> tuple[float, float]:
    """Within the whole box, so that all frames share them."""
    values = frame.maps[name](lattice(box, _COARSE))
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def greys() -> "Colormap":
    """Without black, on which outlines would vanish, or the white of the page."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("greys", ["#6e6e6e", "#f3f3f3"])
