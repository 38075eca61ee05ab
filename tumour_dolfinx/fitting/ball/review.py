"""Look for what the steps and the nodes of a ball's solver have missed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Floats
from ...errors import InputError, RunStopped
from ...settings.continuation import spread_keys
from ...settings.quantity import Quantity
from ...stepping.events import excursions
from .equations import BallEquations, Places

_NODES = 9  # whose paths are searched for windows
_NOTABLE = 1e-7  # the effect of a window that a step must not pass over
_AT_ONCE = 20_000  # paths between nodes that wait to be searched
_WAY = np.linspace(0, 1, 17)[:, None]  # of a step, where the surroundings are checked


class _Paths(NamedTuple):
    """From node to node, at one moment."""

    first: Floats
    last: Floats
    times: Floats
    weights: Floats  # the effect of a unit of the formula along each


class GoesNegative(Exception):
    """The species that it names was taken to stay at or above 0, and does not."""


class TooSharp(Exception):
    """The ball's equations cannot follow the model, so it takes the full solver."""


class Review:
    """Of a run to `end`. What lies between steps and nodes is sought for a family's centre alone.
    Once it has finished, `hidden` is the largest effect of what lies between the nodes. If the grid
    `is_rough` anyway, that is not sought."""

    def __init__(self, equations: BallEquations, end: float, is_rough: bool) -> None:
        self._equations, self._model, self.end, self.hidden = equations, equations.model, end, 0.0
        model, given = self._model, set(self._model.parameters)
        formulas = {key: model.quantities[key].formula for key in model.acting}
        bent = {key: one.curved - given for key, one in formulas.items() if one.has_features}
        self._keys = [key for key, names in bent.items() if names - {"t"}]
        self._curved = {name for one in formulas.values() for name in one.curved}
        self._varying = [
            key for key in model.surroundings if model.quantities[key].constant is None
        ]
        self._heeds_nodes = equations.has_grid and not is_rough
        self._waiting: dict[Quantity, list[_Paths]] = {}
        self.needs_path = bool(
            any(bent.values())
            or self._varying
            or self._curved & model.kinetics.keys()
            or any(dose.when for dose in model.doses)
        )

    def of_steps(self, times: Floats, seen: Sequence[Places]) -> tuple[int, float] | None:
        """The first step that passed over a window in a formula, and a time within that window."""
        window = min(
            filter(None, (self._window(key, times, seen) for key in self._keys)), default=None
        )
        seen = seen[: window[0] + 1] if window else seen
        for places in seen:
            self.check_signs(places)
        for places in seen[:: -max(len(seen) // 4, 1)] if self._heeds_nodes else ():
            for key in self._keys:
                self.between_nodes(key, places, self._unit(key, places))
        return window

    def between_nodes(self, key: str, places: Places, unit: float) -> None:
        """`unit` is the value of the formula that would have an effect of 1."""
        equations = self._equations
        if key in equations.quantities and self._model.lives_on(key) == "bulk":
            self.heed(equations.quantities[key], places, unit)

    def of_integral(self, name: str, places: Places) -> None:
        equations, key = self._equations, f"variables.{name}.integral"
        if self._heeds_nodes and self._model.quantities[key].formula.has_features:
            means = equations.grid.mean(np.abs(equations.value(key, places)))
            self.between_nodes(key, places, float(np.max(means)))

    def heed(self, quantity: Quantity, places: Places, unit: float) -> None:
        """A search costs little more for many moments than for one, so it waits for others."""
        if not (self._heeds_nodes and quantity.formula.has_features):
            return
        equations, grid = self._equations, self._equations.grid
        inside, waiting = equations.centre(places)["bulk"], self._waiting.setdefault(quantity, [])
        at_nodes = equations.rows_of(quantity, inside)
        # A step is averaged from its values at a cell's faces, which a ring round the node eludes.
        at_faces = (at_nodes[:-1] + at_nodes[1:]) / 2, grid.faces[1:-1]
        for rows, xi in [(at_nodes, grid.xi), *[at_faces] * bool(quantity.formula.switching)]:
            weights = np.diff(xi**equations.dim) / (unit or TINY)
            waiting.append(_Paths(rows[:-1], rows[1:], np.full(len(weights), inside["t"]), weights))
        if len(waiting) * len(at_nodes) > _AT_ONCE:
            self.finish()

    def finish(self) -> None:
        """Search between the nodes at all moments that wait."""
        for quantity, waiting in self._waiting.items():
            first, last, times, weights = map(np.concatenate, zip(*waiting, strict=True))
            path, _, excess = excursions(quantity, (first, last), (times, times))
            moments = np.repeat(np.arange(len(waiting)), [len(one.times) for one in waiting])
            effects = np.bincount(moments[path], excess * weights[path])
            self.hidden = max(self.hidden, float(effects.max(initial=0)))
        self._waiting = {}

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
        for key in self._varying:
            quantity, ends = equations.quantities[key], map(equations.centre, (seen[0], seen[-1]))
            first, last = (np.c_[equations.rows(key, one), one["bulk"]["t"]] for one in ends)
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
        rows = self._equations.rows(key, self._equations.centre(places))
        return rows[:: max(len(rows) // (_NODES - 1), 1)]

    def _window(self, key: str, times: Floats, seen: Sequence[Places]) -> tuple[int, float] | None:
        rows, lengths = np.array([self.some_rows(key, places) for places in seen]), np.diff(times)
        count, quantity = rows.shape[1], self._equations.quantities[key]
        ends = rows[:-1].reshape(-1, rows.shape[2]), rows[1:].reshape(-1, rows.shape[2])
        path, way, excess = excursions(
            quantity, ends, (times[:-1].repeat(count), times[1:].repeat(count))
        )
        steps = path // count
        effects = excess * lengths[steps] / (count * self._unit(key, seen[-1]) * self.end)
        if not (misses := np.bincount(steps, effects) > _NOTABLE).any():
            return None
        its = steps == (first := int(misses.argmax()))
        share = np.quantile(way[its], 1 / np.e, weights=effects[its], method="inverted_cdf")
        return first, float(times[first] + share * lengths[first])

    def _unit(self, key: str, places: Places) -> float:
        """The value of a formula that would have an effect of 1 over the whole run."""
        depth = places["boundary"]["r"][0, 0] / self._equations.dim
        if key == "drag":
            return float(np.abs(self._equations.value(key, places)).max()) or 1.0
        if key == "outside_pressure":
            tension = self._model.beta / (self._model.alpha * depth)
            return tension + np.abs(self._equations.boundary_pressure(places)).max()
        if "." not in key:
            return (depth if key == "Q" else 1) / self.end
        name, kind = key.split(".")[1:]
        if kind == "integral":
            return float(np.abs(self._equations.value(key, places)).max()) or 1.0
        species, size = self._model.kinetics[name], self._equations.limits[name].size
        rate = species.diffusion / depth**2 if species.steady else 1 / self.end
        return size * {"reaction": rate, "rate": rate, "flux": rate * depth, "boundary": 1}[kind]
