"""A parallel projection that keeps several frames in view."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.frame import Frame
from .surroundings import Box, box_round, lattice

# Azimuth from the x axis and elevation, in degrees. Each faces the part that its view removes.
_ANGLES = {"cutaway": (-70, 16), "cut": (-64, 16), "boundary": (-70, 16)}
_HEAD_ON = -90, 0  # a cut through a scan is read as its slices are
_MARGIN, _BOX_MARGIN = 1.05, 1.02


@dataclass(frozen=True)
class Camera:
    axes: Floats  # rows: to the right, upward and, in 3D, towards the viewer
    centre: Floats  # along these axes
    size: Floats  # likewise
    box: Box | None = None  # within which a wall and a map are drawn

    @classmethod
    def on(cls, frames: Iterable[Frame], view: str, background: str | None = None) -> "Camera":
        angles = _HEAD_ON if background is not None and view == "cut" else _ANGLES[view]
        corners, ends, walled = [], [], dict[object, Frame]()
        for frame in frames:
            axes = np.eye(2) if frame.mesh.dim == 2 else _axes(*angles)
            seen = frame.mesh.points @ axes.T
            corners += [seen.min(axis=0), seen.max(axis=0)]
            ends += [frame.mesh.points.min(axis=0), frame.mesh.points.max(axis=0)]
            if frame.wall is not None:  # the last frame with each wall stands for the others
                walled[frame.wall, *frame.parameters.values()] = frame
        box = box_round(
            np.min(ends, axis=0), np.max(ends, axis=0), walled.values(), background is not None
        )
        if box is not None:
            corners += list(lattice(box, 2).reshape(-1, len(axes)) @ axes.T)
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        size = (_MARGIN if box is None else _BOX_MARGIN) * (high - low)
        size[:2] = np.maximum(size[:2], 0.6 * size[:2].max())  # no panel is a mere strip
        centre = (low + high) / 2
        if box is not None and len(axes) == 2:
            box = np.array([centre - size / 2, centre + size / 2])
        return cls(axes, centre, size, box)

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
