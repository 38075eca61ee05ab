"""The integral of a user's formula, which may hold a `step`, as a necrotic volume does.

A quadrature rule would count its points on either side of the step, and so be rough and jerky.
In each piece of a cell that the step may cut, its argument is fitted by a plane. The share of the
piece beyond that plane is known exactly, and changes smoothly with the solution.

But a species may rest on the step, as one whose uptake stops there does, and then its ripples lie
on both sides. Those cells take the rule and the formula of the species' own equation.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Floats
from ..domain.domain import Domain
from ..domain.region import Region
from ..geometry import reference
from ..levels.history import Level
from ..parallel import summed
from ..settings.formula import evaluate, with_functions
from ..settings.model import Model
from ..settings.quantity import Quantity
from .hidden_cells import hiding_pieces
from .named_values import rows_for
from .source import not_finite


class Integral(NamedTuple):
    value: float
    size: float  # that of the formula's magnitude


def integrals(domain: Domain, model: Model, level: Level, names: list[str]) -> dict[str, Integral]:
    """These variables, each after those that it uses. The mesh must be at the level. Collective."""
    found, values = {}, dict(level.values)
    for name in names:
        quantity, on = (
            model.quantity(f"variables.{name}.integral", level.limits),
            model.variables[name].on,
        )
        rows = rows_for(quantity, on, domain, model, values)
        found[name] = integral(quantity, domain.on(on), rows, level.t)
        if found[name].value < 0 and _is_never_negative(quantity, domain, level, rows):
            found[name] = found[name]._replace(value=0.0)
        values[name] = np.array([found[name].value])
    return found


def _is_never_negative(quantity: Quantity, domain: Domain, level: Level, rows: Floats) -> bool:
    """But for the ripples of the species beyond their ranges."""
    named = quantity.named(rows, level.t)
    named |= {
        n: np.clip(named[n], one.low, one.high) for n, one in level.limits.items() if n in named
    }
    is_linear = not quantity.formula.has_features  # anything else may hide between the nodes
    return is_linear and not summed(domain.comm, int(np.any(quantity.of(named) < 0)))


def integral(quantity: Quantity, region: Region, rows: Floats, t: float) -> Integral:
    """`rows` are the quantity's, at the owned nodes. Collective."""
    points = region.rows_at_data_points(rows)
    parts = [quantity.values(points, np.array(t)) * region.data_weights]
    if quantity.formula.has_features and not quantity.is_uniform:
        whole, *finer = hiding_pieces(quantity, region, rows, np.array([t]))
        is_cut, dim = ~quantity.rests_on_a_jump(points, t), region.position.shape[1]
        parts[0][whole.cells[is_cut[whole.cells]]] = 0
        for pieces in finer:
            weights = region.weights_of(pieces.nodes[..., :dim]) * is_cut[pieces.cells, None]
            parts.append(_with_cut_steps(quantity, region, pieces.rows, t) * weights)
    sums = summed(region.nodes.comm, np.sum([(v.sum(), np.abs(v).sum()) for v in parts], axis=0))
    if not np.isfinite(sums).all():
        raise not_finite(quantity, t)
    return Integral(*sums.tolist())


def mean(quantity: Quantity, region: Region, rows: Floats, t: float) -> float:
    measure = summed(region.nodes.comm, float(region.data_weights.sum()))
    return integral(quantity, region, rows, t).value / measure


def _with_cut_steps(quantity: Quantity, region: Region, rows: Floats, t: float) -> Floats:
    """By piece and point. Each step is raised or lowered until it has the right mean."""
    if not quantity.formula.switching:
        return quantity.values(rows, np.array(t))
    weights, to_corners = _plane_fit(region.dim, region.data_degree)

    def step(s: Any) -> Any:
        plain = np.heaviside(s, 1.0)
        if np.ndim(s) < 2:
            return plain
        return plain + (share_above_zero(s @ to_corners) - plain @ weights)[:, None]

    steps = {"step": step, "sign": lambda s: step(s) - step(-s)}
    named = quantity.clipped(quantity.named(rows, t))
    return evaluate(with_functions(quantity.formula.program, steps), named)


@cache
def _plane_fit(dim: int, rule: int) -> tuple[Floats, Floats]:
    """The weights of a mean, and what takes the points' values to a plane's at the corners."""
    points, weights = reference.quadrature(dim, rule, fewest=True)
    weighted = (basis := reference.tabulate(1, points)[0]) * weights[:, None]
    return weights / weights.sum(), weighted @ np.linalg.inv(basis.T @ weighted)


def share_above_zero(corners: Floats) -> Floats:
    """Of simplices, where a linear function with these values at the corners is at least 0.
    Its distribution is a B-spline, so this is de Boor's recursion."""
    knots = np.sort(corners, axis=1).T
    shares = 1.0 * (knots >= 0)
    for width in range(1, len(knots)):
        below, above = np.maximum(-knots[:-width], 0), np.maximum(knots[width:], 0)
        mixed = (above * shares[1:] + below * shares[:-1]) / (above + below + TINY**2)
        shares = np.where(below > 0, mixed, 1.0)
    return shares[0]
