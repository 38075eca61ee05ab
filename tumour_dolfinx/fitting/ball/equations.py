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
from copy import copy
from dataclasses import MISSING, fields
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...case.case import Case
from ...meshing.sizing import unit_volume
from ...settings.checks import settle
from ...settings.continuation import spread_keys
from ...settings.formula import Formula
from ...settings.limits import Limits
from ...settings.linearisation import tangent
from ...settings.model import Model
from ...settings.quantity import Quantity
from ...settings.species import Species
from ...shapes.ellipsoid import Ellipsoid
from .grid import REACH, grid

GRAIN = 1e-8  # of `Limits`
BOUNDARY_PRESSURE = "mean_boundary_pressure"
_LEAST_DRAG = 1e-30  # it keeps a step solvable, so that the review can name a drag of 0 or less
_KEYS = "alpha beta mu Q growth parameters species units variables doses".split()
_KEYS += "outside_pressure drag".split()
_KEYS += "diffusion reaction flux boundary initial steady on carried".split()
_KEYS += "rate integral value at set when columns".split()
_NAMES = "t", "r", "volume", "area", "outer", "pressure", BOUNDARY_PRESSURE

type Fields = dict[str, Floats]  # each species at all nodes, and each variable as one number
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
    return any(one.variables & names for one in _formulas(model))


def with_pressure(model: Model, dim: int) -> Model:
    """As a species, with its Robin condition as a flux. Users may give no species that name."""
    if "pressure" in model.parameters or not any(
        "pressure" in one.variables for one in _formulas(model)
    ):
        return model
    push = f"{model.alpha!r}*(pressure - ({model.outside_pressure}))"
    drag = f"max({model.drag}, {_LEAST_DRAG})" if isinstance(model.drag, str) else model.drag
    flux = f"({model.Q}) - ({push} - {model.beta * (dim - 1)!r}/r)/{drag}"
    other = copy(model)
    settle(
        other,
        species={**model.species, "pressure": Species(1, model.growth, flux=flux, steady=True)},
    )
    return other


def _formulas(model: Model) -> list[Formula]:
    own = [one.formula for one in model.quantities.values()]
    return own + [formula for dose in model.doses for formula in dose.formulas]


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
    """For the `limits` that its user keeps up to date."""

    def __init__(self, model: Model, dim: int, cells: int) -> None:
        self.model, self.dim, self.grid = model, dim, grid(dim, cells)
        self.fixed = _fixed_in_order(model)
        switching = {name for one in _formulas(model) for name in one.switching}
        in_bulk = ["r", *(name for name, one in model.species.items() if one.on == "bulk")]
        self._spread = [name for name in in_bulk if name in switching]
        self.take(dict.fromkeys(model.kinetics, Limits(grain=GRAIN)))

    def take(self, limits: dict[str, Limits]) -> None:
        self.limits = limits
        self.quantities = {key: self.model.quantity(key, limits) for key in self.model.quantities}

    def places(self, t: float, radius: float, species: Fields) -> Places:
        """This also gives the `species` their values on the boundary."""
        volume = unit_volume(self.dim) * radius**self.dim
        names = {"t": t, "volume": volume, "area": self.dim * volume / radius, "outer": 1.0}
        names |= self.model.parameters
        edge = names | {"r": radius} | {name: values[-1:] for name, values in species.items()}
        for name in (name for name in self.fixed if name in species):
            species[name][-1:] = self.quantities[f"species.{name}.boundary"].of(edge)
        inside: dict[str, Any] = names | {"r": radius * self.grid.xi} | species
        for name in (name for name in self._spread if name in inside):
            inside |= dict(zip(spread_keys(name), self._stretch(name, inside[name]), strict=True))
        return {"bulk": inside, "boundary": edge}

    def value(self, key: str, places: Places) -> Any:
        if key not in self.quantities:
            return 0.0
        return self.quantities[key].of(places[self.model.lives_on(key)])

    def rows(self, key: str, places: Places) -> Floats:
        """As the quantity of this key takes them."""
        return self.rows_of(self.quantities[key], places[self.model.lives_on(key)])

    def rows_of(self, quantity: Quantity, named: dict[str, Any]) -> Floats:
        columns = [named["r"], *[0.0] * (self.dim - 1), *(named[name] for name in quantity.extras)]
        return np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns)))

    def speed(self, places: Places) -> float:
        """This also notes in the `places` what flows out through each face, over the volume."""
        made, radius = (
            np.cumsum(self.value("growth", places) * self.grid.shares),
            places["boundary"]["r"],
        )
        speed = float(np.sum(self.value("Q", places)) + radius / self.dim * made[-1])
        if self.model.carried:
            places["bulk"]["the flows"] = made - self.dim * speed / radius * self.grid.within
        return speed

    def boundary_pressure(self, places: Places) -> float:
        model, edge = self.model, places["boundary"]
        if "pressure" in model.species:
            return float(edge["pressure"][0])
        drag = self.value("drag", places) if "drag" in self.quantities else 1.0
        load = model.beta * (self.dim - 1) / edge["r"] + drag * self.speed(places)
        return float(np.sum(self.value("outside_pressure", places) + load / model.alpha))

    def add_integrals(self, names: Sequence[str], places: Places) -> None:
        for name in names:
            values, edge = self.value(f"variables.{name}.integral", places), places["boundary"]
            is_bulk = self.model.variables[name].on == "bulk"
            shares = edge["volume"] * self.grid.shares if is_bulk else edge["area"]
            edge[name] = places["bulk"][name] = np.reshape(np.sum(values * shares), 1)

    def change(self, name: str, places: Places, speed: float) -> Floats:
        """The species' rate at each node."""
        key, values = f"species.{name}", places["bulk"][name]
        stencil, uptake = self._motion(name, places, speed)
        if self.model.species[name].on == "boundary":
            found = np.zeros(len(values))
            found[-1:] = self.value(f"{key}.reaction", places) + stencil[REACH, -1] * values[-1]
            return found
        found = self.grid.applied(stencil, values) + self.value(f"{key}.reaction", places)
        found[-1:] += uptake * self.value(f"{key}.flux", places)
        if self._has_inflow(name):
            found[-1:] += self._inflow(places) * self.value(f"{key}.boundary", places)
            found[-1] -= self._inflow(places) * values[-1]
        found[-1] *= name not in self.fixed
        return found

    def jacobian(
        self, names: Sequence[str], places: Places, speed: float, shifts: Mapping[str, Fields] = {}
    ) -> tuple[Floats, dict[str, Any]]:
        """Of these species' rates, as LAPACK stores bands, with their values taken node by node.
        Also the tangent of each formula. `shifts` are those of `tangent`, for each place."""
        count, nodes, tangents = len(names), len(self.grid.xi), {}
        limits = {name: self.limits[name] for name in names}
        rows = np.zeros((2 * REACH * count + 1, nodes, count))  # by a column's offset from its row
        for i, name in enumerate(names):
            stencil, uptake = self._motion(name, places, speed)
            rows[::count, :, i] = stencil
            for key, weight in ((f"species.{name}.reaction", 1), (f"species.{name}.flux", uptake)):
                if key in self.quantities:
                    on, damping = self.model.lives_on(key), self.damping(key, places)
                    arguments = places[on], limits, name, damping, shifts.get(on, {})
                    tangents[key] = tangent(self.quantities[key], *arguments)
                    for other, slope in tangents[key].slopes.items():
                        band = rows[REACH * count + names.index(other) - i]
                        band[0 if on == "bulk" else -1 :, i] += weight * slope
            if self._has_inflow(name):
                rows[REACH * count, -1, i] -= self._inflow(places)
            if name in self.fixed:
                rows[:, -1, i] = 0
        return np.take(rows, _as_bands(len(rows), nodes * count)), tangents

    def damping(self, key: str, places: Places) -> float:
        """About the least rate at which diffusion damps an error in the formula of this key."""
        radius, diffusion = places["boundary"]["r"], self.model.species[key.split(".")[1]].diffusion
        if not self.model.species[key.split(".")[1]].steady:
            return np.inf  # the integrator shortens its steps instead
        return diffusion / radius ** (1 if key.endswith(".flux") else 2)

    def _motion(self, name: str, places: Places, speed: float) -> tuple[Floats, float]:
        """The stencil of diffusion and transport, and the rate at the last node for a unit flux."""
        species, radius, grid = self.model.species[name], places["boundary"]["r"], self.grid
        if species.on == "boundary":
            stencil = np.zeros_like(grid.diffusion)
            stencil[REACH, -1] = -(self.dim - 1) * speed / radius
            return stencil, 0.0
        stencil = species.diffusion / radius**2 * grid.diffusion
        if species.carried:
            stencil += grid.carriage(places["bulk"]["the flows"][:-1])
            return stencil, self.dim / radius / grid.shares[-1]
        if speed:
            stencil += speed / radius * (grid.growing if speed > 0 else grid.shrinking)
        return stencil, self.dim / radius / grid.shares[-1] + max(speed, 0) / species.diffusion

    def _has_inflow(self, name: str) -> bool:
        return self.model.species[name].boundary is not None and name not in self.fixed

    def _inflow(self, places: Places) -> float:
        """The rate at which the cells born in the rim replace those of the last node."""
        return max(-places["bulk"]["the flows"][-1], 0) / self.grid.shares[-1]

    def _stretch(self, name: str, values: Floats) -> tuple[Floats, Floats]:
        """From each node to the faces of its cell, so that a front moves without jumps."""
        halves = np.diff(values) / 2
        behind, ahead = np.concatenate([[0], -halves]), np.concatenate([halves, [0]])
        if (own := self.limits.get(name)) is None or own.low == -np.inf:
            return behind, ahead
        room = np.maximum(values - own.low - own.width(own.low), 0)
        return np.clip(behind, -room, room), np.clip(ahead, -room, room)
