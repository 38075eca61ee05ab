"""Measure the growth and the species of a level."""

import math

import numpy as np

from ..algebra.evaluation import Integrals
from ..arrays import ROUNDING
from ..domain.domain import Domain
from ..domain.functions import Functions
from ..levels.history import Level
from ..parallel import summed
from ..settings.limits import LEAP
from ..settings.model import Model
from ..subproblems.growth import GrowthFunction
from ..subproblems.named_values import rows_for
from ..subproblems.source import not_finite
from .amplification import Drive

REST = "the rest"  # among the peaks, where no species can have that name
_WAY = np.linspace(0, 1, 20)[:, None]  # the samples along a leap


class SpeciesIntegrals:
    def __init__(self, domain: Domain, model: Model, functions: Functions) -> None:
        self._domain, self._model, self._parts = domain, model, []
        self._constant = model.quantities["growth"].constant
        self._growth = GrowthFunction(domain, model) if self._constant is None else None
        for on in ("bulk", "boundary"):
            terms = {n: functions.by_name[n] for n, one in model.species.items() if one.on == on}
            if on == "bulk" and self._growth:
                growth = self._growth.function
                terms |= {"the growth": growth, "its square": growth * growth}
            if terms:
                # The growth's integral must match the step's, for the volume's balance.
                degree = domain.bulk.data_degree if "the growth" in terms else None
                self._parts.append(Integrals(domain.on(on), terms | {"the measure": 1.0}, degree))

    def measure(self, level: Level) -> tuple[Drive, dict[str, float]]:
        """The growth, and the mean of each species. The functions must show the level."""
        means: dict[str, float] = {}
        if self._growth:
            self._growth.take(level)
        for integrals in self._parts:
            totals = integrals()
            means |= {name: total / totals["the measure"] for name, total in totals.items()}
        limits = level.limits
        shown = {name: float(limits[name].shown(means[name])) for name in self._model.species}
        return self._drive(level, means), shown

    def _drive(self, level: Level, means: dict[str, float]) -> Drive:
        if self._constant is not None:
            return Drive(self._constant, self._constant)
        growth = self._model.quantity("growth", level.limits)
        if not math.isfinite(means["its square"]):
            raise not_finite(growth, level.t)
        domain, mean = self._domain, means["the growth"]
        rows = rows_for(growth, "boundary", domain, self._model, level.values)
        values = growth(rows, level.t)
        on_boundary = summed(domain.comm, float(values.sum(where=np.isfinite(values))))
        variance = max(means["its square"] - (1 + ROUNDING) * mean**2, 0)
        return Drive(mean, on_boundary / domain.boundary.nodes.total, variance)


def strays(domain: Domain, model: Model, level: Level) -> dict[str, float]:
    """Each species' mean excess beyond the range that its formulas allow, by what it would do."""
    found = {}
    for name, species in model.species.items():
        region, values, own = domain.on(species.on), level.values[name], level.limits[name]
        allowed = np.clip(values, own.low, own.high)
        excess = np.abs(values - allowed)
        # Where small values act, so does a small ripple, but by no more than they do.
        effects = np.maximum(
            excess / (own.size or 1),
            np.minimum(excess / np.maximum(np.abs(allowed), own.least or 1), own.gain)
            * (own.least < own.size),
        )
        found[name] = region.mean_magnitude(effects)
    return found


def leaps(domain: Domain, model: Model, old: Level, new: Level) -> dict[str, float]:
    """The steady species that have passed an unstable state within a step, each with the time.
    There is one only if the reaction rises with the species, and more than in proportion to one
    that is positive (Brezis and Oswald). Collective."""
    found = {}
    for name in (name for name, one in model.species.items() if one.steady):
        key, change = model.reaction_key(name), new.values[name] - old.values[name]
        quantity, own = model.quantities[key], new.limits[name]
        is_far = np.abs(change) > LEAP * own.size
        if name not in quantity.formula.curved or not summed(domain.comm, int(is_far.any())):
            continue
        rows = rows_for(quantity, model.lives_on(key), domain, model, new.values)
        way = np.sort(own.shown(old.values[name] + _WAY * change), axis=0)
        rates = quantity.formula(quantity.named(rows, new.t) | {name: way})
        outgrows = (rates[1:] * way[:-1] > rates[:-1] * way[1:]) | (way[:-1] < 0)
        if summed(domain.comm, int(np.any(is_far & outgrows & (rates[1:] > rates[:-1])))):
            found[name] = new.t
    return found


def rest_of_shares(domain: Domain, level: Level) -> dict[str, float]:
    """If there are shares: the share of the tumour that is none of them. Collective."""
    if not (shares := [level.values[name] for name, one in level.limits.items() if one.is_share]):
        return {}
    return {REST: domain.bulk.mean_magnitude(1 - np.sum(shares, axis=0))}
