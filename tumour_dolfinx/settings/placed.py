"""A map or a wall from a file, as a function of the model's coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from .formula import Formula, Operation
from .image import Image
from .image_detail import Pyramid

# So many nodes at the rim of a wall's grid are not used, since its spline is bent flat there.
WALL_RIM = 2


@dataclass(frozen=True, eq=False)
class Placed:
    """Call it with points of shape (..., dim). Those of the model are the file's times `factors`.

    A point that is not finite gives NaN, and any other a number.
    """

    image: Image
    factors: tuple[float, ...]

    def __call__(self, points: Floats) -> Floats:
        return self._at(*np.moveaxis(np.asarray(points, dtype=float), -1, 0))

    @property
    def formula(self) -> Formula:
        """In x, y and z, to stand in place of its name."""
        dim = self.image.dim
        return Formula.of([*"xyz"[:dim], Operation(self._at, dim, "image", self._hides)])

    @property
    def voxel(self) -> float:
        """The shortest side of one, in model lengths."""
        return float(np.linalg.norm(self.image.axes, axis=0).min() * abs(self.factors[0]))

    @property
    def corners(self) -> Floats:
        """Of the image's box, as rows."""
        image = self.image
        ends = np.indices((2,) * image.dim).reshape(image.dim, -1).T * image.values.shape - 0.5
        return (image.origin + ends @ image.axes.T) * self.factors

    def indices(self, *coordinates: Any) -> Floats:
        """Of the voxels, as real numbers along a new first axis."""
        matrix, shift = self._inverse
        columns = np.broadcast_arrays(*coordinates)
        # A matrix product would round a point differently in another batch, so on another rank.
        rows = (sum(a * c for a, c in zip(row, columns, strict=True)) for row in matrix)
        return np.array([row - own for row, own in zip(rows, shift, strict=True)])

    def table(self) -> dict[str, Any]:
        return {"image": self.image.digest, "factors": list(self.factors)}

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats]:
        inverse = np.linalg.inv(self.image.axes)
        return inverse / self.factors, inverse @ self.image.origin

    @property
    def _last(self) -> Floats:
        return np.array(self.image.values.shape, dtype=float)[:, None] - 1

    def _at(self, *coordinates: Any) -> Floats:
        indices = self.indices(*coordinates)
        flat = indices.reshape(len(indices), -1)
        is_known = np.isfinite(flat).all(axis=0)
        values = self._of_indices(flat if is_known.all() else np.where(is_known, flat, 0))
        return np.where(is_known, values, np.nan).reshape(indices.shape[1:])

    def _of_indices(self, indices: Floats) -> Floats:
        raise NotImplementedError

    def _hides(self, *coordinates: Any) -> Any:
        return False


@dataclass(frozen=True, eq=False)
class PlacedMap(Placed):
    """Linear between the voxels' centres. Off the image and at its NaN it is `outside`, or else
    the nearest value."""

    outside: float | None = None

    def covers(self, points: Floats) -> Mask:
        """Whether the file has a value of its own at each of these rows."""
        indices = self.indices(*points.T)
        nearest = np.rint(np.clip(indices, 0, self._last))
        found = (np.abs(indices - nearest) <= 0.5).all(axis=0)
        missing = self.image.missing
        return found if missing is None else found & ~missing[*nearest.astype(int)]

    def table(self) -> dict[str, Any]:
        return super().table() | {"outside": self.outside}

    @cached_property
    def _pyramid(self) -> Pyramid:
        return self.image.pyramid(self.outside)

    def _of_indices(self, indices: Floats) -> Floats:
        values, within = self.image.values, np.clip(indices, 0, self._last)
        cells = np.minimum(within, np.maximum(self._last - 1, 0)).astype(np.intp)
        shares = within - cells
        steps = [int(np.prod(values.shape[a + 1 :])) * (n > 1) for a, n in enumerate(values.shape)]

        def along(axis: int, at: np.ndarray) -> Floats:
            if axis == values.ndim:
                return self._pyramid.voxels(at)
            # Unlike a weighted sum, this keeps a plateau exactly, so that step() is sure of it.
            low = along(axis + 1, at)
            return low + shares[axis] * (along(axis + 1, at + steps[axis]) - low)

        found = along(0, np.ravel_multi_index(tuple(cells), values.shape))
        if self.outside is not None and (beyond := np.abs(indices - within)).any():
            kept = np.maximum(1 - beyond, 0).prod(axis=0)
            found = np.where(kept < 1, self.outside + kept * (found - self.outside), found)
        return np.clip(found, *self._pyramid.ends)

    def _hides(self, *coordinates: Any) -> Any:
        indices = self.indices(*coordinates)
        if indices.ndim < 2:
            return False
        low, high = (
            np.nan_to_num(f(indices, -1)).reshape(len(indices), -1) for f in (np.min, np.max)
        )
        return self._pyramid.has_detail(low, high).reshape(indices.shape[1:-1])


class PlacedWall(Placed):
    """The distance to the wall in model lengths, negative in free space. It has two continuous
    derivatives, and is only rough far from the wall."""

    @property
    def resolution(self) -> float:
        return self.image.resolution * abs(self.factors[0])

    def _of_indices(self, indices: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        within = np.clip(indices, WALL_RIM, self._last - WALL_RIM)
        inner = map_coordinates(self.image.values, within, float, mode="mirror", prefilter=False)
        return self.voxel * (inner + np.linalg.norm(indices - within, axis=0))
