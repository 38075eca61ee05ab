"""The evolution of the normal and the mean curvature, with one matrix for all their components."""

import math
from collections.abc import Callable

import numpy as np
import ufl

from ..algebra.assembly import Assembler
from ..algebra.general_forms import GeneralForm
from ..algebra.pattern import Matrix
from ..algebra.solvers import Settings, Solver
from ..arrays import Floats, dot
from ..domain.domain import Domain
from ..forms import flow
from ..levels.history import Level, Past
from ..parallel import extremes
from ..settings.model import Model
from . import anchors

_SHARP = 2  # over the depth: a lesser curvature is that of the whole tumour


class Flow:
    """The paper's equations for n and H."""

    scaling = 1.0  # of the curvature's equation

    def __init__(
        self, domain: Domain, boundary: Assembler, model: Model, settings: Settings
    ) -> None:
        region, dG = domain.boundary, domain.boundary.measure
        self._region, self._trace, self._model = region, domain.trace, model
        self._assembler, self.law = boundary, anchors.Law(model.alpha, model.beta)
        self._alpha, self._beta, self._lead = map(region.constant, (model.alpha, model.beta, 1))
        self.n, self._n_memory = (region.function(name, vector=True) for name in ("n", "memory"))
        self._H_memory, self._u, self._V = map(region.function, ("memory", "u", "V"))
        trial, test = boundary.trial, boundary.test

        self._operator = boundary.add(flow.operator(trial, test, self._lead, self._beta, dG))
        self._coupling = boundary.add(flow.pressure_coupling(trial, test, self._alpha, dG))
        for_n, for_H = self._loads(ufl.TestFunction(region.vectors), test, dG)
        # The new pressure changes this load within a step, and the assembler's other forms stay.
        self._normal_load = GeneralForm(region, boundary.pattern, for_n, fast=True)
        self._curvature_load = boundary.add(for_H)
        self.solver = Solver(Matrix(boundary.pattern), region, settings)

    def _loads(self, tests: ufl.Argument, test: ufl.Argument, dG: ufl.Measure) -> list[ufl.Form]:
        n, alpha, beta = self.n, self._alpha, self._beta
        return [
            flow.normal_load(self._n_memory, n, self._u, tests, alpha, beta, dG),
            flow.curvature_load(self._H_memory, n, self._V, test, dG),
        ]

    def solve(self, past: Past, pressure: Floats) -> tuple[Floats, Floats]:
        load = self.assemble(past) + self.coupling(pressure)
        curvature = self.solver.solve(load, past.guess("curvature"))
        return self.solve_normal(past, pressure.take(self._trace)), curvature

    def solve_normal(self, past: Past, pressure: Floats) -> Floats:
        """For a `pressure` on the boundary. Call this after `assemble`."""
        components = zip(self.normal_load(pressure).T, past.guess("normal").T, strict=True)
        return np.column_stack([self.solver.solve(*system) for system in components])

    def assemble(self, past: Past) -> Floats:
        """Update the matrix, and return the curvature's load without the new pressure's share."""
        self.assemble_matrix()
        return self._curvature_load.vector()

    def take(self, past: Past, mobility: float = 1.0) -> None:
        """Call this once the mesh has moved, and before anything is assembled on it."""
        self.law = self._law_at(mobility)
        self.curvature, self.speed = past.extrapolated("curvature"), self._speed(past.extrapolated)
        self.law_of_normal = self._law_at(mobility * self._stable_share(past))
        self._lead.value, (self._alpha.value, self._beta.value) = past.lead, self.law_of_normal
        self._region.assign(self.n, past.extrapolated("normal"))
        self._region.assign(self._V, self.speed)
        self._region.assign(self._n_memory, past.memory("normal"))
        self._region.assign(self._H_memory, past.memory("curvature"))
        self._assembler.outdate()

    def assemble_matrix(self) -> None:
        self.solver.fill(self._operator.entries())

    def _stable_share(self, past: Past) -> float:
        """Of the normal's diffusion. Its β |A|² is explicit, and so unstable on a sharp bend that
        a wall holds in place. In surroundings the equation is right with any share."""
        if "wall" not in self._model.surroundings:
            return 1.0
        sharpest = extremes(self._region.nodes.comm, np.abs(self.curvature))[1]
        bearable = past.lead / self.law.beta + (_SHARP / past.depth) ** 2
        return min(bearable / sharpest**2, 1)

    def _law_at(self, mobility: float) -> anchors.Law:
        return anchors.Law(mobility * self._model.alpha, mobility * self._model.beta)

    def _speed(self, field: Callable[[str], Floats]) -> Floats:
        if self._model.surroundings:
            return dot(field("velocity").take(self._trace, axis=0), field("normal"))
        return self._model.normal_speed(field("pressure").take(self._trace), field("curvature"))

    def longest_step(self, level: Level, pace: float, mobility: float) -> float:
        """Over longer steps the normal's anchor is weakened, to stay stable."""
        law, speed = self._law_at(mobility), self._speed(level.values.__getitem__)
        rate = anchors.normal_rate(self._region.nodes, law, speed, level.curvature, pace)
        return anchors.MOST_PER_STEP / rate if rate else math.inf

    def coupling(self, pressure: Floats) -> Floats:
        """The share of the new pressure in the curvature's load."""
        return self._coupling @ pressure.take(self._trace)

    def normal_load(self, pressure: Floats) -> Floats:
        self._region.assign(self._u, pressure)
        self._normal_load.assemble()
        return self._normal_load.vector()

    def close(self) -> None:
        self.solver.close()


class AnchoredFlow(Flow):
    """The normal and the curvature are also drawn towards those of the mesh.

    The curvature's anchor is implicit: it compares the new H with the curvature of the new mesh,
    which is that of the extrapolated one less (Δ_Γ + |A|²) of the normal shift between the two.
    Divided by 1 + rate/lead, that equation has the same matrix, and only its load is new.
    """

    _soft: Solver | None = None

    def _loads(self, tests: ufl.Argument, test: ufl.Argument, dG: ufl.Measure) -> list[ufl.Form]:
        self._normal_rate, self._weight = map(self._region.constant, (0, 0))
        n, old_H = self.n, self._H_memory / self._lead
        self.reaction = self._assembler.add(flow.reaction(self._assembler.trial, test, n, dG))
        for_n, for_H = super()._loads(tests, test, dG)
        return [
            for_n + flow.normal_anchor(n, tests, self._normal_rate, dG, self._beta),
            for_H + flow.curvature_anchor(n, old_H, test, self._weight, dG),
        ]

    def assemble(self, past: Past) -> Floats:
        load = super().assemble(past)
        shift = past.lag(self._trace)  # and V/lead, which the matrix holds
        bending = self._coupling @ shift / self.law_of_normal.alpha - self.reaction @ shift
        return load + self._weight.value * bending

    def softened(self, softness: float) -> Solver:
        """A solver for the present matrix with β times `softness`."""
        if softness == 1:
            return self.solver
        if self._soft is None:
            self._soft = Solver(Matrix(self._assembler.pattern), self._region, self.solver.settings)
        self._beta.value = softness * self._model.beta
        entries = self._operator.entries()
        self._beta.value = self._model.beta
        self._soft.fill(entries)
        return self._soft

    def close(self) -> None:
        super().close()
        if self._soft is not None:
            self._soft.close()

    def take(self, past: Past, mobility: float = 1.0) -> None:
        super().take(past, mobility)
        state = self._region.nodes, self.law, self.speed, self.curvature
        pace = past.pace
        if "wall" in self._model.surroundings:  # there the normal turns as fast as an edge passes
            pace = max(pace, self._region.nodes.root_mean_square(self.speed * self.curvature))
        rate = anchors.normal_rate(*state, pace)
        self._normal_rate.value = min(rate, anchors.MOST_PER_STEP / past.step)
        rate = math.hypot(rate, *anchors.further_curvature_rates(*state))
        self.scaling = past.lead / (past.lead + rate)
        self._weight.value = self.scaling * rate
