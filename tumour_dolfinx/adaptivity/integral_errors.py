"""What an error in a species does to the integrals that bend with it."""

from collections.abc import Iterator

import numpy as np

from ..arrays import TINY, Floats
from ..parallel import extremes, summed
from ..settings.quantity import Quantity
from ..stepping.solution import Solution

_NUDGE = 0.05  # of a species' size; large, so that a threshold nearby shows
_MOST_NUDGE = 0.3  # of its value
_LEAST_SHARE = 0.3  # of the tumour, as which the integral over a smaller part counts


def integral_effects(solution: Solution, name: str) -> Iterator[tuple[Quantity, Floats]]:
    """For each: its relative change from each cell, over that in the species. Collective."""
    domain, model = solution.domain, solution.model
    for key in (f"variables.{one}.integral" for one in model.equations.integrals):
        quantity, on = solution.quantity(key), model.lives_on(key)
        if name not in quantity.formula.curved or on != model.species[name].on:
            continue
        region, named = domain.on(on), quantity.named(solution.rows(key), solution.t)
        nudge = np.minimum(
            _NUDGE * solution.level.limits[name].size, _MOST_NUDGE * abs(named[name])
        )
        low, now, high = (
            np.nan_to_num(
                quantity.of(named | {name: named[name] + side * nudge}), posinf=0, neginf=0
            )
            for side in (-1, 0, 1)
        )
        changes, sizes = (
            region.nodes.spread(one)[region.cells].mean(axis=1) * region.cell_shares
            for one in (abs(high - low), abs(now))
        )
        most = extremes(domain.comm, np.abs([low, high]))[1]
        size = max(summed(domain.comm, float(sizes.sum())), _LEAST_SHARE * most, TINY)
        yield quantity, changes / (2 * _NUDGE * size)
