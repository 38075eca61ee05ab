"""A growth or a Q that depends on the pressure, by Newton's method."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from ..algebra.assembly import Assembled, Assembler
from ..arrays import Floats, Ints
from ..domain.domain import Domain
from ..errors import ModelFails
from ..forms.robin import feedback
from ..levels.history import Level
from ..parallel import extremes, summed
from ..settings.limits import GRAIN, Limits
from ..settings.linearisation import nearest_on_graph, tangent
from ..settings.model import Model
from .named_values import QuadraturePoints, Values, sizes
from .source import not_finite

_ACCURACY = 0.005  # over the tolerance, as for the species
_ITERATIONS = 60
_FADING = 0.25  # in each iteration, of the blur that keeps the method on its way from a poor guess
_LEAST_SIZE = 0.1  # of the pressure itself, against which its differences count

type Solve = Callable[[Level], Values]  # the pressure, for the formulas at a level's own


class _Term(NamedTuple):
    points: QuadraturePoints
    slope: fem.Function
    assembler: Assembler
    form: Assembled
    rows: slice | Ints
    slots: slice | Ints


class PressureFeedback:
    """As a matrix, it holds how fast the sources fall with the pressure. Collective."""

    def __init__(
        self,
        domain: Domain,
        assemblers: tuple[Assembler, Assembler],
        model: Model,
        tolerance: float,
    ) -> None:
        self._domain, self._model, self._tolerance = domain, model, tolerance
        self._terms: dict[str, _Term] = {}
        for key, geometric in zip(("growth", "Q"), assemblers, strict=True):
            if model.quantities[key].uses("pressure"):
                data, slope = geometric.for_data(), geometric.region.data_function("slope")
                form = data.add(feedback(data.trial, data.test, slope, data.measure))
                rows: slice | Ints = slice(None)
                slots = rows
                if key == "Q":
                    rows = domain.trace
                    slots = assemblers[0].pattern.of_trace(data.pattern, domain.trace)
                points = QuadraturePoints(domain, model, model.lives_on(key))
                self._terms[key] = _Term(points, slope, data, form, rows, slots)

    def add_to(self, entries: Floats) -> None:
        for term in self._terms.values():
            entries[term.slots] += term.form.entries()

    def __matmul__(self, pressure: Floats) -> Floats:
        image = np.zeros_like(pressure)
        for term in self._terms.values():
            image[term.rows] += term.form @ pressure[term.rows]
        return image

    def limits(self, level: Level, blur: float = 0.0) -> Limits:
        low, high = extremes(self._domain.comm, level.pressure)
        size = max(
            high - low, _LEAST_SIZE * max(high, -low), level.limits.get("pressure", Limits()).size
        )
        return Limits(size=size, grain=max(GRAIN * self._tolerance, blur))

    def solved(self, guess: Level, solve: Solve, is_near: bool) -> Level:
        """The level with the pressure that its own formulas give."""
        if not self._terms:
            return guess.changed(solve(guess))
        named = {key: one.points.named(guess.t, guess.values) for key, one in self._terms.items()}
        level, dampings = guess, self._dampings(guess)
        shifts: dict[str, dict[str, Floats]] = {key: {} for key in named}
        is_sharp = any("pressure" in self._model.quantities[key].formula.switching for key in named)
        for iteration in range(_ITERATIONS):
            blur = _FADING**iteration if is_sharp and not is_near else 0.0
            own = self.limits(replace(level, limits=guess.limits), blur)
            level = replace(level, limits={**guess.limits, "pressure": own})
            rates = {k: self._linearise(k, level, named[k], dampings[k], shifts[k]) for k in named}
            before, level, error = level.pressure, level.changed(solve(level)), 0.0
            for key, term in self._terms.items():
                named[key]["pressure"] = term.points.pressure(level.values)
                change = term.points.pressure({"pressure": level.pressure - before})
                shifts[key]["pressure"], gaps = nearest_on_graph(
                    self._model.quantity(key, level.limits),
                    named[key],
                    "pressure",
                    rates[key] + term.slope.x.array.reshape(change.shape) * change,
                    dampings[key],
                    allowed := _ACCURACY * self._tolerance * own.size,
                )
                total, count = summed(self._domain.comm, np.array([gaps.sum(), gaps.size]))
                error += total / count
            if error <= allowed and blur < own.grain:
                return level
        raise ModelFails(
            "diverged",
            f"no pressure was found that fits model.{' and model.'.join(named)}. If that rises "
            "with the pressure, there may be none. Smooth any switch in it with tanh.",
        )

    def _dampings(self, level: Level) -> dict[str, float]:
        """About the least change in each source that changes the pressure by 1."""
        found = sizes(self._domain, level.values)
        depth = found["volume"] / found["area"]
        damping = 1 / ((self._domain.dim * depth) ** 2 + depth / self._model.alpha)
        return {"growth": damping, "Q": damping * depth}

    def _linearise(
        self, key: str, level: Level, named: dict, damping: float, shifts: dict[str, Floats]
    ) -> Floats:
        """Take the formula's slope, and return its values. A rise is left to the iteration."""
        quantity, term = self._model.quantity(key, level.limits), self._terms[key]
        own = {"pressure": level.limits["pressure"]}
        found = tangent(quantity, named, own, "pressure", damping, shifts)
        if not np.isfinite(summed(self._domain.comm, np.sum(found.intercept))):
            raise not_finite(quantity, level.t)
        term.slope.x.array[:] = np.minimum(found.slopes["pressure"], 0).ravel()
        term.assembler.outdate()
        return found.at(named)

    def close(self) -> None:
        for term in self._terms.values():
            term.assembler.close()
