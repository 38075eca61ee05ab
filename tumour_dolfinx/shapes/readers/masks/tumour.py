"""Decide which voxels of an image are the tumour, and say so."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....arrays import Mask
from ...contents import Contents, Request, Unusable
from ...space import sizes
from ..naming import listed, numbers_only
from .census import FEW_LABELS, Census, matching, named
from .cutout import Cutout
from .image import Image, Slabs, Values
from .placing import place
from .soft_edges import SoftEdge, soft_edge

_NEARLY_WHOLE = 0.1
_LIGHT_BORDER = 0.75  # the share above which the ground of a picture is the light tone


def tumour_in(image: Image, request: Request) -> Contents:
    values, grid = image.values(), place(image.grid, request)
    if len(grid.shape) == 2:
        plane = np.concatenate(list(values.slabs()), axis=-1).reshape(grid.shape, order="F")
        values = replace(values, slabs=lambda: [plane])
    cutout, taken = _picked(values, request)
    low, high = cutout.bounds
    # A segment's image is often cropped to it.
    if not (values.picked and not values.either_tone):
        if cutout.count == math.prod(grid.shape):
            raise Unusable("is not a mask: the tumour would fill the whole image.")
        if (low == 0).any() or (high == grid.shape).any():
            request.notes.append("the tumour touches the edge of the image, and was closed there")
    if not image.is_traced:
        taken += f", in {sizes(grid.shape, 20)} {'pixels' if len(low) == 2 else 'voxels'}"
        taken += f" of {sizes(grid.sizes)}"
    if grid.is_picture:
        taken += (
            ", with x the column" + (", y the row and z the slice", " and y the row")[3 - len(low)]
        )
    return Contents(cutout.voxels(grid, request), taken=taken, space=grid.space)


def _picked(values: Values, request: Request) -> tuple[Cutout, str]:
    labels, census, cutout = numbers_only(values.labels), Census(), Cutout()
    for slab in values.slabs():
        marked = census.add(slab)
        cutout.add(matching(slab, labels) if labels else marked)
    wants_whole = all(float(label).is_integer() for label in labels)
    is_clear = not labels and len(census.counts) == 1
    if 0 < census.fraction <= _NEARLY_WHOLE and census.most > 0.5 and wants_whole and not is_clear:
        request.notes.append("its values are nearly whole numbers, and were rounded")
        return _picked(_rounded(values), request)

    if found := _by_tone(values, labels, census, request):
        cutout, taken = found
    else:
        is_blended = census.fraction > _NEARLY_WHOLE and census.whole > 0.2 * census.marked
        if is_blended and wants_whole and census.most >= 1.5 and census.tones > FEW_LABELS:
            request.doubts.append(
                "its labels were blended, as by linear resampling, and were rounded. Where two "
                "meet, shape.label may take a rim that belongs to neither. Resample it again, by "
                "nearest neighbour"
            )
            return _picked(_rounded(values), request)
        census.check(labels, values)
        wanted = [named(value, values) for value in labels or census.counts]
        taken = f"the {'colour' if values.coloured else 'value'} {listed(wanted)}"
        if not (labels or values.picked) and cutout.border_share > _LIGHT_BORDER:
            request.doubts.append(
                f"{taken} was taken as the tumour, but covers most of the image's border. If the "
                "tumour is the rest, set shape.label = 0"
            )
    if census.missing:
        request.notes.append(f"{census.missing} voxels are NaN, and count as outside")
    return cutout, values.picked or taken


def _rounded(values: Values) -> Values:
    return replace(values, slabs=lambda: map(np.rint, values.slabs()))


def _by_tone(
    values: Values, labels: tuple[float, ...], census: Census, request: Request
) -> tuple[Cutout, str] | None:
    """The light or the dark side of an image that has two, perhaps with a soft edge between."""
    low, high = census.span
    if values.coloured or len(labels) > 1 or not low < high:
        return None
    if census.tones == 2 and values.either_tone and not labels:
        return _side(values.slabs, SoftEdge(low, high, True), None, request)
    is_light = None if values.either_tone else True
    if labels:
        gaps = np.abs(np.subtract((low, high), labels[0])) / (high - low)
        if gaps.min() > 0.2 and not (labels[0] == 1 and 0.5 < high < 1):
            return None
        is_light = bool(gaps.argmin())
    if not (edge := soft_edge(values.slabs, census, values.either_tone)):
        return None
    if labels and census.tones <= FEW_LABELS and not values.lossy:
        request.doubts.append(
            f"it seems to have a soft edge, but only the value {labels[0]:g} was taken. "
            "Without shape.label, the edge is cut at half"
        )
        return None
    words = f"its soft edge was cut at half, which is the value {edge.half:.4g}"
    # These may as well be a few labels, or probabilities that are nowhere above one half.
    is_unusual = census.tones < 6 or (census.fraction > 0 and (high <= 0.5 or 1.5 <= high < 50))
    if is_unusual or not edge.is_narrow:
        request.doubts.append(
            f"{words}. If it is a grey-value scan or holds several labels, and is no map of "
            "probabilities, segment it first, and choose with shape.label"
        )
    else:
        request.notes.append(words)
    return _side(values.slabs, edge, is_light, request)


def _side(
    slabs: Slabs, edge: SoftEdge, is_light: bool | None, request: Request
) -> tuple[Cutout, str]:
    """Unless it is given, the tumour's tone is the one that the border does not have."""
    light = _gathered(edge.cut(slabs))
    if is_light is None:
        is_light = light.border_share <= _LIGHT_BORDER
        if 1 - _LIGHT_BORDER < light.border_share < 0.9:
            request.doubts.append(
                f"both tones reach its border, and the {'higher' if is_light else 'lower'} value "
                f"was taken as the tumour. Settle it with shape.label = {edge.low:g} or "
                f"{edge.high:g}"
            )
    if is_light:
        return light, f"the values above {edge.half:.4g}"
    dark = _gathered(~inside for inside in edge.cut(slabs))
    return dark, f"the values below {edge.half:.4g}"


def _gathered(slabs: Iterable[Mask]) -> Cutout:
    cutout = Cutout()
    for inside in slabs:
        cutout.add(inside)
    return cutout
