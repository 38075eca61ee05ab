"""Where the growth or Q changes with place, an error in the tumour's place changes its volume."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Floats, length
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import on_all, summed
from ..settings.model import Model
from ..settings.quantity import PLACE, Quantity
from ..subproblems.named_values import rows_for
from .measurements import Measurements

_SHIFT = 0.1  # of the radius; large, so that a switch shows in the difference quotient


def leverage(domain: Domain, model: Model, level: Level, measured: Measurements) -> float:
    """The change in the volume's relative rate, if the tumour were shifted by its radius."""
    boundary, radius, slopes = domain.boundary, measured.radius, np.zeros(domain.dim)
    ways: dict[str, Callable[..., Floats]] = {
        "growth": _of_growth,
        "Q": partial(_of_source, shift=_SHIFT * radius),
    }
    if not (keys := [key for key in ways if model.quantities[key].uses(*PLACE)]):
        return 0.0
    for key in keys:
        quantity = model.quantity(key, level.limits)
        rows = rows_for(quantity, "boundary", domain, model, level.values)
        found = on_all(domain.comm, partial(ways[key], quantity, rows, level))
        for axis, values in enumerate(np.nan_to_num(found, posinf=0, neginf=0)):
            slopes[axis] += boundary.cell_means(values) @ boundary.cell_shares
    return radius / measured.depth * float(length(summed(domain.comm, slopes)))


def _of_growth(growth: Quantity, rows: Floats, level: Level) -> Floats:
    """The integral of its gradient is that of its values times the normal."""
    return growth(rows, level.t) * level.normal.T


def _of_source(Q: Quantity, rows: Floats, level: Level, shift: float) -> Floats:
    steps = shift * np.eye(level.normal.shape[1], rows.shape[1])
    return np.array([Q(rows + s, level.t) - Q(rows - s, level.t) for s in steps]) / (2 * shift)
