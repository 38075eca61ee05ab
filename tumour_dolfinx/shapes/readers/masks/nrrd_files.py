"""NRRD, with the named and perhaps overlapping segments of 3D Slicer."""

import bz2
import gzip
import math
import re
from collections.abc import Iterator
from contextlib import nullcontext
from functools import reduce
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from ....arrays import Floats
from ....text import decode
from ...contents import Request, Unusable
from ...space import Space, unit_named, unit_ratio
from ..limits import MOST_BYTES, check_claim
from ..naming import Region, chosen, listed
from .image import Grid, Image, Slabs, Values
from .streams import checked_shape, data_file, several_images, slabs_in, spans

_STREAMS: dict[str, Any] = {
    "raw": nullcontext,
    **dict.fromkeys(("gzip", "gz"), gzip.open),
    **dict.fromkeys(("bzip2", "bz2"), bz2.open),
}
_FRAMES = {
    "right-anterior-superior": "RAS",
    "left-anterior-superior": "LAS",
    "left-posterior-superior": "LPS",
}
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color", "vector")
_BYTES = {"char|8": 1, "short|16": 2, "long ?long|64": 8, "int": 4}  # the first that matches


def open_nrrd(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        try:
            header = nrrd.read_header(file)
        except (nrrd.NRRDError, ValueError):  # the text would quote a line of the header
            raise Unusable("is not an NRRD image, or its header is damaged or truncated.") from None
        end = file.tell()
        file.seek(0)
        text = decode(file.read(end))  # pynrrd drops the letters that are not ASCII
    sizes = tuple(map(int, header["sizes"]))
    kinds = [kind.lower() for kind in header.get("kinds", ["???"] * len(sizes))]
    spatial = np.array([kind in _SPATIAL_KINDS for kind in kinds])
    if "space directions" in header:
        spatial = ~np.isnan(np.asarray(header["space directions"], dtype=float)).all(axis=1)
    elif "spacings" in header and spatial.sum() > 3:
        spatial &= ~np.isnan(header["spacings"])
    spatial &= np.cumsum(spatial) <= 3
    grid = _grid(header, text, spatial)
    others = [axis for axis in np.flatnonzero(~spatial) if sizes[axis] > 1]
    segments = _segments(text, is_layered=bool(others))

    def layers() -> Iterator[np.ndarray]:
        """Slabs with the one axis that is not spatial in front."""
        shape = (math.prod(sizes[axis] for axis in others), *grid.shape)
        fields = {key.replace(" ", ""): value for key, value in header.items()}
        in_order = not others or others[0] < np.argmax(spatial)
        is_plain = in_order and not fields.get("lineskip") and not fields.get("byteskip")
        source = data_file(path, fields["datafile"]) if "datafile" in fields else path
        if is_plain and header["encoding"] in _STREAMS:
            with source.open("rb") as file:
                file.seek(end if source == path else 0)
                with _STREAMS[header["encoding"]](file) as stream:
                    yield from slabs_in(stream, shape, _number_type(header))
            return
        check_claim(math.prod(shape) * _number_type(header).itemsize, "bytes", MOST_BYTES)
        with path.open("rb") as file:
            file.seek(end)
            whole = nrrd.read_data(header, file, str(path))
        whole = np.moveaxis(whole, others, range(len(others))).reshape(shape, order="F")
        yield from (whole[..., span] for span in spans(shape))

    def values() -> Values:
        if not others:
            return _labelled(lambda: (slab[0] for slab in layers()), segments, request)
        if len(others) == 1 and segments:
            return _overlapping(layers, segments, request)
        is_colour = kinds[others[0]] in _COLOUR_KINDS and sizes[others[0]] in (3, 4)
        if len(others) > 1 or not is_colour or sorted((*grid.shape, 1))[-3] > 1:
            raise several_images(sizes)
        from .plane_pictures import picture_values  # it needs SciPy, which a scan does without

        pixels = np.concatenate(list(layers()), axis=-1).squeeze().T
        return picture_values(pixels, request)

    return Image(grid, values)


def _grid(header: dict[str, Any], text: str, spatial: np.ndarray) -> Grid:
    shape, doubt = checked_shape(header["sizes"][spatial]), None
    if "space directions" in header:
        axes = np.asarray(header["space directions"], dtype=float)[spatial].T[:3]
        origin: Floats = np.zeros(len(axes))
    else:
        spacings, origin = _by_axis(header, spatial)
        if np.isnan(spacings[np.array(shape) > 1]).any():
            doubt = "its header gives no voxel size"
        axes = np.diag(np.where(np.isnan(spacings), 1, spacings))
    origin = np.asarray(header.get("space origin", origin), dtype=float)[: len(axes)]

    named = re.search(r"^(space ?)?units: (.*)", text, re.MULTILINE)
    units = [unit_named(word) for word in re.findall(r'"([^"]+)"', named[2] if named else "")]
    if len(units) == len(axes):
        ratios = np.array([unit_ratio(unit, units[0]) for unit in units])
        origin, axes = ratios * origin, ratios[:, None] * axes
    name = header.get("space", "").removesuffix("-time").lower()
    frame = next((short for long, short in _FRAMES.items() if name in (long, short.lower())), None)
    return Grid(shape, origin, axes, Space(units[0] if units else None, frame), doubt)


def _by_axis(header: dict[str, Any], spatial: np.ndarray) -> tuple[Floats, Floats]:
    """The spacings and the origin of a header that gives no directions."""
    fields = {key.replace(" ", ""): value for key, value in header.items()}
    spacings, low, high = (
        np.asarray(fields.get(key, np.full(len(spatial), np.nan)), dtype=float)
        for key in ("spacings", "axismins", "axismaxs")
    )
    centres = fields.get("centerings") or fields.get("centers", "").split() or ["cell"]
    at_nodes = np.array(centres) == "node"
    spanned = (high - low) / np.maximum(header["sizes"] - at_nodes, 1)
    spacings = np.where(np.isnan(spacings), np.where(spanned == 0, np.nan, spanned), spacings)
    origin = np.nan_to_num(low + np.where(at_nodes, 0, np.nan_to_num(spacings, nan=1) / 2))
    return spacings[spatial], origin[spatial]


def _number_type(header: dict[str, Any]) -> np.dtype:
    name = header["type"].lower()
    size = next((size for form, size in _BYTES.items() if re.search(form, name)), 0)
    kind = f"{'u' if name.startswith('u') else 'i'}{size}" if size else None
    if not (kind := {"float": "f4", "double": "f8"}.get(name, kind)):
        raise Unusable("is not a mask: its voxels are not numbers.")
    if size != 1 and header.get("endian") not in ("little", "big"):
        raise Unusable("has a damaged header: it does not say in which order its bytes are.")
    return np.dtype((">" if header.get("endian") == "big" else "<") + kind)


def _segments(text: str, is_layered: bool) -> list[Region]:
    """Slicer before 4.11 gave each segment a layer of its own, and named neither."""
    fields: dict[int, dict[str, str]] = {}
    for index, key, value in re.findall(r"^Segment(\d+)_(\w+):=(.*)", text, re.MULTILINE):
        fields.setdefault(int(index), {})[key] = value.strip()
    return [
        Region(
            int(own.get("LabelValue", 1)),
            own.get("Name", ""),
            int(own.get("Layer", index)) if is_layered else 0,
        )
        for index, own in sorted(fields.items())
    ]


def _labelled(slabs: Slabs, segments: list[Region], request: Request) -> Values:
    labels = request.labels
    if segments and (names := tuple(label for label in labels if isinstance(label, str))):
        named = chosen(segments, Request(names, doubts=request.doubts), "segment")
        labels = (
            *(label for label in labels if label not in names),
            *(s.number or 0 for s in named),
        )
    return Values(slabs, labels, {segment.number or 0: segment.name for segment in segments})


def _overlapping(layers: Slabs, segments: list[Region], request: Request) -> Values:
    wanted = chosen(segments, request, "segment")

    def slabs() -> Iterator[np.ndarray]:
        for slab in layers():
            yield reduce(np.logical_or, [slab[own.key] == own.number for own in wanted])

    return Values(slabs, picked=f"the segment {listed(wanted)}")
