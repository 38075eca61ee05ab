"""What the mesher needs to know of a smooth closed surface (a curve, in the plane)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ..arrays import Floats, Ints, Mask
from .curved_mesh import Places


@dataclass(frozen=True)
class SurfacePoints:
    position: Floats
    normal: Floats  # outer, of unit length
    curvature: Floats  # the sum of the principal curvatures, positive on a ball
    bend: Floats  # the largest principal curvature in magnitude
    places: Places | None = None  # if the surface is a mesh's

    @classmethod
    def joined(cls, points: Floats, parts: Iterable[tuple[Mask, Self]]) -> Self:
        """For all `points`, from parts that each hold some of them."""
        found = cls(*np.empty((2, *points.shape)), *np.empty((2, len(points))))
        for own, part in parts:
            for name in ("position", "normal", "curvature", "bend"):
                getattr(found, name)[own] = getattr(part, name)
        return found


class Surface(Protocol):
    def triangulation(self) -> tuple[Floats, Ints]:
        """Points on the surface, and flat facets that resolve it, closed and oriented outward.

        The facets may be badly shaped. In the plane they are segments with the body on their left.
        """

    def project(self, points: Floats, normals: Floats) -> SurfacePoints:
        """The nearest points of the surface. Rough `normals` tell two close sheets apart."""


def largest_bend(curvature: Floats, squares: Floats) -> Floats:
    """The largest principal curvature in magnitude, from their sum and the sum of their squares."""
    return (np.abs(curvature) + np.sqrt(np.maximum(2 * squares - curvature**2, 0))) / 2
