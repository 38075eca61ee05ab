"""How fast the boundary outruns the cells: by Q + μ Δ_Γ u. New cells are born into that gap."""

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.pattern import Matrix
from ..algebra.solvers import Settings, Solver
from ..arrays import Floats
from ..domain.domain import Domain
from ..forms import robin, species
from ..levels.history import Level
from ..settings.model import Model
from .source import Source


class Inflow:
    """Every method is collective."""

    def __init__(
        self, domain: Domain, boundary: Assembler, model: Model, settings: Settings
    ) -> None:
        self._domain, self._model, self._solver = domain, model, None
        if model.mu:
            parts, dG = (boundary.trial, boundary.test), domain.boundary.measure
            mu = domain.boundary.constant(model.mu)
            self._mass = boundary.add(robin.source_load(*parts, dG))
            self._diffusion = boundary.add(species.diffusion(*parts, mu, dG))
            self._solver = Solver(Matrix(boundary.pattern), domain.boundary, settings)

    def speed(self, level: Level) -> Floats:
        """At the nodes of the boundary. The mesh must be at the level."""
        speed = Source(self._domain, self._model, level).at_nodes
        if self._solver is None:
            return speed
        self._solver.fill(self._mass.entries())
        load = self._diffusion @ level.pressure[self._domain.trace]
        return speed - self._solver.solve(load, np.zeros_like(load))

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
