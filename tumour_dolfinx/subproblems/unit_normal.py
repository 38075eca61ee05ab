"""The equation for the normal, constrained to unit length at the nodes.

Scaling the free solution would add an error of order 1 in time. Here the normal may only move in
the plane that is tangent to the unit sphere at its extrapolated value, which keeps the BDF order.
"""

import numpy as np

from ..algebra.solvers import ComposedSolver
from ..arrays import Floats, dot, unit
from ..domain.domain import Domain
from ..levels.history import Past
from .flow import Flow
from .sliding import Sliding


class UnitNormal:
    def __init__(self, domain: Domain, flow: Flow, sliding: Sliding | None) -> None:
        self._sliding = sliding
        self._flow, self._axis = flow, np.zeros((domain.boundary.nodes.owned, domain.dim))
        self.solver = ComposedSolver(
            domain.comm,
            self._axis.size,
            self._apply,
            self._precondition,
            "gmres" if sliding else "fcg",
            flow.solver.settings,
        )

    def solve(self, past: Past, pressure: Floats) -> Floats:
        """For a `pressure` on the boundary. Call this after the flow's `assemble`."""
        self._axis = unit(past.extrapolated("normal"))
        load = self._tangent(self._flow.normal_load(pressure))
        guess = self._axis.ravel() + self._tangent(past.guess("normal"))
        return unit(self.solver.solve(load, guess).reshape(self._axis.shape))

    def _tangent(self, vectors: Floats) -> Floats:
        return (vectors - dot(vectors, self._axis)[:, None] * self._axis).ravel()

    def _apply(self, flat: Floats) -> Floats:
        normal = flat.reshape(self._axis.shape)
        image = self._flow.solver.matrix @ normal
        return self._tangent(image + self._sliding.transport(normal) if self._sliding else image)

    def _precondition(self, flat: Floats) -> Floats:
        return self._tangent(self._flow.solver.precondition(flat.reshape(self._axis.shape)))

    def close(self) -> None:
        self.solver.close()
