"""A fit to scans from its first run to its forecast."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...shapes.contents import Voxels
from ...shapes.imported import ImportedShape
from ...shapes.preparation.bodies import Body
from ..curves import Curve, curve_of, curve_times, quantities_of
from ..doubts import about_slopes, without_numbers
from ..estimation.search import Milestone, Report
from ..estimation.uncertainty import Uncertainty
from ..experiment import Experiment
from ..findings import Findings
from ..forecasting.budget import about_budget, budget_of
from ..forecasting.draws import BestRunStops, Draws
from ..forecasting.ensemble import Ensemble
from ..forecasting.schedule import budget_times, with_times
from ..forecasting.slices import Slices, slices_of
from ..runs import Runner
from ..targets import Targets, columns_of
from ..trial import Prediction
from .checks import about_scan
from .errors import Errors
from .probing import probed
from .scores import body_of, scan_score
from .search import ScanSearch
from .sources import Sources

_SETTLED, _STALLED = 0.3, 2.0  # standard errors that a further step would move the values by
_MOST_PICTURED = 3  # of the times, the last ones


def fit_scans(
    experiment: Experiment, runner: Runner, report: Report, earlier: Milestone | None
) -> Findings:
    targets = _targets(experiment)
    search = ScanSearch(experiment, targets, runner, report, earlier)
    search.descend(search.is_close)
    probes = probed(experiment, targets, search)
    search.descend(lambda step: Errors(search, probes).distance(step) < _SETTLED)
    errors, step = Errors(search, probes), search.step()
    is_optimum = errors.distance(step) < _STALLED or search.effect(step) < 3 * search.accuracy
    is_optimum &= search.secants.is_whole
    best = replace(search.judged(search.point), remaining=0.0 if is_optimum else np.inf)
    uncertainty = Uncertainty(search.tangent(best.point)[0], best, np.c_[errors.systematic, step])

    pairs = zip(targets.scans, best.point.runs[0].detail.boundaries, strict=False)
    first = _first_voxels(experiment)
    misses = [doubt for scan, ours in pairs for doubt in about_scan(scan, ours, len(step), first)]
    sources = Sources(search, errors)
    draws, before = sources.draws(), (runner.runs, runner.failed)
    ensemble, doubts = _to_the_end(experiment, search, draws, sources.ensemble())
    stored, forecasts = None, {}
    if is_optimum:
        stored = draws.table() | {"warnings": misses + probes.doubts}
        stored["scans"] = [str(scan.file) for scan in experiment.request.scans]
        forecast = budget_of(ensemble, experiment.request.start)
        forecast |= {"runs": runner.runs - before[0], "failed_runs": runner.failed - before[1]}
        forecast["warnings"] = doubts = doubts + about_budget(forecast)
        forecasts[f"{forecast['budget'][-1]['t']:g}"] = forecast
    else:
        ensemble = replace(ensemble, sources=[], freedom=0)
    if uncertainty.has_all_intervals and not uncertainty.undetermined.any():
        doubts = [*about_slopes(search.keys, sources.is_at_an_edge, sources.bent), *doubts]
    curves = [_curve(experiment, ensemble, uncertainty.has_all_intervals)]
    more = _slices(experiment, ensemble), _scores(experiment, ensemble), forecasts, stored
    return Findings(best, uncertainty, curves, misses + probes.doubts + doubts, *more)


def _first_voxels(experiment: Experiment) -> Voxels | None:
    shape = experiment.first.shape
    return shape.voxels if isinstance(shape, ImportedShape) else None


def _targets(experiment: Experiment) -> Targets:
    """The search's own runs serve for the forecast up to the last time that is fitted."""
    given = experiment, experiment.fitted, experiment.request.is_log, experiment.scans
    plain = Targets(*given)
    end, own = float(plain.times[0][-1]), plain.times[0].tolist()
    even = budget_times(end)
    shapes = [t for t in with_times(own, even) if np.isclose(even, t, atol=0).any()]
    times = curve_times(experiment, 0) if experiment.series[0].end == end else np.empty(0)
    return Targets(*given, with_times([*own, *shapes], times), shapes)


def _to_the_end(
    experiment: Experiment, search: ScanSearch, draws: Draws, own: Ensemble
) -> tuple[Ensemble, list[str]]:
    """Up to run.end and to all that is held out."""
    end, request = experiment.series[0].end, experiment.request
    if end <= own.times[-1]:
        return own, []
    shapes = budget_times(end, [scan.t - request.start for scan in request.scans])
    times = np.array(with_times(shapes, curve_times(experiment, 0)))
    schedule = replace(search.schedule, times=times, shape_times=shapes)
    try:
        ensemble, doubts = draws.run(schedule, experiment.first.numerics.tolerance)
    except BestRunStops as reason:
        return own, [f"The prediction ends with the data, since the best run stops: {reason}."]
    return ensemble, [f"In the forecast: {doubt}" for doubt in _new_doubts(ensemble, own)] + doubts


def _new_doubts(ensemble: Ensemble, own: Ensemble) -> list[str]:
    known = set(map(without_numbers, own.best.warnings))
    return [one for one in ensemble.best.warnings if without_numbers(one) not in known]


def _curve(experiment: Experiment, ensemble: Ensemble, has_band: bool) -> Curve:
    def measure(run: Prediction) -> Floats:
        return columns_of(run, quantities_of(experiment), experiment.dim)

    values, low, high = ensemble.band(measure)
    gaps = np.where(has_band, [values - low, high - values], np.nan)
    return curve_of(experiment, ensemble.times, values, *gaps)


def _slices(experiment: Experiment, ensemble: Ensemble) -> Slices:
    start = experiment.request.start
    scans = {scan.t - start: scan for scan in experiment.scans + experiment.held_scans}
    grids = [*(scan.voxels for scan in scans.values()), _first_voxels(experiment)]
    times = sorted({*scans, float(ensemble.times[-1])} & {*ensemble.shape_times})
    found = []
    for t in times[-_MOST_PICTURED:]:
        title, corners, voxels = "forecast", None, next(filter(None, grids), None)
        if scan := scans.get(t):
            is_held = any(scan is one for one in experiment.held_scans)
            title, corners, voxels = scan.name + ", held out" * is_held, scan.corners, scan.voxels
        found.append((t + start, title, slices_of(ensemble, t, corners, voxels)))
    return found


def _scores(experiment: Experiment, ensemble: Ensemble) -> list[dict[str, Any]]:
    def ours(t: float) -> Body:
        return body_of(ensemble.boundary(ensemble.best, t), ensemble.volume(ensemble.best, t))

    latest, start = max(experiment.scans, key=lambda s: s.t, default=None), experiment.request.start
    last = body_of(latest.corners, latest.volume) if latest else ours(0)
    return [
        scan_score(scan, ours(scan.t - start), last)
        for scan in experiment.held_scans
        if scan.t - start in ensemble.shape_times
    ]
