"""What has decayed still acts where a formula sets it against another that decays, as in b/a.

Neither shows that alone, so the formula is tried along the way that they are taking together.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import TINY, Floats
from ..parallel import extremes
from ..settings.probing import Probe
from .solution import Solution
from .species_scales import Sizes, pulse_weights
from .watched import Reading, sources


def ratios(
    solution: Solution, probe: Probe, floors: Sizes, end: float
) -> Iterator[tuple[str, Reading]]:
    """For each species or variable below its floor, and each such formula. Collective."""
    model, peaks = solution.model, solution.measured.peaks
    shown = [f"variables.{name}.integral" for name in model.equations.integrals]
    fading = {*model.kinetics, *model.acting_integrals}
    for key in dict.fromkeys([*model.acting, *shown]):
        formula = model.written[key].formula
        names = sorted(name for name in formula.variables & fading if peaks[name])
        # In its own reaction a species either fades or multiplies, and `weighed` sees to both.
        low = [n for n in names if peaks[n] < floors[n] and key != model.reaction_key(n)]
        if not low or len(names) < 2 or formula.curved.isdisjoint(names):
            continue
        ways = {name: _way(solution, name, probe.times - solution.t, end) for name in names}
        ways = {name: way for name, way in ways.items() if abs(way[-1]) < floors[name]}
        for name in low:
            if any(formula.multiplies(name, other) for other in ways if other != name):
                lower = ways | {name: ways[name] / math.e}
                with np.errstate(invalid="ignore"):
                    changes = np.abs(probe.values(key, ways) - probe.values(key, lower))
                effect = _weight(solution, key, floors, end) * probe.most(changes).max(initial=0)
                reading = Reading(max(1 / float(effect + TINY), 1), is_proven=True)
                yield from dict.fromkeys(sources(model, name) or [name], reading).items()


def _weight(solution: Solution, key: str, floors: Sizes, end: float) -> float:
    """The relative effect of a lasting unit change in a formula."""
    if key in solution.model.acting:
        return pulse_weights(solution, end).get(key, 0) / solution.rate(end)
    name, measured = key.split(".")[1], solution.measured
    measure = measured.volume if solution.model.lives_on(key) == "bulk" else measured.area
    return measure / max(measured.peaks[name], floors[name], TINY)


def _way(solution: Solution, name: str, lapses: Floats, end: float) -> Floats:
    """Its largest value up to the run's end, if it goes on decaying as it does."""
    levels, rate = solution.levels[:2], 0.0
    now, *before = (
        max(extremes(solution.domain.comm, level.values[name]), key=abs) for level in levels
    )
    if before and abs(before[0]) > abs(now):
        rate = math.log(abs(before[0] / now)) / (levels[0].t - levels[1].t)
    return now * np.maximum(np.exp(-rate * lapses[lapses <= max(end - solution.t, 0)]), TINY)
