"""A ball that stays a ball, as ordinary differential equations.

    dR/dt = Q + (R / d) mean(growth)

α, β, μ, the outside pressure and the drag drop out. A bulk species has a value at each node of a
grid in ξ = r/R. The medium is at rest, so a node sees the term ξ (R′/R) ∂c/∂ξ. A boundary species
has only the last node.

A carried species flows through the faces between the nodes, so that its total is kept. The
pressure, if a formula uses it, is one more steady species. Only then do α, β, the outside
pressure and the drag change the size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...case.case import Case
from ...meshing.sizing import unit_volume
from ...settings.continuation import spread_keys
from ...settings.limits import Limits
from ...settings.linearisation import tangent
from ...settings.model import Model
from ...settings.quantity import Quantity
from ...shapes.ellipsoid import Ellipsoid
from .family import Family, formulas_of
from .grid import REACH, grid

GRAIN = 1e-8  # of `Limits`
BOUNDARY_PRESSURE = "mean_boundary_pressure"
_KEYS = "alpha beta mu Q growth parameters species units variables doses".split()
_KEYS += "outside_pressure drag".split()
_KEYS += "diffusion reaction flux boundary initial steady on carried".split()
_KEYS += "rate integral value at set when columns".split()
_NAMES = "t", "r", "volume", "area", "outer", "pressure", BOUNDARY_PRESSURE

type Fields = dict[str, Floats]  # for each ball: each species at all nodes, and each variable
type Places = dict[str, dict[str, Any]]  # what formulas see in the "bulk" and on the "boundary"


def stays_a_ball(case: Case) -> bool:
    """Whether these equations hold for the case. A key or a name that they do not know rules
    them out, so that a new one cannot be ignored."""
    model = case.model
    tables: list[Any] = [model, *model.species.values(), *model.variables.values(), *model.doses]
    for one in tables:
        for key in fields(one):
            default = key.default if key.default_factory is MISSING else key.default_factory()
            if key.name not in _KEYS and getattr(one, key.name) != default:
                return False
    if not isinstance(case.shape, Ellipsoid) or len(set(case.shape.radii)) > 1:
        return False
    # A pressure that rests on a jump in the growth leaves the ball's speed too noisy to integrate.
    if "pressure" in model.quantities["growth"].formula.switching - model.parameters.keys():
        return False
    try:
        _fixed_in_order(case.model)
    except CycleError:
        return False
    known = {*_NAMES, *model.species, *model.variables, *model.parameters}
    known |= {f"mean_{name}" for name in model.species}
    return all(one.variables <= known for one in model.quantities.values()) and all(
        one.variables <= known | dose.columns.keys()
        for dose in model.doses
        for one in dose.formulas
    )


def uses_pressure(model: Model) -> bool:
    """Whether a formula or a dose does. If none does, a ball's size is free of the pressure."""
    names = {"pressure", BOUNDARY_PRESSURE} - model.parameters.keys()
    return any(one.variables & names for one in formulas_of(model))


def _fixed_in_order(model: Model) -> list[str]:
    """The species with a boundary value, each after those that its value uses."""
    fixed = [name for name, species in model.species.items() if species.is_held]
    uses = {name: model.quantities[f"species.{name}.boundary"].variables for name in fixed}
    needs = {name: [other for other in fixed if other in uses[name]] for name in fixed}
    return list(TopologicalSorter(needs).static_order())


@cache
def _as_bands(count: int, size: int) -> Ints:
    """From diagonals that are stored by row to LAPACK's, which are stored by column."""
    places = np.arange(count * size).reshape(count, size)
    return np.array([np.roll(places[-1 - k], count // 2 - k) for k in range(count)])


class BallEquations:
    """Of a family, for the `limits` that its user keeps up to date. If nothing differs from place
    to place it takes no grid, and then its arrays may have a leading axis for the time."""

    def __init__(self, family: Family, cells: int) -> None:
        self.family, self.model, self.dim = family, family.model, family.dim
        model = self.model
        self._homes = {key: model.lives_on(key) for key in model.quantities}
        inside = (model.quantities[key] for key, on in self._homes.items() if on == "bulk")
        self.uses_place = any(one.uses("r") for one in inside)
        self.has_grid = self.uses_place or bool(model.species)
        self.grid = grid(self.dim, cells * self.has_grid)
        self.fixed = _fixed_in_order(model) if model.species else []
        switching = {name for one in formulas_of(model) for name in one.switching}
        in_bulk = ["r"] * self.has_grid + [
            n for n, one in model.species.items() if one.on == "bulk"
        ]
        self.fronts = [name for name in in_bulk if name in switching]
        self._names, self._unit = {"outer": 1.0, **family.parameters}, unit_volume(self.dim)
        self.take(dict.fromkeys(model.kinetics, Limits(grain=GRAIN)))

    def take(self, limits: dict[str, Limits]) -> None:
        self.limits = limits
        self.quantities = {key: self.model.quantity(key, limits) for key in self.model.quantities}
        self._functions = {key: one.as_function() for key, one in self.quantities.items()}

    def places(self, t: Any, radius: Floats, species: Fields) -> Places:
        """This also gives the `species` their values on the boundary."""
        area = self.dim * self._unit * radius ** (self.dim - 1)
        edge = {
            "t": t,
            "volume": area * radius / self.dim,
            "area": area,
            "r": radius,
            **self._names,
        }
        if not self.has_grid:
            edge |= species
            return {"bulk": edge, "boundary": edge}
        inside: dict[str, Any] = edge | {"r": radius * self.grid.xi} | species
        edge |= {name: values[:, -1:] for name, values in species.items()}
        for name in (name for name in self.fixed if name in species):
            species[name][:, -1:] = self._functions[f"species.{name}.boundary"](edge)
        for name in (name for name in self.fronts if name in inside):
            inside |= dict(zip(spread_keys(name), self._stretch(name, inside[name]), strict=True))
        return {"bulk": inside, "boundary": edge}

    @staticmethod
    def centre(places: Places) -> Places:
        """What the first ball alone sees: arrays over the nodes, or of one value."""
        return {
            on: {
                name: one[0] if isinstance(one, np.ndarray) else one for name, one in named.items()
            }
            for on, named in places.items()
        }

    def value(self, key: str, places: Places) -> Any:
        if key not in self._functions:
            return 0.0
        return self._functions[key](places[self._homes[key]])

    def rows(self, key: str, places: Places) -> Floats:
        """Of the `centre`, as the quantity of this key takes them."""
        return self.rows_of(self.quantities[key], places[self.model.lives_on(key)])

    def rows_of(self, quantity: Quantity, named: dict[str, Any]) -> Floats:
        columns = [named["r"], *[0.0] * (self.dim - 1), *(named[name] for name in quantity.extras)]
        return np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns)))

    def speed(self, places: Places) -> Floats:
        """This also notes in the `places` what flows out through each face, over the volume."""
        growth, radius = self.value("growth", places), places["boundary"]["r"]
        speed = self.value("Q", places) + radius * (self.grid.mean(growth) / self.dim)
        if self.model.carried:
            made = np.cumsum(growth * self.grid.shares, axis=-1)
            places["bulk"]["the flows"] = made - self.dim * speed / radius * self.grid.within
        return speed

    def boundary_pressure(self, places: Places) -> Floats:
        family, edge = self.family, places["boundary"]
        if "pressure" in self.model.species:
            return edge["pressure"]
        drag = self.value("drag", places) if "drag" in self.quantities else 1.0
        load = family.beta * (self.dim - 1) / edge["r"] + drag * self.speed(places)
        return self.value("outside_pressure", places) + load / family.alpha

    def add_integrals(self, names: Sequence[str], places: Places) -> None:
        for name in names:
            mean = self.grid.mean(self.value(f"variables.{name}.integral", places))
            size = places["boundary"][
                "volume" if self.model.variables[name].on == "bulk" else "area"
            ]
            places["boundary"][name] = places["bulk"][name] = mean * size

    def change(self, name: str, places: Places, speed: Floats | None) -> Floats:
        """The species' rate at each node. A steady one sees no `speed`."""
        key, values = f"species.{name}", places["bulk"][name]
        stencil, uptake = self._motion(name, places, speed)
        reaction, last = self.value(f"{key}.reaction", places), values[:, -1:]
        if self.model.species[name].on == "boundary":
            found = np.zeros(values.shape)
            found[:, -1:] = reaction + stencil[REACH, :, -1:] * last
            return found
        found = self.grid.applied(stencil, values) + reaction
        if name in self.fixed:
            found[:, -1] = 0
        elif self._has_inflow(name):
            found[:, -1:] += self._inflow(places) * (self.value(f"{key}.boundary", places) - last)
        else:
            found[:, -1:] += uptake * self.value(f"{key}.flux", places)
        return found

    def jacobian(
        self,
        names: Sequence[str],
        places: Places,
        speed: Floats | None,
        shifts: Mapping[str, Fields] = {},
    ) -> tuple[Floats, dict[str, Any]]:
        """Of these species' rates, as LAPACK stores bands, with their values taken ball by ball and
        node by node. Also the tangent of each formula. `shifts` are those of `tangent`, for
        each place."""
        count, nodes, tangents = len(names), len(self.grid.xi), {}
        limits = {name: self.limits[name] for name in names}
        # The first axis is a column's offset from its row.
        rows = np.zeros((2 * REACH * count + 1, len(self.family), nodes, count))
        for i, name in enumerate(names):
            stencil, uptake = self._motion(name, places, speed)
            rows[::count, ..., i] = stencil
            for key, weight in ((f"species.{name}.reaction", 1), (f"species.{name}.flux", uptake)):
                if key in self.quantities:
                    on, damping = self.model.lives_on(key), self.damping(key, places)
                    arguments = places[on], limits, name, damping, shifts.get(on, {})
                    tangents[key] = tangent(self.quantities[key], *arguments)
                    for other, slope in tangents[key].slopes.items():
                        band = rows[REACH * count + names.index(other) - i]
                        band[:, 0 if on == "bulk" else -1 :, i] += weight * slope
            if self._has_inflow(name):
                rows[REACH * count, :, -1:, i] -= self._inflow(places)
            if name in self.fixed:
                rows[..., -1, i] = 0
        return np.take(rows, _as_bands(len(rows), rows[0].size)), tangents

    def damping(self, key: str, places: Places) -> float:
        """About the least rate at which diffusion damps an error in the formula of this key."""
        radius, species = places["boundary"]["r"][0, 0], self.model.species[key.split(".")[1]]
        if not species.steady:
            return np.inf  # the integrator shortens its steps instead
        return species.diffusion / radius ** (1 if key.endswith(".flux") else 2)

    def _motion(self, name: str, places: Places, speed: Floats | None) -> tuple[Floats, Any]:
        """The stencil of diffusion and transport, and the rate at the last node for a unit flux."""
        species, radius, grid = self.model.species[name], places["boundary"]["r"], self.grid
        if species.on == "boundary":
            stencil = np.zeros((2 * REACH + 1, len(radius), len(grid.xi)))
            if speed is not None:
                stencil[REACH, :, -1:] = -(self.dim - 1) * speed / radius
            return stencil, 0.0
        diffusion = self.family.diffusions[name]
        stencil, uptake = (
            diffusion / radius**2 * grid.diffusion,
            self.dim / grid.shares[-1] / radius,
        )
        if species.carried:
            stencil += grid.carriage(places["bulk"]["the flows"][:, :-1])
        elif speed is not None:
            stencil += speed / radius * np.where(speed > 0, grid.growing, grid.shrinking)
            uptake += np.maximum(speed, 0) / diffusion
        return stencil, uptake

    def _has_inflow(self, name: str) -> bool:
        return self.model.species[name].boundary is not None and name not in self.fixed

    def _inflow(self, places: Places) -> Floats:
        """The rate at which the cells born in the rim replace those of the last node."""
        return np.maximum(-places["bulk"]["the flows"][:, -1:], 0) / self.grid.shares[-1]

    def _stretch(self, name: str, values: Floats) -> tuple[Floats, Floats]:
        """From each node to the faces of its cell, so that a front moves without jumps."""
        behind, ahead = np.zeros((2, *values.shape))
        ahead[:, :-1] = (values[:, 1:] - values[:, :-1]) / 2
        behind[:, 1:] = -ahead[:, :-1]
        if (own := self.limits.get(name)) is None or own.low == -np.inf:
            return behind, ahead
        room = np.maximum(values - own.low - own.width(own.low), 0)
        return behind.clip(-room, room), ahead.clip(-room, room)
