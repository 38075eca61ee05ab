"""What the names in a formula stand for, on one mesh."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, dot, length
from ..domain.domain import Domain
from ..geometry.curved_mesh import boundary_quadrature
from ..levels.history import Level
from ..parallel import greatest, summed
from ..settings.barriers import Barriers
from ..settings.model import Model
from ..settings.quantity import PLACE, SIZES, Quantity

type Values = Mapping[str, Floats]  # as of a level: the position, the normal, the species and so on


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
        elif name == "pressure" or name in model.variables:
            rows[:, column] = values[name][in_bulk if name == "pressure" else 0]
        else:
            rows[:, column] = domain.is_outer[chosen] if name == "outer" else named[name]
    return rows


def numbers(
    domain: Domain, model: Model, t: float, values: Values, keys: Iterable[str]
) -> dict[str, Any]:
    """For the formulas of these keys, which are one number for the whole tumour. Collective."""
    named = {name: values[name][0] for name in model.variables if name in values}
    if any(model.quantities[key].uses(*SIZES) for key in keys):
        named |= sizes(domain, values)
    return {**model.parameters, "t": t, **named}


def barriers(name: str, domain: Domain, model: Model, level: Level) -> Barriers:
    """Of a species, with the others as the level has them. Collective, as are its methods."""

    def rows(key: str) -> Floats:
        return rows_for(model.quantities[key], model.lives_on(key), domain, model, level.values)

    return Barriers(name, model, level.t, level.limits, rows, partial(greatest, domain.comm))


class QuadraturePoints:
    """The same names at the points where the forms of the bulk, or of the boundary, take data."""

    def __init__(self, domain: Domain, model: Model, on: str) -> None:
        self._domain, self._model, self._on, self.region = domain, model, on, domain.on(on)
        self.species = [n for n, one in model.species.items() if on == "boundary" or one.on == on]
        keys = [key for key in model.quantities if key.endswith(("growth", "reaction", "flux"))]
        keys += ["Q"] * model.quantities["Q"].uses("pressure")
        here = [model.quantities[key] for key in keys if model.lives_on(key) == on]
        self._used = {name for one in here for name in one.variables}

    def here(self, name: str, values: Floats) -> Floats:
        """A species' values at this region's nodes."""
        return values if self._model.species[name].on == self._on else values[self._domain.trace]

    def at(self, values: Values) -> dict[str, Floats]:
        """The species, by cell and point. Collective."""
        return {n: self.region.at_data_points(self.here(n, values[n])) for n in self.species}

    def pressure(self, values: Values) -> Floats:
        nodes = slice(None) if self._on == "bulk" else self._domain.trace
        return self.region.at_data_points(values["pressure"][nodes])

    def named(self, t: float, values: Values) -> dict[str, Any]:
        """All that the formulas of this region use. Collective."""
        domain, at_points = self._domain, self.region.at_data_points
        named = {**self._model.parameters, "t": t, "z": 0.0, **self.at(values)}
        if self._used & {*PLACE}:
            position = values["position"][slice(None) if self._on == "bulk" else domain.trace]
            columns = [at_points(column) for column in position.T]
            named |= dict(zip("xyz", columns, strict=False))
            named["r"] = np.sqrt(sum(column**2 for column in columns))
        named |= {name: values[name][0] for name in self._used & self._model.variables.keys()}
        if "pressure" in self._used:
            named["pressure"] = self.pressure(values)
        if "outer" in self._used:
            named["outer"] = np.rint(at_points(domain.is_outer))
        return named | (sizes(domain, values) if self._used & {*SIZES} else {})
