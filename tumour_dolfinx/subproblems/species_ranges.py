"""The range of values that its formulas allow each species, on one mesh."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ..arrays import Floats, Mask
from ..domain.domain import Domain
from ..levels.history import Level
from ..settings.limits import barrier_below
from ..settings.model import Model
from ..settings.quantity import PLACE, Quantity
from .surroundings import rows_for

_NODES = 100  # stand for all, beside as many at which a barrier is weakest
_SEED = 1e-12  # a trace of a species, in any unit that is likely


class Barriers:
    """Of one species, at the time of a level and with the other species as that has them. Collective."""

    def __init__(self, name: str, domain: Domain, model: Model, level: Level) -> None:
        t, values, limits = level.t, level.values, level.limits
        self._name, self._comm, self._size = name, domain.comm, limits[name].size
        free = {**limits, name: replace(limits[name], low=-np.inf, high=np.inf)}
        self._formulas: list[tuple[Quantity, dict]] = []
        for key in (f"species.{name}.reaction", f"species.{name}.flux"):
            if key in model.quantities:
                quantity, on = model.quantity(key, free), model.lives_on(key)
                others = [one for one in quantity.extras if one in limits and one != name]
                varies = others or quantity.uses(*PLACE, "outer")
                chosen = slice(None) if varies else np.arange(min(domain.on(on).nodes.owned, 1))
                named = quantity.named(rows_for(quantity, on, domain, model, values, chosen), t)
                named |= {n: np.clip(named[n], limits[n].low, limits[n].high) for n in others}
                self._formulas.append((quantity, named))

    def round(self, low: float, high: float) -> tuple[float, float]:
        """The nearest barriers that enclose these values."""
        return self._beyond(low, 1), self._beyond(high, -1)

    def capacity(self) -> float | None:
        """If a trace of the species multiplies, the level at which that ends."""
        rises = [np.any(self._rates(one, _SEED) > self._rates(one, 0.0)) for one in self._formulas]
        if not self._comm.allreduce(any(rises), op=MPI.LOR):
            return None
        level = self._beyond(_SEED, -1)
        return level if _SEED < level < np.inf else None

    def _rates(self, formula: tuple[Quantity, dict], levels: Floats | float) -> Floats:
        """By level and node."""
        quantity, named = formula
        return np.atleast_2d(quantity.of(named | {self._name: np.reshape(levels, (-1, 1))}))

    def _beyond(self, start: float, side: int) -> float:
        """The barrier below `start` if `side` is 1, and that above if it is -1."""
        if not np.isfinite(start):
            return start
        formulas = []
        for quantity, named in self._formulas:
            rates = side * self._rates((quantity, named), start)[0]
            if len(rates) > 2 * _NODES:
                weakest = np.argpartition(np.nan_to_num(rates, nan=-np.inf), _NODES)[:_NODES]
                some = np.r_[weakest, 0 : len(rates) : len(rates) // _NODES]
                named = {n: v[some] if np.ndim(v) else v for n, v in named.items()}
            formulas.append((quantity, named))

        def holds(levels: Floats) -> Mask:
            found = np.ones(len(levels), dtype=bool)
            for one in formulas:
                found &= (side * self._rates(one, side * levels) >= 0).all(axis=1)
            self._comm.Allreduce(MPI.IN_PLACE, found, op=MPI.LAND)
            return found

        is_sharp = any(self._name in one.formula.switching for one, _ in formulas)
        return side * barrier_below(holds, side * start, self._size, is_sharp) + 0.0
