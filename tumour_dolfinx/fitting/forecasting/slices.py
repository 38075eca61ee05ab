"""A few slices through the tumour, with the chances on them, for the fit's picture."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, length, unit
from ...shapes.contents import Voxels
from ...shapes.readers.masks.image import Grid
from .chance import index_box, standard_scores
from .ensemble import Ensemble

_PIXELS = 90


@dataclass(frozen=True)
class Slice:
    """Outlines are segments in the slice's own two coordinates."""

    names: str  # of those
    place: str  # in words. It is empty in the plane
    x: Floats
    y: Floats
    scores: np.ndarray  # standard ones, which have smoother contours than the chances
    freedom: float  # of their distribution, or 0 if the fit has no errors to show
    first: Floats  # the outline at the start
    scan: Floats | None


type Slices = list[tuple[float, str, list[Slice]]]  # with the data's time and a title


def slices_of(
    ensemble: Ensemble, t: float, scan: Floats | None, voxels: Voxels | None
) -> list[Slice]:
    """In space there are three. They are slices of the `voxels`, if there are any."""
    ours = ensemble.boundary(ensemble.best, t)
    frame, dim = _frame(ours, voxels), ours.shape[1]
    start = ensemble.boundary(ensemble.best, 0)
    seen = np.vstack([one[:, 0] for one in (start, ours, scan) if one is not None]) @ frame
    side = np.ptp(seen[:, :2], axis=0).max() / _PIXELS
    lowest, highest = index_box(ensemble, t, Grid((), np.zeros(dim), side * frame))
    low = np.clip(lowest * side, seen.min(axis=0) - _PIXELS / 3 * side, seen.min(axis=0)) - 2 * side
    high = (
        np.clip(highest * side, seen.max(axis=0), seen.max(axis=0) + _PIXELS / 3 * side) + 2 * side
    )
    steps, shape = np.full(dim, side), ((high - low) / side).astype(int) + 2
    if dim == 3:
        (low[2], steps[2]), shape[2] = _levels(seen[:, 2], frame[:, 2], voxels), 3
    values = standard_scores(ensemble, t, Grid(tuple(shape), frame @ low, frame * steps))
    x, y, *levels = (low[i] + steps[i] * np.arange(shape[i]) for i in range(dim))
    names = "".join("xyz"[i] for i in np.abs(frame).argmax(axis=0))
    names = names if np.isclose(np.abs(frame).max(axis=0), 1).all() else "uvw"
    first, later = start @ frame, None if scan is None else scan @ frame
    if dim == 2:
        return [Slice(names[:2], "", x, y, values, ensemble.freedom, first, later)]
    return [
        Slice(
            names[:2],
            f"{names[2]} = {round(level / side, 6) * side + 0:.3g}",
            x,
            y,
            values[..., i],
            ensemble.freedom,
            _section(first, level),
            None if later is None else _section(later, level),
        )
        for i, level in enumerate(levels[0])
    ]


def _frame(corners: Floats, voxels: Voxels | None) -> Floats:
    """Orthonormal columns, of which the last is normal to the slices."""
    if corners.shape[1] == 2:
        return np.eye(2)
    if voxels is None:
        return np.eye(3)[:, np.argsort(np.arange(3) == np.ptp(corners, axis=(0, 1)).argmin())]
    sides = length(voxels.axes.T)
    axes = voxels.axes[:, np.argsort(sides > 0.999 * sides.max(), kind="stable")]
    frame = unit(np.linalg.qr(axes)[0].T).T
    return frame * np.sign(frame[np.abs(frame).argmax(axis=0), np.arange(3)])


def _levels(heights: Floats, normal: Floats, voxels: Voxels | None) -> tuple[float, float]:
    """The first of three, and the step between them."""
    middle, step = (heights.min() + heights.max()) / 2, np.ptp(heights) / 4
    if voxels:
        thickness, zero = np.abs(normal @ voxels.axes).max(), normal @ voxels.origin
        middle = zero + thickness * round((middle - zero) / thickness)
        step = thickness * max(round(step / thickness), 1)
    return float(middle - step), float(step)


def _section(corners: Floats, level: float) -> Floats:
    """The segments in which triangles meet a plane of the last coordinate."""
    ends = np.roll(corners, -1, axis=1)
    cut = (corners[..., 2] > level) != (ends[..., 2] > level)
    first, second = corners[cut], ends[cut]
    share = (level - first[:, 2]) / (second[:, 2] - first[:, 2])
    return (first + share[:, None] * (second - first))[:, :2].reshape(-1, 2, 2)
