"""What fit.json says of a fit that has ended."""

from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..files import FORMAT, PROGRAM
from ..version import __version__
from .estimation.problem import Point
from .estimation.uncertainty import Estimate, Uncertainty
from .experiment import Experiment
from .targets import Targets


def heading(status: str) -> dict[str, Any]:
    return {"format": FORMAT, "program": PROGRAM, "version": __version__, "status": status}


def typical_values(experiment: Experiment, point: Point, is_open: Mask | None = None) -> Floats:
    """A key of `each` has the median of its values, without the open ones unless all are."""
    keys = experiment.keys
    left_out = False if is_open is None else is_open & ~is_open.all(axis=0)
    medians = np.nanmedian(np.where(left_out, np.nan, keys.values(point.x)), axis=0)
    return np.where(keys.each, medians, keys.values(point.centre))


def scan_errors(targets: Targets, boundaries: list[Floats]) -> list[dict[str, Any]]:
    return [
        {"file": one.name, "t": one.t, "rmse": float(one.shares @ one.distances(ours) ** 2) ** 0.5}
        for one, ours in zip(targets.scans, boundaries, strict=False)
    ]


def rmse_of(targets: Targets, misfits: Floats) -> float:
    """Of the first quantity that has any value, or else of the scans' distances."""
    errors = [one for one in targets.errors(misfits).values() if one is not None]
    return errors[0] if errors else float(np.sqrt(misfits @ misfits / targets.rows.counts.sum()))


def estimates(experiment: Experiment, targets: Targets, found: Uncertainty) -> dict[str, Any]:
    keys, point, fitted = experiment.keys, found.point, experiment.fitted
    errors = targets.errors(point.misfits)
    return {
        "parameters": {name: _of_all(experiment, found, i) for i, name in enumerate(keys.names)},
        "rmse": rmse_of(targets, point.misfits),
        "undetermined": [keys.names[i] for i in np.flatnonzero(found.undetermined)],
        "covariance": found.covariance(),
        "subjects": {
            one.name: {
                keys.names[i]: found.estimate(int(i), series) for i in np.flatnonzero(keys.own)
            }
            | {key: {"value": value} for key, value in one.given.items()}
            for one, series in zip(fitted.subjects, experiment.series_of.tolist(), strict=True)
            if one.name
        },
        "quantities": {
            name: {
                "rmse": errors[name],
                "noise": float(found.noise[i]) if errors[name] is not None else None,
                "rows": int(np.sum(fitted.quantity == i)),
                "bounds": int(np.sum((fitted.quantity == i) & (fitted.sides != 0))),
            }
            for i, name in enumerate(fitted.quantities)
        },
        "noise": "log" if targets.is_log else "constant",
        "weights": "size" if targets.rows.is_tied else "noise",
        "start": experiment.request.start,
        "size": fitted.kind if fitted.quantities else None,
        "rows": len(fitted.t),
        "left_out": fitted.left_out,
        "scans": scan_errors(targets, point.runs[0].detail.boundaries),
        "solver": "ball" if experiment.by_ball else "full",
    }


def _of_all(experiment: Experiment, found: Uncertainty, key: int) -> Estimate:
    keys = experiment.keys
    if not keys.each[key]:
        is_known = found.has_spread[key] and not found.undetermined[key]
        spread = float(found.point.spread[key]) if is_known else None
        return found.estimate(key) | ({"spread": spread} if keys.population[key] else {})
    own: Estimate = dict.fromkeys(("value", "low", "high", "standard_error", "spread"))
    if len(x := found.point.x[~found.own_undetermined[:, key]]):
        own["value"] = float(np.median(keys.values(x)[:, key]))
        own["spread"] = float(np.std(x[:, key], ddof=1)) if len(x) > 1 else None
    return own
