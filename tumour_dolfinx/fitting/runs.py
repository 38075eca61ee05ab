"""The model as a law for the search: its runs, counted, and spread over the workers."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Floats
from ..batches.workers import Workers, one_by_one, portable
from ..driver.progress import Tally
from ..settings.numerics import Numerics
from .ball.equations import uses_pressure
from .ball.solver import ROUGH
from .estimation.problem import EXACT, Family, Precision, Problem, Run
from .experiment import Experiment
from .targets import Targets
from .trial import AS_GIVEN, Prediction, Trial, Variant

_ON_GRIDS = EXACT._replace(least_gain=1e-3, least_step=1e-7, iterations=100)
_ROUGH = Precision(1e-4, 1e-4, False, 1e-2, 1e-5, 100)
_ON_SCANS = Precision(3e-4, 0.1, False, 0.1, 1e-3, 10)
WORKING = 1e-3  # a tolerance, whose errors in a boundary are far below any scan's
_LOTS = 16  # of balls at a time, since each job has a cost of its own
_START_SECONDS = 1.0  # about what it takes to start a worker


class Runner:
    """Until balls have taken as long as it takes to start a worker, they run in this process,
    unless the workers are `ready`. That changes no result."""

    def __init__(
        self, workers: Workers = one_by_one, tally: Tally | None = None, ready: bool = False
    ) -> None:
        self._workers, self._tally, self._seconds = workers, tally, _START_SECONDS * ready
        self.runs = self.failed = 0
        self._total = 0  # if it is known

    def expect(self, count: int) -> None:
        """So many more runs, and then no others for now."""
        self._total = self.runs + count
        if self._tally:
            self._tally.count(self.runs, self._total)

    def __call__(self, trials: Sequence[Trial]) -> list[list[Prediction | str]]:
        are_balls, began = all(one.by_ball for one in trials), time.monotonic()
        size = -(-len(trials) // _LOTS) if are_balls else 1
        lots = [trials[start : start + size] for start in range(0, len(trials), size or 1)]
        jobs: list[Any] = [partial(_all_of, lot) for lot in lots]
        workers: Workers = one_by_one
        pays = not are_balls or (len(lots) > 1 and self._seconds >= _START_SECONDS)
        if pays and self._workers is not one_by_one and all(packed := list(map(portable, jobs))):
            jobs, workers = packed, self._workers
        found = {}
        for index, answer in workers(jobs):
            is_lost = isinstance(answer, str)
            found[index] = [[answer] * len(t.settings) for t in lots[index]] if is_lost else answer
            self.runs += sum(map(len, found[index]))
            self.failed += sum(isinstance(one, str) for some in found[index] for one in some)
            if self._tally:
                self._tally.count(self.runs, self._total * (self._total >= self.runs))
        self._seconds += time.monotonic() - began
        return [some for index in range(len(lots)) for some in found[index]]


def _all_of(trials: Sequence[Trial]) -> list[list[Prediction | str]]:
    return [trial() for trial in trials]


def needs_a_grid(experiment: Experiment) -> bool:
    return bool(experiment.first.model.species) or uses_pressure(experiment.first.model)


def working_variant(numerics: Numerics) -> Variant:
    """That of all runs of a fit to scans that only show a difference."""
    is_free = numerics.mesh_size is None and numerics.step is None
    pays = is_free and 3 * numerics.tolerance < WORKING
    return Variant(WORKING if pays else numerics.tolerance)


class Runs:
    """The `detail` of each run is its `Prediction`. A rough ball has the coarsest grid."""

    def __init__(
        self,
        experiment: Experiment,
        targets: Targets,
        runner: Runner,
        is_rough: bool = False,
        variant: Variant = AS_GIVEN,
    ) -> None:
        self._experiment, self._targets, self._runner = experiment, targets, runner
        self._is_rough, self._variant = is_rough, variant

    @property
    def problem(self) -> Problem:
        return Problem(self._experiment.keys, self._targets.rows, self)

    @property
    def precision(self) -> Precision:
        if self._experiment.by_ball:
            return (
                _ROUGH if self._is_rough else _ON_GRIDS if needs_a_grid(self._experiment) else EXACT
            )
        if self._experiment.request.scans:
            return _ON_SCANS
        # Meshes and steps change with the values, which moves a result by up to the tolerance.
        # Central differences over its cube root keep both that noise and their own error small.
        tolerance = self._experiment.first.numerics.tolerance
        return Precision(tolerance, max(tolerance, 1e-6) ** (1 / 3), True, 1e-2, 1e-3, 25)

    def adopt(self, runs: Sequence[Run]) -> None:
        """Once the ball's own solver has left a run to the full one, that does all the rest."""
        if any(isinstance(run.detail, Prediction) and run.detail.cells is None for run in runs):
            self._experiment.by_ball = False

    def run(self, series: Sequence[int], values: Floats) -> list[Run]:
        cells = ROUGH if self._is_rough else None
        trials = [self._trial(i, [one], cells) for i, one in zip(series, values, strict=True)]
        return [self.judged(i, one) for i, (one,) in zip(series, self._runner(trials), strict=True)]

    def judged(self, series: int, found: Prediction | str) -> Run:
        misfits = self._targets.misfits(series, found)
        is_void = isinstance(found, Prediction) and np.isnan(misfits).any()
        return Run(misfits, "a measured quantity is not finite" if is_void else found)

    def vary(self, families: Sequence[Family]) -> list[Floats]:
        """A ball's neighbours share its grid and its steps, so their differences are smooth."""
        trials = [self._trials(one) for one in families]
        answers, found = iter(self._runner([one for some in trials for one in some])), []
        for family, some in zip(families, trials, strict=True):
            predictions = [one for answer in islice(answers, len(some)) for one in answer]
            misfits = [self._targets.misfits(family.series, one) for one in predictions]
            centre = misfits.pop(0) if len(misfits) > len(family.neighbours) else family.run.misfits
            found.append(np.reshape(misfits, (-1, len(centre))) - centre)
        return found

    def _trials(self, family: Family) -> list[Trial]:
        if self._experiment.by_ball:
            cells = getattr(family.run.detail, "cells", None)
            return [self._trial(family.series, [family.values, *family.neighbours], cells)]
        return [self._trial(family.series, [one], None) for one in family.neighbours]

    def _trial(self, index: int, values: list[Floats], cells: int | None) -> Trial:
        experiment, targets = self._experiment, self._targets
        settings = [experiment.settings(targets.series[index], one) for one in values]
        times = targets.times[index], targets.shape_times
        return Trial(
            experiment.template, settings, *times, experiment.by_ball, cells, self._variant
        )
