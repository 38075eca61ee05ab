"""The generalised Robin problem for the pressure."""

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.pattern import Matrix
from ..algebra.solvers import Settings, Solver
from ..arrays import Floats
from ..domain.domain import Domain
from ..forms import robin
from ..settings.model import Model
from .pressure_feedback import PressureFeedback


class Robin:
    def __init__(
        self,
        domain: Domain,
        bulk: Assembler,
        boundary: Assembler,
        model: Model,
        settings: Settings,
        tolerance: float,
    ) -> None:
        self._domain, self._model = domain, model
        dx, dG = domain.bulk.measure, domain.boundary.measure
        alpha, beta, mu = map(domain.boundary.constant, (model.alpha, model.beta, model.mu))
        self._alpha, trial, test = alpha, boundary.trial, boundary.test

        self._bulk = bulk.add(robin.bulk_operator(bulk.trial, bulk.test, dx))
        self._boundary = boundary.add(robin.boundary_operator(trial, test, alpha, mu, dG))
        self.mass = boundary.add(robin.source_load(trial, test, dG))
        self._coupling = boundary.add(robin.curvature_coupling(trial, test, beta, dG))

        self._boundary_slots = bulk.pattern.of_trace(boundary.pattern, domain.trace)
        self.feedback = PressureFeedback(domain, (bulk, boundary), model, tolerance)
        self._entries = np.empty(len(bulk.pattern))
        self.solver = Solver(Matrix(bulk.pattern), domain.bulk, settings)

    def solve(self, curvature: Floats, load: Floats, guess: Floats) -> Floats:
        """`load` is that of the growth and of Q."""
        self.assemble()
        return self.solver.solve(load + self.coupling(curvature), guess)

    def assemble(self, softness: float = 1.0, on_boundary: Floats | float = 0.0) -> None:
        """Update the matrix, with α times `softness` and with further entries `on_boundary`."""
        self._alpha.value = softness * self._model.alpha
        self._entries[:] = self._bulk.entries()
        self._entries[self._boundary_slots] += self._boundary.entries() + on_boundary
        self.feedback.add_to(self._entries)
        self.solver.fill(self._entries)

    def coupling(self, curvature: Floats) -> Floats:
        """The share of the curvature in the load."""
        load = np.zeros(self._domain.bulk.nodes.owned)
        load[self._domain.trace] = self._coupling @ curvature
        return load

    def close(self) -> None:
        self.solver.close()
        self.feedback.close()
