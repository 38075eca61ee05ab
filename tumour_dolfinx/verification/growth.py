"""Growth rates of harmonics. Unlike the ball, they feel every term that couples u, n and H."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, dot, length, unit
from ..geometry.frame import Frame
from ..meshing.harmonics import harmonic
from ..settings.model import Model
from ..shapes.perturbed_ball import PerturbedBall
from .exact import growth_rate
from .norms import Quadrature
from .observing import fixed_numerics, observe

ALLOWED_GAP = 0.01
_ALPHA, _RADIUS, _AMPLITUDE, _END, _STEP = 2.0, 2.0, 0.02, 1.0, 0.05
_MESH_SIZES = {2: 0.15, 3: 0.35}


@dataclass(frozen=True)
class Rate:
    """Of the radius and of the normal's tilt. Only the tilt feels the term α ∇_Γu."""

    of_radius: float
    of_normal: float
    exact: float

    @property
    def gap(self) -> float:
        return float(np.abs(np.array([self.of_radius, self.of_normal]) / self.exact - 1).max())

    @property
    def short(self) -> list[str]:
        return [] if self.gap <= ALLOWED_GAP else ["growth rate"]


@dataclass(frozen=True)
class Growth:
    """One harmonic on the ball that Q holds steady, so that its rate is constant."""

    scheme: str
    dim: int
    degree: int  # of the harmonic
    growing: bool
    mu: float

    @property
    def label(self) -> str:
        kind = "growing" if self.growing else "decaying"
        return f"{self.scheme} {self.dim}D l={self.degree} mu={self.mu:g} {kind}"

    @property
    def model(self) -> Model:
        """With half or twice the surface tension at which the mode is neutral."""
        models = [Model(_ALPHA, beta, _RADIUS / self.dim, self.mu) for beta in (1, 2)]
        one, two = (growth_rate(model, self.degree, _RADIUS, self.dim) for model in models)
        neutral = 1 + one / (one - two)  # the rate is affine in β
        return replace(models[0], beta=neutral * (0.5 if self.growing else 2))

    def __call__(self) -> Rate:
        model = self.model
        # The square of a harmonic of order 1 has no share of it, so the rate is off by O(a²) only.
        shape = PerturbedBall(_RADIUS, [(self.degree, _AMPLITUDE, 1)], self.dim)

        def observer(_: Frame) -> Callable[[Frame], Floats]:
            return lambda frame: amplitudes(frame, self.degree, 1)

        numerics = fixed_numerics(self.scheme, 2, 3, _STEP, _MESH_SIZES[self.dim], 1e-9)
        first, last = observe(model, shape, numerics, _END, observer, every=round(_END / _STEP))
        rates = [math.log(ratio) / _END if ratio > 0 else math.nan for ratio in last / first]
        return Rate(rates[0], rates[1], growth_rate(model, self.degree, _RADIUS, self.dim))


def amplitudes(frame: Frame, degree: int, order: int) -> Floats:
    """The coefficients of a harmonic Y in the boundary's radius, and of −∇Y in its normal."""
    mesh, on = frame.mesh, frame.mesh.boundary_nodes
    directions, tilt = mesh.points.copy(), np.zeros_like(mesh.points)
    directions[on] = unit(mesh.points[on])
    tilt[on] = directions[on] - frame.boundary["normal"]
    sphere = Quadrature.on_boundary(mesh.moved(directions))
    points = unit(sphere.position[0].reshape(-1, mesh.dim))
    values, slopes = harmonic(points, degree, order)
    slopes -= dot(slopes, points)[:, None] * points

    def coefficient(field: Floats, mode: Floats) -> float:
        weighted = sphere.weights.reshape(-1, 1) * mode
        return float(np.vdot(weighted, sphere.jet(field)[0]) / np.vdot(weighted, mode))

    radius = length(mesh.points)
    ripple = radius - sphere.mean(radius)
    return np.array([coefficient(ripple, values[:, None]), coefficient(tilt, slopes)])
