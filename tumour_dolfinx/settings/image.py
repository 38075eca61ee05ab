"""What is kept of the file of a map or a wall, so that a run no longer needs that file."""

import hashlib
import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from .image_detail import Pyramid


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """The centre of voxel `i` lies at `origin + axes @ i`, in the file's own coordinates."""

    values: np.ndarray  # all finite; of a wall, the coefficients of a cubic spline
    origin: Floats
    axes: Floats
    unit: str | None = None
    frame: str | None = None
    resolution: float = 0.0  # of a wall, in the file's unit
    missing: Mask | None = None  # where the file has NaN, and `values` the nearest number
    notes: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        return self.values.ndim

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"values": self.values} | ({} if self.missing is None else {"missing": self.missing})

    @property
    def header(self) -> dict[str, Any]:
        """All else that bears on a run, as plain data."""
        grid = {"origin": self.origin.tolist(), "axes": self.axes.tolist()}
        return grid | {"unit": self.unit, "frame": self.frame, "resolution": self.resolution}

    @cached_property
    def digest(self) -> str:
        """It changes with any value, and with the place."""
        found = hashlib.sha256(json.dumps([self.header, self.values.shape]).encode())
        for array in self.arrays.values():
            found.update(np.ascontiguousarray(array).data)
        return found.hexdigest()[:16]

    def pyramid(self, outside: float | None) -> Pyramid:
        """The last one is kept, since the cases of a sweep or a fit share their image."""
        last: Pyramid | None = vars(self).get("_pyramid")
        if last is None or last.outside != outside:
            vars(self)["_pyramid"] = last = Pyramid(self.values, self.missing, outside)
        return last

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}
