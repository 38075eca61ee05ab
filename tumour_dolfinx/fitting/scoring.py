"""Score the forecast of the times that were held out."""

from typing import Any

import numpy as np

from ..arrays import Floats
from .curves import Curve
from .doubts import subjects
from .estimation.problem import Point
from .experiment import Experiment
from .gompertz import gompertz_misfits, gompertz_values
from .runs import Runner, Runs
from .targets import Targets


def scores(
    experiment: Experiment,
    fitted: Targets,
    best: Point,
    runner: Runner,
    of_scans: list[dict[str, Any]],
) -> tuple[dict[str, Any] | None, list[str]]:
    """The entry `held_out` of the summary, and any warning. No score leaves out a value."""
    if not experiment.request.hold_out:
        return None, []
    if not len(experiment.held_out.t):
        blank = dict.fromkeys(("rmse", "no_change", "gompertz"))
        return blank | {"rows": 0, "quantities": {}, "scans": of_scans}, []
    held = Targets(experiment, experiment.held_out, fitted.is_log)
    values = experiment.keys.values(best.x[held.series])
    runs = Runs(experiment, held, runner).run(range(len(values)), values)
    unchanged = _last_values(experiment)
    misfits = {
        "rmse": np.concatenate([run.misfits for run in runs]),
        "no_change": np.concatenate(
            [held.misfits_of(i, unchanged[some]) for i, some in enumerate(held.members)]
        ),
        "gompertz": np.full(len(held.order), np.nan),
    }
    if (theirs := gompertz_values(experiment, fitted)) is not None:
        misfits["gompertz"] = gompertz_misfits(theirs, held, experiment.request.start)
    errors = {method: held.errors(one) for method, one in misfits.items()}
    by_quantity = {
        name: {method: own[name] for method, own in errors.items()}
        | {"rows": int(np.sum(held.observations.quantity == index))}
        for index, name in enumerate(held.observations.quantities)
    }
    failures = [run.detail for run in runs if isinstance(run.detail, str)]
    doubts = [f"The forecast has no score, since its run stops: {one}." for one in failures[:1]]
    return by_quantity[held.observations.kind] | {
        "quantities": by_quantity,
        "scans": of_scans,
    }, doubts


def about_forecast(experiment: Experiment, courses: list[Curve]) -> list[str]:
    """A course has no band where it depends on what the data do not see."""
    held = experiment.held_out
    rows = zip(experiment.series_of[held.subject].tolist(), held.t, held.quantity, strict=True)
    some = {i for i, t, q in rows if np.isnan(np.interp(t, courses[i].t, courses[i].high[q]))}
    if not some:
        return []
    whose = f" for {subjects(experiment, sorted(some))}" * (len(courses) > 1)
    return [
        f"The forecast{whose} rests on values that the data leave undetermined, so its score "
        "depends on the first guesses. Hold out fewer times, or use fit.population."
    ]


def _last_values(experiment: Experiment) -> Floats:
    """For each value that is held out, the mean of its subject's last that were fitted."""
    fitted, held = experiment.fitted, experiment.held_out
    shape = len(fitted.subjects), len(fitted.quantities)
    places, last = (fitted.subject, fitted.quantity), np.full(shape, -np.inf)
    np.maximum.at(last, places, fitted.t)
    totals, counts, is_last = np.zeros(shape), np.zeros(shape), fitted.t == last[places]
    np.add.at(totals, places, fitted.values * is_last)
    np.add.at(counts, places, is_last)
    return (totals / np.where(counts > 0, counts, np.nan))[held.subject, held.quantity]
