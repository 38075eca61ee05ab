"""The zero level of a quintic spline: a surface with an exact normal and curvature."""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial
from scipy import ndimage

from ...arrays import Floats, dot, length, unit
from ...geometry.surface import SurfacePoints, largest_bend
from .blur import Grid

_CHUNK = 2048
_TINY = 1e-30


def _basis() -> Floats:
    """Coefficients (derivative, power, node) of the six B-splines that cover one grid cell."""
    pieces = np.zeros((6, 6))
    for node in range(6):
        for knot in range(6 - node):
            shifted = polynomial.polypow([5 - node - knot, 1], 5)
            pieces[:, node] += (-1) ** knot * comb(6, knot) * shifted / 120
    return np.array([np.pad(polynomial.polyder(pieces, n), [(0, n), (0, 0)]) for n in range(3)])


_BASIS = _basis()


class SplineLevelSet:
    """Negative inside. Its `offset` is added to the values."""

    def __init__(self, values: Floats, grid: Grid) -> None:
        self.grid, self.offset = grid, 0.0
        self._coefficients = ndimage.spline_filter(values, order=5)

    def derivatives(self, points: Floats, order: int) -> list[Floats]:
        """The value, the gradient and, for order 2, the Hessian."""
        dim, spacing = points.shape[1], self.grid.spacing
        local = np.clip((points - self.grid.origin) / spacing, 2, np.array(self.grid.shape) - 3.001)
        cells = local.astype(np.int64)
        windows = sliding_window_view(self._coefficients, (6,) * dim)
        table = np.empty((len(points), *(order + 1,) * dim))
        basis = _BASIS[: order + 1].transpose(1, 2, 0).reshape(6, -1)
        for start in range(0, len(points), _CHUNK):
            rows = slice(start, start + _CHUNK)
            block = windows[tuple(cells[rows].T - 2)]
            for within in (local[rows] - cells[rows]).T:
                weights = (np.vander(within, 6, increasing=True) @ basis).reshape(-1, 6, order + 1)
                block = block.reshape(len(block), 6, -1).mT @ weights
            table[rows] = block.reshape(table[rows].shape)
        axes = np.eye(dim, dtype=np.int64)
        found: list[Floats] = [table[:, *(0,) * dim] + self.offset, table[:, *axes] / spacing]
        if order == 2:
            found.append(table[:, *(axes[:, :, None] + axes[:, None])] / spacing**2)
        return found

    def descend(self, points: Floats, steps: int) -> Floats:
        """Newton steps along the gradient, towards the surface."""
        for _ in range(steps):
            value, gradient = self.derivatives(points, 1)
            points = points + self._limited(_newton(value, gradient))
        return points

    def nearest(self, points: Floats, starts: Floats) -> Floats:
        """The feet of `points` on the surface, sought from `starts` that lie on it."""
        feet, active = starts.copy(), np.arange(len(points))
        for sliding in [True] * 4 + [False] * 12:
            value, gradient = self.derivatives(feet[active], 1)
            step = _newton(value, gradient)
            if sliding:
                normal, gap = unit(gradient + _TINY), points[active] - feet[active]
                step += gap - dot(gap, normal)[:, None] * normal
            feet[active] += self._limited(step)
            active = active[length(step) > 1e-7 * self.grid.spacing]
        return feet

    def geometry(self, points: Floats) -> SurfacePoints:
        _, gradient, hessian = self.derivatives(points, 2)
        slope = np.maximum(length(gradient), _TINY)
        normal = gradient / slope[:, None]
        tangential = np.eye(points.shape[1]) - normal[:, :, None] * normal[:, None]
        shape = tangential @ hessian @ tangential / slope[:, None, None]
        curvature = np.trace(shape, axis1=1, axis2=2)
        return SurfacePoints(
            points, normal, curvature, largest_bend(curvature, (shape**2).sum(axis=(1, 2)))
        )

    def _limited(self, step: Floats) -> Floats:
        return step / np.maximum(length(step) / self.grid.spacing, 1)[:, None]


def _newton(value: Floats, gradient: Floats) -> Floats:
    return -(value / np.maximum(dot(gradient, gradient), _TINY))[:, None] * gradient
