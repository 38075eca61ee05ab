"""Balls and ellipsoids, centred at the origin."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors.public import public
from ..settings.checks import Checks
from .shape import Shape

if TYPE_CHECKING:
    from ..geometry.curved_mesh import CurvedMesh, InitialMesh
    from ..settings.model import Model
    from ..settings.numerics import Numerics

SMALLEST_RADIUS, LARGEST_RADIUS = 1e-9, 1e9
_LONGEST_ASPECT = 200


@public
class Ellipsoid(Shape):
    """An ellipsoid with three radii along x, y and z, or an ellipse with two.

    `mesh` names a gmsh mesh of it to use as it is, with the exact normal and curvature.
    """

    def __init__(self, *radii: float, mesh: str | os.PathLike[str] | None = None) -> None:
        with Checks("shape") as check:
            if len(radii) not in (2, 3):
                check.fail("radii", f"must be two or three numbers, not {len(radii)}.")
            self.radii = tuple(checked_radius(check, "radii", radius) for radius in radii)
            if not check.problems and max(self.radii) > _LONGEST_ASPECT * min(self.radii):
                check.fail("radii", f"must lie within a factor of {_LONGEST_ASPECT} of each other.")
            if mesh is not None and not (isinstance(mesh, str | Path) and os.path.isfile(mesh)):
                check.fail("mesh", f"must be the path of a .msh file, and {mesh} is none.")
        self.mesh = None if mesh is None else Path(mesh).absolute()

    @property
    def dim(self) -> int:
        return len(self.radii)

    def initial_mesh(self, numerics: "Numerics", model: "Model | None" = None) -> "InitialMesh":
        from ..meshing.ellipsoid import adopt_mesh, mesh_ellipsoid

        if self.mesh is not None:
            return adopt_mesh(self.radii, self._read(self.mesh), self.mesh, numerics)
        return mesh_ellipsoid(self.radii, numerics, model)

    def _read(self, path: Path) -> "CurvedMesh":
        from ..geometry.curved_mesh import CurvedMesh
        from .contents import Request, Unusable
        from .readers import blamed_on, read_msh

        with blamed_on(f"shape.mesh: {path}"):
            mesh = read_msh(path, Request()).geometry
            if not isinstance(mesh, CurvedMesh) or mesh.dim != self.dim:
                raise Unusable(f"holds no gmsh volume mesh in {self.dim} dimensions.")
        return mesh

    def table(self) -> dict[str, Any]:
        return {"radii": list(self.radii)} | ({"mesh": str(self.mesh)} if self.mesh else {})

    def __repr__(self) -> str:
        mesh = f", mesh={str(self.mesh)!r}" if self.mesh else ""
        return f"Ellipsoid({', '.join(map(repr, self.radii))}{mesh})"


@public
class Ball(Ellipsoid):
    """A ball, or with `dim=2` a disk."""

    def __init__(self, radius: float, dim: int = 3) -> None:
        with Checks("shape") as check:
            self.radius = checked_radius(check, "radius", radius)
            dim = check.integer("dim", dim, at_least=2, at_most=3)
        super().__init__(*[self.radius] * dim)

    def table(self) -> dict[str, Any]:
        return {"radius": self.radius, "dim": self.dim}

    def __repr__(self) -> str:
        return f"Ball({self.radius!r}, dim={self.dim})"


def checked_radius(check: Checks, key: str, value: Any) -> float:
    radius = check.number(key, value, above=0)
    if radius < SMALLEST_RADIUS or radius > LARGEST_RADIUS:
        check.number(key, radius, at_least=SMALLEST_RADIUS, at_most=LARGEST_RADIUS)
    return radius
