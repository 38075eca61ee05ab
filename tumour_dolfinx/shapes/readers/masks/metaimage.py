"""ITK's MetaImage. ITK itself returns wrong voxels for damaged packed data, with no error."""

import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ....arrays import Floats
from ....text import decode
from ...contents import Request, Unusable
from ...space import Space, unit_named
from .image import Grid, Image, Values
from .streams import checked_shape, data_file, several_images, slabs_in

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_MOST_LINES = 10_000


def open_metaimage(path: Path, request: Request) -> Image:
    header, end = _header(path)
    shape = checked_shape(map(int, header["DimSize"].split()))
    count, dim = len(shape), min(len(shape), 3)

    def numbers(default: Floats, *keys: str) -> Floats:
        given = next((header[key] for key in keys if key in header), None)
        return default if given is None else np.array(given.split(), float).reshape(default.shape)

    def says(key: str, default: str = "False") -> bool:
        return header.get(key, default)[:1] in ("T", "t", "1")

    def slabs() -> Iterator[np.ndarray]:
        channels = int(header.get("ElementNumberOfChannels", 1))
        if channels * math.prod(shape[3:]) > 1:
            raise several_images((*shape, channels) if channels > 1 else shape)
        name, kind = header["ElementDataFile"], header["ElementType"].removeprefix("MET_")
        if not says("BinaryData", "True") or name.startswith("LIST") or "%" in name:
            raise Unusable("keeps its voxels as text or in many files. Save it as one .mha file.")
        big = says("BinaryDataByteOrderMSB", header.get("ElementByteOrderMSB", "False"))
        dtype = np.dtype("<>"[big] + _TYPES[kind])
        source = path if name.upper() == "LOCAL" else data_file(path, name)
        skipped, is_packed = int(header.get("HeaderSize", 0)), says("CompressedData")
        start = skipped if skipped > 0 else end if source == path else 0
        if skipped == -1 and not is_packed:
            start = max(source.stat().st_size - math.prod(shape) * dtype.itemsize, start)
        with source.open("rb") as file:
            file.seek(start)
            yield from slabs_in(_Inflating(file) if is_packed else file, shape[:3], dtype)

    spacing = numbers(np.ones(count), "ElementSpacing", "ElementSize")
    directions = numbers(np.eye(count), "TransformMatrix", "Rotation", "Orientation")
    origin = numbers(np.zeros(count), "Origin", "Offset", "Position")
    is_sized = "ElementSpacing" in header or "ElementSize" in header
    grid = Grid(
        shape[:3],
        origin[:dim],
        (directions.T * spacing)[:dim, :dim],
        Space(unit_named(header.get("DistanceUnits")), "LPS"),
        None if is_sized else "its header gives no voxel size",
    )
    return Image(grid, lambda: Values(slabs, request.labels))


def _header(path: Path) -> tuple[dict[str, str], int]:
    """Its fields, and where it ends."""
    header = {}
    with path.open("rb") as file:
        for _ in range(_MOST_LINES):
            key, _, value = decode(file.readline(2**16)).partition("=")
            header[key.strip()] = value.strip()
            if "ElementDataFile" in header:
                break
        if not {"ElementDataFile", "DimSize", "ElementType"} <= header.keys():
            raise Unusable("is not a MetaImage, or is truncated: it has no whole header.")
        return header, file.tell()


class _Inflating:
    """A zlib or gzip stream, to be read in pieces."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._zlib = file, zlib.decompressobj(32 + zlib.MAX_WBITS)

    def read(self, count: int) -> bytes:
        data = io.BytesIO()
        while data.tell() < count and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(2**16)
            if not data.write(self._zlib.decompress(packed, count - data.tell())) and not packed:
                raise EOFError
        return data.getvalue()
