"""Orders of convergence with an outside pressure, a drag and a growth that feels the pressure."""

from dataclasses import dataclass

from ..geometry.frame import Frame
from ..settings.numerics import Numerics
from ..shapes.ellipsoid import Ball
from .balls import RefinedBall
from .errors import largest, mesh_width
from .manufactured import MovingEllipsoid
from .observing import fixed_numerics, observe
from .orders import Convergence

_END, _LOOKS = 0.5, 2  # the errors are the largest at so many times after the start


@dataclass(frozen=True)
class SurroundedInSpace:
    """H¹ errors against the moving ellipsoid, with steps too small to matter."""

    scheme: str
    dim: int
    degree: int
    mu: float
    divisions: tuple[int, ...]

    @property
    def label(self) -> str:
        return f"{self.scheme} {self.dim}D P{self.degree} mu={self.mu:g}"

    def __call__(self) -> Convergence:
        exact, step = (
            MovingEllipsoid(self.dim, self.mu),
            1 / 80 if self.degree > self.dim else 1 / 40,
        )
        numerics = fixed_numerics(self.scheme, self.degree, 4, step, None, 1e-11)
        runs = [_frames(exact, RefinedBall(1.0, self.dim, n), numerics) for n in self.divisions]
        errors = [largest(list(map(exact.errors, run[1:]))) for run in runs]
        return Convergence(self.degree, [mesh_width(run[0].mesh) for run in runs], errors)


@dataclass(frozen=True)
class SurroundedInTime:
    """L² errors against the moving ellipse, on a fine mesh and with the built-in start-up."""

    scheme: str
    order: int
    steps: tuple[float, ...]
    divisions: int

    @property
    def label(self) -> str:
        return f"{self.scheme} 2D BDF{self.order}"

    def __call__(self) -> Convergence:
        exact, disk, errors = MovingEllipsoid(2, 0.0), RefinedBall(1.0, 2, self.divisions), []
        for step in self.steps:
            numerics = fixed_numerics(self.scheme, 3, self.order, step, None, 1e-12)
            errors.append(largest(list(map(exact.mean_errors, _frames(exact, disk, numerics)[1:]))))
        return Convergence(self.order, list(self.steps), errors)


def _frames(exact: MovingEllipsoid, ball: Ball, numerics: Numerics) -> list[Frame]:
    assert numerics.step is not None
    every = round(_END / _LOOKS / numerics.step)
    return observe(exact.model, ball, numerics, _END, lambda _: lambda f: f, every=every)
