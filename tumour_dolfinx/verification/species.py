"""Orders of convergence for species of each kind."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.integrate import quad

from ..arrays import Floats, length
from ..geometry.frame import Frame
from ..settings.model import Model
from ..settings.species import Species
from ..shapes.ellipsoid import Ellipsoid
from .balls import RefinedBall
from .errors import Errors, largest, mesh_width
from .exact import RadialSolution
from .norms import Quadrature
from .observing import fixed_numerics, observe
from .orders import Convergence

_WAVE = "(2 + exp(-t)*cos(2*x))"
_LABEL = "(2 + sin((x + y)*exp(t/dim)))"  # the cells move at −(x, y, z)/dim
# Each has a solution in closed form on the growing ball, whose normal is (x, y, z)/r.
_KNOWN = Model(
    alpha=1,
    beta=1,
    Q=1.5,
    parameters={"dim": 3},
    species={
        "unsteady": Species(0.25, f"{_WAVE}^2 - unsteady^2", boundary=_WAVE, initial=_WAVE),
        "steady": Species(1, "-steady", flux="(1 + y/r)*exp(y) - steady", steady=True),
        "on_boundary": Species(0.5, initial="2 + y/r", on="boundary"),
        "carried": Species(0, "-carried", boundary=_LABEL, initial=_LABEL, carried=True),
    },
)
# Each drives the shape and the others.
_COUPLED = Model(
    alpha=1,
    beta=0.2,
    Q="1 + 0.5*on_boundary",
    growth="steady*unsteady*carried - 1",
    species={
        "unsteady": Species(0.02, "steady - unsteady^2", flux="0.2*sin(5*t)^4", initial=1),
        "steady": Species(1, "-steady*unsteady", boundary="1 + 0.2*x*cos(5*t)", steady=True),
        "on_boundary": Species(0.02, "cos(5*t)*unsteady", initial="1 + 0.2*y", on="boundary"),
        "carried": Species(
            0, "steady*cos(5*t)", boundary="1 + 0.2*x", initial="1 + 0.2*x", carried=True
        ),
    },
)


def _homes(frame: Frame) -> dict[str, tuple[Quadrature, Floats]]:
    """Each species' quadrature, and its values at all nodes."""
    bulk, on_boundary = Quadrature.in_bulk(frame.mesh), np.zeros(len(frame.mesh.points))
    on_boundary[frame.mesh.boundary_nodes] = frame.boundary["on_boundary"]
    return {
        "unsteady": (bulk, frame.bulk["unsteady"]),
        "steady": (bulk, frame.bulk["steady"]),
        "on_boundary": (Quadrature.on_boundary(frame.mesh), on_boundary),
        "carried": (bulk, frame.bulk["carried"]),
    }


@dataclass(frozen=True)
class SpeciesInSpace:
    """H¹ errors at t = 1/2 on the growing unit ball, with steps too small to matter."""

    dim: int
    degree: int
    divisions: tuple[int, ...]

    @property
    def label(self) -> str:
        return f"{self.dim}D P{self.degree}"

    def __call__(self) -> Convergence:
        numerics, runs = fixed_numerics("robust", self.degree, 4, 1 / 80, None, 1e-11), []
        model = replace(_KNOWN, parameters={"dim": self.dim})
        for count in self.divisions:
            ball = RefinedBall(1.0, self.dim, count)
            runs.append(observe(model, ball, numerics, 0.5, lambda _: lambda f: f, every=40))
        widths = [mesh_width(first.mesh) for first, _ in runs]
        errors = [self._errors(last) for _, last in runs]
        # On general meshes, stabilised transport without diffusion has half an order less.
        return Convergence(self.degree, widths, errors, {"carried": self.degree - 0.5})

    def _errors(self, frame: Frame) -> Errors:
        radius, t = RadialSolution(_KNOWN, 1.0, self.dim).radius, frame.t
        decay = np.exp(-0.5 * (self.dim - 1) * quad(lambda s: radius(s) ** -2, 0, t)[0])
        exact: dict[str, Callable[[Floats], Floats]] = {
            "unsteady": lambda x: 2 + np.exp(-t) * np.cos(2 * x[..., 0]),
            "steady": lambda x: np.exp(x[..., 1]),
            "on_boundary": lambda x: (
                (2 + decay * x[..., 1] / length(x)) / radius(t) ** (self.dim - 1)
            ),
            "carried": lambda x: 2 + np.sin((x[..., 0] + x[..., 1]) * np.exp(t / self.dim)),
        }
        return {
            name: home.norm(home.jet(values) - home.jet_of(exact[name]))
            for name, (home, values) in _homes(frame).items()
        }


@dataclass(frozen=True)
class SpeciesInTime:
    """The largest H¹ gaps between runs on one mesh of an ellipse, with the built-in start-up."""

    order: int
    steps: tuple[float, ...]  # each half of the one before

    @property
    def label(self) -> str:
        return f"2D BDF{self.order}"

    def __call__(self) -> Convergence:
        runs = [list(map(_homes, self._frames(step))) for step in self.steps]
        gaps = [largest(list(map(_between, *both))) for both in pairwise(runs)]
        return Convergence(self.order, list(self.steps[:-1]), gaps)

    def _frames(self, step: float) -> list[Frame]:
        numerics, end = (
            fixed_numerics("robust", 2, self.order, step, 0.5, 1e-13),
            40 * self.steps[0],
        )
        every = round(end / 4 / step)
        return observe(
            _COUPLED, Ellipsoid(1, 1.3), numerics, end, lambda _: lambda f: f, every=every
        )


def _between(*frames: dict[str, tuple[Quadrature, Floats]]) -> Errors:
    one, other = frames
    return {
        name: home.norm(home.jet(values - other[name][1])) for name, (home, values) in one.items()
    }
