"""Voxels that lie one after another in a file, read a few slices at a time."""

import gzip
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...contents import Unusable
from ...space import sizes
from ..limits import MOST_PIXELS, MOST_VOXELS, check_claim, truncated

_SLAB = 2**22  # voxels


def checked_shape(given: Iterable[int]) -> tuple[int, ...]:
    shape = tuple(map(int, given))
    if len(shape) < 2 or min(shape) < 1:
        raise Unusable(f"is not an image: its size is {sizes(shape, 20)}.")
    check_claim(math.prod(shape[:3]), "voxels", MOST_VOXELS)
    check_claim(math.prod(shape[:2]), "voxels in a slice", MOST_PIXELS)
    return shape


def several_images(shape: Iterable[int]) -> Unusable:
    return Unusable(
        f"holds several images (its size is {sizes(shape, 20)}): times, colours or layers. "
        "Export one of them as a mask."
    )


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """By its first bytes, since files are often renamed without being packed or unpacked."""
    with path.open("rb") as raw:
        yield gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw


def spans(shape: tuple[int, ...]) -> list[slice]:
    step = max(_SLAB // math.prod(shape[:-1]), 1)
    return [slice(start, min(start + step, shape[-1])) for start in range(0, shape[-1], step)]


def slabs_in(file: Any, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    """The first axis runs fastest."""
    check_claim(math.prod(shape[:-1]), "values in a slice", 4 * MOST_PIXELS)
    try:
        for span in spans(shape):
            size = (*shape[:-1], span.stop - span.start)
            data = file.read(math.prod(size) * dtype.itemsize)
            if len(data) < math.prod(size) * dtype.itemsize:
                raise EOFError
            yield np.frombuffer(data, dtype).reshape(size, order="F")
        file.read(2**20)  # reaching the end makes a packed file verify its checksum
    except EOFError:
        raise truncated(f"it ends before the {math.prod(shape):,} voxels of its header") from None


def data_file(header: Path, name: str) -> Path:
    """The file that a detached header names."""
    if not (path := header.parent / name).is_file():
        raise Unusable(f"keeps its data in {path.name}, which is missing. Copy that file too.")
    return path
