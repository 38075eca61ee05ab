"""The contours of a DICOM structure set (RTSTRUCT), each standing for a slab of one slice."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ....arrays import Floats, Ints, Mask, length, unit
from ...contents import Request, Unusable
from ...space import Space
from ..limits import check_claim, truncated
from ..naming import Region
from .dicom_contours import drawn, enclosed
from .dicom_frames import Choose, gridless, patient_space
from .image import Grid, Image, Values
from .slices import THICKEST, Slices, Stack, distinct_planes
from .streams import checked_shape

_PIXELS = 256  # across the structure
_SAME_PLANE = 0.05  # mm; programs that edit a file round its heights differently
_ROUNDING = 0.25  # mm; coordinates with one decimal leave a tilted contour this far from flat
_CURE = "If slices were skipped in drawing, interpolate them in the program that drew them"
_SEPARATE = "Draw separate lesions as separate structures, and list them in shape.label"


@dataclass(frozen=True)
class _Contour:
    points: Floats
    kind: str
    thickness: float  # of its slab, or 0 if that is not stated

    @property
    def is_closed(self) -> bool:
        return self.kind.startswith(("CLOSED", "INTERPOLATED"))


def open_structures(dataset: Any, choose: Choose, request: Request) -> Image:
    if not request.needs_grid:
        return gridless(_space(dataset, list(dataset.StructureSetROISequence), request))
    if request.grid_only:
        raise Unusable("holds contours, and has no grid. Give its images' folder as --like.")
    contours = _contours(dataset)
    rois = {int(roi.ROINumber): roi for roi in dataset.StructureSetROISequence}
    regions = [
        Region(number, str(rois.get(number, {}).get("ROIName", "")), number)
        for number, own in contours.items()
        if any(contour.is_closed for contour in own)
    ]
    if not regions:
        raise Unusable("holds no closed contour.")
    if isinstance(request.spacing, tuple):
        raise Unusable("holds contours in millimetres, so shape.spacing does not apply.")
    wanted, words = choose(regions, "structure")
    if not all(one.is_closed for region in wanted for one in contours[region.key]):
        request.doubts.append(
            "some of its contours are open, and were left out. Close them in the program that "
            "drew them"
        )
    structures = [[one for one in contours[region.key] if one.is_closed] for region in wanted]
    loops = [contour.points for structure in structures for contour in structure]
    frame = _frame_of(loops)
    if (warp := max(np.ptp(loop @ frame[:, 2]) for loop in loops)) > _ROUNDING:
        raise Unusable("has contours that do not lie in parallel planes. Export it as a mask.")
    points = np.vstack(loops) @ frame[:, :2]
    pixel = np.ptp(points, axis=0).max() / _PIXELS
    tolerance = max(min(_SAME_PLANE, pixel), warp)
    planes = _planes([one for own in structures for one in own], frame, tolerance)[0]
    lone = _slice_distance(list(contours.values()), frame, tolerance, planes)
    stacks = [_stack(own, frame, tolerance, lone, request) for own in structures]
    request.notes[:], request.doubts[:] = map(dict.fromkeys, (request.notes, request.doubts))
    slices = Slices.holding([stack for stack, _ in stacks])

    corner = points.min(axis=0) - 1.5 * pixel
    counts = tuple((np.ceil(np.ptp(points, axis=0) / pixel).astype(int) + 4).tolist())

    def cut(index: int, stack: Stack, areas: list[shapely.Geometry]) -> Mask:
        return slices.cut(index, stack, lambda plane: drawn(areas[plane], corner, pixel, counts))

    def slabs() -> Iterator[Mask]:
        for index in range(slices.count):
            inside = np.zeros(counts, dtype=bool)
            for stack, areas in stacks:
                inside |= cut(index, stack, areas)
            yield inside[..., None]

    origin, axes = frame @ [*corner, slices.first], frame * [pixel, pixel, slices.step]
    space = _space(dataset, [rois.get(region.key, {}) for region in wanted], request)
    grid = Grid(checked_shape((*counts, slices.count)), origin, axes, space)
    words += f", from contours on {len(planes)} slices"
    return Image(grid, lambda: Values(slabs, picked=words), is_traced=True)


def _space(dataset: Any, rois: list[Any], request: Request) -> Space:
    """Each structure names its own frame of reference."""
    own = sorted({str(roi.get("ReferencedFrameOfReferenceUID") or "") for roi in rois} - {""})
    if len(own) > 1:
        request.doubts.append(
            "its structures lie in different DICOM frames of reference, and were not registered. "
            "Check that they lie over each other"
        )
    of_file = [*dataset.get("ReferencedFrameOfReferenceSequence", ()), dataset]
    return patient_space(own[0] if own else of_file[0].get("FrameOfReferenceUID"))


def _contours(dataset: Any) -> dict[int, list[_Contour]]:
    """Those of each structure that have three points or more."""
    # pydicom reads a file that ends early without a word.
    if "ROIContourSequence" not in dataset or not _is_whole(dataset):
        raise truncated("it ends within its contours")
    found: dict[int, list[_Contour]] = {}
    total = 0
    for roi in dataset.ROIContourSequence:
        for contour in roi.get("ContourSequence") or ():
            if (kind := str(contour.ContourGeometricType)) == "POINT":
                continue
            data = contour.get_item("ContourData").value  # as text, it is parsed far sooner here
            numbers = data.strip(b"\0 ").split(b"\\") if isinstance(data, bytes) else data
            loop = np.array(numbers, dtype=float).reshape(-1, 3)
            check_claim(total := total + len(loop), "points")
            if len(loop) != contour.NumberOfContourPoints or not np.isfinite(loop).all():
                raise truncated("a contour lacks some of its points")
            if thickness := abs(float(contour.get("ContourSlabThickness") or 0)):
                loop += np.array(contour.get("ContourOffsetVector") or 0, dtype=float)
            if len(loop) >= 3:
                own = found.setdefault(int(roi.ReferencedROINumber), [])
                own.append(_Contour(loop, kind, thickness))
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


def _planes(contours: list[_Contour], frame: Floats, tolerance: float) -> tuple[Floats, Ints]:
    heights = np.array([contour.points.mean(axis=0) @ frame[:, 2] for contour in contours])
    return distinct_planes(heights, tolerance)


def _slice_distance(
    structures: list[list[_Contour]], frame: Floats, tolerance: float, chosen: Floats
) -> float:
    """As far as any structure of the file shows it, or else the planes of those chosen."""
    flat = [[c for c in own if np.ptp(c.points @ frame[:, 2]) <= tolerance] for own in structures]
    gaps = [np.diff(_planes(own, frame, tolerance)[0]) for own in flat if own]
    usual = [np.median(own) for own in gaps if len(own)]
    return float(min(usual or np.diff(chosen), default=1)) if len(chosen) > 1 else 1.0


def _stack(
    contours: list[_Contour], frame: Floats, tolerance: float, lone: float, request: Request
) -> tuple[Stack, list[shapely.Geometry]]:
    """The slabs of one structure, and the area in each. A single one is as thick as `lone`."""
    planes, owners = _planes(contours, frame, tolerance)
    areas, stated = [], np.zeros(len(planes))
    for plane in range(len(planes)):
        own = [contours[index] for index in np.flatnonzero(owners == plane)]
        is_xor = any(contour.kind.endswith("XOR") for contour in own)
        area, met = enclosed([contour.points @ frame[:, :2] for contour in own], is_xor)
        areas.append(area)
        stated[plane] = max(contour.thickness for contour in own)
        if "repeated" in met:
            request.notes.append("a repeated contour was counted once")
        if "nested" in met:
            request.notes.append("a contour within another was taken as a hole")
        if "thin" in met:
            request.doubts.append(
                "a contour lies just within another, which leaves only a thin ring. If it was "
                "drawn twice, delete one of the two"
            )
        if "overlapping" in met:
            request.doubts.append(
                "some contours on one slice overlap, and were joined. If one was meant as a hole, "
                "draw it wholly within the other"
            )
    if stated.any():
        stack = _as_stated(planes, np.where(stated, stated, np.median(stated[stated > 0])), request)
    elif len(planes) > 1:
        stack = _as_they_lie(planes, areas, lone, request)
    else:
        stack = Stack.of_thicknesses(planes, np.array([lone]))
        if lone > THICKEST:
            request.doubts.append(
                f"a structure lies on a single slice, which was taken to be {lone:.3g} mm thick. "
                "Export it as a mask"
            )
    if stack.is_break.any():
        widest = np.diff(planes)[stack.is_break].max()
        request.doubts.append(
            f"its contours skip {widest:.3g} mm, and that gap was left empty. {_CURE}"
        )
    if _skips_a_lesion(areas):
        request.doubts.append(
            "one lesion has no contour on a slice between two of its own, where another has one, "
            f"and it was left empty there. {_CURE}. {_SEPARATE}"
        )
    return stack, areas


def _as_stated(planes: Floats, thicknesses: Floats, request: Request) -> Stack:
    stack = Stack.of_thicknesses(planes, thicknesses)
    if not np.allclose(stack.high - stack.low, thicknesses, rtol=0.05):
        request.doubts.append(
            f"its slabs of {np.median(thicknesses):.3g} mm do not fit the distances between its "
            "contours, and were made to meet. Check the thickness in the program that drew them"
        )
    return stack


def _as_they_lie(
    planes: Floats, areas: list[shapely.Geometry], finest: float, request: Request
) -> Stack:
    """`finest` is the distance between slices that the whole file shows."""
    gaps = np.diff(planes)
    beside = np.maximum(np.append(0, gaps[:-1]), np.append(gaps[1:], 0))
    # A change of the slices' thickness widens several gaps in a row. A break widens one.
    is_wide = (gaps > 1.5 * beside) & (len(gaps) > 1)
    is_wide |= (gaps > THICKEST) & (gaps > 2.5 * gaps.min())
    skips_one = gaps < 2.5 * np.minimum(beside, gaps[~is_wide].max())
    # Contours that do not lie over each other say nothing of the thickness of a slice.
    is_aside = ~shapely.intersects(areas[:-1], areas[1:])
    is_wide |= is_aside & (gaps > 1.5 * finest)
    is_break = is_wide & ~(skips_one & _goes_on(areas))
    kept = gaps[~is_break]
    usual = finest if is_wide.all() else float(np.median(gaps[~is_wide]))
    if len(kept) and np.ptp(kept) > 0.1 * usual:
        request.doubts.append(
            f"its contours are from {kept.min():.3g} to {kept.max():.3g} mm apart, and each was "
            f"taken to reach half way to the next. {_CURE}. {_SEPARATE}"
        )
    elif len(kept) and (usual > min(THICKEST, 1.5 * finest) or is_aside.all()):
        request.doubts.append(
            f"its contours are {usual:.3g} mm apart, and each was taken to be that thick. "
            f"{_SEPARATE}"
        )
    return Stack.half_way(planes, is_break, usual)


def _skips_a_lesion(areas: list[shapely.Geometry]) -> bool:
    """Whether a plane lacks a sizeable patch that the planes on both sides of it have."""
    least = 0.05 * max(shapely.area(areas))
    return any(
        patch.area > least and not patch.intersects(middle)
        for below, middle, above in zip(areas, areas[1:], areas[2:], strict=False)
        for patch in shapely.get_parts(below & above)
    )


def _goes_on(areas: list[shapely.Geometry]) -> Mask:
    """Across each gap, whether the contours lie over each other and are not two lesions' tips."""
    sizes = np.pad(shapely.area(areas), 1)
    shared = shapely.area(shapely.intersection(areas[:-1], areas[1:]))
    below, above = sizes[1:-2], sizes[2:-1]
    are_tips = (below < 0.95 * sizes[:-3]) & (above < 0.95 * sizes[3:])
    return (shared > 0.5 * np.minimum(below, above)) & ~are_tips
