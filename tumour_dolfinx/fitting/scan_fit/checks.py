"""Misfits of a scan that the errors of an outline would not make."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtri

from ...arrays import TINY, Floats, length
from ...shapes.contents import Voxels
from ..scans import Scan

_TOO_FAR = 1.5  # grains
_CHANCE = 0.01  # of a needless warning of a shift
_FINEST, _WITHOUT_VOXELS = 1 / 50, 1 / 30  # a grain, over the radius
_SLICES = 6  # the grain is at least so many times finer than they are


def about_scan(
    scan: Scan, corners: Floats, keys: int, first: Voxels | None = None
) -> Iterator[str]:
    """`first` holds the first scan's voxels, whose errors smoothing and growth about halve."""
    grain = _grain(scan.voxels) or _WITHOUT_VOXELS * scan.radius
    grain, broad = max(grain, _grain(first) / 2), scan.misfits(corners) @ scan.patterns
    shift, size = _shift(scan, corners, grain, keys), float(np.mean(broad**2)) ** 0.5
    if length(shift) > _TOO_FAR * grain:
        where = ", ".join(f"{0.0 + round(one, 1 - int(np.log10(grain))):g}" for one in shift)
        yield (
            f"The best shape misses {scan.name}, which lies shifted by ({where}) against it, so "
            "the values may mean little. Look at fit.png, and check that the scans are registered."
        )
    elif size > _TOO_FAR * max(grain, _FINEST * scan.radius):
        yield (
            f"The best shape misses {scan.name} by {size:.2g} in broad patches, which is "
            "more than an outline should err. The model may be wrong, and the values may mean "
            "little. Look at fit.png, and check that the scans are registered."
        )


def _grain(voxels: Voxels | None) -> float:
    """How closely they place a boundary."""
    sides = length(voxels.axes.T) if voxels else np.zeros(1)
    return float(max(sides.min(), sides.max() / _SLICES))


def _shift(scan: Scan, corners: Floats, grain: float, keys: int) -> Floats:
    """That of the run which would fit best, if Fisher's test finds it significant."""
    dim, misfits = corners.shape[2], scan.misfits(corners)
    steps = [scan.misfits(corners + s) - scan.misfits(corners - s) for s in grain * np.eye(dim)]
    slopes, broad = np.array(steps) @ scan.patterns / (2 * grain), misfits @ scan.patterns
    shift = np.linalg.lstsq(slopes.T, -broad, 0.1)[0]
    left, freedom = np.sum((broad + shift @ slopes) ** 2), max(scan.count - dim - keys, 1)
    ratio = (broad @ broad - left) / dim / (left / freedom + TINY)
    return shift * (ratio > fdtri(dim, freedom, 1 - _CHANCE))
