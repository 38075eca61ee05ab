"""Gompertz's law, the usual empirical growth curve, as the yardstick of a forecast.

log(size/first) = rate (1 - exp(-slowing t))/slowing
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from ..arrays import Floats, Ints
from .estimation.keys import Keys
from .estimation.problem import EXACT, Family, Precision, Problem, Run
from .estimation.rows import Rows
from .estimation.search import MOST_STARTS, Search
from .experiment import Experiment
from .targets import Targets

_BY_ROW = "series", "group", "sides", "counts", "measured", "is_absent"
_LARGEST = 100.0  # of log(size/first), so that squares do not overflow


@dataclass(frozen=True)
class _Gompertz:
    """Of the first quantity, in some of the targets' series. Times count from `start`."""

    targets: Targets
    series: list[int]
    start: float
    precision: Precision = EXACT

    def misfits(self, index: int, values: Floats) -> Floats:
        """With a row of values for each row of misfits."""
        targets, (first, rate, slowing) = self.targets, values.T[..., None]
        some, found = targets.members[self.series[index]], targets.observations
        t = found.t[some] - self.start
        sizes = first * np.exp(np.minimum(rate * t * exprel(-slowing * t), _LARGEST))
        return targets.misfits_of(self.series[index], sizes)[:, found.quantity[some] == 0]

    def run(self, series: Sequence[int], values: Floats) -> list[Run]:
        return [Run(self.misfits(i, one[None])[0]) for i, one in zip(series, values, strict=True)]

    def vary(self, families: Sequence[Family]) -> list[Floats]:
        return [self.misfits(one.series, one.neighbours) - one.run.misfits for one in families]

    def adopt(self, runs: Sequence[Run]) -> None:
        pass


def gompertz_values(experiment: Experiment, fitted: Targets) -> Floats | None:
    """For each series: the first size, the rate and the slowing. None if the law does not apply.

    It knows of no treatment, so each arm is fitted by itself.
    """
    found, start = fitted.observations, experiment.request.start
    sizes = found.values[found.quantity == 0]
    is_measured = all((found.quantity[some] == 0).any() for some in fitted.members)
    if not is_measured or sizes.min() < 0 or not sizes.any():
        return None
    arms = np.array([one.arm for one in experiment.series])
    values = np.zeros((len(arms), 3))
    for arm in dict.fromkeys(arms):
        series = np.flatnonzero(arms == arm)
        rate = 1 / max(found.t.max() - start, np.finfo(float).tiny)
        keys = _keys(experiment, np.array([np.median(sizes[sizes > 0]), rate, rate]), len(series))
        law = _Gompertz(fitted, series.tolist(), start)
        problem = Problem(keys, _rows(fitted, series), law)
        best = Search(problem, 1 if keys.population.any() else MOST_STARTS).best()
        values[series] = keys.values(best.point.x)
    return values


def gompertz_misfits(values: Floats, targets: Targets, start: float) -> Floats:
    """They are NaN but for the first quantity."""
    law = _Gompertz(targets, list(range(len(targets.series))), start)
    misfits = np.full(len(targets.order), np.nan)
    runs = law.run(law.series, values[targets.series])
    misfits[targets.rows.group == 0] = np.concatenate([run.misfits for run in runs])
    return misfits


def _keys(experiment: Experiment, guess: Floats, count: int) -> Keys:
    """The first size differs between subjects as the radius does. The rate and the slowing differ
    as the first two of the other keys that do."""
    keys, given = experiment.keys, experiment.observations.subjects[0].given
    kinds = dict.fromkeys(given.keys() & {"shape.radius"}, "each")
    kinds |= dict.fromkeys(np.array(keys.names)[keys.population], "population")
    kinds |= dict.fromkeys(np.array(keys.names)[keys.each], "each")
    ours = np.array([kinds.pop("shape.radius", ""), *kinds.values(), "", ""][:3])
    each, population = ((ours == kind) & (count > 1) for kind in ("each", "population"))
    positive, low = np.array([True, False, False]), np.array([0, -np.inf, 0])
    names = ["first", "rate", "slowing"]
    return Keys(names, guess, positive, low, np.full(3, np.inf), each, population, positive & False)


def _rows(targets: Targets, series: Ints) -> Rows:
    """Those of the first quantity in these series, without the probes of any scan."""
    rows = targets.rows
    chosen = np.flatnonzero(
        (np.isin(rows.series, series) & (rows.group == 0))[: len(targets.order)]
    )
    arrays = {name: getattr(rows, name)[chosen] for name in _BY_ROW}
    arrays["series"] = np.searchsorted(series, arrays["series"])
    return replace(rows, typical=rows.typical[:1], patterns=(), least_noise=0.0, **arrays)
