"""Look for what the steps and the nodes of a ball's solver have missed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import TINY, Floats
from ...errors import InputError, RunStopped
from ...settings.continuation import spread_keys
from ...settings.quantity import Quantity
from ...stepping.events import excursions
from .equations import BallEquations, Places

_NODES = 9  # whose paths are searched for windows
_NOTABLE = 1e-7  # the effect of a window that a step must not pass over
_WAY = np.linspace(0, 1, 17)[:, None]  # of a step, where the surroundings are checked


class GoesNegative(Exception):
    """The species that it names was taken to stay at or above 0, and does not."""


class TooSharp(Exception):
    """The ball's equations cannot follow the model, so it takes the full solver."""


class Review:
    """Of a run to `end`. `hidden` is the largest effect so far of what lies between the nodes."""

    def __init__(self, equations: BallEquations, end: float) -> None:
        self._equations, self._model, self._end, self.hidden = equations, equations.model, end, 0.0
        quantities, given = self._model.quantities, {"t", *self._model.parameters}
        formulas = {key: quantities[key].formula for key in self._model.acting}
        self._keys = [
            key for key, one in formulas.items() if one.has_features and one.curved - given
        ]
        self._curved = {name for one in formulas.values() for name in one.curved}

    def of_steps(self, times: Floats, seen: Sequence[Places]) -> tuple[int, float] | None:
        """The first step that passed over a window in a formula, and a time within that window."""
        window = min(
            filter(None, (self._window(key, times, seen) for key in self._keys)), default=None
        )
        seen = seen[: window[0] + 1] if window else seen
        for places in seen:
            self.check_signs(places)
        for places in seen[:: -max(len(seen) // 4, 1)]:
            for key in self._keys:
                self.between_nodes(key, places, self._unit(key, places))
        return window

    def between_nodes(self, key: str, places: Places, unit: float) -> None:
        """`unit` is the value of the formula that would have an effect of 1."""
        equations = self._equations
        if key in equations.quantities and self._model.lives_on(key) == "bulk":
            self.heed(equations.quantities[key], places["bulk"], unit)

    def of_integral(self, name: str, places: Places) -> None:
        key = f"variables.{name}.integral"
        if self._model.quantities[key].formula.has_features:
            mean = np.sum(np.abs(self._equations.value(key, places)) * self._equations.grid.shares)
            self.between_nodes(key, places, float(mean))

    def heed(self, quantity: Quantity, inside: dict[str, Any], unit: float) -> None:
        if not quantity.formula.has_features:
            return
        equations, grid = self._equations, self._equations.grid
        at_nodes = equations.rows_of(quantity, inside)
        # A step is averaged from its values at a cell's faces, which a ring round the node eludes.
        at_faces = (at_nodes[:-1] + at_nodes[1:]) / 2, grid.faces[1:-1]
        for rows, xi in [(at_nodes, grid.xi), *[at_faces] * bool(quantity.formula.switching)]:
            times = np.full(len(xi) - 1, inside["t"])
            path, _, excess = excursions(quantity, (rows[:-1], rows[1:]), (times, times))
            hidden = float(excess @ np.diff(xi**equations.dim)[path])
            self.hidden = max(self.hidden, hidden / (unit or TINY))

    def check_signs(self, places: Places) -> None:
        """Raises `GoesNegative` if a species is below 0, and a formula has driven it there."""
        equations, limits = self._equations, self._equations.limits
        for name in (name for name, own in limits.items() if own.low == 0):
            if not (
                self._curved & limits.keys() and places["bulk"][name].min() < -limits[name].width(0)
            ):
                continue
            at_zero = {
                on: named
                | {other: np.maximum(named[other], one.low) for other, one in limits.items()}
                | {name: 0 * named[name], **dict.fromkeys(spread_keys(name))}
                for on, named in places.items()
            }
            keys = (
                self._model.reaction_key(name),
                f"species.{name}.flux",
                f"species.{name}.boundary",
            )
            if any(np.min(equations.value(key, at_zero)) < 0 for key in keys):
                raise GoesNegative(name)

    def check_surroundings(self, seen: Sequence[Places]) -> None:
        """On the way from the first to the last. The size need not depend on them, so no step
        would fail on a drag or an outside pressure that means nothing."""
        equations = self._equations
        for key in self._model.surroundings:
            if (quantity := equations.quantities[key]).constant is not None:
                continue
            first, last = (
                np.c_[equations.rows(key, seen[i]), seen[i]["bulk"]["t"]] for i in (0, -1)
            )
            way = first + _WAY * (last - first)
            values, times = quantity.values(way[:, :-1], way[:, -1]), way[:, -1]
            for i in np.flatnonzero((values <= 0) & (key == "drag"))[:1]:
                raise InputError(
                    f"model.drag must be positive, but is {values[i]:.3g} at t = {times[i]:.6g}."
                )
            for t in times[~np.isfinite(values)][:1]:
                raise RunStopped("diverged", f"model.{key} is not finite", float(t))

    def acts(self, name: str, places: Places) -> bool:
        """Whether a formula that bends with this species would change with far less of it."""
        for key in self._model.acting:
            quantity = self._model.written[key]
            if name in quantity.formula.curved and key.split(".")[1:2] != [name]:
                named = places[self._model.lives_on(key)]
                change = quantity.formula(named) - quantity.formula(
                    named | {name: _NOTABLE * named[name]}
                )
                if np.any(np.abs(change) > _NOTABLE * self._unit(key, places)):
                    return True
        return False

    def some_rows(self, key: str, places: Places) -> Floats:
        rows = self._equations.rows(key, places)
        return rows[:: max(len(rows) // (_NODES - 1), 1)]

    def _window(self, key: str, times: Floats, seen: Sequence[Places]) -> tuple[int, float] | None:
        rows, lengths = np.array([self.some_rows(key, places) for places in seen]), np.diff(times)
        count, quantity = rows.shape[1], self._equations.quantities[key]
        ends = rows[:-1].reshape(-1, rows.shape[2]), rows[1:].reshape(-1, rows.shape[2])
        path, way, excess = excursions(
            quantity, ends, (times[:-1].repeat(count), times[1:].repeat(count))
        )
        steps = path // count
        effects = excess * lengths[steps] / (count * self._unit(key, seen[-1]) * self._end)
        if not (misses := np.bincount(steps, effects) > _NOTABLE).any():
            return None
        its = steps == (first := int(misses.argmax()))
        share = np.quantile(way[its], 1 / np.e, weights=effects[its], method="inverted_cdf")
        return first, float(times[first] + share * lengths[first])

    def _unit(self, key: str, places: Places) -> float:
        """The value of a formula that would have an effect of 1 over the whole run."""
        depth = places["boundary"]["r"] / self._equations.dim
        if key == "drag":
            return float(np.abs(self._equations.value(key, places)).max()) or 1.0
        if key == "outside_pressure":
            tension = self._model.beta / (self._model.alpha * depth)
            return tension + abs(self._equations.boundary_pressure(places))
        if "." not in key:
            return (depth if key == "Q" else 1) / self._end
        name, kind = key.split(".")[1:]
        if kind == "integral":
            return float(np.abs(self._equations.value(key, places)).max()) or 1.0
        species, size = self._model.kinetics[name], self._equations.limits[name].size
        rate = species.diffusion / depth**2 if species.steady else 1 / self._end
        return size * {"reaction": rate, "rate": rate, "flux": rate * depth, "boundary": 1}[kind]
