"""All species in one implicit system, solved by Newton's method.

A step starts from extrapolated values, so one iteration is nearly always enough.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.solvers import ComposedSolver, Settings
from ..arrays import Floats
from ..domain.domain import Domain
from ..errors import ModelFails, RunStopped
from ..forms.species import transport
from ..levels.history import Past
from ..parallel import on_all, summed
from ..settings.model import NOT_UNIQUE, Model
from ..settings.quantity import Quantity
from .source import finite
from .species_equation import RegionAssemblers, SpeciesEquation
from .surroundings import Coefficients, Values, rows_for, sizes

_ITERATIONS_IN_A_STEP, _ITERATIONS_AT_FIRST = 12, 80
_NODES = 500  # at which Newton's remainder is measured
_LARGEST = 1e100


class SpeciesSystem:
    def __init__(
        self,
        domain: Domain,
        assemblers: tuple[Assembler, Assembler],
        model: Model,
        settings: Settings,
        tolerance: float,
    ) -> None:
        self._domain, self._model, self._accuracy = domain, model, 0.03 * tolerance
        self._assemblers = {
            on: RegionAssemblers(
                assembler,
                assembler.for_data(),
                Coefficients(domain, model, on),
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
        ends = [0, *accumulate(one.region.nodes.owned for one in self._equations.values())]
        self._rows = dict(zip(self._equations, map(slice, ends, ends[1:]), strict=True))
        self.solver = ComposedSolver(
            domain.comm, ends[-1], self._apply, self._precondition, "gmres", settings
        )

    def step(self, past: Past, geometry: Values) -> dict[str, Floats]:
        """The new species, on the extrapolated mesh, whose position and normal are `geometry`."""
        for on in sorted({one.on for one in self._model.species.values() if not one.steady}):
            home, nodes = self._assemblers[on], slice(None) if on == "bulk" else self._domain.trace
            home.coefficients.region.assign(home.velocity, past.extrapolated("velocity")[nodes])
        for name, equation in self._equations.items():
            if not equation.species.steady:
                equation.lead.value = past.lead
                equation.region.assign(equation.memory, past.memory(name))
        self._active, self._depth = list(self._equations.values()), past.depth
        values = {name: past.extrapolated(name) for name in self._equations}
        guess = {name: past.guess(name) for name in self._equations}
        for _ in range(_ITERATIONS_IN_A_STEP):
            before, values = values, self._iterate(past.t, geometry, values, guess)
            if not (unconverged := self._unconverged(past.t, geometry, before, values)):
                return values
            guess = values
        raise _no_solution(unconverged)

    def complete(self, t: float, geometry: Values, given: Values) -> dict[str, Floats]:
        """All species: the `given` ones, the initial values of the others, and the steady ones
        solved for. A steady one that is given is only a guess."""
        values = {
            name: given[name] if name in given else self._initial(name, t, geometry)
            for name in self._equations
        }
        self._active = [one for one in self._equations.values() if one.species.steady]
        if not self._active:
            return values
        try:
            values = self._settle(t, geometry, values)
        except RunStopped:  # a formula such as log(c) has no value at 0
            ones = {one.name: 1 + 0 * values[one.name] for one in self._active}
            values = self._settle(t, geometry, values | ones)
        self._require_unique(values)
        return values

    def close(self) -> None:
        self.solver.close()
        for equation in self._equations.values():
            equation.close()
        for home in self._assemblers.values():
            home.data.close()

    def _initial(self, name: str, t: float, geometry: Values) -> Floats:
        if (quantity := self._model.quantities.get(f"species.{name}.initial")) is None:
            return np.zeros(self._equations[name].region.nodes.owned)
        return self._at_nodes(quantity, self._model.species[name].on, t, geometry)

    def _at_nodes(self, quantity: Quantity, on: str, t: float, values: Values) -> Floats:
        rows = rows_for(quantity, on, self._domain, self._model, values)
        return on_all(self._domain.comm, lambda: finite(quantity, quantity(rows, t), rows, t))

    def _settle(self, t: float, geometry: Values, values: dict[str, Floats]) -> dict[str, Floats]:
        """Newton's method, kept on its way by a time derivative that fades."""
        found = sizes(self._domain, geometry)
        self._depth = depth = found["volume"] / found["area"]
        try:
            for iteration in range(_ITERATIONS_AT_FIRST):
                for one in self._active:
                    one.lead.value = one.species.diffusion / depth**2 * 0.1 ** min(iteration, 12)
                    one.region.assign(one.memory, one.lead.value * values[one.name])
                before, values = values, self._iterate(t, geometry, values, values)
                unconverged = [
                    one.name
                    for one in self._active
                    if self._change(one, before, values) > self._accuracy
                ]
                if not unconverged and iteration > 1:
                    return values
            raise _no_solution(unconverged)
        finally:
            for one in self._active:
                one.lead.value = 0.0
                one.region.assign(one.memory, 0 * values[one.name])

    def _require_unique(self, values: Values) -> None:
        """Raising the levels of the species that no boundary value holds must cost something."""
        loose = [one for one in self._active if one.boundary is None]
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
        if (diagonal > 0).all() and np.linalg.det(costs / diagonal[:, None]) > 1e-9:
            return
        name = loose[int(np.argmin(diagonal))].name
        raise ModelFails("diverged", f"model.species.{name} {NOT_UNIQUE.format(name=name)}")

    def _iterate(
        self, t: float, geometry: Values, about: Values, guess: Values
    ) -> dict[str, Floats]:
        """Solve the equations, linearised about some values."""
        estimate, start = {**geometry, **about}, dict(about)
        for home in self._assemblers.values():
            home.coefficients.take(t, estimate)
            home.data.outdate()
        loads = {name: np.zeros_like(values) for name, values in about.items()}
        for one in self._active:
            loads[one.name], start[one.name] = one.assemble(t), guess[one.name].copy()
            if one.boundary is not None:
                start[one.name][self._domain.trace] = self._at_nodes(
                    one.boundary, "boundary", t, estimate
                )
        # Each species counts by its own size, and one that is still zero by what it is to be.
        self._scales = {name: self._size(name, values) for name, values in start.items()}
        for one in self._active:
            if not self._scales[one.name]:
                residual = loads[one.name] - one.apply(start)
                self._scales[one.name] = self._size(one.name, one.precondition(residual))
        self._scales = {name: scale or 1.0 for name, scale in self._scales.items()}
        try:
            found = self._split(
                self.solver.solve(
                    np.concatenate([*loads.values()]), self._join(start), self._share(geometry)
                )
            )
        except RunStopped as stop:
            raise _no_solution([one.name for one in self._active]) from stop
        for one in self._active:
            if not self._size(one.name, found[one.name]) < _LARGEST:
                raise blow_up(one.name)
        return found

    def _share(self, geometry: Values) -> float:
        """A fast exchange cancels in the sum of two species. The preconditioner takes it for a
        loss, and so underrates their error."""
        share = 1.0
        for one in (one for one in self._active if one.couplings):
            found, ones = sizes(self._domain, geometry), np.ones(one.region.nodes.owned)
            loss = self._domain.comm.allreduce(one.total_response(one.name, ones))
            measure = found["volume" if one.species.on == "bulk" else "area"]
            slow = one.relaxation(found["volume"] / found["area"])
            share = min(share, slow * measure / loss) if loss > 0 else share
        return max(share, 1e-5)

    def _split(self, scaled: Floats) -> dict[str, Floats]:
        return {name: self._scales[name] * scaled[rows] for name, rows in self._rows.items()}

    def _join(self, values: Values) -> Floats:
        return np.concatenate([values[name] / self._scales[name] for name in self._equations])

    def _apply(self, scaled: Floats) -> Floats:
        """Rows whose value is given are left as they come: the preconditioner passes over them."""
        values = self._split(scaled)
        return np.concatenate(
            [
                one.apply(values) if one in self._active else 0 * values[name]
                for name, one in self._equations.items()
            ]
        )

    def _precondition(self, residual: Floats) -> Floats:
        """One species after another."""
        found: dict[str, Floats] = {}
        for one in self._equations.values():
            part, is_active = residual[self._rows[one.name]], one in self._active
            found[one.name] = one.precondition(part - one.coupled(found)) if is_active else 0 * part
        return self._join(found)

    def _size(self, name: str, values: Floats) -> float:
        return self._equations[name].region.nodes.root_mean_square(values)

    def _change(self, one: SpeciesEquation, before: Values, after: Values) -> float:
        change = self._size(one.name, after[one.name] - before[one.name])
        return change and change / max(self._size(one.name, v[one.name]) for v in (before, after))

    def _unconverged(self, t: float, geometry: Values, before: Values, after: Values) -> list[str]:
        """The species whose formulas are too far from linear between the two values."""
        unconverged = []
        for one in self._active:
            if self._change(one, before, after) < self._accuracy:
                continue
            depth, error = self._depth, 0.0
            relaxation = one.relaxation(depth)
            for quantity, on, weight in (
                (one.reaction, one.species.on, 1 / relaxation),
                (one.flux, "boundary", 1 / (relaxation * depth)),
                (one.boundary, "boundary", 1.0),
            ):
                if quantity is None or not quantity.uses(*self._equations):
                    continue
                is_lagged = quantity is one.boundary
                if is_lagged or not quantity.formula.is_linear_in(self._equations):
                    ends = {**geometry, **before}, {**geometry, **after}
                    error += weight * self._missed(quantity, on, t, ends, is_lagged)
            if not error <= self._accuracy * self._size(one.name, after[one.name]):
                unconverged.append(one.name)
        return unconverged

    def _missed(
        self, quantity: Quantity, on: str, t: float, ends: Sequence[Values], is_lagged: bool
    ) -> float:
        """The mean error of taking a formula as linear between two values, or as constant."""
        nodes = self._assemblers[on].coefficients.region.nodes.sample(_NODES)
        a, b = (rows_for(quantity, on, self._domain, self._model, end, nodes) for end in ends)
        old, middle, new = quantity.values(np.array([a, (a + b) / 2, b]), np.array(t))
        missed = new - old if is_lagged else 2 * (old - 2 * middle + new)
        total, count = summed(self._domain.comm, np.array([np.abs(missed).sum(), len(a)]))
        return float(total / count)


def blow_up(name: str) -> ModelFails:
    return ModelFails("diverged", f"the species {name} blows up. Check its reaction and its flux.")


def _no_solution(names: list[str]) -> ModelFails:
    return ModelFails(
        "diverged",
        f"no solution was found for the species {' and '.join(names)}. It may blow up. If a "
        "formula switches with a species, as step(c - 0.1) does, smooth the switch with tanh.",
    )
