"""What the reader of an image format hands on."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....arrays import Floats, length
from ...contents import Labels
from ...space import Space

type Slabs = Callable[[], Iterable[np.ndarray]]  # ranges of the last axis, read anew on each call


@dataclass(frozen=True)
class Grid:
    """The centre of voxel `i` lies at `origin + axes @ i`. In a picture, `i` is (column, row)."""

    shape: tuple[int, ...]
    origin: Floats
    axes: Floats
    space: Space = field(default_factory=Space)
    doubt: str | None = None  # why the size of a voxel cannot be trusted
    is_picture: bool = False
    forms: Mapping[str, Any] = field(default_factory=dict)  # a NIfTI header's own geometry

    @property
    def sizes(self) -> Floats:
        return length(self.axes.T)

    @property
    def is_plain(self) -> bool:
        """Whether it is neither shifted nor turned, like a picture."""
        return not self.origin.any() and np.array_equal(self.axes, np.diag(self.sizes))


@dataclass(frozen=True)
class Values:
    slabs: Slabs
    labels: Labels = ()  # that are still to be picked out
    names: Mapping[float, str] = field(default_factory=dict)
    picked: str = ""  # in words, if the reader has picked the tumour out already
    either_tone: bool = False  # the tumour may be dark on a light ground
    lossy: bool = False
    coloured: bool = False  # each value is 0xRRGGBB


@dataclass(frozen=True)
class Image:
    grid: Grid
    values: Callable[[], Values]  # never called if only the grid is wanted
    is_traced: bool = False  # on a grid of our own, as contours are


@dataclass(frozen=True)
class Scan:
    """A grid as its header gives it, and as shape.spacing and a single slice make it."""

    stored: Grid
    placed: Grid
    doubts: tuple[str, ...]
