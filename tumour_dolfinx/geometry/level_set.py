"""Surfaces given by a formula, with exact normal and curvature."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Floats, Ints, dot, length
from .surface import SurfacePoints, largest_bend


class LevelSet(ABC):
    """The zero set of a function that is negative inside."""

    @abstractmethod
    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The function and its gradient. Both must be analytic: the points may be complex."""

    @abstractmethod
    def triangulation(self) -> tuple[Floats, Ints]: ...

    def project(self, points: Floats, normals: Floats | None = None) -> SurfacePoints:
        for _ in range(50):
            value, gradient = self.evaluate(points)
            shift = (value / dot(gradient, gradient))[:, None] * gradient
            points = points - shift
            if np.abs(shift).max() <= 1e-14 * np.abs(points).max():
                break
        slope = length(gradient)
        normal, dim = gradient / slope[:, None], points.shape[1]
        step = 1e-30 * np.abs(points).max()  # a complex step differentiates without cancellation
        hessian = [self.evaluate(points + 1j * step * axis)[1].imag / step for axis in np.eye(dim)]
        tangential = np.eye(dim) - normal[:, :, None] * normal[:, None, :]
        weingarten = tangential @ np.stack(hessian, axis=1) @ tangential / slope[:, None, None]
        curvature = np.einsum("pii->p", weingarten)
        squares = np.einsum("pij,pij->p", weingarten, weingarten)
        return SurfacePoints(points, normal, curvature, largest_bend(curvature, squares))
