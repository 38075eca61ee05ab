"""All species in one implicit problem, within the ranges that their formulas allow.

A step starts from extrapolated values, so one iteration of Newton's method is mostly enough.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..algebra.assembly import Assembled, Assembler
from ..algebra.solvers import Settings
from ..arrays import ROUNDING, Floats, dot
from ..domain.domain import Domain
from ..errors import ModelFails, RunStopped
from ..forms.species import carriage, transport
from ..levels.history import Level, Past
from ..settings.equations import NOT_UNIQUE
from ..settings.limits import Limits
from ..settings.model import Model
from .inflow import Inflow
from .integrals import mean
from .limiter import with_means
from .named_values import QuadraturePoints, Values, rows_for, sizes
from .shares import found_shares
from .species_equation import RegionAssemblers, SpeciesEquation
from .species_newton import Newton, at_nodes, no_solution
from .species_ranges import Ranges
from .species_system import SpeciesSystem

_ITERATIONS_IN_A_STEP, _ITERATIONS_AT_FIRST = 25, 80
_HEAD_START = 4  # iterations that a solution on another mesh is worth
# Of Newton's method, over the tolerance. The estimate of a step's error magnifies it twentyfold.
_ACCURACY = 0.005
_FADING = 0.25  # in each iteration, of what keeps Newton's method on its way from a poor guess

type Solved = tuple[dict[str, Floats], dict[str, Limits]]


class SpeciesProblem:
    """Every method is collective."""

    def __init__(
        self,
        domain: Domain,
        assemblers: tuple[Assembler, Assembler],
        model: Model,
        settings: Settings,
        tolerance: float,
    ) -> None:
        self._domain, self._model, self._tolerance = domain, model, tolerance
        self._assemblers = {
            on: RegionAssemblers(
                assembler,
                assembler.for_data(),
                QuadraturePoints(domain, model, on),
                assembler.region.function("velocity", vector=True),
                assembler.region.function("flow"),
            )
            for on, assembler in zip(("bulk", "boundary"), assemblers, strict=True)
        }
        moved = {
            one.carried for one in model.species.values() if one.on == "bulk" and not one.steady
        }
        drifts = {carried: self._drift(carried) for carried in sorted(moved)}
        self._equations = {
            name: SpeciesEquation(
                name, domain, model, self._assemblers, drifts.get(one.carried), settings
            )
            for name, one in model.species.items()
        }
        self.inflow = Inflow(domain, assemblers[1], model, settings) if model.carried else None
        self._steady = [one for one in self._equations.values() if one.species.steady]
        self._system = SpeciesSystem(domain, self._equations, settings)
        self.solver, self._ranges = self._system.solver, Ranges(domain, model, tolerance)

    def _drift(self, is_carried: bool) -> Assembled:
        bulk = self._assemblers["bulk"]
        parts, dx = (bulk.data.trial, bulk.data.test), bulk.data.measure
        form = transport(*parts, bulk.velocity, dx)
        return bulk.data.add(form + carriage(*parts, bulk.flow, dx) if is_carried else form)

    def take(self, past: Past, extrapolated: Level) -> None:
        """Call this once the mesh has moved. The cells move by the extrapolated pressure."""
        velocity, trace, normal = (
            past.extrapolated("velocity"),
            self._domain.trace,
            extrapolated.normal,
        )
        for on in sorted({one.on for one in self._model.species.values() if not one.steady}):
            home, nodes = self._assemblers[on], slice(None) if on == "bulk" else trace
            home.points.region.assign(home.velocity, velocity[nodes])
        media: dict[bool, tuple[Floats | None, Floats]] = {
            False: (None, dot(velocity[trace], normal))
        }
        if self.inflow is not None:
            flows = extrapolated.pressure, self.inflow.speed(extrapolated)
            media[True] = flows
            for home, flow in zip(self._assemblers.values(), flows, strict=True):
                home.points.region.assign(home.flow, flow)
        for one in (one for one in self._equations.values() if not one.species.steady):
            one.lead.value = past.lead
            one.region.assign(one.memory, past.memory(one.name))
            if one.stabilisation is not None:
                outward = normal if one.species.boundary is None else None
                one.stabilisation.take(velocity, outward, *media[one.species.carried])

    def step(self, past: Past, known: Level, is_first: bool) -> Solved:
        """The new species, on the extrapolated mesh. `known` has all else, and a guess of them."""
        geometry, values = known.values, {name: known.values[name] for name in self._equations}
        seeds = self._ranges.seeds(past.t, geometry, values, known.limits)
        everyone = list(self._equations.values())
        newton = self._newton(everyone, past.t, geometry, past.depth, values | seeds)
        limits = first = self._ranges.enclosing(newton, known.limits)
        guess = {
            name: past.guess(name) if is_first else one for name, one in values.items()
        } | seeds
        for _ in range(_ITERATIONS_IN_A_STEP):
            newton.iterate(limits, guess)
            # A wild iterate must leave no trace in the sizes, against which the next is judged.
            guess, limits = newton.values, self._ranges.grown(first, newton.values)
            if not (unconverged := newton.unconverged(limits)):
                return self._ranges.without_traces(newton.values, seeds), limits
        raise no_solution(unconverged)

    def started(self, given: Level) -> Level:
        """With the initial values of the species that the level lacks."""
        t, values, limits = given.t, dict(given.values), dict(given.limits)
        fresh = [name for name in self._equations if name not in values]
        values |= {name: self._initial(name, t, given.values) for name in fresh}
        for name in (name for name in self._equations if name in fresh or name not in limits):
            limits[name] = self._ranges.first(values[name])
        level = Level(t, values, limits)
        level = replace(level, limits=found_shares(self._domain, self._model, level))
        means = {name: self._mean(name, level) for name in fresh if self._needs_total(name)}
        return with_means(self._domain.bulk, level, self._model.carried, means) if means else level

    def complete(self, known: Level, is_near: bool) -> Solved:
        """With the steady species solved for. Their values are a guess, which may be near."""
        t, geometry, limits = known.t, known.values, dict(known.limits)
        values = {name: known.values[name] for name in self._equations}
        if not self._steady:
            return values, limits
        seeds = self._ranges.seeds(t, geometry, values, limits)
        try:
            values, limits = self._settle(t, geometry, values | seeds, limits, is_near, seeds)
        except RunStopped:  # a formula such as log(c) has no value at 0
            ones = {one.name: 1 + 0 * values[one.name] for one in self._steady}
            values, limits = self._settle(t, geometry, values | ones, limits)
        self._require_unique(values)
        return self._ranges.without_traces(values, seeds), limits

    def undamped(self, name: str, error: Floats) -> Floats:
        return self._equations[name].undamped(error)

    def close(self) -> None:
        self.solver.close()
        if self.inflow is not None:
            self.inflow.close()
        for equation in self._equations.values():
            equation.close()
        for home in self._assemblers.values():
            home.data.close()

    def _initial(self, name: str, t: float, geometry: Values) -> Floats:
        if self._model.species[name].initial is None:
            return np.zeros(self._equations[name].region.nodes.owned)
        return at_nodes(f"species.{name}.initial", self._domain, self._model, t, geometry, {})

    def _needs_total(self, name: str) -> bool:
        one, initial = (
            self._model.species[name],
            self._model.quantities.get(f"species.{name}.initial"),
        )
        if initial is None or one.on != "bulk":
            return False
        return one.carried or (initial.formula.has_features and not initial.is_uniform)

    def _mean(self, name: str, level: Level) -> float:
        quantity, bulk = self._model.quantities[f"species.{name}.initial"], self._domain.bulk
        rows = rows_for(quantity, "bulk", self._domain, self._model, level.values)
        return mean(quantity, bulk, rows, level.t)

    def _newton(
        self,
        active: Sequence[SpeciesEquation],
        t: float,
        geometry: Values,
        depth: float,
        values: dict[str, Floats],
    ) -> Newton:
        parts = self._domain, self._model, self._assemblers, self._system
        return Newton(*parts, active, t, geometry, depth, _ACCURACY * self._tolerance, values)

    def _settle(
        self,
        t: float,
        geometry: Values,
        values: dict[str, Floats],
        first: Mapping[str, Limits],
        is_near: bool = False,
        seeded: Collection[str] = (),
    ) -> Solved:
        """Newton's method, kept on its way by a time derivative and a blur that both fade."""
        found = sizes(self._domain, geometry)
        depth = found["volume"] / found["area"]
        newton = self._newton(self._steady, t, geometry, depth, values)
        formulas = [self._model.quantities[key].formula for one in self._steady for key in one.keys]
        # A blur would wipe out the growth that a seed is there for.
        sharp = {name for one in formulas for name in one.curved & values.keys()} - {*seeded}
        limits = first = self._ranges.enclosing(newton, first)

        def blurred(blur: float) -> dict[str, Limits]:
            return limits | {n: replace(limits[n], grain=max(blur, limits[n].grain)) for n in sharp}

        try:
            for iteration in range(_HEAD_START * is_near, _ITERATIONS_AT_FIRST):
                before, blur = newton.values, _FADING**iteration
                for one in self._steady:
                    one.lead.value = one.species.diffusion / depth**2 * max(blur**2, ROUNDING)
                    one.region.assign(one.memory, one.lead.value * before[one.name])
                newton.iterate(blurred(blur), before)
                limits = self._ranges.enclosing(newton, first)
                unconverged = newton.unconverged(blurred(blur * _FADING))
                for one in self._steady:
                    change = one.region.nodes.root_mean_square(
                        newton.values[one.name] - before[one.name]
                    )
                    unconverged += [one.name] * (change > newton.accuracy * limits[one.name].size)
                if not unconverged and iteration > 1 and (not sharp or blur < self._tolerance):
                    return newton.values, limits
            raise no_solution(sorted(set(unconverged)))
        finally:
            for one in self._steady:
                one.lead.value = 0.0
                one.region.assign(one.memory, 0 * values[one.name])

    def _require_unique(self, values: Values) -> None:
        """Raising the levels of the species that no boundary value holds must cost something."""
        loose = [one for one in self._steady if one.free is None]
        if not loose:
            return
        for home in self._assemblers.values():
            home.data.outdate()
        costs = np.zeros((len(loose), len(loose)))
        for i, one in enumerate(loose):
            for j, raised in enumerate(loose):
                costs[i, j] = one.total_response(raised.name, np.ones_like(values[raised.name]))
        costs = self._domain.comm.allreduce(costs)
        diagonal = np.diag(costs)
        if (diagonal > 0).all() and np.linalg.det(costs / diagonal[:, None]) > ROUNDING:
            return
        name = loose[int(np.argmin(diagonal))].name
        raise ModelFails("diverged", f"model.species.{name} {NOT_UNIQUE.format(name=name)}")
