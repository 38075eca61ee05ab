"""The fitted course of each series, with its band."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import TINY, Floats
from .estimation.problem import Point, Problem
from .estimation.slopes import differences
from .estimation.uncertainty import Uncertainty
from .experiment import Experiment
from .observations import SIZES, Observations
from .runs import Runner, Runs
from .targets import Targets

# Each is a time that a solver must land on.
_POINTS, _FOR_MANY, _FOR_THE_FULL_SOLVER = 201, 61, 21
_AFTER = 1e-4  # of the run, from a dose to the next point


@dataclass(frozen=True)
class Curve:
    """All but `t` have a row for each quantity."""

    t: Floats  # on the data's clock
    values: Floats
    low: Floats
    high: Floats


def quantities_of(experiment: Experiment) -> list[str]:
    return experiment.observations.quantities or ["volume"]


def curves(
    experiment: Experiment, fitted: Targets, found: Uncertainty, runner: Runner
) -> tuple[list[Curve], list[str]]:
    """Up to run.end, if that is after the data. Also a warning if a run stops before that."""
    times = [curve_times(experiment, i) for i in range(len(experiment.series))]
    problem, point = _run(experiment, times, found.point, runner)
    doubts = []
    if failure := point.failure:
        doubts.append(f"The prediction ends with the data, since the best run stops: {failure}.")
        for i, run in enumerate(point.runs):
            times[i] = fitted.times[i] if isinstance(run.detail, str) else times[i]
        problem, point = _run(experiment, times, found.point, runner)
    jacobian, results = differences(problem, point).jacobian, []
    for i, some in enumerate(problem.rows.slices):
        values = point.misfits[some].reshape(-1, len(times[i]))
        half = found.band(i, values.ravel(), jacobian[some]).reshape(values.shape)
        results.append(curve_of(experiment, times[i], values, half, half))
    return results, doubts


def curve_of(
    experiment: Experiment, times: Floats, values: Floats, below: Floats, above: Floats
) -> Curve:
    """From the model's times, and from how far a linear law's band reaches to either side."""
    measured, quantities = experiment.observations, np.arange(len(values))
    is_signed = np.isin(quantities, measured.quantity[measured.values < 0])
    floor = np.where(is_signed | (values < 0).any(axis=1), -np.inf, 0)[:, None]
    low, high = np.maximum(values - below, floor), values + above
    if experiment.request.is_log:
        down, up = np.exp(np.minimum([below, above] / np.maximum(values, TINY), -np.log(TINY)))
        low, high = values / down, values * up
    return Curve(times + experiment.request.start, values, low, high)


def curve_times(experiment: Experiment, series: int) -> Floats:
    """A quantity other than a size may jump at a dose, and gets a point on each side of it."""
    is_cheap = len(experiment.series) == 1 and len(quantities_of(experiment)) == 1
    count = (_POINTS if is_cheap else _FOR_MANY) if experiment.by_ball else _FOR_THE_FULL_SOLVER
    end = experiment.series[series].end
    times: Floats = np.linspace(0, end, count)
    if set(quantities_of(experiment)) - set(SIZES):
        doses = experiment.case(series, experiment.keys.guess).model.doses
        at = np.array([t for dose in doses for t in dose.times if 0 <= t < end * (1 - _AFTER)])
        is_apart = np.abs(times[:, None] - at).min(axis=1, initial=end) > _AFTER * end / 2
        times = np.unique([*times[is_apart], *at, *(at + _AFTER * end)])
    return times


def as_columns(experiment: Experiment, found: list[Curve]) -> dict[str, Any]:
    """One subject after another, if they differ."""
    subjects = experiment.observations.subjects
    own = [found[i] for i in experiment.series_of] if len(found) > 1 else found
    columns: dict[str, Any] = {"t": np.concatenate([one.t for one in own])}
    for index, name in enumerate(quantities_of(experiment)):
        prefix = f"{name}_" * (index > 0)
        for title, part in ((name, "values"), (f"{prefix}low", "low"), (f"{prefix}high", "high")):
            columns[title] = np.concatenate([getattr(one, part)[index] for one in own])
    if len(found) > 1:
        columns["subject"] = np.repeat([one.name for one in subjects], [len(one.t) for one in own])
    return columns


def _run(
    experiment: Experiment, times: list[Floats], best: Point, runner: Runner
) -> tuple[Problem, Point]:
    """Against values of 0, the misfits are the model's own values."""
    names, start = quantities_of(experiment), experiment.request.start
    rows = [
        (t + start, quantity, series.subjects[0])
        for series, own in zip(experiment.series, times, strict=True)
        for quantity in range(len(names))
        for t in own
    ]
    t, quantity, subject = map(np.array, zip(*rows, strict=True))
    subjects = experiment.observations.subjects
    zeros = Observations(names, subjects, t, 0 * t, 0 * quantity, quantity, subject, {})
    law = Runs(experiment, Targets(experiment, zeros), runner)
    runs = law.run(range(len(times)), experiment.keys.values(best.x))
    law.adopt(runs)
    return law.problem, replace(best, runs=runs)
