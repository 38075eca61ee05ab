"""The frames of DICOM images: where they lie, and the values of a series or a dose."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ....arrays import Floats, length, unit
from ...contents import Request, Unusable
from ...formats import is_dicom
from ...space import Space
from ..limits import truncated
from ..naming import Region
from .dicom_codecs import decoded
from .image import Grid, Image, Values
from .scalars import grey_values
from .slices import Slices, Stack, distinct_planes
from .streams import checked_shape, several_images

type Choose = Callable[[list[Region], str], tuple[list[Region], str]]

_SAME_PLANE = 0.01  # mm; positions are often rounded to two decimals
_RESCALING = "RescaleSlope", "RescaleIntercept"


def patient_space(reference: object) -> Space:
    """Only a digest of the frame of reference is kept, since its UID leads to the patient."""
    digest = hashlib.sha256(str(reference).encode()).hexdigest()[:16] if reference else None
    return Space("mm", "LPS", reference=digest)


def gridless(space: Space) -> Image:
    """For a caller that wants only the frame and the unit."""
    grid = Grid((2, 2, 2), np.zeros(3), np.eye(3), space)
    return Image(grid, lambda: Values(list), is_traced=True)


def open_series(paths: list[Path], request: Request) -> Image:
    datasets = (pydicom.dcmread(path, stop_before_pixels=True) for path in paths if is_dicom(path))
    images = [d for d in datasets if "Rows" in d and d.get("Modality") not in ("SEG", "RTDOSE")]
    if not images:
        raise Unusable("holds no DICOM image, segmentation (SEG) or structure set (RTSTRUCT).")
    if (count := len({image.get("SeriesInstanceUID") for image in images})) > 1:
        raise Unusable(f"holds {count} DICOM series. Put the one that you mean in a folder.")

    frames = [frame for image in images for frame in frames_of(image)]
    numbers = [number for image in images for number in range(len(frames_of(image)))]
    if not request.needs_grid:
        return gridless(frames[0].space)
    pile = Pile(frames)
    grid = pile.even_grid()

    def slabs() -> Iterator[Floats]:
        for index in np.argsort(pile.owners):
            frame = frames[index]
            pixels = decoded(frame.dataset, numbers[index])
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
    whole = Frame(dataset)
    first = whole.numbers("PlanePosition", "ImagePositionPatient")
    normal = np.cross(*whole.numbers("PlaneOrientation", "ImageOrientationPatient").reshape(2, 3))
    offsets = np.array(dataset.get("GridFrameOffsetVector") or 0, dtype=float, ndmin=1)
    frames = [
        Frame(dataset, {"PlanePositionSequence": [{"ImagePositionPatient": first + s * normal}]})
        for s in offsets - offsets[0]
    ]
    pile = Pile(frames)

    def slabs() -> Iterator[Floats]:
        for index in np.argsort(pile.owners).tolist():
            yield (pixels_of(dataset, index) * float(dataset.DoseGridScaling)).T[..., None]

    return Image(pile.even_grid(), lambda: Values(slabs))


class Frame:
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

    @property
    def between(self) -> float:
        """The distance between slices, or 0 if it is not stated."""
        return abs(float(self.get("PixelMeasures", "SpacingBetweenSlices") or 0))

    @property
    def thickness(self) -> float:
        """Of the slab that it says it stands for, or 0."""
        return self.between or abs(float(self.get("PixelMeasures", "SliceThickness") or 0))

    @property
    def space(self) -> Space:
        return patient_space(self.dataset.get("FrameOfReferenceUID"))


def frames_of(dataset: Any) -> list[Frame]:
    own = dataset.get("PerFrameFunctionalGroupsSequence") or [None]
    return [Frame(dataset, groups) for groups in own]


class Pile:
    """Frames on parallel `planes`. Each has its own among the `owners`."""

    def __init__(self, frames: list[Frame]) -> None:
        axes = np.array(
            [
                frame.numbers("PlaneOrientation", "ImageOrientationPatient").reshape(2, 3).T
                * frame.numbers("PixelMeasures", "PixelSpacing")[::-1]  # it starts with the rows'
                for frame in frames
            ]
        )
        shapes = {(frame.dataset.Columns, frame.dataset.Rows) for frame in frames}
        if len(shapes) > 1 or np.ptp(axes, axis=0).max() > 1e-3 * np.abs(axes).max():
            raise Unusable("has slices that differ in size or direction. Resample it on one grid.")
        places = np.array([one.numbers("PlanePosition", "ImagePositionPatient") for one in frames])
        normal = unit(np.cross(*axes[0].T))
        heights = places @ normal
        self.frames, self._shape = frames, shapes.pop()
        pixel = float(length(axes[0].T).min())
        self.planes, self.owners = distinct_planes(heights, min(_SAME_PLANE, 0.1 * pixel))
        first, last = places[heights.argmin()], places[heights.argmax()]
        # A tilted gantry shears the grid.
        across = (last - first) / np.ptp(heights) if len(self.planes) > 1 else normal
        self._axes, self._base = np.column_stack([axes[0], across]), first - heights.min() * across
        if np.abs(np.linalg.solve(self._axes, (places - first).T)[:2]).max() > 0.1:
            raise _uneven()

    def grid(self, slices: Slices) -> Grid:
        shape = checked_shape((*self._shape, slices.count))
        origin = self._base + slices.first * self._axes[:, 2]
        return Grid(shape, origin, self._axes * [1, 1, slices.step], self.frames[0].space)

    def even_grid(self) -> Grid:
        """Of an image, which leaves out no slice."""
        is_break = np.zeros(len(self.planes) - 1, dtype=bool)
        stack = Stack.half_way(self.planes, is_break, self.frames[0].thickness or 1.0)
        if not (slices := Slices.holding([stack])).is_even or slices.count != len(self.planes):
            raise _uneven()
        return self.grid(slices)


def _uneven() -> Unusable:
    return Unusable(
        "has slices that are not evenly spaced, or some are missing. Resample it on one grid, "
        "and save it as NIfTI or NRRD."
    )


def pixels_of(dataset: Any, index: int) -> np.ndarray:
    if dataset.BitsAllocated > 1 or dataset.file_meta.TransferSyntaxUID.is_encapsulated:
        return decoded(dataset, index)
    # A frame of bits may start within a byte.
    size = dataset.Rows * dataset.Columns
    start, skipped = divmod(index * size, 8)
    if 8 * len(dataset.PixelData) < int(dataset.NumberOfFrames) * size:
        raise truncated("some of its frames are missing")
    data = np.frombuffer(dataset.PixelData[start : start + size // 8 + 2], np.uint8)
    return np.unpackbits(data, bitorder="little")[skipped:][:size].reshape(dataset.Rows, -1)
