"""The variables: their first values, an implicit step of those with a rate, and all as measured."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import TINY, Floats
from ..domain.domain import Domain
from ..errors import ModelFails
from ..levels.history import Level, Past
from ..settings.limits import GRAIN, Limits
from ..settings.linearisation import secant
from ..settings.model import Model
from .integrals import integrals
from .named_values import numbers
from .source import not_finite

_ACCURACY = 1e-5  # of Newton's method, over the tolerance
_ITERATIONS = 50
_NUDGE, _LEAST_NUDGE = 0.1, 1e-7  # of a variable's width and of its value, for a slope


def first_limits(value: float, tolerance: float) -> Limits:
    return Limits(0.0 if value >= 0 else -np.inf, size=abs(value), grain=GRAIN * tolerance)


def with_variables(domain: Domain, model: Model, level: Level, tolerance: float) -> Level:
    """Those with a memory that the level lacks get their initial values. Collective."""
    values, limits = dict(level.values), dict(level.limits)
    for name in (n for n, one in model.variables.items() if one.has_memory and n not in values):
        key, values[name] = f"variables.{name}.initial", np.zeros(1)
        if key in model.quantities:
            values[name] += _value(model, key, numbers(domain, model, level.t, values, [key]), {})
    for name in model.kinetics.keys() & model.variables.keys():
        if name not in limits or name not in level.values:
            limits[name] = first_limits(float(values[name][0]), tolerance)
    return Level(level.t, values, limits)


def measured_variables(
    domain: Domain, model: Model, level: Level, sizes: Mapping[str, float]
) -> dict[str, float]:
    """All, as users see them. The mesh must be at the level. Collective."""
    named = numbers(domain, model, level.t, level.values, []) | dict(sizes)
    found = integrals(domain, model, level, model.equations.integrals)
    named |= {name: np.float64(one.value) for name, one in found.items()}
    named |= {n: one.shown(named[n]) for n, one in level.limits.items() if n in model.variables}
    for name in (name for name, one in model.variables.items() if one.value is not None):
        # One that is no number, as the log of a drug before its dose, stops only what uses it.
        named[name] = model.quantity(f"variables.{name}.value", level.limits).of(named)
    return {name: float(named[name]) for name in model.variables}


def _value(model: Model, key: str, named: Mapping[str, Any], limits: Mapping[str, Limits]) -> float:
    if not np.isfinite(value := float(model.quantity(key, limits).of(named))):
        raise not_finite(model.quantities[key], named["t"])
    return value


class Rates:
    """One step of lead × y − memory = rate(y), for all variables with a rate. The rest is `known`.

    Newton's method swings across a sharp switch. Where it gains nothing, each variable's own
    equation is solved in turn, between values that enclose its root.
    """

    def __init__(
        self, domain: Domain, model: Model, past: Past, known: Level, tolerance: float
    ) -> None:
        self._model, self._past, self._tolerance = model, past, tolerance
        self._names = [name for name in model.kinetics if name in model.variables]
        self._keys = [model.reaction_key(name) for name in self._names]
        self._named = numbers(domain, model, past.t, known.values, self._keys)
        self._memory = np.concatenate([past.memory(name) for name in self._names])
        self._known, self._limits = known, dict(known.limits)

    def solved(self) -> Level:
        y = np.array([self._named[name] for name in self._names])
        self._free_those_that_fall()
        for _ in range(_ITERATIONS):
            scales, residual = self._scales(y), self._residual(y)
            if not np.isfinite(residual).all():
                key = self._keys[int(np.isfinite(residual).argmin())]
                raise not_finite(self._model.quantities[key], self._past.t)
            inverse = np.linalg.inv(self._jacobian(y))
            error = np.abs((step := inverse @ residual) / scales).max()
            if error < _ACCURACY * self._tolerance:
                found = dict(zip(self._names, (y - step)[:, None], strict=True))
                return replace(self._known.changed(found), limits=self._limits)
            gains = np.abs(inverse @ self._residual(y - step) / scales).max() < error / 2
            y = y - step if gains else self._in_turn(y.copy())
        worst = self._names[int(np.abs(step / scales).argmax())]
        raise ModelFails(
            "diverged",
            f"no solution was found for the variable {worst}. It may blow up. Check its rate, and "
            "smooth any switch in it with tanh.",
        )

    def _free_those_that_fall(self) -> None:
        """A variable stays at or above 0 for as long as its rate there is not negative."""
        limits = self._limits
        named = {n: limits[n].shown(one) if n in limits else one for n, one in self._named.items()}
        for name, key in zip(self._names, self._keys, strict=True):
            free = limits | {name: replace(limits[name], low=-np.inf)}
            if self._model.quantity(key, free).of(named | {name: np.float64(0)}) < 0:
                limits[name] = free[name]

    def _scales(self, y: Floats) -> Floats:
        """This also brings the sizes up to date."""
        for name, value in zip(self._names, np.abs(y).tolist(), strict=True):
            own, size = self._limits[name], max(self._known.limits[name].size, value)
            self._limits[name] = replace(own, size=size, grain=GRAIN * self._tolerance)
        self._quantities = [self._model.quantity(key, self._limits) for key in self._keys]
        scales = [self._limits[n].scale(one) for n, one in zip(self._names, y, strict=True)]
        return np.maximum(scales, _LEAST_NUDGE**0.5 * np.abs(y))

    def _at(self, y: Floats) -> dict[str, Any]:
        return self._named | dict(zip(self._names, y, strict=True))

    def _residual(self, y: Floats) -> Floats:
        named = self._at(y)
        return self._past.lead * y - self._memory - [one.of(named) for one in self._quantities]

    def _jacobian(self, y: Floats) -> Floats:
        named, jacobian = self._at(y), self._past.lead * np.eye(len(y))
        for j, name in enumerate(self._names):
            nudge = _NUDGE * self._limits[name].width(y[j]) + _LEAST_NUDGE * abs(y[j])
            for i, quantity in enumerate(self._quantities):
                jacobian[i, j] -= secant(quantity, named, name, nudge) if quantity.uses(name) else 0
        return jacobian

    def _in_turn(self, y: Floats) -> Floats:
        for i, quantity in enumerate(self._quantities):

            def gap(value: float, i: int = i, quantity: Any = quantity) -> float:
                y[i] = value
                return value - (self._memory[i] + quantity.of(self._at(y))) / self._past.lead

            y[i] = _root(gap, y[i])
        return y


def _root(gap: Callable[[float], float], start: float) -> float:
    """If the rate falls with the variable, the root lies within the gap of the start."""
    from scipy.optimize import brentq

    other = start - (first := gap(start))
    if not np.sign(gap(other)) * np.sign(first) < 0:
        return other
    return brentq(gap, start, other, xtol=TINY, maxiter=200, disp=False)
