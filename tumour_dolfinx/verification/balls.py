"""Balls whose meshes are made for measuring orders."""

from itertools import combinations, product

import numpy as np

from ..arrays import Floats, Ints, length, unit
from ..geometry.curved_mesh import CurvedMesh, InitialMesh
from ..meshing.ellipsoid import EllipsoidSurface
from ..meshing.generate import curve, mesh_surface
from ..meshing.sizing import Sizing
from ..plots.subdivision import subdivide
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..shapes.ellipsoid import Ball

_SKEW = np.array([0.11, -0.07, 0.05])  # leaves no symmetry in which errors could cancel


class RefinedBall(Ball):
    """A skewed pentagon or icosahedron, with each edge cut into `divisions`, and made round.

    The errors follow the worst cell. That varies by chance among a mesher's meshes, and with it
    the order between two of them.
    """

    def __init__(self, radius: float, dim: int, divisions: int) -> None:
        super().__init__(radius, dim)
        self.divisions = divisions

    def initial_mesh(self, numerics: Numerics, model: Model | None = None) -> InitialMesh:
        corners, sides = _regular_polytope(self.dim)
        points = np.vstack([np.zeros(self.dim), unit(corners + _SKEW[: self.dim])])
        cones = CurvedMesh(points, np.pad(sides + 1, [(0, 0), (1, 0)]), 1)
        # The interpolated distance from the centre is 1 all over the polytope's boundary.
        fine = subdivide(cones, cones.cells, self.dim, length(points), self.divisions)
        stretch = self.radius * fine.values / np.maximum(length(fine.points), 1e-12)
        straight = CurvedMesh.tidy(stretch[:, None] * fine.points, fine.cells, 1)
        return curve(straight, EllipsoidSurface(self.radii), numerics)


class GradedDisk(Ball):
    """With edges that span `angle` on the boundary, and grow inward: the pressure is quadratic."""

    def __init__(self, radius: float, angle: float) -> None:
        super().__init__(radius, 2)
        self.angle = angle

    def initial_mesh(self, numerics: Numerics, model: Model | None = None) -> InitialMesh:
        sizing = Sizing(angle=self.angle, longest=self.angle, growth=0.5)
        return mesh_surface(EllipsoidSurface(self.radii), numerics, sizing=sizing)


def _regular_polytope(dim: int) -> tuple[Floats, Ints]:
    if dim == 2:
        angles = 2 * np.pi * np.arange(5) / 5
        corners = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        golden = (1 + 5**0.5) / 2
        choices = product((1, -1), (golden, -golden), range(3))
        corners = unit(np.array([np.roll([0, a, b], turn) for a, b, turn in choices]))
    neighbours = corners @ corners.T > 0
    sides = combinations(range(len(corners)), dim)
    return corners, np.array([side for side in sides if neighbours[np.ix_(side, side)].all()])
