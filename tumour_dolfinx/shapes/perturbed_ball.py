"""A ball with harmonics added to its radius."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors.public import public
from ..settings.checks import Checks, shown
from .ellipsoid import checked_radius
from .shape import Shape

if TYPE_CHECKING:
    from ..geometry.curved_mesh import InitialMesh
    from ..settings.model import Model
    from ..settings.numerics import Numerics

_HIGHEST_DEGREE = 40


class Mode(NamedTuple):
    degree: int
    amplitude: float
    order: int = 0


@public
class PerturbedBall(Shape):
    """The boundary r = radius + the sum of amplitude × Y over the modes, each with max |Y| = 1.

    A mode is `(degree, amplitude)`, `(degree, amplitude, order)` or a table with these keys.
    In space, Y is the real spherical harmonic of that degree l and order m about the z axis:
    P_l(cos θ) for m = 0, with cos mφ for m > 0 and sin |m|φ for m < 0. In the plane, Y is cos lφ,
    or sin lφ for a negative order, with φ from the x axis.
    """

    def __init__(
        self, radius: float, modes: Sequence[Sequence[float] | Mapping[str, float]], dim: int = 3
    ) -> None:
        with Checks("shape") as check:
            self.radius = checked_radius(check, "radius", radius)
            self._dim = check.integer("dim", dim, at_least=2, at_most=3)
            if isinstance(modes, str) or not isinstance(modes, Sequence):
                check.fail("modes", "must be a list, such as [{degree = 3, amplitude = 0.05}].")
                modes = []
            self.modes = tuple(_mode(check, f"modes[{i}]", mode) for i, mode in enumerate(modes))
            if sum(abs(mode.amplitude) for mode in self.modes) >= self.radius:
                check.fail("modes", "must have amplitudes that sum to less than the radius.")

    @property
    def dim(self) -> int:
        return self._dim

    def initial_mesh(self, numerics: "Numerics", model: "Model | None" = None) -> "InitialMesh":
        from ..meshing.generate import mesh_surface
        from ..meshing.harmonics import HarmonicSurface

        return mesh_surface(HarmonicSurface(self.radius, self.modes, self.dim), numerics, model)

    def table(self) -> dict[str, Any]:
        return {"radius": self.radius, "modes": [m._asdict() for m in self.modes], "dim": self.dim}

    def __repr__(self) -> str:
        return f"PerturbedBall({self.radius!r}, {list(map(tuple, self.modes))}, dim={self.dim})"


def _mode(check: Checks, key: str, given: Any) -> Mode:
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) in (2, 3):
        given = dict(zip(Mode._fields, given, strict=False))
    if not isinstance(given, Mapping):
        check.fail(key, f"must give a degree and an amplitude, not {shown(given)}.")
        return Mode(0, 0.0)
    with check.gathering(), Checks(check.name(key)) as inner:
        given = inner.keys(given, Mode._fields)
        for name in {"degree", "amplitude"} - given.keys():
            inner.fail(name, "is missing. A mode looks like {degree = 3, amplitude = 0.05}.")
        degree = inner.integer(
            "degree", given.get("degree", 0), at_least=0, at_most=_HIGHEST_DEGREE
        )
        order = inner.integer("order", given.get("order", 0), at_least=-degree, at_most=degree)
        amplitude = inner.number("amplitude", given.get("amplitude", 0))
    return Mode(degree, amplitude, order)
