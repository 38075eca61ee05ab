"""What is known of the model in closed form: the ball, and small perturbations of it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, length
from ..diagnostics.amplification import Drive, ripple_rates
from ..errors import InputError
from ..errors.public import public
from ..settings.checks import Checks, shown
from ..settings.model import EMPTY_SPACE, Model


@public
def growth_rate(model: Model, degree: ArrayLike, radius: ArrayLike, dim: int = 3) -> Any:
    """The rate σ in da/dt = σ a, for the small amplitude a of a harmonic on a ball.

    `degree` and `radius` may be arrays. Q, the growth, the outside pressure and the drag must be
    constant, with no wall. σ is free of Q and of the outside pressure.
    """
    with Checks() as check:
        _, growth, _, drag = _constants(check, model)
        dim = check.integer("dim", dim, at_least=2, at_most=3)
        degrees, R = _numbers(check, "degree", degree), _numbers(check, "radius", radius)
        if (degrees < 0).any() or (degrees % 1).any():
            check.fail("degree", f"must be a whole number from 0 up, not {shown(degree)}.")
        if (R <= 0).any():
            check.fail("radius", f"must be positive, not {shown(radius)}.")
        _check_shapes(check, degree=degrees, radius=R)
    # A constant drag divides α and β, and a constant outside pressure only shifts the pressure.
    free = Model(model.alpha / drag, model.beta / drag, 0, model.mu)
    return _plain(ripple_rates(free, degrees, R, dim, Drive(growth, growth)))


@public
class RadialSolution:
    """The exact solution that starts from a ball about the origin, for constant Q, growth,
    outside pressure and drag, with no wall.

    It also serves as the `exact` of a simulation on `Ball(radius, dim)`.
    """

    def __init__(self, model: Model, radius: float, dim: int = 3) -> None:
        with Checks() as check:
            self._source, self._growth, self._outside, self._drag = _constants(check, model)
            self.initial_radius = check.number("radius", radius, above=0)
            self.dim = check.integer("dim", dim, at_least=2, at_most=3)
        self.model = model

    @property
    def extinction_time(self) -> float:
        """When the ball vanishes, or infinity."""
        rate = self._growth / self.dim
        if self._source >= 0 or self._source + rate * self.initial_radius >= 0:
            return math.inf
        time = -self.initial_radius / self._source
        return -math.log1p(-rate * time) / rate if rate else time

    def radius(self, t: ArrayLike) -> Any:
        """The solution of dR/dt = Q + growth R/d, and 0 after extinction."""
        with Checks() as check:
            t = _numbers(check, "t", t)
        rate = self._growth / self.dim
        grown = self._source * (np.expm1(rate * t) / rate if rate else t)
        return _plain(np.maximum(self.initial_radius * np.exp(rate * t) + grown, 0.0))

    def speed(self, t: ArrayLike) -> Any:
        """The boundary's normal speed V = Q + growth R/d."""
        return self._source + self._growth * self._living_radius(t) / self.dim

    def pressure(self, r: ArrayLike, t: ArrayLike) -> Any:
        """u at the distance r from the centre."""
        with Checks() as check:
            r, t = _numbers(check, "r", r), _numbers(check, "t", t)
            _check_shapes(check, r=r, t=t)
        R, model = self._living_radius(t), self.model
        load = self._drag * self.speed(t) + model.beta * (self.dim - 1) / R
        on_boundary = self._outside + load / model.alpha
        return _plain(on_boundary - self._growth * (r**2 - R**2) / (2 * self.dim))

    def __call__(self, nodes: Floats, t: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Position, normal, curvature and pressure of the nodes that start at the rows of `nodes`.

        The harmonic extension of the velocity is linear, so the whole mesh is scaled.
        """
        nodes = np.asarray(nodes, dtype=float)
        if nodes.shape[1:] != (self.dim,) or (length(nodes) > 1.001 * self.initial_radius).any():
            ball = f"Ball({self.initial_radius:g}, dim={self.dim})"
            raise InputError(f"This radial solution starts from {ball}: give that as the shape.")
        R, normal = self._living_radius(t), nodes / self.initial_radius
        curvature = np.full(len(nodes), (self.dim - 1) / R)
        return R * normal, normal, curvature, self.pressure(R * length(normal), t)

    def _living_radius(self, t: ArrayLike) -> Any:
        if np.any((R := self.radius(t)) == 0):
            raise InputError(f"t must be less than {self.extinction_time:.6g}: the ball is gone.")
        return R

    def __repr__(self) -> str:
        return f"RadialSolution({self.model!r}, {self.initial_radius!r}, dim={self.dim})"


def _constants(check: Checks, model: Model) -> list[float]:
    """Q, the growth, the outside pressure and the drag."""
    keys = "Q", "growth", "outside_pressure", "drag"
    if not isinstance(model, Model):
        check.fail("model", f"must be a Model, not {shown(model)}.")
        return [math.nan] * len(keys)
    if model.wall is not None:
        check.fail("model.wall", "must be left out for the exact solutions, which know no wall.")
    found = EMPTY_SPACE | {key: one.constant for key, one in model.quantities.items()}
    for key in (key for key in keys if found[key] is None):
        given = shown(getattr(model, key))
        check.fail(f"model.{key}", f"must be a number for the exact solutions, not {given}.")
    return [found[key] or 0.0 for key in keys]


def _numbers(check: Checks, key: str, given: Any) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:  # ragged
        values = np.asarray(None)
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return values.astype(float)
    check.fail(key, f"must be a finite number or an array of them, not {shown(given)}.")
    return np.ones(())


def _check_shapes(check: Checks, **arrays: Floats) -> None:
    shapes = [array.shape for array in arrays.values()]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        check.fail(" and ".join(arrays), f"must have shapes that broadcast, not {shapes}.")


def _plain(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values
