"""A parallel projection that keeps several frames in view."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.frame import Frame

# Azimuth from the x axis and elevation, in degrees. Each faces the part that its view removes.
_ANGLES = {"cutaway": (-70, 16), "cut": (-64, 16), "boundary": (-70, 16)}
_MARGIN = 1.05


@dataclass(frozen=True)
class Camera:
    axes: Floats  # rows: to the right, upward and, in 3D, towards the viewer
    centre: Floats  # along these axes
    size: Floats  # likewise

    @classmethod
    def on(cls, frames: Iterable[Frame], view: str) -> "Camera":
        corners = []
        for frame in frames:
            axes = np.eye(2) if frame.mesh.dim == 2 else _axes(*_ANGLES[view])
            seen = frame.mesh.points @ axes.T
            corners += [seen.min(axis=0), seen.max(axis=0)]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        size = _MARGIN * (high - low)
        size[:2] = np.maximum(size[:2], 0.6 * size[:2].max())  # no panel is a mere strip
        return cls(axes, (low + high) / 2, size)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top."""
        low, high = self.centre - self.size / 2, self.centre + self.size / 2
        return low[0], high[0], low[1], high[1]

    @property
    def aspect(self) -> float:
        """Height over width."""
        return float(self.size[1] / self.size[0])


def _axes(azimuth: float, elevation: float) -> Floats:
    a, e = np.radians([azimuth, elevation])
    towards = np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    right = np.array([-np.sin(a), np.cos(a), 0.0])
    return np.array([right, np.cross(towards, right), towards])
