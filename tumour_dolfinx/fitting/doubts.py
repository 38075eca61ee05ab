"""The sentences that say where a fit must not be taken at its word."""

import numpy as np

from ..arrays import Floats
from ..settings.model import Model
from .ball.equations import uses_pressure
from .residuals import SCAN_COUNTS_AS, Residuals
from .search import Optimum
from .uncertainty import Uncertainty

_OF_SHAPES = ("model.alpha", "model.beta", "model.mu")
_POOR_SCAN = 0.05  # of the radius


def why_undetermined(residuals: Residuals, best: Optimum, found: Uncertainty) -> dict[str, str]:
    keys, reasons = np.array(residuals.keys), {}
    model = residuals.case(residuals.guess).model
    is_free_ball = residuals.by_ball and not uses_pressure(model)
    for index in np.flatnonzero(found.undetermined):
        key = residuals.keys[index]
        others = [k for k in keys[found.entangled & ~found.without_effect] if k != key]
        if (key in _OF_SHAPES and is_free_ball) or (key == "model.mu" and residuals.by_ball):
            reason = "the sizes of a ball do not depend on it. Scans of another shape can fix it"
        elif is_free_ball and _only_surrounds(key, model):
            reason = (
                "the surroundings change the sizes of a ball only through its pressure, which no "
                'formula uses. Let the growth fall with it, as in growth = "1 - pressure"'
            )
        elif found.entangled[index] and others and not found.without_effect[index]:
            reason = f"a change in it is made up for by {', '.join(others)}. Fix one of them"
        elif residuals.unknowns.positive[index] and best.x[index] < -4:
            reason = "the fit drives it towards 0, and it is kept positive"
            if key.startswith("model.parameters."):
                reason += ". A first guess of 0 lets it take either sign"
        elif found.without_effect[index]:
            reason = "changing it does not change what was measured"
        else:
            reason = "values far apart fit about as well. Free fewer keys, or add data"
        reasons[key] = reason
    return reasons


def _only_surrounds(key: str, model: Model) -> bool:
    """Whether it is the drag or the outside pressure, or a parameter of nothing else."""
    name = key.removeprefix("model.parameters.")
    users = {own for own, one in model.quantities.items() if name in one.formula.variables}
    users |= {"doses" for dose in model.doses for one in dose.formulas if name in one.variables}
    return (users or {key.removeprefix("model.")}) <= {"outside_pressure", "drag"}


def misses_the_trend(residuals: Residuals, misfits: Floats) -> bool:
    """Whether the misfits far exceed their scatter from one measurement to the next."""
    if residuals.sizes is None or residuals.rows < 4:
        return False
    ordered = misfits[: residuals.rows][np.argsort(residuals.sizes.t, kind="stable")]
    scatter = np.mean(np.diff(ordered) ** 2) / 2
    return bool(np.mean(ordered**2) > 3 * scatter + (1e-3 * residuals.typical) ** 2)


def doubts_about(residuals: Residuals, best: Optimum, found: Uncertainty) -> list[str]:
    doubts = [
        f"The data leave {key} undetermined: {reason}."
        for key, reason in why_undetermined(residuals, best, found).items()
    ]
    if not found.is_optimum:
        cure = "Runs may fail beyond these values: try other first guesses, or fewer keys."
        if found.undetermined.any():
            cure = "Set an undetermined key from other knowledge, and take it out of fit.free."
        doubts.append(f"The search stalled short of an optimum, so there are no intervals. {cure}")
    sizes, misfits = residuals.sizes, best.misfits[: residuals.rows]
    if misses_the_trend(residuals, misfits) or (
        sizes and np.mean(misfits**2) > 2 * np.var(sizes.values) + (0.01 * residuals.typical) ** 2
    ):
        doubts.append(
            "The model misses the trend of the sizes, so the values may mean little and their "
            "intervals are too narrow. Look at fit.png, and check the units and fit.start."
        )
    elif sizes and residuals.rows >= 20:
        small, large = np.array_split(misfits[np.argsort(sizes.values + misfits)] ** 2, 2)
        if large.mean() > 9 * small.mean() + (1e-3 * residuals.typical) ** 2:
            doubts.append(
                "Large sizes scatter over three times as much as small ones. The intervals assume "
                "equal scatter, so they are rough. Radii scatter more evenly than volumes."
            )
    ends = np.cumsum([residuals.rows, *(len(scan.probes) for scan in residuals.scans)])
    for scan, part in zip(residuals.scans, np.split(best.misfits, ends)[1:], strict=False):
        if part @ part / SCAN_COUNTS_AS > (_POOR_SCAN * residuals.typical) ** 2:
            doubts.append(
                f"The best shape misses {scan.name} by over {_POOR_SCAN:.0%} of the radius, so the "
                "values may mean little. Look at fit.png, and check that the scans are registered."
            )
    return doubts + [f"In the best run: {doubt}" for doubt in best.prediction.warnings]
