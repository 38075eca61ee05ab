"""The contours of a DICOM structure set (RTSTRUCT), each standing for a slab of one slice."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....arrays import Floats, Mask, length, unit
from ...contents import Request, Unusable
from ...raster import filled
from ..limits import check_claim, truncated
from ..naming import Region
from .dicom_frames import PATIENT_SPACE, SAME_PLANE, Choose
from .image import Grid, Image, Values
from .streams import checked_shape

_PIXELS = 256  # across the structure


def open_structures(dataset: Any, choose: Choose, request: Request) -> Image:
    if request.grid_only:
        raise Unusable("holds contours, and has no grid. Give its images' folder as --like.")
    contours = _contours(dataset)
    names = {
        int(roi.ROINumber): str(roi.get("ROIName", "")) for roi in dataset.StructureSetROISequence
    }
    regions = [Region(number, names.get(number, ""), number) for number in contours]
    if not regions:
        raise Unusable("holds no closed contour.")
    if isinstance(request.spacing, tuple):
        raise Unusable("holds contours in millimetres, so shape.spacing does not apply.")
    wanted, words = choose(regions, "structure")
    frame = _frame_of([loop for region in wanted for loop in contours[region.key]])
    structures = [[loop @ frame for loop in contours[region.key]] for region in wanted]
    loops = [loop for structure in structures for loop in structure]
    if max(np.ptp(loop[:, 2]) for loop in loops) > 0.1:
        raise Unusable("has contours that do not lie in parallel planes. Export it as a mask.")

    points = np.vstack(loops)[:, :2]
    pixel = np.ptp(points, axis=0).max() / _PIXELS
    corner = points.min(axis=0) - 1.5 * pixel
    counts = np.ceil(np.ptp(points, axis=0) / pixel).astype(int) + 4
    planes = _distinct([loop[:, 2].mean() for loop in loops])
    heights, step, sources = _slices(planes, request)

    def slabs() -> Iterator[Mask]:
        for source in sources:
            inside = np.zeros(counts, dtype=bool)
            for structure in structures if source >= 0 else ():
                own = [x for x in structure if np.abs(planes - x[:, 2].mean()).argmin() == source]
                inside |= _within([(loop[:, :2] - corner) / pixel for loop in own], counts)
            yield inside[..., None]

    origin, axes = frame @ [*corner, heights[0]], frame * [pixel, pixel, step]
    grid = Grid(checked_shape((*counts, len(heights))), origin, axes, PATIENT_SPACE)
    words += f", from contours on {len(planes)} slices"
    return Image(grid, lambda: Values(slabs, picked=words), is_traced=True)


def _contours(dataset: Any) -> dict[int, list[Floats]]:
    """The closed ones of each structure."""
    # pydicom reads a file that ends early without a word.
    if "ROIContourSequence" not in dataset or not _is_whole(dataset):
        raise truncated("it ends within its contours")
    found: dict[int, list[Floats]] = {}
    total = 0
    for roi in dataset.ROIContourSequence:
        for contour in roi.get("ContourSequence") or ():
            if not str(contour.ContourGeometricType).startswith("CLOSED"):
                continue
            data = contour.get_item("ContourData").value  # as text, it is parsed far sooner here
            numbers = data.strip(b"\0 ").split(b"\\") if isinstance(data, bytes) else data
            loop = np.array(numbers, dtype=float).reshape(-1, 3)
            check_claim(total := total + len(loop), "points")
            if len(loop) != contour.NumberOfContourPoints or not np.isfinite(loop).all():
                raise truncated("a contour lacks some of its points")
            if len(loop) >= 3:
                found.setdefault(int(roi.ReferencedROINumber), []).append(loop)
    return found


def _is_whole(dataset: Any) -> bool:
    raw = dataset.get_item("ROIContourSequence")
    return not raw.is_raw or raw.length in (len(raw.value or b""), 0xFFFFFFFF)


def _frame_of(loops: list[Floats]) -> Floats:
    """Columns: two directions within the contours' planes, and their normal."""
    areas = np.array([np.cross(x - x[0], np.roll(x, -1, axis=0) - x[0]).sum(axis=0) for x in loops])
    if length(areas).max() == 0:
        raise Unusable("encloses nothing: its contours have no area.")
    normal = unit(np.sign(areas @ areas[length(areas).argmax()]) @ areas)
    normal *= np.sign(normal[np.abs(normal).argmax()])
    first = np.eye(3)[int(abs(normal[0]) > 0.9)]
    first = unit(first - (first @ normal) * normal)
    return np.column_stack([first, np.cross(normal, first), normal])


def _distinct(heights: list[float]) -> Floats:
    ordered = np.sort(heights)
    return ordered[np.append(True, np.diff(ordered) > 5 * SAME_PLANE)]


def _slices(planes: Floats, request: Request) -> tuple[Floats, float, list[int]]:
    """Evenly spaced heights, their distance, and the plane that each copies, or -1 for none."""
    if len(planes) == 1:
        return planes, 1.0, [0]
    gaps = np.diff(planes)
    before, after = np.append(0, gaps[:-1]), np.append(gaps[1:], 0)
    # A change of the slices' thickness widens several gaps in a row. A break widens one.
    is_break = (gaps > 1.5 * np.maximum(before, after)) & (len(gaps) > 1)
    if is_break.any():
        request.doubts.append(
            f"its contours skip {gaps[is_break].max():.3g} mm, and that gap was left empty. If "
            "slices were skipped in drawing, interpolate them in the program that drew them"
        )
    usual = np.median(gaps[~is_break])
    reach = np.where(is_break, usual, gaps) / 2
    low, high = planes - np.append(reach[0], reach), planes + np.append(reach, reach[-1])
    is_even = np.allclose(gaps[~is_break], usual, rtol=0.02)
    is_even &= np.allclose(gaps / usual, np.rint(gaps / usual), atol=0.1)
    if not is_even:
        request.doubts.append(
            f"its contours are from {gaps.min():.3g} to {gaps.max():.3g} mm apart, and each was "
            "taken to reach half way to the next. Check that no slice was skipped in drawing"
        )
    count = round((high[-1] - low[0]) / (usual if is_even else gaps.min() / 8))
    check_claim(count, "slices", 10_000)
    step = (high[-1] - low[0]) / count
    heights = low[0] + step * (np.arange(count) + 0.5)
    plane = np.searchsorted(low, heights, side="right") - 1
    return heights, step, np.where(heights <= high[plane], plane, -1).tolist()


def _within(loops: list[Floats], shape: Any) -> Mask:
    """A contour within another is a hole."""
    if not loops:
        return np.zeros(shape, dtype=bool)
    starts, ends = np.vstack(loops), np.vstack([np.roll(loop, -1, axis=0) for loop in loops])
    return filled(np.stack([starts, ends], axis=1), tuple(shape))
