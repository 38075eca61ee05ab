"""The smoothed parts together, as the surface that the mesher takes."""

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Floats, Ints, dot, length
from ...geometry.surface import SurfacePoints
from .bodies import Body
from .smoothing import Smoothed

_CANDIDATES = 12
_SPECK = 0.01  # of the largest part's volume


class SmoothSurface:
    """A `meshing.surface.Surface` in model coordinates: those of the file, times `scale`."""

    def __init__(self, parts: list[Smoothed], scale: float) -> None:
        self._parts, self._scale = parts, scale
        self.body = Body.joined([part.body for part in parts])
        self._normals = np.vstack([part.normals for part in parts])
        self._owner = np.repeat(np.arange(len(parts)), [len(part.normals) for part in parts])
        self._tree = KDTree(self.body.points)

    @property
    def spacing(self) -> float:
        """Of a grid that resolves all parts but specks."""
        least = _SPECK * max(part.body.volume for part in self._parts)
        grids = (part.level_set.grid for part in self._parts if part.body.volume >= least)
        return self._scale * min(grid.spacing for grid in grids)

    @property
    def edge(self) -> float:
        """The median one of the largest part as it was read, in the file's units."""
        source = max((part.source for part in self._parts), key=lambda body: body.volume)
        corners = source.points[source.facets]
        return float(np.median(length(corners - np.roll(corners, 1, axis=1))))

    def triangulation(self) -> tuple[Floats, Ints]:
        return self._scale * self.body.points, self.body.facets

    def project(self, points: Floats, normals: Floats) -> SurfacePoints:
        points = points / self._scale
        start = self._tree.query(points)[1]
        averted = np.flatnonzero(dot(self._normals[start], normals) <= 0)
        if len(averted):
            near = self._tree.query(points[averted], k=min(_CANDIDATES, self._tree.n))[1]
            facing = dot(self._normals[near], normals[averted, None]) > 0
            start[averted] = near[np.arange(len(near)), facing.argmax(axis=1)]
        return self._feet(points, start)

    def nearest(self, points: Floats) -> SurfacePoints:
        """As `project`, whichever way the surface faces."""
        points = points / self._scale
        return self._feet(points, self._tree.query(points)[1])

    def _feet(self, points: Floats, start: Ints) -> SurfacePoints:
        parts = []
        for index, part in enumerate(self._parts):
            own = self._owner[start] == index
            feet = part.level_set.nearest(points[own], self.body.points[start[own]])
            parts.append((own, part.level_set.geometry(feet)))
        found, scale = SurfacePoints.joined(points, parts), self._scale
        return SurfacePoints(
            scale * found.position, found.normal, found.curvature / scale, found.bend / scale
        )
