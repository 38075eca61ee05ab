"""How far any result of the best run may be off, from what other runs change in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...arrays import Floats
from ..trial import Prediction

KINDS = PARAMETERS, OUTLINE, NUMERICS = "parameters", "first_outline", "numerics"

type Measure = Callable[[Prediction], Floats]


class Source(NamedTuple):
    """An independent source of error. One standard deviation of it, upward or downward, changes a
    result by these multiples of what the ensemble's pairs of runs change."""

    kind: str
    up: Floats
    down: Floats


class Pair(NamedTuple):
    kind: str
    base: Prediction
    varied: Prediction


class Spread(NamedTuple):
    """The best run's result, and for each of the `KINDS` the variances to either side of it."""

    best: Floats
    above: Floats
    below: Floats

    @property
    def variances(self) -> Floats:
        return (self.above + self.below) / 2


@dataclass(frozen=True)
class Ensemble:
    """The sizes of the errors are estimates too, with so many degrees of `freedom`."""

    best: Prediction
    pairs: list[Pair]
    sources: list[Source]
    freedom: float
    times: Floats
    shape_times: list[float]

    @property
    def runs(self) -> list[Prediction]:
        every = [self.best, *(run for pair in self.pairs for run in pair[1:])]
        return list({id(run): run for run in every}.values())

    def boundary(self, run: Prediction, t: float) -> Floats:
        return run.boundaries[self.shape_times.index(t)]

    def volume(self, run: Prediction, t: float) -> float:
        """It is 0 once the tumour has vanished."""
        return float(run.history["volume"][np.searchsorted(self.times, t)])

    def changes(self, measure: Measure) -> tuple[Floats, Floats]:
        """The best run's result, and what each pair changes in it."""
        found = {id(run): measure(run) for run in self.runs}
        changes = [found[id(pair.varied)] - found[id(pair.base)] for pair in self.pairs]
        return found[id(self.best)], np.array(changes)

    def spread(self, best: Floats, changes: Floats) -> Spread:
        above, below = np.zeros((2, len(KINDS), *best.shape))
        for kind, up, down in self.sources:
            ends = np.tensordot([up, down], changes, 1)
            above[KINDS.index(kind)] += ends.max(axis=0).clip(0) ** 2
            below[KINDS.index(kind)] += ends.min(axis=0).clip(max=0) ** 2
        return Spread(best, above, below)

    def band(self, measure: Measure) -> tuple[Floats, Floats, Floats]:
        """The best run's result, and the ends of its 95% interval."""
        best, above, below = self.spread(*self.changes(measure))
        low, high = stdtrit(self.freedom, 0.975) * np.sqrt([below.sum(axis=0), above.sum(axis=0)])
        return best, best - low, best + high
