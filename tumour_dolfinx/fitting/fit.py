"""Search, judge the optimum, and write it down."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..batches.workers import Workers, with_workers
from ..case.template import CaseLike
from ..driver.progress import Tally
from ..errors import TumourWarning
from ..files import FORMAT, PROGRAM
from ..results.folder import PathLike, as_path
from ..version import __version__
from .doubts import doubts_about, misses_the_trend
from .outcome import Fit
from .output import reserve, write
from .residuals import Residuals
from .search import Optimum, Search
from .sizes import size_of
from .uncertainty import Uncertainty

_CURVE_POINTS = {"ball": 201, "full": 21}  # each is a step that the full solver must land on


def fit(
    case: CaseLike,
    *,
    output: PathLike | None = None,
    free: Sequence[str] | None = None,
    data: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    start: float | None = None,
    scans: Sequence[Mapping[str, Any]] | None = None,
    overrides: Iterable[str] = (),
    overwrite: bool = False,
    jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit keys of a case to data, from their values in the case. Every rank calls this.

    Args:
        case: The path of a case file, or a dictionary of its tables.
        output: A folder for fit.json, best.toml, prediction.csv and fit.png.
        free: The keys to fit. This and the next five replace the keys of the case's [fit].
        data: A table of sizes over time.
        columns: Its headings for "t", and for one of "radius", "diameter" and "volume".
        where: The value, or the values, that a row must have in other columns.
        start: The data's time at which the case's shape holds. The default is 0.
        scans: Later shapes, each as {"t": 30, "file": "later.nii.gz"}.
        overrides: Changes of single keys, such as "model.Q=2".
        overwrite: Whether to replace the fit that `output` holds.
        jobs: As for `sweep`, and so are `executor` and `progress`.
    """
    folder = None if output is None else as_path(output, "output").absolute()
    keys = {"free": free, "data": data, "columns": columns, "where": where}

    def work(workers: Workers) -> Fit:
        residuals = Residuals(case, overrides=overrides, start=start, scans=scans, **keys)
        if folder is not None:
            reserve(folder, overwrite)
        with closing(Tally(progress)) as tally:
            found = _fitted(Search(residuals, workers, tally), folder)
        if folder is not None:
            write(found, folder)
        for doubt in found.summary["warnings"]:
            warnings.warn(doubt, TumourWarning, stacklevel=4)
        return found

    return with_workers(work, jobs, executor)


def _fitted(search: Search, folder: Path | None) -> Fit:
    residuals = search.residuals

    def judged(optimum: Optimum) -> Uncertainty:
        return Uncertainty(optimum, residuals.count, search.noise)

    best = search.best(
        lambda found: judged(found).is_optimum and not misses_the_trend(residuals, found.misfits)
    )
    uncertainty, sizes = judged(best), residuals.sizes
    if uncertainty.is_optimum and not uncertainty.undetermined.any():
        search.check_linearity(best, uncertainty.reach)
    prediction = _curve(search, best, uncertainty)
    scans = [
        {
            "file": scan.name,
            "t": scan.t,
            "rmse": float(scan.shares @ scan.distances(ours) ** 2) ** 0.5,
        }
        for scan, ours in zip(residuals.scans, best.prediction.boundaries, strict=True)
    ]
    misfits = best.misfits[: residuals.rows] if sizes else np.array([s["rmse"] for s in scans])
    summary = {
        "format": FORMAT,
        "program": PROGRAM,
        "version": __version__,
        "status": "converged" if uncertainty.is_optimum else "stalled",
        "parameters": uncertainty.estimates(residuals.unknowns),
        "rmse": float(np.sqrt(np.mean(misfits**2))),
        "undetermined": [residuals.keys[i] for i in np.flatnonzero(uncertainty.undetermined)],
        "warnings": doubts_about(residuals, best, uncertainty) + search.doubts,
        "start": residuals.request.start,
        "size": sizes.kind if sizes else None,
        "rows": residuals.rows,
        "left_out": sizes.left_out if sizes else {},
        "scans": scans,
        "solver": "ball" if residuals.by_ball else "full",
        "runs": search.runs,
        "failed_runs": len(search.failed),
    }
    case = residuals.case(residuals.unknowns.values(best.x))
    if scan_times := [scan.t - residuals.request.start for scan in residuals.scans]:
        case = replace(
            case, run=replace(case.run, save_at=[*(case.run.save_at or ()), *scan_times])
        )
    return Fit(summary, case, prediction, residuals, best.prediction.boundaries, folder)


def _curve(search: Search, best: Optimum, uncertainty: Uncertainty) -> dict[str, Floats]:
    """The best size with its band, up to run.end if that is after the data."""
    residuals = search.residuals
    kind = residuals.sizes.kind if residuals.sizes else "volume"
    times = np.linspace(0, residuals.end, _CURVE_POINTS["ball" if residuals.by_ball else "full"])

    def sizes_of(found: Any) -> Floats:
        volumes = np.full(len(times), np.nan) if isinstance(found, str) else found.volumes
        return size_of(volumes, kind, residuals.dim)

    (centre,) = search.predict([best.x], times)
    if isinstance(centre, str):
        search.doubts.append(
            f"The prediction ends with the data, since the best run stops: {centre}."
        )
        times, centre = residuals.times, best.prediction
    curve = sizes_of(centre)
    slopes = search.derivatives(
        best.x, curve, lambda points: list(map(sizes_of, search.predict(points, times)))
    )
    half = uncertainty.band(curve, slopes)
    t = times + residuals.request.start
    return {"t": t, kind: curve, "low": np.maximum(curve - half, 0), "high": curve + half}
