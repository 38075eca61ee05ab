"""The range of values that its formulas allow a species.

A level is a barrier if no formula drives the species across it. By the maximum principle, a species
that starts on one side of a barrier stays there.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import TINY, Floats, Mask
from .limits import Limits
from .model import Model
from .quantity import Quantity

_NODES = 100  # stand for all, beside as many at which a barrier is weakest
_SEED = 1e-12  # a trace of a species, in any unit that is likely
_RUNGS, _NARROWINGS = 33, 8  # so many levels are tried so many times, to about the last digit
_FALLING = np.r_[np.linspace(0.9, 0.1, 9), np.geomspace(0.03, 1e-12, 22)]
_RISING = np.r_[np.linspace(1.1, 2, 10), np.geomspace(3, 1e12, 24)]

type _Formula = tuple[Quantity, dict[str, Any]]


class Barriers:
    """Of one species at the time `t`. `rows` gives those of a quantity by its key, and `greatest`
    takes the maximum over all ranks."""

    def __init__(
        self,
        name: str,
        model: Model,
        t: float,
        limits: Mapping[str, Limits],
        rows: Callable[[str], Floats],
        greatest: Callable[[Any], Any] = np.asarray,
    ) -> None:
        self._name, self._size, self._greatest = name, limits[name].size, greatest
        free = {**limits, name: replace(limits[name], low=-math.inf, high=math.inf)}
        self._formulas: list[_Formula] = []
        for key in (model.reaction_key(name), f"species.{name}.flux"):
            if key in model.quantities:
                quantity = model.quantity(key, free)
                named = quantity.named(rows(key), t)
                named = {n: named[n] for n in quantity.formula.variables - {name}}
                for other in named.keys() & limits.keys():
                    named[other] = np.clip(named[other], limits[other].low, limits[other].high)
                self._formulas.append((quantity, named))

    def round(self, low: float, high: float) -> tuple[float, float]:
        """The nearest barriers that enclose these values."""
        return self._beyond(low, 1), self._beyond(high, -1)

    def first_of(self, levels: Sequence[float], side: int) -> float:
        """The first of these that is a barrier from below if `side` is 1, or from above if it is
        -1. Every node is tried. Without one, the range has no end on that side."""
        for level in filter(math.isfinite, levels):
            rates = [side * self._rates(one, level) for one in self._formulas]
            if not self._greatest(not all((one >= 0).all() for one in rates)):
                return level
        return -side * math.inf

    def capacity(self) -> float | None:
        """If a trace of the species multiplies, the level at which that ends."""
        rises = [np.any(self._rates(one, _SEED) > self._rates(one, 0.0)) for one in self._formulas]
        if not self._greatest(any(rises)):
            return None
        level = self._beyond(_SEED, -1)
        return level if _SEED < level < math.inf else None

    def _rates(self, formula: _Formula, levels: Floats | float) -> Floats:
        """By level and node."""
        quantity, named = formula
        return np.atleast_2d(quantity.of(named | {self._name: np.reshape(levels, (-1, 1)) * 1.0}))

    def _beyond(self, start: float, side: int) -> float:
        """The barrier below `start` if `side` is 1, and that above if it is -1."""
        if not math.isfinite(start):
            return start
        rates = [side * self._rates(one, start)[0] for one in self._formulas]
        if not self._greatest(not all((one >= 0).all() for one in rates)):
            return start
        formulas = list(map(_weakest, self._formulas, rates))

        def holds(levels: Floats) -> Mask:
            fails = np.zeros(len(levels), dtype=bool)
            for one in formulas:
                fails |= ~(side * self._rates(one, side * levels) >= 0).all(axis=1)
            return self._greatest(fails) == 0

        is_sharp = any(self._name in one.formula.switching for one, _ in formulas)
        return side * _first_below(holds, side * start, self._size, is_sharp) + 0.0


def _weakest(formula: _Formula, rates: Floats) -> _Formula:
    if len(rates) <= 2 * _NODES:
        return formula
    weakest = np.argpartition(np.nan_to_num(rates, nan=-math.inf), _NODES)[:_NODES]
    some = np.r_[weakest, 0 : len(rates) : len(rates) // _NODES]
    return formula[0], {
        name: one[some] if np.ndim(one) else one for name, one in formula[1].items()
    }


def _first_below(
    holds: Callable[[Floats], Mask], start: float, size: float, is_sharp: bool
) -> float:
    """A barrier a little below `start`, or -inf. Where the formulas jump (`is_sharp`), the species
    may come to rest on the jump, so that is found exactly."""
    negative = -(size or 1.0) * np.r_[_FALLING[::-1], 1, _RISING]
    # A formula such as c*log(c) has a value just above 0, but none at 0.
    levels = np.r_[start * _FALLING, 0, TINY, negative] if start > 0 else start + negative
    if not (found := holds(levels)).any():
        return -math.inf
    first = int(found.argmax())
    barrier, above = levels[first], levels[first - 1] if first else start
    for _ in range(_NARROWINGS if is_sharp and barrier else 0):
        levels = np.linspace(above, barrier, _RUNGS)
        first = 1 + int(np.append(holds(levels[1:-1]), True).argmax())
        barrier, above = levels[first], levels[first - 1]
    return float(barrier)
