"""The values of an image as they are, for a map."""

import math

import numpy as np

from ....settings.image import Image as Scalars
from ...contents import Request, Unusable
from ...space import sizes
from ..limits import MOST_BYTES, check_claim
from ..naming import listed, numbers_only
from .census import matching
from .image import Image
from .placing import place

_MOST_IN_DOUBLE = 2**22  # voxels; a larger map is kept in single precision
_SEARCHED = 2**21  # voxels at a time
_REACH = 8  # slices; a number that is farther from a NaN may not be the nearest


def scalars_in(image: Image, request: Request) -> Scalars:
    grid = place(image.grid, request)
    check_claim(count := math.prod(grid.shape), "voxels", MOST_BYTES // 4)
    found = image.values()
    if found.coloured and not found.labels:
        raise in_colour()
    labels = numbers_only(found.labels)
    flat, start = np.empty(count, np.float32 if count > _MOST_IN_DOUBLE else float), 0
    for slab in found.slabs():
        if slab.dtype.kind not in "biuf":
            raise Unusable("is not a map: its voxels are not real numbers. Export one channel.")
        with np.errstate(over="ignore"):
            flat[start : start + slab.size] = (matching(slab, labels) if labels else slab).ravel(
                "F"
            )
        start += slab.size
    if start != count:
        raise Unusable(f"is damaged: it holds {start:,} of the {count:,} voxels of its header.")
    if labels and not flat.any():
        raise Unusable(f"has no voxel with shape.label = {listed([f'{v:g}' for v in labels])}.")
    values = flat.reshape(grid.shape[::-1])
    missing = _filled(values, grid.sizes[::-1])
    taken = (
        f"read values from {values.min():.4g} to {values.max():.4g}, in {sizes(grid.shape, 20)} "
        f"{'pixels' if values.ndim == 2 else 'voxels'} of {sizes(grid.sizes)} {grid.space.words()}"
    )
    place_of = np.array(grid.origin, dtype=float), np.array(grid.axes[:, ::-1], dtype=float)
    notes = taken, *request.notes
    return Scalars(values, *place_of, grid.space.unit, grid.space.frame, 0.0, missing, notes)


def in_colour() -> Unusable:
    return Unusable(
        "is in colour, and a map has one number at each place. Export one channel, or choose a "
        'colour, as in shape.label = "#ff0000".'
    )


def grey_values(pixels: np.ndarray) -> np.ndarray:
    """Of a picture with rows, columns and perhaps channels. A transparent pixel has no value."""
    if pixels.ndim == 2:
        return pixels
    has_alpha, grey = pixels.shape[2] in (2, 4), pixels[..., 0]
    if (pixels[..., : pixels.shape[2] - has_alpha] != grey[..., None]).any():
        raise in_colour()
    return np.where(pixels[..., -1] == 0, np.nan, grey) if has_alpha else grey


def _filled(values: np.ndarray, spacing: np.ndarray) -> np.ndarray | None:
    """Put the nearest number in place of each that is not finite, and say where."""
    if not (missing := ~np.isfinite(values)).any():
        return None
    if missing.all():
        raise Unusable("has NaN in every voxel. Export it again.")
    from scipy.ndimage import distance_transform_edt

    known = np.flatnonzero(~missing.reshape(len(missing), -1).all(axis=1))
    step = max(_SEARCHED // missing[0].size, 1)
    for start in range(0, len(missing), step):
        stop = min(start + step, len(missing))
        # Searching all slices at once would take three times the memory of the map.
        around = np.arange(max(start - _REACH, 0), min(stop + _REACH, len(missing)))
        slices = np.union1d(around, known[np.abs(known - start).argmin()])
        first, *others = distance_transform_edt(missing[slices], spacing, False, True)
        for own, index in enumerate(range(start, stop), int(np.searchsorted(slices, start))):
            gaps = missing[index]
            values[index][gaps] = values[slices[first[own][gaps]], *(i[own][gaps] for i in others)]
        del first, others
    return missing
