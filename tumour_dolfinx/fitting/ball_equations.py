"""A ball that stays a ball, as ordinary differential equations.

    dR/dt = Q + (R / d) mean(growth)

α, β and μ drop out. A bulk species is a sum of even polynomials in ξ = r/R, found by Galerkin's
method. The medium is at rest, so a point of fixed ξ sees the term ξ (R′/R) ∂c/∂ξ.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.special import eval_jacobi, roots_legendre

from ..arrays import Floats
from ..case.case import Case
from ..errors import RunStopped
from ..meshing.sizing import unit_volume
from ..settings.formula import Operation, Program, evaluate
from ..settings.model import Model
from ..shapes.ellipsoid import Ellipsoid

_POINTS_FOR_A_MODE = 8
_NEWTON_STEPS = 60
_NEWTON_TOLERANCE = 1e-11
_KEYS = "alpha beta mu Q growth parameters species units".split()
_KEYS += "diffusion reaction flux boundary initial steady on".split()
_NAMES = "t", "r", "volume", "area", "outer"

type Names = dict[str, Any]


def stays_a_ball(case: Case) -> bool:
    """Whether these equations hold for the case. A key or a name that they do not know rules
    them out, so that a new one cannot be ignored."""
    model = case.model
    tables: list[Any] = [model, *model.species.values()]
    for one in tables:
        for key in fields(one):
            default = key.default if key.default_factory is MISSING else key.default_factory()
            if key.name not in _KEYS and getattr(one, key.name) != default:
                return False
    if not isinstance(case.shape, Ellipsoid) or len(set(case.shape.radii)) > 1:
        return False
    try:
        _fixed_in_order(case.model)
    except CycleError:
        return False
    return all(one.variables <= {*_NAMES, *model.species} for one in model.quantities.values())


def _fixed_in_order(model: Model) -> list[str]:
    """The species with a boundary value, each after those that its value uses."""
    fixed = [name for name, species in model.species.items() if species.boundary is not None]
    uses = {name: model.quantities[f"species.{name}.boundary"].variables for name in fixed}
    needs = {name: [other for other in fixed if other in uses[name]] for name in fixed}
    return list(TopologicalSorter(needs).static_order())


@dataclass(frozen=True)
class _Basis:
    """Orthonormal under the mean over the ball. Each matrix acts on a row of coefficients."""

    xi: Floats
    weights: Floats
    values: Floats  # (mode, point)
    moments: Floats  # (point, mode)
    edge: Floats  # the values at ξ = 1
    stiffness: Floats
    transport: Floats
    inner: Floats  # (mode, mode - 1): the orthonormal combinations that vanish at ξ = 1


@cache
def _basis(dim: int, modes: int) -> _Basis:
    x, weights = roots_legendre(_POINTS_FOR_A_MODE * modes)
    xi, k, b = (x + 1) / 2, np.arange(modes)[:, None], dim / 2 - 1
    weights = weights / 2 * dim * xi ** (dim - 1)
    values = eval_jacobi(k, 0, b, 2 * xi**2 - 1)
    slopes = (k > 0) * 2 * xi * (k + b + 1) * eval_jacobi(abs(k - 1), 1, b + 1, 2 * xi**2 - 1)
    edge = 1 / np.sqrt(values**2 @ weights)
    values, slopes = values * edge[:, None], slopes * edge[:, None]
    moments = (values * weights).T
    stiffness, transport = slopes * weights @ slopes.T, slopes * xi @ moments
    return _Basis(xi, weights, values, moments, edge, stiffness, transport, null_space(edge[None]))


def _sampled_step(s: Any) -> Any:
    """The share of each point's cell in which s > 0, so that a front moves without jumps."""
    if np.ndim(s) == 0 or np.shape(s)[-1] == 1:
        return np.heaviside(s, 1.0)
    change = np.abs(np.gradient(s, axis=-1))
    return np.where(change > 0, np.clip(0.5 + s / change, 0, 1), np.heaviside(s, 1.0))


class BallEquations:
    """The state is R and the unknowns of the unsteady species. Arrays have a row for each of
    several states, so that one call gives all the differences of a Jacobian."""

    def __init__(self, model: Model, dim: int, modes: int) -> None:
        self._model, self._dim, self._basis = model, dim, _basis(dim, modes)
        self._fixed = _fixed_in_order(model)
        self._programs = {key: _program(q.formula.program) for key, q in model.quantities.items()}
        self._slices: dict[str, slice] = {}
        counts = {True: 0, False: 0}
        for name, one in model.species.items():
            size = 1 if one.on == "boundary" else modes - (name in self._fixed)
            self._slices[name] = slice(counts[one.steady], counts[one.steady] + size)
            counts[one.steady] += size
        self._steady_names = [name for name, one in model.species.items() if one.steady]
        self._unsteady_names = [name for name, one in model.species.items() if not one.steady]
        self._steady: Floats = np.zeros((1, counts[True]))
        self._inverse: Floats | None = None  # of the steady equations' Jacobian, while it serves

    def start(self, radius: float) -> Floats:
        inside, edge = self._places(0.0, radius)
        parts = [np.array([radius])]
        for name in self._unsteady_names:
            key = f"species.{name}.initial"
            if self._model.species[name].on == "boundary":
                parts.append(np.ravel(self._value(key, edge)))
            else:
                parts.append(self._tested(name, self._moments(self._value(key, inside))))
        state = np.concatenate(parts)
        for level in (0.0, 1.0) if self._steady_names else ():  # log(c) has no value at 0
            self._steady, self._inverse = self._level(level, radius, state[None, 1:]), None
            with suppress(RunStopped, np.linalg.LinAlgError):
                self.rate(0.0, state)
                break
        return state

    def rate(self, t: float, state: Floats) -> Floats:
        radius, unsteady = state[0], state[None, 1:]
        if self._steady_names:
            self._settle(lambda steady: self._imbalance(t, radius, unsteady, steady))
        inside, edge, coefficients = self._fields(t, radius, unsteady, self._steady)
        growth = np.sum(self._value("growth", inside) * self._basis.weights)
        speed = np.sum(self._value("Q", edge)) + radius / self._dim * growth
        rates = [
            self._change(name, radius, speed, inside, edge, coefficients[name])[0]
            for name in self._unsteady_names
        ]
        return np.concatenate([[speed], *rates])

    def _value(self, key: str, names: Names) -> Any:
        return evaluate(self._programs[key], names) if key in self._programs else 0.0

    def _moments(self, values: Any) -> Floats:
        return (values + np.zeros_like(self._basis.xi)) @ self._basis.moments

    def _tested(self, name: str, coefficients: Floats) -> Floats:
        return coefficients @ self._basis.inner if name in self._fixed else coefficients

    def _places(self, t: float, radius: float) -> tuple[Names, Names]:
        volume = unit_volume(self._dim) * radius**self._dim
        names = {"t": t, "volume": volume, "area": self._dim * volume / radius, "outer": 1.0}
        names |= self._model.parameters
        return names | {"r": radius * self._basis.xi}, names | {"r": radius}

    def _fields(
        self, t: float, radius: float, unsteady: Floats, steady: Floats
    ) -> tuple[Names, Names, dict[str, Floats]]:
        """What formulas see inside and on the boundary, and each species' coefficients."""
        basis, (inside, edge) = self._basis, self._places(t, radius)
        found = {}
        for name, one in self._model.species.items():
            found[name] = own = (steady if one.steady else unsteady)[:, self._slices[name]]
            if name not in self._fixed:
                edge[name] = own if one.on == "boundary" else own @ basis.edge[:, None]
        for name in self._fixed:
            # This lift is orthogonal to the unknowns, so its own change never enters their rates.
            edge[name] = self._value(f"species.{name}.boundary", edge)
            lift = edge[name] * basis.edge / (basis.edge @ basis.edge)
            found[name] = found[name] @ basis.inner.T + lift
        for name, one in self._model.species.items():
            if one.on == "bulk":
                inside[name] = found[name] @ basis.values
        return inside, edge, found

    def _change(
        self, name: str, radius: float, speed: float, inside: Names, edge: Names, own: Floats
    ) -> Floats:
        species, basis, key = self._model.species[name], self._basis, f"species.{name}"
        if species.on == "boundary":
            return self._value(f"{key}.reaction", edge) - (self._dim - 1) * speed / radius * own
        return self._tested(
            name,
            own
            @ (speed / radius * basis.transport - species.diffusion / radius**2 * basis.stiffness)
            + self._moments(self._value(f"{key}.reaction", inside))
            + self._dim / radius * self._value(f"{key}.flux", edge) * basis.edge,
        )

    def _imbalance(self, t: float, radius: float, unsteady: Floats, steady: Floats) -> Floats:
        inside, edge, found = self._fields(t, radius, unsteady, steady)
        changes = [self._change(n, radius, 0.0, inside, edge, found[n]) for n in self._steady_names]
        return np.hstack(changes)

    def _level(self, level: float, radius: float, unsteady: Floats) -> Floats:
        """A guess: each steady species is even, at its boundary value or else at this level."""
        guess = np.full_like(self._steady, level)
        edge = self._fields(0.0, radius, unsteady, guess)[1]
        for name in self._steady_names:
            if self._model.species[name].on == "bulk":
                value = edge[name] if name in self._fixed else level
                guess[:, self._slices[name]] = self._tested(name, self._moments(value))
        return guess

    def _settle(self, imbalance: Callable[[Floats], Floats]) -> None:
        """Newton's method from the last solution. It keeps its Jacobian while that converges."""
        steady, gap = self._steady, imbalance(self._steady)
        for _ in range(_NEWTON_STEPS):
            if is_fresh := self._inverse is None:
                h = 1e-7 * (np.abs(steady).max() or 1.0)
                slopes = (imbalance(steady + h * np.eye(steady.size)) - gap) / h
                self._inverse = np.linalg.inv(slopes)
            step = gap @ self._inverse
            size = np.abs(step).max()
            for _ in range(20 if is_fresh else 1):  # until the next step would be a shorter one
                new, new_gap = steady - step, imbalance(steady - step)
                following = new_gap @ self._inverse
                left = np.abs(following).max()
                allowed = _NEWTON_TOLERANCE * np.abs(new).max()
                if left <= allowed or (left < 1e-3 * size and left**2 <= allowed * size):
                    self._steady = new - following
                    return
                if left < size:
                    steady, gap = new, new_gap
                    break
                step = step / 2
            if not left < 1e-3 * size:
                self._inverse = None
        raise RunStopped("diverged", "the steady species have no solution that could be found")


def _program(program: Program) -> Program:
    return [
        item._replace(function=_sampled_step)
        if isinstance(item, Operation) and item.name == "step"
        else item
        for item in program
    ]
