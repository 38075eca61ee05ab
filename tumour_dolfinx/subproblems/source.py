"""The source Q on the boundary, at one time."""

from functools import cached_property

import numpy as np

from ..arrays import Floats, Mask, length
from ..domain.domain import Domain
from ..errors import ModelFails
from ..geometry.detail import Detail, integrate
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model
from ..settings.quantity import PLACE, SIZES, Quantity
from .named_values import rows_for


class Source:
    """Making one is collective, and so is every method."""

    def __init__(self, domain: Domain, model: Model, level: Level) -> None:
        t, values = level.t, level.values
        self._domain, self._t, self._Q = domain, t, model.quantity("Q", level.limits)
        if self._Q.constant is not None:
            self.at_nodes: Floats = np.full(len(domain.trace), self._Q.constant)
            return
        self._rows = rows = rows_for(self._Q, "boundary", domain, model, values)
        self._normal = values["normal"]
        self.at_nodes = on_all(domain.comm, lambda: finite(self._Q, self._Q(rows, t), rows, t))

    @cached_property
    def size(self) -> float:
        return self._domain.boundary.nodes.root_mean_square(self.at_nodes)

    def detail(self, tolerance: float) -> Detail | None:
        """Q on this rank's facets, or None if the values at the nodes say all."""
        if self._Q.is_uniform:
            return None

        def survey(rows: Floats) -> tuple[Floats, Mask]:
            values, hidden = self._Q.survey(rows, self._t)
            return finite(self._Q, values, rows, self._t), hidden

        boundary, size = self._domain.boundary, self.size
        nodes = boundary.nodes.spread(self._rows)[boundary.cells]
        return on_all(
            self._domain.comm,
            lambda: integrate(survey, nodes, boundary.dim, boundary.degree, tolerance, size),
        )

    def load(self, tolerance: float) -> Floats | None:
        """∫_Γ Q φ, or None as for `detail`."""
        if (detail := self.detail(tolerance)) is None:
            return None
        nodes, cells = self._domain.boundary.nodes, self._domain.boundary.cells
        local = np.bincount(cells.ravel(), detail.loads.ravel(), len(nodes.numbers))
        return nodes.collect(local.astype(float))

    def slopes(self, distance: float) -> tuple[Floats, Floats] | None:
        """Of Q along the normal, behind and ahead of each node. None if it has no place in it."""
        if not self._Q.uses(*PLACE):
            return None
        shift = np.pad(distance * self._normal, [(0, 0), (0, len(self._Q.extras))])
        behind, ahead = on_all(
            self._domain.comm, lambda: [self._Q(self._rows + s, self._t) for s in (-shift, shift)]
        )
        changes = np.nan_to_num([self.at_nodes - behind, ahead - self.at_nodes], posinf=0, neginf=0)
        return changes[0] / length(shift), changes[1] / length(shift)

    def braking(self, radius: float) -> Floats | None:
        """How fast Q falls along the normal at each node, but 0 at a jump."""
        slopes = self.slopes(1e-6 * radius)
        return None if slopes is None else np.maximum(-np.maximum(*slopes), 0)


def finite(quantity: Quantity, values: Floats, rows: Floats, t: float) -> Floats:
    """The quantity's values at these rows, unless one is infinite or NaN."""
    if not (good := np.isfinite(values)).all():
        place = rows[~good][0, : rows.shape[-1] - len(quantity.extras)]
        raise not_finite(
            quantity, t, None if quantity.is_uniform and quantity.extras else place.tolist()
        )
    return values


def not_finite(quantity: Quantity, t: float, place: list[float] | None = None) -> ModelFails:
    name = "the source Q" if quantity.key == "model.Q" else quantity.key
    reason = f"{name} is not finite{' there' if place else ''} at t = {t:.6g}. Check its formula."
    if species := set(quantity.extras) - {*SIZES, "outer"}:
        reason += f" If {min(species)} may be negative, put max({min(species)}, 0) under a root."
    return ModelFails("diverged", reason, place=place)
