"""The tumour's voxels, gathered slab by slab at one bit each."""

import math
from collections.abc import Iterator

import numpy as np

from ....arrays import Ints, Mask
from ...contents import Request, Voxels
from ...space import sizes
from .image import Grid

# Preparing a shape takes some 15 bytes for each voxel of the box round it.
_MOST_INSIDE, _MOST_IN_BOX = 2**24, 2**27
_COARSE_BOX = 2**23


class Cutout:
    def __init__(self) -> None:
        self._pieces: list[tuple[Ints, tuple[int, ...], np.ndarray]] = []
        self._start = self._on_border = self._border = 0
        self.count = 0

    def add(self, inside: Mask) -> None:
        """The next range of the last axis, or a whole plane."""
        sides = inside[0], inside[-1], inside[:, 0], inside[:, -1]
        self._on_border += sum(int(np.count_nonzero(side)) for side in sides)
        self._border += sum(side.size for side in sides)
        if count := int(np.count_nonzero(inside)):
            box = box_round(inside)
            corner = np.array([side.start for side in box])
            corner[-1] += self._start
            self._pieces.append((corner, inside[box].shape, np.packbits(inside[box].T)))
            self.count += count
        self._start += inside.shape[-1]

    @property
    def border_share(self) -> float:
        """How much of the slices' borders is inside."""
        return self._on_border / self._border

    @property
    def bounds(self) -> tuple[Ints, Ints]:
        corners = np.array([corner for corner, _, _ in self._pieces])
        return corners.min(axis=0), (corners + [shape for _, shape, _ in self._pieces]).max(axis=0)

    def voxels(self, grid: Grid, request: Request) -> Voxels:
        low, high = self.bounds
        if self.count > _MOST_INSIDE or math.prod((high - low).tolist()) > _MOST_IN_BOX:
            return self._coarsened(grid, request)
        mask = np.zeros(high - low, dtype=bool)
        for corner, piece in self._unpacked():
            mask[tuple(map(slice, corner - low, corner - low + piece.shape))] = piece
        return Voxels(mask, grid.origin + grid.axes @ low, grid.axes)

    def _unpacked(self) -> Iterator[tuple[Ints, Mask]]:
        for corner, shape, bits in self._pieces:
            piece = np.unpackbits(bits, count=math.prod(shape)).view(bool)
            yield corner, piece.reshape(shape, order="F")

    def _coarsened(self, grid: Grid, request: Request) -> Voxels:
        """Blocks as near to cubes as may be, of which the fullest keep the volume."""
        low, high = self.bounds
        block = np.ones(len(low), dtype=int)
        # Few voxels in a large box are small parts far apart, which large blocks would lose.
        most = _COARSE_BOX if self.count > _MOST_INSIDE else 4 * _COARSE_BOX
        while np.prod(np.ceil((high - low) / block)) > most:
            block[np.argmin((block + 1) * grid.sizes)] += 1
        filled = np.zeros(-((low - high) // block), dtype=np.int32)
        for corner, piece in self._unpacked():
            first, ahead = np.divmod(corner - low, block)
            sums: np.ndarray = np.pad(
                piece, np.column_stack([ahead, -(ahead + piece.shape) % block])
            )
            for axis, size in enumerate(block):
                parts = (sums.take(range(i, sums.shape[axis], size), axis) for i in range(size))
                sums = sum(parts, np.zeros(1, dtype=np.int32))
            filled[tuple(map(slice, first, first + sums.shape))] += sums
        mask = fullest(filled, max(round(self.count / block.prod()), 1))
        (request.notes if self.count > _MOST_INSIDE else request.doubts).append(
            f"it is too large to prepare voxel by voxel, so blocks of {sizes(block)} voxels were "
            "taken as one. The volume is kept, and parts smaller than a block are lost"
        )
        return Voxels(mask, grid.origin + grid.axes @ (low + (block - 1) / 2), grid.axes * block)


def box_round(inside: Mask) -> tuple[slice, ...]:
    axes = range(inside.ndim)
    spans = [np.flatnonzero(inside.any(tuple(a for a in axes if a != axis))) for axis in axes]
    return tuple(slice(span[0], span[-1] + 1) for span in spans)


def fullest(levels: np.ndarray, count: int) -> Mask:
    """The `count` highest. Of equal ones an evenly spread share is taken, so that nothing moves."""
    least = np.partition(levels, -count, axis=None)[-count]
    mask, tied = levels > least, np.flatnonzero(levels == least)
    wanted = count - int(np.count_nonzero(mask))
    mask.flat[tied[((np.arange(wanted) + 0.5) * len(tied) / wanted).astype(int)]] = True
    return mask
