"""A DICOM segmentation (SEG). It may leave out its empty frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....arrays import Floats, Mask
from ...contents import Request
from ..limits import truncated
from ..naming import Region
from .dicom_frames import Choose, Frame, Pile, frames_of, gridless, pixels_of
from .image import Image, Values
from .slices import THICKEST, Slices, Stack, is_multiple


def open_segmentation(dataset: Any, choose: Choose, request: Request) -> Image:
    frames = frames_of(dataset)
    if "PixelData" not in dataset or len(frames) != int(dataset.get("NumberOfFrames", 1)):
        raise truncated("some of its frames are missing")
    if not request.needs_grid:
        return gridless(frames[0].space)
    pile, kind = Pile(frames), dataset.SegmentationType
    stack, doubts = _stack(pile)
    slices = Slices.holding([stack])
    grid = pile.grid(slices)
    if not slices.is_even:
        request.doubts.append(
            f"its slices are not evenly spaced, and were resampled {slices.step:.3g} mm apart. "
            "Check that no slice was skipped in drawing"
        )

    def values() -> Values:
        regions = [
            Region(int(segment.SegmentNumber), str(segment.get("SegmentLabel", "")))
            for segment in dataset.SegmentSequence
            if segment.SegmentNumber != dataset.get("PixelPaddingValue", 0)
        ]
        wanted, words = choose(regions, "segment")
        numbers = [region.number or 0 for region in wanted]
        if not isinstance(request.spacing, tuple):
            request.doubts.extend(doubts or _interleaved(pile, numbers))
        full = _full_value(dataset, len(frames), request) if kind == "FRACTIONAL" else 1
        keeps_fractions = full > 1 and request.as_map
        if full > 1 and not keeps_fractions:
            request.notes.append("its fractions were cut at half")

        def inside(index: int) -> np.ndarray | bool:
            if kind == "LABELMAP":
                return np.isin(pixels_of(dataset, index), numbers)
            if _segment_of(frames[index]) not in numbers:
                return False
            pixels = pixels_of(dataset, index)
            return pixels / full if keeps_fractions else pixels > full / 2

        def drawing(plane: int) -> np.ndarray:
            rows = np.zeros(grid.shape[1::-1], dtype=bool)
            for index in np.flatnonzero(pile.owners == plane).tolist():
                rows = np.maximum(rows, inside(index))
            return rows.T

        def slabs() -> Iterator[np.ndarray]:
            empty = np.zeros(grid.shape[:2], dtype=bool)
            for index in range(slices.count):
                yield np.maximum(empty, slices.cut(index, stack, drawing))[..., None]

        return Values(slabs, picked=words)

    return Image(grid, values)


def _segment_of(frame: Frame) -> int | None:
    return frame.get("SegmentIdentification", "ReferencedSegmentNumber")


def _interleaved(pile: Pile, numbers: list[float]) -> list[str]:
    """All segments share one grid, so those on planes of their own cut each other into layers."""
    segments = np.array([_segment_of(frame) for frame in pile.frames])
    for number in numbers:
        steps = np.diff(np.unique(pile.owners[segments == number]))
        if len(steps) > 1 and steps.min() > 1:
            return [
                f"the slices of other segments lie between those of segment {number}, which was "
                "left empty there. Save that segment in a file of its own"
            ]
    return []


def _full_value(dataset: Any, count: int, request: Request) -> float:
    """Some programs store a plain mask as fractions, and leave the maximum at 255."""
    stated = float(dataset.MaximumFractionalValue)
    if stated == 1 or any(pixels_of(dataset, index).max() > 1 for index in range(count)):
        return stated
    request.notes.append(f"its fractions are only 0 and 1 of {stated:g}, and 1 was taken as full")
    return 1.0


def _stack(pile: Pile) -> tuple[Stack, list[str]]:
    """A wide gap is either a thick slice or frames that were left out. The header helps to tell."""
    planes, gaps = pile.planes, np.diff(pile.planes)
    own = np.zeros(len(planes))
    np.maximum.at(own, pile.owners, [frame.thickness for frame in pile.frames])
    if len(planes) == 1 or (own.all() and np.ptp(own) > 0.02 * own.max()):
        return Stack.of_thicknesses(planes, np.where(own > 0, own, 1)), []
    stated, least = float(own.max()), float(gaps[gaps < 1.1 * gaps.min()].mean())
    is_sparse = stated > 0 and bool(_is_break(gaps, stated, 2).all())
    step = stated if is_sparse else least
    is_break = _is_break(gaps, step, 3)
    doubts = _doubts(pile.frames[0], gaps, is_break, step)
    return Stack.half_way(planes, is_break, step), doubts


def _is_break(gaps: Floats, step: float, row: int) -> Mask:
    """So many equal gaps in a `row` are thicker slices, and so is one that whole slices miss."""
    runs = np.cumsum(np.append(0, ~np.isclose(gaps[1:], gaps[:-1], rtol=0.02)))
    is_skip = is_multiple(gaps, step) & (np.bincount(runs)[runs] < row)
    return (gaps > 1.5 * step) & ((gaps > THICKEST) | is_skip)


def _doubts(frame: Frame, gaps: Floats, is_break: Mask, step: float) -> list[str]:
    stated, between = frame.thickness, frame.between
    if not np.isclose(step, stated, rtol=0.02) and (between or 0 < 1.5 * stated < step):
        return [
            f"it says that its slices are {stated:.4g} {'apart' if between else 'thick'}, but they "
            f"lie {step:.4g} apart, and that was taken. If it is wrong, give the size of a voxel "
            "as shape.spacing"
        ]
    if step > max(THICKEST, 1.5 * stated):
        return [
            f"it does not say how thick its slices are, and their distance of {step:.4g} mm was "
            "taken. If it leaves out empty slices, save it as NIfTI or NRRD on its scan's grid"
        ]
    is_near = is_break & (gaps <= THICKEST)
    if (is_near[1:] & is_near[:-1]).any() or (is_break.all() and (is_near.any() or not between)):
        return [
            f"its slices were taken to be {step:.4g} mm thick, as it says, so some stand alone "
            "between empty ones. If slices were skipped in drawing, interpolate them in the "
            "program that drew them"
        ]
    return []
