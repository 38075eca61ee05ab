"""What the names in a formula stand for, on one mesh."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from ..arrays import Floats, Ints, dot, length
from ..domain.domain import Domain
from ..geometry.curved_mesh import boundary_quadrature
from ..parallel import summed
from ..settings.model import Model
from ..settings.quantity import SIZES, Quantity
from .translation import Translator

_MOST_CONSTANTS = 512

type Values = Mapping[str, Floats]  # as of a level: the position, the normal and the species


def sizes(domain: Domain, values: Values) -> dict[str, float]:
    """The volume and the area. Collective."""
    boundary = domain.boundary
    position, normal = map(
        boundary.nodes.spread, (values["position"][domain.trace], values["normal"])
    )
    places, vectors = boundary_quadrature(position, boundary.cells, domain.degree)
    outward = np.sign(dot(vectors[:, 0], normal[boundary.cells].sum(axis=1)))
    mine = [outward @ dot(places, vectors).sum(axis=1) / domain.dim, length(vectors).sum()]
    return dict(zip(SIZES, summed(domain.comm, np.array(mine)).tolist(), strict=True))


def rows_for(
    quantity: Quantity,
    on: str,
    domain: Domain,
    model: Model,
    values: Values,
    chosen: Ints | slice = slice(None),
) -> Floats:
    """The points at which to evaluate the quantity: nodes of the bulk, or of the boundary."""
    in_bulk = chosen if on == "bulk" else domain.trace[chosen]
    points = values["position"][in_bulk]
    named = sizes(domain, values) if quantity.uses(*SIZES) else {}
    rows = np.empty((len(points), domain.dim + len(quantity.extras)))
    rows[:, : domain.dim] = points
    for column, name in enumerate(quantity.extras, domain.dim):
        if name in model.species:
            rows[:, column] = values[name][in_bulk if model.species[name].on == "bulk" else chosen]
        else:
            rows[:, column] = domain.is_outer[chosen] if name == "outer" else named[name]
    return rows


class Coefficients:
    """The same names for the forms of the bulk, or of the boundary."""

    def __init__(self, domain: Domain, model: Model, on: str) -> None:
        self._domain, self._model, self._on = domain, model, on
        self.region = domain.bulk if on == "bulk" else domain.boundary
        here = [name for name, one in model.species.items() if on == "boundary" or one.on == on]
        self.species = {name: self.region.function(name) for name in here}
        self._needs_sizes = False

    @cached_property
    def translator(self) -> Translator:
        x = ufl.SpatialCoordinate(self.region.mesh)
        fields = dict(zip("xyz", x, strict=False)) | {"r": ufl.sqrt(ufl.inner(x, x))}
        if self._on == "boundary":
            fields["outer"] = self.region.function("outer")
            self.region.assign(fields["outer"], self._domain.is_outer)
        return Translator(fields | self.species, self.region.constant(np.zeros(_MOST_CONSTANTS)))

    def translate(self, quantity: Quantity) -> Any:
        self._needs_sizes |= quantity.uses(*SIZES)
        return self.translator.translate(quantity)

    def here(self, name: str, values: Floats) -> Floats:
        """A species' values at this region's nodes."""
        return values if self._model.species[name].on == self._on else values[self._domain.trace]

    def take(self, t: float, values: Values) -> None:
        for name, function in self.species.items():
            self.region.assign(function, self.here(name, values[name]))
        found = sizes(self._domain, values) if self._needs_sizes else {}
        self.translator.update({"t": t, "z": 0.0, **found})
