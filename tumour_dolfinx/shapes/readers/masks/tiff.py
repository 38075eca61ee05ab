"""TIFF pictures and stacks, with their stored values and the calibration of ImageJ or OME."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...contents import Request, Unusable
from ...space import PIXEL, unit_named, unit_ratio
from ..limits import MOST_BYTES, check_claim, truncated
from .image import Grid, Image, Values
from .pictures import calibration_of_print, picture_grid
from .plane_pictures import colour_codes, packed, picture_values
from .streams import checked_shape, several_images, slabs_in

_NOT_SLICES = {"T": "frames", "C": "channels"}
_MOST_CHANNELS = 4
_JPEG = (6, 7, 33007, 34892)
_PER_INCH = {2: 1, 3: 2.54, 4: 25.4, 5: 25_400}  # by ResolutionUnit
_MISSING = (
    "corrupt",
    "missing",
    "invalid page",
    "failed to",
    "truncated",
    "invalid offset",
    "value offset",
)


def open_tiff(path: Path, request: Request) -> Image:
    with _opened(path) as file:
        series, page = _series(file, request), file.series[0].keyframe
        width, height = page.imagewidth, page.imagelength
        lengths, depth, samples = _layout(series, request)
        shape = checked_shape((width, height, depth)[: 2 + (depth > 1)])
        is_split = samples < page.samplesperpixel
        orientation = int(page.tags.valueof("Orientation", 1))
        grid = _grid(file, shape, is_turned=orientation > 4)
        palette = None if page.colormap is None or page.photometric != 3 else _palette(page)
        palette = None if request.as_map else palette  # ImageJ's colour table only shows the values
        lossy = page.compression in _JPEG

    def slices() -> Iterator[np.ndarray]:
        with _opened(path) as file:
            for own in _series(file, Request()):
                for pixels in _slices(file, own):
                    for rows in np.moveaxis(pixels, 2, 0) if is_split else [pixels]:
                        yield _upright(rows, orientation)

    def planes() -> Iterator[np.ndarray]:
        return (np.atleast_3d(pixels)[..., :1].swapaxes(0, 1) for pixels in slices())

    def values() -> Values:
        if math.prod(lengths.values()) > depth:
            if len(lengths) > 1:
                raise several_images((width, height, *lengths.values()))
            raise Unusable(
                f"holds several images: its {math.prod(lengths.values())} pictures are called "
                f"{_NOT_SLICES[next(iter(lengths))]}. Export one. If they are slices, give the "
                "three sizes of a voxel as shape.spacing."
            )
        if depth == 1:
            (pixels,) = slices()
            return picture_values(pixels, request, palette=palette, lossy=lossy)
        if samples >= 3 or any(isinstance(label, str) for label in request.labels):
            codes = colour_codes(request.labels)
            return Values(lambda: (_codes(s, palette) for s in slices()), codes, coloured=True)
        return Values(planes, request.labels, either_tone=True, lossy=lossy)

    return Image(grid, values)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile logs what is missing from a file, and goes on without it."""
    log, heard = logging.getLogger("tifffile"), BufferingHandler(10**6)
    log.addHandler(heard)
    try:
        with tifffile.TiffFile(path) as file:
            if not file.series:
                raise Unusable("holds no picture, and may be truncated.")
            yield file
    finally:
        log.removeHandler(heard)
    for message in (record.getMessage().lower() for record in heard.buffer):
        # Of the tags, only the description matters: it holds the calibration.
        matters = "tifftag" not in message or "tifftag 270" in message
        if matters and any(word in message for word in _MISSING):
            raise truncated("some of its pictures are missing or damaged")


def _series(file: Any, request: Request) -> list[Any]:
    """The first image at its full size. Slices that were saved one by one are a series each."""
    first, *others = file.series
    alike = [s for s in others if (s.shape, s.dtype) == (first.shape, first.dtype)]
    if any(s.size >= first.size for s in others) and (file.is_ome or len(alike) < len(others)):
        raise Unusable(f"holds several images ({len(file.series)} series). Export one of them.")
    if len(alike) < len(others) or first.is_pyramidal:
        request.notes.append("its largest picture was read, and not the smaller ones")
    return [first, *alike]


def _layout(series: list[Any], request: Request) -> tuple[dict[str, int], int, int]:
    """The lengths of the axes across the pictures, the slices among them, and a pixel's samples."""
    first, page = series[0], series[0].keyframe
    samples = page.samplesperpixel
    lengths = {a: n for a, n in zip(first.axes, first.shape, strict=True) if a not in "XYS"}
    if not first.axes.replace("S", "").endswith("YX"):
        lengths = {"I": first.size // (page.imagewidth * page.imagelength * samples)}
    lengths = {axis: n for axis, n in {**lengths, "series": len(series)}.items() if n > 1}
    # Programs often call slices frames, channels or colours. Three sizes say that they are slices.
    spacing = request.spacing or (request.run and request.run.spacing)
    is_told, doubtful = isinstance(spacing, tuple) and len(spacing) == 3, None
    if first.axes == "SYX" and first.kind == "shaped" and not lengths:  # tifffile's own guess
        if is_told:
            return {"Z": samples}, samples, 1
        doubtful = f"its {samples} planes were taken as the colours of one picture"
    elif list(lengths) == ["C"] and lengths["C"] > _MOST_CHANNELS and not is_told:
        doubtful = f"it calls its {lengths['C']} pictures channels, but they were taken as slices"
        lengths = {"Z": lengths["C"]}
    if doubtful:
        request.doubts.append(f"{doubtful}. If they are slices, give three sizes as shape.spacing")
    across = [n for axis, n in lengths.items() if is_told or axis not in _NOT_SLICES]
    return lengths, lengths.get("Z", across[0] if across else 1), samples


def _slices(file: Any, series: Any) -> Iterator[np.ndarray]:
    """Each with rows, columns and perhaps samples."""
    page = series.keyframe
    check_claim(page.nbytes, "bytes in a page", MOST_BYTES)
    if series.is_truncated:  # ImageJ describes only the first slice of a large stack
        file.filehandle.seek(series.dataoffset)
        shape, dtype = (
            (page.size, series.size // page.size),
            page.dtype.newbyteorder(file.byteorder),
        )
        slabs = slabs_in(file.filehandle, shape, dtype)
        pages: Iterator[np.ndarray] = (flat for slab in slabs for flat in slab.T)
    else:
        pages = map(_pixels, series)
    for pixels in pages:
        # A page has separate samples, depth, rows, columns and interleaved samples.
        for own in np.moveaxis(pixels.reshape(page.shaped), 0, -1):
            own = own.reshape(*own.shape[:2], -1)
            yield own[..., 0] if own.shape[2] == 1 else own


def _pixels(page: Any) -> np.ndarray:
    ends = () if page is None else map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if page is None or max(ends, default=math.inf) > page.parent.filehandle.size:
        raise truncated("some of its pictures are missing")
    with page.parent.filehandle.lock:
        return page.asarray(maxworkers=1)


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    if orientation in (2, 3, 7, 8):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 6, 7):
        pixels = pixels[::-1]
    return pixels.swapaxes(0, 1) if orientation > 4 else pixels


def _palette(page: Any) -> np.ndarray:
    colours = page.colormap.T
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)


def _codes(pixels: np.ndarray, palette: np.ndarray | None) -> np.ndarray:
    if pixels.ndim == 2:
        pixels = np.dstack([pixels] * 3) if palette is None else palette[pixels]
    return packed(pixels).T[..., None]


def _grid(file: Any, shape: tuple[int, ...], is_turned: bool) -> Grid:
    sizes, units = _ome(file) if file.is_ome else _imagej(file) if file.is_imagej else _plain(file)
    order = [1, 0, 2] if is_turned else [0, 1, 2]
    shape = tuple(shape[axis] for axis in order[: len(shape)])
    if None in sizes[:2]:
        return picture_grid(shape, None, None)
    doubt = "it gives no distance between its slices" if len(shape) == 3 and not sizes[2] else None
    # ImageJ leaves out a distance of one unit.
    given = [size or (1.0 if file.is_imagej else sizes[0]) for size in sizes]
    same = tuple(abs(given[a]) * unit_ratio(units[a], units[0]) for a in order[: len(shape)])
    return picture_grid(shape, same, units[0], doubt)


type Calibration = tuple[list[Any], list[str | None]]  # a size or None, and a unit, for x, y and z


def _ome(file: Any) -> Calibration:
    pixels = next(ElementTree.fromstring(file.ome_metadata).iterfind(".//{*}Pixels"))
    sizes = [float(pixels.get(f"PhysicalSize{axis}", 0)) or None for axis in "XYZ"]
    return sizes, [unit_named(pixels.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "XYZ"]


def _imagej(file: Any) -> Calibration:
    about, resolution = file.imagej_metadata, file.pages[0].get_resolution(1, 1)
    name = about.get("unit")
    units = [unit_named(about.get(key, name)) for key in ("unit", "yunit", "zunit")]
    is_plain = resolution == (1, 1) and "spacing" not in about and (not name or units[0] == PIXEL)
    if is_plain or min(resolution) <= 0:
        return [None] * 3, units
    return [1 / resolution[0], 1 / resolution[1], about.get("spacing")], units


def _plain(file: Any) -> Calibration:
    page = file.pages[0]
    resolution, per_inch = page.get_resolution(1, 1), _PER_INCH.get(int(page.resolutionunit))
    sizes, unit = calibration_of_print(tuple(np.multiply(resolution, per_inch or 1)))
    if sizes and not per_inch:
        return [1 / resolution[0], 1 / resolution[1], None], [None] * 3
    return [*(sizes or (None, None)), None], [unit] * 3
