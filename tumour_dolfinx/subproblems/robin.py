"""The generalised Robin problem for the pressure."""

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.pattern import Matrix
from ..algebra.solvers import Settings, Solver
from ..arrays import Floats
from ..domain.domain import Domain
from ..forms import robin
from ..settings.model import Model


class Robin:
    def __init__(
        self, domain: Domain, bulk: Assembler, boundary: Assembler, model: Model, settings: Settings
    ) -> None:
        self._domain, self._model = domain, model
        dx, dG = domain.bulk.measure, domain.boundary.measure
        alpha, beta, mu = map(domain.boundary.constant, (model.alpha, model.beta, model.mu))
        self._alpha, trial, test = alpha, boundary.trial, boundary.test

        self._bulk = bulk.add(robin.bulk_operator(bulk.trial, bulk.test, dx))
        self._boundary = boundary.add(robin.boundary_operator(trial, test, alpha, mu, dG))
        self._bulk_load = bulk.add(robin.bulk_load(bulk.test, dx))
        self.mass = boundary.add(robin.source_load(trial, test, dG))
        self._coupling = boundary.add(robin.curvature_coupling(trial, test, beta, dG))

        in_bulk = domain.bulk.nodes.numbers[domain.trace]
        pairs = (domain.boundary.nodes.look_up(in_bulk, node) for node in boundary.pattern.pairs())
        self._boundary_slots = bulk.pattern.find(*pairs)
        self._entries = np.empty(len(bulk.pattern))
        self.solver = Solver(Matrix(bulk.pattern), domain.bulk, settings)

    def solve(self, curvature: Floats, source: Floats, guess: Floats) -> Floats:
        return self.solver.solve(self.assemble(source) + self.coupling(curvature), guess)

    def assemble(self, source: Floats, softness: float = 1.0) -> Floats:
        """Update the matrix, with α times `softness`. Return the load without the curvature's.

        `source` is ∫_Γ Q φ at the boundary's nodes.
        """
        self._alpha.value = softness * self._model.alpha
        self._entries[:] = self._bulk.entries()
        self._entries[self._boundary_slots] += self._boundary.entries()
        self.solver.fill(self._entries)
        load = self._bulk_load.vector()
        load[self._domain.trace] += source
        return load

    def coupling(self, curvature: Floats) -> Floats:
        """The share of the curvature in the load."""
        load = np.zeros(self._domain.bulk.nodes.owned)
        load[self._domain.trace] = self._coupling @ curvature
        return load

    def close(self) -> None:
        self.solver.close()
