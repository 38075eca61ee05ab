"""All species in one implicit problem, within the ranges that their formulas allow.

A step starts from extrapolated values, so one iteration of Newton's method is mostly enough.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.solvers import Settings
from ..arrays import ROUNDING, Floats
from ..domain.domain import Domain
from ..errors import ModelFails, RunStopped
from ..forms.species import transport
from ..levels.history import Past
from ..settings.limits import Limits
from ..settings.model import NOT_UNIQUE, Model
from .species_equation import RegionAssemblers, SpeciesEquation
from .species_newton import Newton, at_nodes, no_solution
from .species_ranges import Ranges
from .species_system import SpeciesSystem
from .surroundings import QuadraturePoints, Values, sizes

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
            )
            for on, assembler in zip(("bulk", "boundary"), assemblers, strict=True)
        }
        bulk, carried = self._assemblers["bulk"], None
        if any(one.on == "bulk" and not one.steady for one in model.species.values()):
            form = transport(bulk.data.trial, bulk.data.test, bulk.velocity, bulk.data.measure)
            carried = bulk.data.add(form)
        self._equations = {
            name: SpeciesEquation(name, domain, model, self._assemblers, carried, settings)
            for name in model.species
        }
        self._steady = [one for one in self._equations.values() if one.species.steady]
        self._system = SpeciesSystem(domain, self._equations, settings)
        self.solver, self._ranges = self._system.solver, Ranges(domain, model, tolerance)

    def step(self, past: Past, geometry: Values) -> Solved:
        """The new species, on the extrapolated mesh, whose position and normal are `geometry`."""
        velocity, everyone = past.extrapolated("velocity"), list(self._equations.values())
        for on in sorted({one.on for one in self._model.species.values() if not one.steady}):
            home, nodes = self._assemblers[on], slice(None) if on == "bulk" else self._domain.trace
            home.points.region.assign(home.velocity, velocity[nodes])
        for one in (one for one in everyone if not one.species.steady):
            one.lead.value = past.lead
            one.region.assign(one.memory, past.memory(one.name))
            if one.stabilisation is not None:
                one.stabilisation.take(velocity, geometry["normal"] if one.free is None else None)
        values = {name: past.extrapolated(name) for name in self._equations}
        seeds = self._ranges.seeds(past.t, geometry, values, past.limits)
        newton = self._newton(everyone, past.t, geometry, past.depth, values | seeds)
        limits = self._ranges.enclosing(newton, past.limits)
        guess = {name: past.guess(name) for name in self._equations} | seeds
        for _ in range(_ITERATIONS_IN_A_STEP):
            newton.iterate(limits, guess)
            guess, limits = newton.values, self._ranges.grown(limits, newton.values)
            if not (unconverged := newton.unconverged(limits)):
                return self._ranges.without_traces(newton.values, seeds), limits
        raise no_solution(unconverged)

    def complete(self, t: float, given: Values, known: Mapping[str, Limits]) -> Solved:
        """All species: the `given` ones, the initial values of the others, and the steady ones
        solved for. A steady one that is given is only a guess."""
        geometry = {name: given[name] for name in ("position", "normal")}
        values = {
            n: given[n] if n in given else self._initial(n, t, geometry) for n in self._equations
        }
        limits = {
            name: known[name] if name in known and name in given else self._ranges.first(one)
            for name, one in values.items()
        }
        if not self._steady:
            return values, limits
        seeds = self._ranges.seeds(t, geometry, values, limits)
        is_near = all(one.name in known and one.name in given for one in self._steady)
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
        for equation in self._equations.values():
            equation.close()
        for home in self._assemblers.values():
            home.data.close()

    def _initial(self, name: str, t: float, geometry: Values) -> Floats:
        if self._model.species[name].initial is None:
            return np.zeros(self._equations[name].region.nodes.owned)
        return at_nodes(f"species.{name}.initial", self._domain, self._model, t, geometry, {})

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
        depth, limits = found["volume"] / found["area"], dict(first)
        newton = self._newton(self._steady, t, geometry, depth, values)
        formulas = [self._model.quantities[key].formula for one in self._steady for key in one.keys]
        # A blur would wipe out the growth that a seed is there for.
        sharp = {name for one in formulas for name in one.curved & limits.keys()} - {*seeded}
        limits = self._ranges.enclosing(newton, limits)

        def blurred(blur: float) -> dict[str, Limits]:
            return limits | {n: replace(limits[n], grain=max(blur, limits[n].grain)) for n in sharp}

        try:
            for iteration in range(_HEAD_START * is_near, _ITERATIONS_AT_FIRST):
                before, blur = newton.values, _FADING**iteration
                for one in self._steady:
                    one.lead.value = one.species.diffusion / depth**2 * max(blur**2, ROUNDING)
                    one.region.assign(one.memory, one.lead.value * before[one.name])
                newton.iterate(blurred(blur), before)
                limits = self._ranges.enclosing(newton, limits)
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
