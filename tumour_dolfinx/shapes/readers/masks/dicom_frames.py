"""DICOM segmentations, series of images, and doses."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import pixel_array

from ....arrays import Floats, Ints, unit
from ...contents import Request, Unusable
from ...formats import is_dicom
from ...space import Space
from ..limits import truncated
from ..naming import Region
from .image import Grid, Image, Values
from .scalars import grey_values
from .streams import checked_shape, several_images

type Choose = Callable[[list[Region], str], tuple[list[Region], str]]

PATIENT_SPACE = Space("mm", "LPS")
SAME_PLANE = 0.01  # mm
_RESCALING = "RescaleSlope", "RescaleIntercept"


def open_segmentation(dataset: Any, choose: Choose, request: Request) -> Image:
    frames = _frames(dataset)
    if "PixelData" not in dataset or len(frames) != int(dataset.get("NumberOfFrames", 1)):
        raise truncated("some of its frames are missing")
    grid, slices = _stacked(frames, request, has_gaps=True)
    kind = dataset.SegmentationType

    def values() -> Values:
        regions = [
            Region(int(segment.SegmentNumber), str(segment.get("SegmentLabel", "")))
            for segment in dataset.SegmentSequence
            if segment.SegmentNumber != dataset.get("PixelPaddingValue", 0)
        ]
        wanted, words = choose(regions, "segment")
        numbers = [region.number or 0 for region in wanted]
        keeps_fractions = kind == "FRACTIONAL" and request.as_map
        if kind == "FRACTIONAL" and not keeps_fractions:
            request.notes.append("its fractions were cut at half")

        def inside(index: int) -> np.ndarray | bool:
            if kind == "LABELMAP":
                return np.isin(_pixels(dataset, index), numbers)
            if frames[index].get("SegmentIdentification", "ReferencedSegmentNumber") not in numbers:
                return False
            if keeps_fractions:
                return _pixels(dataset, index) / float(dataset.MaximumFractionalValue)
            half = float(dataset.MaximumFractionalValue) / 2 if kind == "FRACTIONAL" else 0
            return _pixels(dataset, index) > half

        def slabs() -> Iterator[np.ndarray]:
            for height in range(grid.shape[2]):
                rows = np.zeros(grid.shape[1::-1], dtype=bool)
                for index in np.flatnonzero(slices == height).tolist():
                    rows = np.maximum(rows, inside(index))
                yield rows.T[..., None]

        return Values(slabs, picked=words)

    return Image(grid, values)


def open_series(paths: list[Path], request: Request) -> Image:
    datasets = (pydicom.dcmread(path, stop_before_pixels=True) for path in paths if is_dicom(path))
    images = [d for d in datasets if "Rows" in d and d.get("Modality") not in ("SEG", "RTDOSE")]
    if not images:
        raise Unusable("holds no DICOM image, segmentation (SEG) or structure set (RTSTRUCT).")
    if (count := len({image.get("SeriesInstanceUID") for image in images})) > 1:
        raise Unusable(f"holds {count} DICOM series. Put the one that you mean in a folder.")

    frames = [frame for image in images for frame in _frames(image)]
    numbers = [number for image in images for number in range(len(_frames(image)))]
    grid, slices = _stacked(frames, request, has_gaps=False)

    def slabs() -> Iterator[Floats]:
        for index in np.argsort(slices):
            frame = frames[index]
            pixels = pixel_array(frame.dataset.filename, index=numbers[index])
            slope, intercept = (frame.get("PixelValueTransformation", key) for key in _RESCALING)
            yield (grey_values(pixels) * float(slope or 1) + float(intercept or 0)).T[..., None]

    def values() -> Values:
        if not request.as_map:
            raise Unusable(
                "is a DICOM image, not a segmentation. Segment it first, and give the SEG or "
                "RTSTRUCT file, or a mask."
            )
        if len(frames) > grid.shape[2]:
            raise several_images((*grid.shape, len(frames) // grid.shape[2]))
        return Values(slabs)

    return Image(grid, values)


def open_dose(dataset: Any, request: Request) -> Image:
    """RTDOSE gives the place of its first frame, and how far the others lie along the normal."""
    whole = _Frame(dataset)
    first = whole.numbers("PlanePosition", "ImagePositionPatient")
    normal = np.cross(*whole.numbers("PlaneOrientation", "ImageOrientationPatient").reshape(2, 3))
    offsets = np.array(dataset.get("GridFrameOffsetVector") or 0, dtype=float, ndmin=1)
    frames = [
        _Frame(dataset, {"PlanePositionSequence": [{"ImagePositionPatient": first + s * normal}]})
        for s in offsets - offsets[0]
    ]
    grid, slices = _stacked(frames, request, has_gaps=False)

    def slabs() -> Iterator[Floats]:
        for index in np.argsort(slices).tolist():
            yield (_pixels(dataset, index) * float(dataset.DoseGridScaling)).T[..., None]

    return Image(grid, lambda: Values(slabs))


class _Frame:
    """An attribute of a frame is its own, shared by all frames, or that of a plain image."""

    def __init__(self, dataset: Any, own: Any = None) -> None:
        self.dataset = dataset
        self._groups = [own or {}, *dataset.get("SharedFunctionalGroupsSequence", ())]

    def get(self, group: str, key: str) -> Any:
        items = [item for groups in self._groups for item in groups.get(f"{group}Sequence") or ()]
        return next((item.get(key) for item in (*items, self.dataset) if key in item), None)

    def numbers(self, group: str, key: str) -> Floats:
        if (found := self.get(group, key)) is None:
            raise Unusable(
                f"does not say where it lies in the patient (it has no {key}), or is truncated."
            )
        return np.array(found, dtype=float)


def _frames(dataset: Any) -> list[_Frame]:
    own = dataset.get("PerFrameFunctionalGroupsSequence") or [None]
    return [_Frame(dataset, groups) for groups in own]


def _stacked(frames: list[_Frame], request: Request, *, has_gaps: bool) -> tuple[Grid, Ints]:
    """The grid that the frames lie on, and the slice of each."""
    planes = np.array(
        [
            frame.numbers("PlaneOrientation", "ImageOrientationPatient").reshape(2, 3).T
            * frame.numbers("PixelMeasures", "PixelSpacing")[::-1]  # it starts with the rows'
            for frame in frames
        ]
    )
    shapes = {(frame.dataset.Columns, frame.dataset.Rows) for frame in frames}
    if len(shapes) > 1 or np.ptp(planes, axis=0).max() > 1e-3 * np.abs(planes).max():
        raise Unusable("has slices that differ in size or direction. Resample it on one grid.")
    places = np.array([frame.numbers("PlanePosition", "ImagePositionPatient") for frame in frames])
    normal = unit(np.cross(*planes[0].T))
    heights = places @ normal
    first, rise = places[heights.argmin()], np.ptp(heights)
    step = _distance(frames[0], heights, request, has_gaps)
    count = round(rise / step)
    # A tilted gantry shears the grid.
    across = (places[heights.argmax()] - first) / count if count else step * normal
    axes = np.column_stack([planes[0], across])
    index = np.linalg.solve(axes, (places - first).T).T
    slices = np.rint(index[:, 2]).astype(int)
    is_even = max(np.abs(index[:, :2]).max(), np.abs(index[:, 2] - slices).max()) <= 0.1
    if not is_even or not (has_gaps or len(set(slices.tolist())) == count + 1):
        raise Unusable(
            "has slices that are not evenly spaced, or some are missing. Resample it on one grid, "
            "and save it as NIfTI or NRRD."
        )
    return Grid(checked_shape((*shapes.pop(), count + 1)), first, axes, PATIENT_SPACE), slices


def _distance(frame: _Frame, heights: Floats, request: Request, has_gaps: bool) -> float:
    """Between slices. A segmentation leaves out its empty ones, so its gaps may be multiples."""
    gaps = np.diff(np.sort(heights))
    gaps = gaps[gaps > SAME_PLANE]
    keys = ("SpacingBetweenSlices", "SliceThickness")
    between, thickness = (abs(float(frame.get("PixelMeasures", key) or 0)) for key in keys)
    if len(gaps) == 0:
        return between or thickness or 1.0
    least = float(gaps[gaps < 1.5 * gaps.min()].mean())
    if has_gaps and between and not np.isclose(least, between, rtol=0.02):
        request.doubts.append(
            f"it says that its slices are {between:.4g} apart, but they lie {least:.4g} apart, "
            "and that was taken. If it is wrong, give the size of a voxel as shape.spacing"
        )
    return least


def _pixels(dataset: Any, index: int) -> np.ndarray:
    if dataset.BitsAllocated > 1 or dataset.file_meta.TransferSyntaxUID.is_encapsulated:
        return pixel_array(dataset, index=index)
    # A frame of bits may start within a byte.
    size = dataset.Rows * dataset.Columns
    start, skipped = divmod(index * size, 8)
    if 8 * len(dataset.PixelData) < int(dataset.NumberOfFrames) * size:
        raise truncated("some of its frames are missing")
    data = np.frombuffer(dataset.PixelData[start : start + size // 8 + 2], np.uint8)
    return np.unpackbits(data, bitorder="little")[skipped:][:size].reshape(dataset.Rows, -1)
