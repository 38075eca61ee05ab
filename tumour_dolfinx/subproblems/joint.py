"""The pressure and the curvature in one system.

With an extrapolated curvature in the Robin problem, a share of the curvature's diffusion is
cancelled explicitly, and orders above 2 are unstable for large α. Solved together, they are not.
The speed in |A|² V is implicit for the same reason: it cancels the diffusion on a small tumour.

The preconditioner is the published order of the two solves, which is poor for large α. But past
some α the pressure and the speed hardly change at a fixed β/α. So it belongs to a softer model,
with α and β scaled down to there, and the unknowns are that model's u and H.
"""

import numpy as np

from ..algebra.solvers import ComposedSolver
from ..arrays import Floats
from ..domain.domain import Domain
from ..levels.history import Past
from ..settings.model import Model
from .flow import AnchoredFlow
from .net_force import NetForce
from .robin import Robin
from .sliding import Sliding


class PressureAndCurvature:
    def __init__(
        self,
        domain: Domain,
        robin: Robin,
        flow: AnchoredFlow,
        model: Model,
        sliding: Sliding | None,
    ) -> None:
        self._sliding = sliding
        self._robin, self._flow, self._split = robin, flow, domain.bulk.nodes.owned
        self._model, self._trace, self._nodes = model, domain.trace, domain.boundary.nodes
        self._net_force = NetForce(domain, robin.mass)
        size, settings = self._split + domain.boundary.nodes.owned, robin.solver.settings
        self.solver = ComposedSolver(
            domain.comm, size, self._apply, self._precondition, "gmres", settings
        )

    def solve(self, past: Past, load: Floats, braking: Floats | None) -> tuple[Floats, Floats]:
        """`load` is that of the growth and of Q. Where Q falls along the normal, at the rate
        `braking`, it is taken on the new boundary: a steep wall would otherwise limit the step."""
        self._drag = None if braking is None else braking / past.lead
        if braking is not None:
            load[self._trace] -= self._robin.mass @ (braking * past.lag(self._trace))
        flow, alpha, beta = self._flow, self._model.alpha, self._model.beta
        for_curvature = flow.assemble(past) + flow.reaction @ flow.speed
        # At this wavenumber, surface tension smooths a ripple within the step.
        self._softness = min(1.0, 2 * (past.lead * alpha / beta) ** (1 / 3) / alpha)
        self._soft_flow = flow.softened(self._softness)
        self._robin.assemble(self._softness)
        loads = np.concatenate([load, for_curvature])

        curvature = self._nodes.root_mean_square(flow.curvature)
        # H is scaled by this, so that u and H count as they do in the speed.
        self._weight = max(beta / alpha, 1e-3 * past.pace / curvature**3)
        self._speed = self._nodes.root_mean_square(flow.speed)
        self._net_force.assemble(past, flow)

        u, H = past.guess("pressure"), past.guess("curvature")
        soft_H = (H - (1 - self._softness) * self._balanced(u)) / self._softness
        guess = np.concatenate([u, self._weight * soft_H])
        return self._unknowns(self.solver.solve(loads, guess, self._share(past, curvature)))

    def _share(self, past: Past, curvature: float) -> float:
        """On a small tumour the speed is a tiny difference of α u and β H. The preconditioner then
        also overrates the diffusion of the lowest modes, and so underrates their error."""
        tension = self._softness * self._model.beta * curvature
        # Any speed matters that could move the boundary by its radius at the run's pace.
        speed = self._speed + past.pace / curvature
        return min(1.0, 10 * speed / tension) * min(1.0, past.lead / (tension * curvature))

    def _balanced(self, u: Floats) -> Floats:
        """The curvature at which the boundary would rest."""
        return self._model.alpha / self._model.beta * u.take(self._trace)

    def _unknowns(self, both: Floats) -> tuple[Floats, Floats]:
        """u and H, with the speed that `both` give in the softer model."""
        u, soft_H = both[: self._split], both[self._split :] / self._weight
        return u, self._softness * soft_H + (1 - self._softness) * self._balanced(u)

    def _apply(self, both: Floats) -> Floats:
        robin, flow, (u, H) = self._robin, self._flow, self._unknowns(both)
        soft_H = both[self._split :] / self._weight
        for_pressure = robin.solver.matrix @ u - robin.coupling(self._softness * soft_H)
        for_curvature = flow.solver.matrix @ H - flow.coupling(u)
        if self._sliding:
            for_curvature += flow.scaling * self._sliding.transport(H)
        if self._net_force.rate:
            for_curvature += self._net_force @ H
        speed = self._model.normal_speed(u.take(self._trace), H)
        for_curvature += flow.reaction @ speed
        if self._drag is not None:
            for_pressure[self._trace] += robin.mass @ (self._drag * speed)
        return np.concatenate([for_pressure, for_curvature])

    def _precondition(self, residual: Floats) -> Floats:
        u = self._robin.solver.precondition(residual[: self._split])
        load = residual[self._split :] + self._softness * self._flow.coupling(u)
        return np.concatenate([u, self._weight * self._soft_flow.precondition(load)])

    def close(self) -> None:
        self.solver.close()
