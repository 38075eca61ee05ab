"""Misfits of a scan that the errors of an outline would not make."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtri

from ...arrays import TINY, Floats, length
from ..scans import Scan

_TOO_FAR, _TOO_FAR_IF_SMOOTH = 1.5, 0.75  # in grains
_SMOOTH = 3.0  # the broad misfit over the fine one. An outline that errs is also rough
_CHANCE = 0.01  # of a needless warning of a shift
_FINEST, _WITHOUT_VOXELS = 1 / 50, 1 / 30  # a grain, over the radius
_SLICES = 6  # the grain is at least so many times finer than they are


def about_scan(scan: Scan, corners: Floats, keys: int) -> Iterator[str]:
    misfits, grain = scan.misfits(corners) * scan.is_sharp, _grain(scan)
    broad = np.sum((misfits @ scan.patterns) ** 2) / scan.count
    fine = (
        misfits @ misfits / scan.count - broad - scan.voxel**2 / 24
    )  # less about half the rounding
    shift = _shift(scan, corners, misfits, keys)
    if length(shift) > _TOO_FAR * grain:
        where = ", ".join(f"{0.0 + round(one, 1 - int(np.log10(grain))):g}" for one in shift)
        yield (
            f"The best shape misses {scan.name}, which lies shifted by ({where}) against it, so "
            "the values may mean little. Look at fit.png, and check that the scans are registered."
        )
        return
    limit = _TOO_FAR_IF_SMOOTH if broad > _SMOOTH**2 * fine else _TOO_FAR
    if broad**0.5 > limit * max(grain, _FINEST * scan.radius):
        yield (
            f"The best shape misses {scan.name} by {broad**0.5:.2g} in broad patches, which is "
            "more than an outline should err. The model may be wrong, and the values may mean "
            "little. Look at fit.png, and check that the scans are registered."
        )


def _grain(scan: Scan) -> float:
    """How closely the scan places a boundary."""
    if scan.voxels is None:
        return _WITHOUT_VOXELS * scan.radius
    return max(scan.voxel, float(length(scan.voxels.axes.T).max()) / _SLICES)


def _shift(scan: Scan, corners: Floats, misfits: Floats, keys: int) -> Floats:
    """That of the run which would fit best, if Fisher's test finds it significant."""
    dim, grain = corners.shape[2], _grain(scan)
    steps = [scan.misfits(corners + s) - scan.misfits(corners - s) for s in grain * np.eye(dim)]
    slopes, broad = np.array(steps) @ scan.patterns / (2 * grain), misfits @ scan.patterns
    shift = np.linalg.lstsq(slopes.T, -broad, 0.1)[0]
    left, freedom = np.sum((broad + shift @ slopes) ** 2), max(scan.count - dim - keys, 1)
    ratio = (broad @ broad - left) / dim / (left / freedom + TINY)
    return shift * (ratio > fdtri(dim, freedom, 1 - _CHANCE))
