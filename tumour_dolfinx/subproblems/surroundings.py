"""The outside pressure, the drag and the wall, at the quadrature points of the boundary."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, unit
from ..domain.domain import Domain
from ..errors import ModelFails
from ..levels.history import Level
from ..parallel import on_all, summed
from ..settings.model import EMPTY_SPACE, Model
from ..settings.quantity import PLACE, SIZES
from .contact import Contact
from .named_values import at_boundary_points, rows_for, sizes
from .source import finite

_NUDGE = 1e-6  # of the volume over the area, for a difference quotient


class Tangent(NamedTuple):
    """Where the boundary has shifted along its normal, the outside pressure is about
    `intercept` + `slope` × shift + Σ rise × ∫ weight shift, over the pairs in `of_sizes`."""

    intercept: Floats
    slope: Floats
    of_sizes: list[tuple[Floats, Floats]]


class Surroundings:
    """Of a level, where the mesh must be. Making one is collective, and so is every method."""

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
        keys = model.surroundings.keys() - {"wall"}
        self._rows = {key: self._rows_of(key) for key in sorted(keys)}
        self.drag = self._values("drag")
        on_all(domain.comm, self._check_drag)
        self.mobility = self.mean(1 / self.drag)
        has_wall = "wall" in model.surroundings
        self.contact = Contact(domain, model, level, tolerance, before) if has_wall else None

    def mean(self, values: Floats) -> float:
        return self.integral(values) / self.area

    def integral(self, values: Floats) -> float:
        return summed(self._domain.comm, float(np.sum(self._weights * values)))

    def outside(self, shift: Floats) -> Floats:
        """The outside pressure on the shifted boundary, without that of the wall."""
        return self._values("outside_pressure", self._moved(shift, self._size_changes(shift)))

    def tangent(self, shift: Floats) -> Tangent:
        """Of that. A pressure that falls as the boundary advances is left to the iteration."""
        changes, nudge = self._size_changes(shift), _NUDGE * self.depth
        value, slope, of_sizes = self.outside(shift), np.zeros_like(shift), []

        def rise(further: float, changed: dict[str, float]) -> Floats:
            ahead = self._moved(shift + further, changes | changed)
            return np.maximum(self._values("outside_pressure", ahead) - value, 0)

        if self._outside_uses(*PLACE):
            slope = rise(nudge, {}) / nudge
        intercept = value - slope * shift
        for name, change in changes.items():
            step = nudge * self.area / (1 if name == "volume" else self.depth)
            of_sizes.append((rise(0, {name: change + step}) / step, self._size_weights(name)))
            intercept -= of_sizes[-1][0] * change
        return Tangent(intercept, slope, of_sizes)

    def value_of(self, tangent: Tangent, shift: Floats) -> Floats:
        far = sum(rise * self.integral(weight * shift) for rise, weight in tangent.of_sizes)
        return tangent.intercept + tangent.slope * shift + far

    def _outside_uses(self, *names: str) -> bool:
        key = "outside_pressure"
        return key in self._rows and self._model.quantities[key].uses(*names)

    def _size_changes(self, shift: Floats) -> dict[str, float]:
        names = filter(self._outside_uses, SIZES)
        return {name: self.integral(self._size_weights(name) * shift) for name in names}

    def _size_weights(self, name: str) -> Floats:
        curvature = self._domain.boundary.at_data_points(self._level.curvature)
        return np.ones_like(curvature) if name == "volume" else curvature

    def _moved(self, shift: Floats, changes: dict[str, float]) -> Floats | None:
        if not self._outside_uses(*PLACE, *SIZES):
            return None
        rows, dim = self._rows["outside_pressure"].copy(), self._domain.dim
        normal = unit(at_boundary_points(self._domain, self._level.normal))
        rows[..., :dim] += shift[..., None] * normal
        for name, change in changes.items():
            rows[..., dim + self._model.quantities["outside_pressure"].extras.index(name)] += change
        return rows

    def _rows_of(self, key: str) -> Floats:
        domain, model = self._domain, self._model
        rows = rows_for(model.quantities[key], "boundary", domain, model, self._level.values)
        return at_boundary_points(domain, rows)

    def _values(self, key: str, rows: Floats | None = None) -> Floats:
        if key not in self._rows:
            return np.full(self._weights.shape, EMPTY_SPACE[key])
        quantity, t = self._model.quantity(key, self._level.limits), self._level.t
        at = self._rows[key] if rows is None else rows
        return on_all(
            self._domain.comm, lambda: finite(quantity, quantity.values(at, np.array(t)), at, t)
        )

    def _check_drag(self) -> None:
        if (is_wrong := self.drag <= 0).any():
            raise ModelFails(
                "diverged",
                f"model.drag must be positive, but is {self.drag[is_wrong][0]:.3g} there at "
                f"t = {self._level.t:.6g}. Give it a floor, as in max(..., 0.01).",
                place=self._rows["drag"][is_wrong][0, : self._domain.dim].tolist(),
            )
