"""Search, judge the optimum, and write it down."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from ..batches.workers import Workers, with_workers
from ..case.template import CaseLike
from ..driver.progress import Tally
from ..environment import under_launcher
from ..errors import InputError, warn
from ..errors.public import public
from ..errors.spelling import Named
from ..results.folder import PathLike, as_path
from .curves import as_columns, curves
from .doubts import about_intervals, about_responders, about_runs, about_values
from .estimation.search import MOST_STARTS, CannotRun, Milestone
from .estimation.uncertainty import Uncertainty
from .findings import Findings
from .misfit_checks import about_misfits
from .outcome import Fit
from .output import PICTURE, FitFolder, state_of
from .profiles import index_of
from .residuals import Residuals
from .runs import Runner, Runs
from .scan_fit.whole import fit_scans
from .scoring import about_forecast, scores
from .strategy import best_fit, reporter
from .summary import estimates, heading, typical_values


@public
def fit(
    case: CaseLike,
    *,
    output: PathLike | None = None,
    free: Sequence[str] | None = None,
    data: PathLike | Sequence[PathLike] | None = None,
    columns: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    start: float | None = None,
    scans: Sequence[Mapping[str, Any]] | None = None,
    each: Sequence[str] | None = None,
    population: Sequence[str] | None = None,
    given: Mapping[str, str] | None = None,
    doses: Mapping[str, str] | None = None,
    noise: str | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    hold_out: int | None = None,
    profile: str | Sequence[str] = (),
    overrides: Iterable[str] = (),
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit keys of a case to data, from their values in the case. Every rank calls this.

    Args:
        case: The path of a case file, or a dictionary of its tables.
        output: A folder for fit.json, best.toml, prediction.csv and fit.png. A fit that was
            interrupted there goes on.
        free: The keys to fit. This and all down to `hold_out` replace the keys of the case's [fit].
        data: A table of measurements over time, or several.
        columns: Its headings for "t", "subject", a size, and any column of the history.
        where: The value, or the values, that a row must have in other columns.
        start: The data's time at which the case's shape holds. The default is 0.
        scans: Later shapes, each as {"t": 30, "file": "later.nii.gz"}.
        each: The free keys that have an unrelated value in each subject.
        population: The free keys whose values in the subjects come from one distribution.
        given: For keys of the case, the column that sets them in each subject.
        doses: For variables, the column whose numbers are added to them.
        noise: "constant", or "log" for errors in proportion to the values.
        bounds: For free keys, their lowest and highest values.
        hold_out: So many of each subject's last times are forecast, and not fitted. Scans count.
        profile: Keys for which to call `Fit.profile`. `output` may already hold this same fit.
        overrides: Changes of single keys, such as "model.Q=2".
        overwrite: Whether to replace the fit that `output` holds.
        jobs: As for `sweep`, and so are `executor` and `progress`.
    """
    path = None if output is None else as_path(output, "output").absolute()
    keys: dict[str, Any] = {"free": free, "each": each, "population": population, "bounds": bounds}
    keys |= {"data": data, "columns": columns, "where": where, "given": given, "doses": doses}
    keys |= {"start": start, "scans": scans, "noise": noise, "hold_out": hold_out}
    profiled = [profile] if isinstance(profile, str) else list(dict.fromkeys(profile))

    def work(workers: Workers) -> Fit:
        residuals, folder = Residuals(case, overrides=overrides, **keys), None
        for key in profiled:
            index_of(key, residuals.experiment.keys)
        with ExitStack() as stack:
            if path is not None:
                folder = FitFolder(path, residuals.experiment, residuals.targets)
                stack.enter_context(closing(folder)).reserve(overwrite, bool(profiled))
            tally = stack.enter_context(closing(Tally(progress)))
            runner = Runner(workers, tally, executor is not None or under_launcher())
            found = _written(residuals, _findings(residuals, runner, tally, folder), runner, folder)
        for doubt in found.summary["warnings"][len(residuals.experiment.doubts) :]:
            warn(doubt)
        return found

    found = with_workers(work, jobs, executor)
    for key in profiled:
        found.profile(key, jobs=jobs, executor=executor, progress=progress)
    return found


def _findings(
    residuals: Residuals, runner: Runner, tally: Tally, folder: FitFolder | None
) -> Findings:
    experiment, targets = residuals.experiment, residuals.targets
    report, earlier = reporter(residuals, tally, folder), folder.earlier if folder else None
    try:
        if experiment.request.scans:
            return fit_scans(experiment, runner, report, earlier)
        best = best_fit(residuals, runner, report, earlier)
    except CannotRun as reason:
        raise InputError(
            f"The case cannot be run to the last time of the data, with its own values of "
            f"{', '.join(residuals.keys)} or with others near them ({reason}). Try it with `run`, "
            "and give better first guesses."
        ) from None
    problem = Runs(experiment, targets, runner).problem
    found = Uncertainty(problem, best)
    doubts = [
        *about_responders(experiment, problem, best.point),
        *about_intervals(experiment, problem, best, found),
    ]
    courses, more = curves(experiment, targets, found, runner)
    more += about_forecast(experiment, courses) if found.has_all_intervals else []
    return Findings(best, found, courses, doubts + more)


def _written(
    residuals: Residuals, findings: Findings, runner: Runner, folder: FitFolder | None
) -> Fit:
    experiment, targets = residuals.experiment, residuals.targets
    best, found, courses = findings.best, findings.uncertainty, findings.curves
    summary, point = heading("converged" if found.is_optimum else "stalled"), best.point
    summary |= estimates(experiment, targets, found)
    held_out, last = scores(experiment, targets, point, runner, findings.scores)
    doubts = [
        *experiment.doubts,
        *about_values(experiment, best, found),
        *about_misfits(experiment, targets, best),
        *about_runs(experiment, point),
        *findings.doubts,
        *last,
    ]
    summary |= {"held_out": held_out, "profiles": folder.profiles if folder else {}}
    summary |= {"warnings": doubts, "runs": runner.runs, "failed_runs": runner.failed}
    summary["search"] = state_of(experiment, Milestone(point.x, point.spread, MOST_STARTS))
    summary |= {"forecasts": findings.forecasts, "draws": findings.draws}

    case = experiment.common_case(typical_values(experiment, point, found.own_undetermined))
    if scans := experiment.request.scans:
        save_at = [*(case.run.save_at or ()), *(one.t - experiment.request.start for one in scans)]
        case = replace(case, run=replace(case.run, save_at=save_at))
    boundaries = point.runs[0].detail.boundaries[: len(targets.scans)]
    prediction, path = Named(as_columns(experiment, courses)), folder.path if folder else None
    result = Fit(
        summary, case, prediction, residuals, boundaries, path, courses, found, findings.slices
    )
    if folder:
        folder.finish(summary, case, prediction)
        result.plot(folder.path / PICTURE)
    return result
