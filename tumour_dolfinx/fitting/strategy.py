"""How a fit searches: on which grid, from how many starts, and with which weights."""

from dataclasses import replace

import numpy as np

from ..driver.progress import Tally
from .estimation.descent import Optimum
from .estimation.problem import Point
from .estimation.search import MOST_STARTS, Milestone, Report, Search
from .experiment import Experiment
from .misfit_checks import misses_the_trend, needs_tied_noise
from .output import FitFolder
from .residuals import Residuals
from .runs import Runner, Runs, needs_a_grid
from .summary import rmse_of, typical_values

# A fit tries as many starts as take the time of this many plain balls. Each dose counts as one.
_CHEAP = 32


def reporter(residuals: Residuals, tally: Tally, folder: FitFolder | None) -> Report:
    """It shows and saves the best values on the way."""
    experiment, targets = residuals.experiment, residuals.targets

    def report(point: Point, milestone: Milestone) -> None:
        values = typical_values(experiment, point)
        named = (
            f"{key.rpartition('.')[2]} = {value:.4g}"
            for key, value in zip(residuals.keys, values, strict=True)
        )
        tally.remark = f", RMSE {rmse_of(targets, point.misfits):.4g} at {', '.join(named)}"
        if folder:
            folder.note(point, milestone)

    return report


def best_fit(
    residuals: Residuals, runner: Runner, report: Report, earlier: Milestone | None
) -> Optimum:
    """Of a fit without scans. It may tie the noise of the targets' rows."""
    experiment, targets = residuals.experiment, residuals.targets
    best = _search(residuals, runner, report).best(earlier)
    if needs_tied_noise(experiment, targets, best.point):
        targets.rows = replace(targets.rows, is_tied=True)
        start = Milestone(best.point.x, best.point.spread, MOST_STARTS)
        best = _search(residuals, runner, report).best(start)
    return best


def _search(residuals: Residuals, runner: Runner, report: Report) -> Search:
    experiment, targets = residuals.experiment, residuals.targets
    search = Search(Runs(experiment, targets, runner).problem, most_starts=1, report=report)
    if experiment.by_ball:
        search.most_starts = MOST_STARTS
        search.is_good = lambda point: not misses_the_trend(experiment, targets, point.misfits)
        if needs_a_grid(experiment):
            search.rough = Runs(experiment, targets, runner, is_rough=True)
        else:
            search.starts = int(np.clip(_CHEAP // _effort(experiment), 1, MOST_STARTS))
    return search


def _effort(experiment: Experiment) -> int:
    """Of one fit. Subjects that share no key are so many fits."""
    own = sum(len(dose.times) for dose in experiment.first.model.doses)
    subjects = (experiment.observations.subjects[one.subjects[0]] for one in experiment.series)
    efforts = [1 + own + sum(len(t) for t, _ in one.doses.values()) for one in subjects]
    return max(efforts) if experiment.keys.each.all() else sum(efforts)
