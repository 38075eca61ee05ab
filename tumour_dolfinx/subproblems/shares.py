"""Whether the carried species in the growth are shares of the tissue, whose sum cannot pass 1.

Each alone need have no such barrier: its formulas do not know that the others are then 0.
"""

from dataclasses import replace

import numpy as np

from ..arrays import ROUNDING, TINY, Floats
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import extremes
from ..settings.limits import Limits
from ..settings.model import Model
from .named_values import Values, rows_for

_SLACK = 1e-3  # in the sum of a frame's shares, or of those that a dose has set


def found_shares(domain: Domain, model: Model, level: Level) -> dict[str, Limits]:
    """The limits of a level without a past. Collective."""
    names = [name for name in model.carried if model.quantities["growth"].uses(name)]
    limits = {name: replace(one, is_share=False) for name, one in level.limits.items()}
    if names and _most(domain, sum(level.values[name] for name in names)) <= 1 + _SLACK:
        limits |= {name: replace(limits[name], is_share=True) for name in names}
    return limits


def kept_shares(domain: Domain, model: Model, level: Level) -> dict[str, Limits]:
    """The limits for a step. Shares stay so unless a formula would raise a sum of 1. Collective."""
    limits = dict(level.limits)
    if not (names := [name for name in model.carried if limits[name].is_share]):
        return limits
    values = {
        n: np.clip(v, limits[n].low, limits[n].high) if n in limits else v
        for n, v in level.values.items()
    }
    total = sum(values[name] + TINY for name in names)
    full = values | {name: (values[name] + TINY) / total for name in names}

    def at(kind: str, name: str, where: Values) -> Floats:
        """A species with no value on the boundary takes its neighbours'."""
        if (key := f"species.{name}.{kind}") not in model.quantities:
            return where[name][domain.trace]
        quantity = model.quantity(key, limits) if kind == "boundary" else model.written[key]
        return quantity(rows_for(quantity, model.lives_on(key), domain, model, where), level.t)

    growth = model.quantities["growth"]
    rates = [at("reaction", name, full) for name in names]
    rates.append(-growth(rows_for(growth, "bulk", domain, model, full), level.t))
    excess = np.sum(rates, axis=0) - ROUNDING * np.abs(rates).max(axis=0)
    species = [model.species[name] for name in names]
    holds = _most(domain, np.nan_to_num(excess)) <= 0 and all(limits[n].low >= 0 for n in names)
    holds &= len({one.diffusion for one in species}) == 1 and all(
        one.flux is None for one in species
    )
    if holds and any(one.boundary is not None for one in species):
        holds = _most(domain, sum(at("boundary", name, values) for name in names)) <= 1 + _SLACK
    for name in names:
        own = limits[name]
        limits[name] = replace(own, is_share=holds, high=min(own.high, 1.0) if holds else own.high)
    return limits


def _most(domain: Domain, values: Floats | int) -> float:
    return extremes(domain.comm, np.asarray(values))[1]
