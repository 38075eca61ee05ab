"""The outside pressure, the drag and the wall, at the quadrature points of the boundary.

A formula may jump or peak within a facet, as at the edge of a tissue. So on each facet it is
replaced by the nearest polynomial, which changes smoothly as that edge passes.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..arrays import TINY, Floats, Mask
from ..domain.domain import Domain
from ..errors import ModelFails
from ..geometry.detail import Detail, Survey, integrate
from ..levels.history import Level
from ..parallel import on_all, summed
from ..settings.model import EMPTY_SPACE, Model
from ..settings.quantity import PLACE, SIZES
from .contact import Contact
from .named_values import rows_for, sizes
from .source import finite

_NUDGE = 1e-6  # of the volume over the area, for a difference quotient
_SWEEP = 1e-3  # likewise, across a jump
# Tolerances of its size, by which a formula may depart from a polynomial before a facet is halved.
# Each halving is a tiny jump in time, which a smooth formula must be spared to keep its order.
_ROUGH = 100
_LEAST_DRAG = 0.01  # of its mean on a facet, where the polynomial undershoots


class Tangent(NamedTuple):
    """Where the boundary has shifted along its normal, the outside pressure is about
    `intercept` + `slope` × shift + Σ rise × ∫ weight shift, over the pairs in `of_sizes`."""

    intercept: Floats
    slope: Floats
    of_sizes: list[tuple[Floats, Floats]]
    shift: Floats  # at which it was drawn
    sampled: list[Floats]  # its slopes there, point by point


class Surroundings:
    """Of a level, where the mesh must be. A `shift` is given at the nodes, and what is returned at
    the quadrature points. Making one is collective, and so is every method."""

    def __init__(
        self,
        domain: Domain,
        model: Model,
        level: Level,
        tolerance: float,
        before: Floats | None = None,
    ) -> None:
        self._domain, self._model, self._level, self.tolerance = domain, model, level, tolerance
        self._weights, found = domain.boundary.data_weights, sizes(domain, level.values)
        self.depth, self.area = found["volume"] / found["area"], found["area"]
        self._quantities = {
            key: model.quantity(key, level.limits) for key in model.surroundings if key != "wall"
        }
        self._rows = {
            key: rows_for(one, "boundary", domain, model, level.values)
            for key, one in self._quantities.items()
        }
        self._sizes = list(filter(self._uses, SIZES))
        self.details: dict[str, Detail] = {}  # of each formula, as it was last evaluated
        self.drag = _kept_positive(
            self._values("drag"), domain.boundary.quadrature(domain.boundary.data_degree)[1]
        )
        self.mobility = self.mean(1 / self.drag)
        has_wall = "wall" in model.surroundings
        self.contact = (
            Contact(domain, model, level, self.depth, tolerance, before) if has_wall else None
        )

    def mean(self, values: Floats) -> float:
        return self.integral(values) / self.area

    def integral(self, values: Floats) -> float:
        return summed(self._domain.comm, float(np.sum(self._weights * values)))

    def outside(self, shift: Floats) -> Floats:
        """The outside pressure on the shifted boundary, without that of the wall."""
        return self._values("outside_pressure", self._shifted(shift))

    def tangent(self, shift: Floats) -> Tangent:
        """Of that. Where it falls as the boundary advances, it is taken as it is."""
        slope, *rises = sampled = self._rises(shift)
        if summed(self._domain.comm, int(slope.any())):
            rows = self._shifted(shift, with_normal=True)
            detail = self._detail(self._slope, cast(Floats, rows), slope)
            slope = np.maximum(detail.projection @ self._domain.boundary.data_basis, 0)
        if self._uses(*PLACE) and self._quantities["outside_pressure"].formula.switching:
            # A jump sweeps over a facet that grazes it, and is stiff however low it is.
            reach = _SWEEP * self.depth
            swept = self.outside(shift + reach) - self.outside(shift - reach)
            slope = np.maximum(slope, swept / (2 * reach))
        of_sizes = list(zip(rises, map(self._size_weights, self._sizes), strict=True))
        linear = Tangent(np.zeros_like(slope), slope, of_sizes, shift, sampled)
        return linear._replace(intercept=self.outside(shift) - self.value_of(linear, shift))

    def value_of(self, tangent: Tangent, shift: Floats) -> Floats:
        shift = self._domain.boundary.at_data_points(shift)
        far = sum(rise * self.integral(weight * shift) for rise, weight in tangent.of_sizes)
        return tangent.intercept + tangent.slope * shift + far

    def missed_by(self, tangent: Tangent, shift: Floats) -> Floats:
        """About how far the tangent is off at this shift, by the change in its slopes."""
        slope, *rises = np.abs(np.subtract(self._rises(shift), tangent.sampled))
        of_sizes = [(rise, one[1]) for rise, one in zip(rises, tangent.of_sizes, strict=True)]
        change = tangent._replace(intercept=np.zeros_like(slope), slope=slope, of_sizes=of_sizes)
        return self.value_of(change, np.abs(shift - tangent.shift))

    def _uses(self, *names: str) -> bool:
        quantity = self._quantities.get("outside_pressure")
        return quantity is not None and quantity.uses(*names)

    def _size_weights(self, name: str) -> Floats:
        curvature = self._domain.boundary.at_data_points(self._level.curvature)
        return np.ones_like(curvature) if name == "volume" else curvature

    def _shifted(self, shift: Floats, with_normal: bool = False) -> Floats | None:
        """The outside pressure's rows at the nodes, if they change with the shift."""
        if not self._uses(*PLACE, *SIZES):
            return None
        rows, dim = self._rows["outside_pressure"].copy(), self._domain.dim
        rows[:, :dim] += shift[:, None] * self._level.normal
        for name in self._sizes:
            change = self._size_weights(name) * self._domain.boundary.at_data_points(shift)
            rows[:, self._column(name)] += self.integral(change)
        return np.hstack([rows, self._level.normal]) if with_normal else rows

    def _column(self, name: str) -> int:
        return self._domain.dim + self._quantities["outside_pressure"].extras.index(name)

    def _rises(self, shift: Floats) -> list[Floats]:
        """At the points themselves: the slope along the normal, and then those in the sizes."""
        if (rows := self._shifted(shift, with_normal=True)) is None:
            return [np.zeros_like(self._weights)]
        rows, dim = self._domain.boundary.rows_at_data_points(rows), self._domain.dim
        found, rows = [self._slope(rows)[0]], rows[..., :-dim]
        for column in map(self._column, self._sizes):
            way = rows * (np.arange(rows.shape[-1]) == column)
            found.append(self._rise(rows, _NUDGE * way)[0] / (_NUDGE * rows[..., column]))
        return found

    def _slope(self, rows: Floats) -> tuple[Floats, Mask]:
        """Along the normal, which ends each row."""
        dim, nudge = self._domain.dim, _NUDGE * self.depth
        way = np.zeros_like(rows[..., :-dim])
        way[..., :dim] = nudge * rows[..., -dim:]
        rise, hidden = self._rise(rows[..., :-dim], way)
        return rise / nudge, hidden

    def _rise(self, rows: Floats, way: Floats) -> tuple[Floats, Mask]:
        """The lesser of those behind and ahead, which is 0 at a jump."""
        quantity, t = self._quantities["outside_pressure"], self._level.t
        value, hidden = quantity.survey(rows, t)
        behind, ahead = (quantity.values(rows + one, np.array(t)) for one in (-way, way))
        with np.errstate(invalid="ignore"):
            rise = np.nan_to_num(np.minimum(ahead - value, value - behind), posinf=0)
        return np.maximum(rise, 0), hidden

    def _values(self, key: str, rows: Floats | None = None) -> Floats:
        if key not in self._rows:
            return np.full(self._weights.shape, EMPTY_SPACE[key])
        rows, survey = self._rows[key] if rows is None else rows, partial(self._survey, key)
        points = self._domain.boundary.rows_at_data_points(rows)
        values = on_all(self._domain.comm, lambda: survey(points)[0])
        if self._quantities[key].is_uniform:
            return values
        self.details[key] = self._detail(survey, rows, values - self.mean(values))
        return self.details[key].projection @ self._domain.boundary.data_basis

    def _detail(self, survey: Survey, rows: Floats, typical: Floats) -> Detail:
        boundary, size = self._domain.boundary, _ROUGH * self.mean(typical**2) ** 0.5
        nodes, element = (
            boundary.nodes.spread(rows)[boundary.cells],
            (boundary.dim, boundary.degree),
        )
        return on_all(
            self._domain.comm, lambda: integrate(survey, nodes, *element, self.tolerance, size)
        )

    def _survey(self, key: str, rows: Floats) -> tuple[Floats, Mask]:
        quantity, t = self._quantities[key], self._level.t
        values, hidden = quantity.survey(rows, t)
        finite(quantity, values, rows, t)
        if key == "drag" and (is_wrong := values <= 0).any():
            raise ModelFails(
                "diverged",
                f"model.drag must be positive, but is {values[is_wrong][0]:.3g} there at "
                f"t = {t:.6g}. Give it a floor, as in max(..., 0.01).",
                place=rows[is_wrong][0, : self._domain.dim].tolist(),
            )
        return values, hidden


def _kept_positive(drag: Floats, weights: Floats) -> Floats:
    """Drawn towards its mean on each facet, as far as that takes."""
    mean = drag @ weights[:, None] / weights.sum()
    dip = mean - drag.min(axis=1, keepdims=True)
    return mean + (drag - mean) * np.minimum((1 - _LEAST_DRAG) * mean / np.maximum(dip, TINY), 1)
