"""FreeSurfer's MGH and MGZ, in the scanner's coordinates."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, header_dtype

from ...contents import Request, Unusable
from ...space import Space
from .image import Grid, Image, Values
from .streams import checked_shape, several_images, slabs_in, unpacked


def open_mgh(path: Path, request: Request) -> Image:
    with unpacked(path) as file:
        start = file.read(header_dtype.itemsize)
    if len(start) < header_dtype.itemsize or start[:4] != b"\0\0\0\1":
        raise Unusable("is not an MGH image, or is truncated: it has no MGH header.")
    header = MGHHeader(start)
    shape, affine = checked_shape(header.get_data_shape()), header.get_affine().astype(float)
    is_placed = np.frombuffer(start, header_dtype)["goodRASFlag"][0] > 0

    def slabs() -> Iterator[np.ndarray]:
        if math.prod(shape[3:]) > 1:
            raise several_images(shape)
        with unpacked(path) as file:
            file.seek(DATA_OFFSET)
            yield from slabs_in(file, shape[:3], header.get_data_dtype())

    doubt = None if is_placed else "its header gives no voxel size"
    grid = Grid(shape[:3], affine[:3, 3], affine[:3, :3], Space("mm", "RAS"), doubt)
    return Image(grid, lambda: Values(slabs, request.labels))
