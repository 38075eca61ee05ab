"""The surface of a ball with harmonics added to its radius."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Legendre

from ..arrays import Floats, Ints
from ..geometry.level_set import LevelSet
from .ellipsoid import unit_sphere


class HarmonicSurface(LevelSet):
    def __init__(self, radius: float, modes: Sequence[tuple[int, float, int]], dim: int) -> None:
        self.radius, self.modes, self.dim = radius, modes, dim

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        distance = np.sqrt((points**2).sum(axis=1))
        direction = points / distance[:, None]
        radius, slope = self._radius(direction)
        slope = slope - (slope * direction).sum(axis=1, keepdims=True) * direction
        return distance - radius, direction - slope / distance[:, None]

    def triangulation(self) -> tuple[Floats, Ints]:
        highest = max([8, *(degree for degree, _, _ in self.modes)])
        directions, facets = unit_sphere(self.dim, (0.02 if self.dim == 2 else 0.5) / highest)
        return directions * self._radius(directions)[0][:, None], facets

    def _radius(self, directions: Floats) -> tuple[Floats, Floats]:
        radius, slope = np.full_like(directions[:, 0], self.radius), np.zeros_like(directions)
        for degree, amplitude, order in self.modes:
            value, gradient = harmonic(directions, degree, order)
            radius, slope = radius + amplitude * value, slope + amplitude * gradient
        return radius, slope


def harmonic(directions: Floats, degree: int, order: int = 0) -> tuple[Floats, Floats]:
    """A harmonic with largest value 1, as a polynomial in the direction, and its gradient."""
    x, y, z = directions[:, 0], directions[:, 1], directions[:, -1]
    turns = degree if directions.shape[1] == 2 else abs(order)
    cos, sin, lower_cos, lower_sin = x * 0 + 1, x * 0, x * 0, x * 0  # the parts of (x + iy)^turns
    for _ in range(turns):
        cos, sin, lower_cos, lower_sin = cos * x - sin * y, sin * x + cos * y, cos, sin
    ring, slope = (sin, [lower_sin, lower_cos]) if order < 0 else (cos, [lower_cos, -lower_sin])
    if directions.shape[1] == 2:
        return ring, turns * np.column_stack(slope)
    profile = Legendre.basis(degree).deriv(turns)
    angles = np.linspace(0, np.pi / 2, 4001)
    profile = profile / np.abs(profile(np.cos(angles)) * np.sin(angles) ** turns).max()
    height = profile(z)
    gradient = [turns * slope[0] * height, turns * slope[1] * height, ring * profile.deriv()(z)]
    return ring * height, np.column_stack(gradient)
