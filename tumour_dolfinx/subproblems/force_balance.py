"""The pressure and the speed in one system, for a tumour in surroundings.

The curvature's own equation gives ∫ H φ from the speed, so H is no unknown here. The outside
pressure and the wall act on the new boundary, by Newton's method: their slope along the normal is a
further drag, and so a stiff gel limits no step.

The preconditioner is the block factorisation of a model with a little more drag: as much as hides
surface tension at the wavenumber that it smooths within the step. That changes no mode by more than
a small factor, and leaves a Robin problem as the Schur complement.
"""

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.pattern import Matrix
from ..algebra.solvers import ComposedSolver, Settings, Solver
from ..arrays import TINY, Floats, dot
from ..domain.domain import Domain
from ..errors import ModelFails
from ..forms import flow as flow_forms
from ..forms import surroundings as forms
from ..levels.history import Past
from ..settings.model import Model
from .contact import Contact
from .flow import Flow
from .net_force import NetForce
from .robin import Robin
from .surroundings import Surroundings

_ACCURACY = 0.01  # of the boundary's place, over the tolerance and the depth
_ITERATIONS = 60


class ForceBalance:
    """`speed` is that of the last solve. Every method is collective."""

    def __init__(
        self,
        domain: Domain,
        boundary: Assembler,
        robin: Robin,
        flow: Flow,
        model: Model,
        settings: Settings,
    ) -> None:
        self._region = region = domain.boundary
        self._robin, self._flow, self._model = robin, flow, model
        self._trace, self._split = domain.trace, domain.bulk.nodes.owned
        alpha, beta, zero, one = map(region.constant, (model.alpha, model.beta, 0, 1))
        parts, dG = (boundary.trial, boundary.test), region.measure
        self._drive = boundary.add(forms.drive(*parts, alpha, dG))
        self._tension = boundary.add(forms.tension(*parts, beta, dG))
        self._outflow = boundary.add(forms.outflow(*parts, dG))
        self._bending = boundary.add(forms.bending(*parts, flow.n, dG))
        self._reaction = boundary.add(flow_forms.reaction(*parts, flow.n, dG))
        self._diffusion = boundary.add(flow_forms.operator(*parts, zero, one, dG))

        self._data = data = boundary.for_data()
        self._drag, self._mobility, self._outside = map(
            region.data_function, ("drag", "mobility", "outside")
        )
        parts, dG = (data.trial, data.test), data.measure
        self._resistance = data.add(forms.resistance(*parts, self._drag, dG))
        self._schur = data.add(forms.drive(*parts, self._mobility, dG))
        self._outside_load = data.add(forms.outside_load(self._outside, data.test, alpha, dG))

        self._surface, self._mass = (
            Solver(Matrix(boundary.pattern), region, settings) for _ in range(2)
        )
        self._net_force = NetForce(domain, robin.mass)
        self._past: Past | None = None
        self._reach = 0.0  # how far a unit of speed moves the boundary within the step
        self._friction: Floats | None = None
        size, settings = self._split + region.nodes.owned, robin.solver.settings
        self.solver = ComposedSolver(
            domain.comm, size, self._apply, self._precondition, "gmres", settings
        )

    def solve(
        self, past: Past, surroundings: Surroundings, load: Floats, braking: Floats | None
    ) -> tuple[Floats, Floats]:
        """The pressure and the curvature. `load` and `braking` are as in empty space."""
        flow, model, lag = self._flow, self._model, past.lag(self._trace)
        self._reach, self._braking = 1 / past.lead, None if braking is None else braking / past.lead
        if braking is not None:
            load = load.copy()
            load[self._trace] -= self._outflow @ (braking * lag)
        self._net_force.assemble(past, flow)
        for_curvature = flow.assemble(past) + self._reaction @ flow.speed
        tension = model.beta * self._reach * self._net_force.relieved(for_curvature)
        if past is not self._past:  # or else the last solve is a better guess
            self._past, self._pressure = past, past.guess("pressure")
            self.speed = dot(past.guess("velocity")[self._trace], past.extrapolated("normal"))
            self._first_pivot(surroundings, lag)
        self._motion = self._region.nodes.root_mean_square(flow.speed) + past.pace * past.depth
        self._iterate(surroundings, load, tension, lag)

        self._mass.fill(self._outflow.entries())
        load = self._reach * self._net_force.relieved(for_curvature + self._bending @ self.speed)
        return self._pressure, self._mass.solve(load, past.guess("curvature"))

    def solve_given(self, curvature: Floats, surroundings: Surroundings, load: Floats) -> Floats:
        """The pressure of a level without a past, whose shape is given."""
        self._reach, self._braking, self._past, self._motion = 0.0, None, None, 0.0
        self._pressure, self.speed = np.zeros_like(load), np.zeros_like(curvature)
        self._first_pivot(surroundings, lag := np.zeros_like(curvature))
        self._iterate(surroundings, load, self._tension @ curvature, lag)
        return self._pressure

    def _first_pivot(self, surroundings: Surroundings, lag: Floats) -> None:
        if surroundings.contact is not None:
            shift = self._region.at_data_points(lag + self._reach * self.speed)
            self._pivot = surroundings.contact.first_pivot(shift)

    def _iterate(
        self, surroundings: Surroundings, load: Floats, tension: Floats, lag: Floats
    ) -> None:
        """The new boundary lies `lag` + `_reach` V outside the mesh."""
        contact, alpha = surroundings.contact, self._model.alpha
        at_points = self._region.at_data_points
        lags, shift = at_points(lag), lag + self._reach * self.speed
        for _ in range(_ITERATIONS):
            tangent = surroundings.tangent(shift)
            outside, slope = surroundings.value_of(tangent, lag), tangent.slope
            forces, self._friction = -tension, None
            if contact is not None:
                at_rest, rise = contact.tangent(self._pivot)
                outside, slope = outside + at_rest + rise * lags, slope + rise
                if self._reach and self._net_force.rate:
                    forces += self._without_friction(contact, at_rest + rise * lags, rise)
            drag = surroundings.drag + alpha * self._reach * slope
            self._of_sizes = [
                (self._load_of(rise), self._load_of(weight) * self._reach / alpha)
                for rise, weight in tangent.of_sizes
            ]
            self._assemble(surroundings, drag, outside)
            self._solve(load, self._outside_load.vector() + forces)
            if not self._reach:
                return
            shift = lag + self._reach * self.speed
            gaps = np.abs(surroundings.missed_by(tangent, shift)) * alpha * self._reach / drag
            if contact is not None:
                stiffness = surroundings.drag / (alpha * self._reach) + tangent.slope
                self._pivot, further = contact.next_pivot(self._pivot, at_points(shift), stiffness)
                gaps += further
            allowed = _ACCURACY * surroundings.tolerance * surroundings.depth
            if surroundings.mean(gaps**2) < allowed**2:
                return
        keys = " and ".join(f"model.{key}" for key in self._model.surroundings if key != "drag")
        raise ModelFails(
            "diverged",
            f"no place of the boundary was found that fits {keys}. Smooth any switch with tanh.",
        )

    def _without_friction(self, contact: Contact, pressure: Floats, slope: Floats) -> Floats:
        """A wall pushes along its own normal, but here along the boundary's, which is slightly off.
        Under a large tension that would drive the tumour along it. So the difference is taken off:
        this load, and `_friction` times the speed."""
        normal = np.array([self._region.at_data_points(one) for one in self._net_force.normal])
        tilts = np.moveaxis(contact.direction, -1, 0) - normal
        self._friction = np.array([self._load_of(self._reach * slope * one) for one in tilts])
        return self._net_force.load_of(np.array([self._load_of(pressure * one) for one in tilts]))

    def _load_of(self, outside: Floats) -> Floats:
        self._outside.x.array[:] = outside.ravel()
        self._data.outdate()
        return self._outside_load.vector().copy()

    def _assemble(self, surroundings: Surroundings, drag: Floats, outside: Floats) -> None:
        alpha, stiffness = self._model.alpha, self._model.beta * self._reach
        further = alpha * (stiffness / alpha) ** (1 / 3)
        self._drag.x.array[:], self._outside.x.array[:] = drag.ravel(), outside.ravel()
        self._mobility.x.array[:] = alpha / (drag.ravel() + further)
        self._data.outdate()
        self._robin.assemble(0.0, self._schur.entries())
        entries = self._resistance.entries() + further * self._outflow.entries()
        self._surface.fill(entries + stiffness * self._diffusion.entries())
        # The pressure is scaled by this, so that it counts as the speed that it would cause.
        self._weight = 1 / (surroundings.depth + 1 / (alpha * surroundings.mobility))

    def _solve(self, load: Floats, forces: Floats) -> None:
        guess = np.concatenate([self._weight * self._pressure, self.speed])
        size = self._weight * self._region.nodes.root_mean_square(self._pressure[self._trace])
        share = min(self._motion / (size + TINY), 1)
        both = self.solver.solve(np.concatenate([load, forces]), guess, share)
        self._pressure, self.speed = both[: self._split] / self._weight, both[self._split :]

    def _apply(self, both: Floats) -> Floats:
        u, V = both[: self._split] / self._weight, both[self._split :]
        flux = V if self._braking is None else V + self._braking * V
        for_pressure = self._robin.solver.matrix @ u
        for_pressure[self._trace] += self._outflow @ flux - self._schur @ u[self._trace]
        for_speed = self._resistance @ V - self._drive @ u[self._trace]
        if self._reach:
            bent = self._net_force.relieved(self._bending @ V)
            for_speed += self._model.beta * self._reach * bent
            if self._friction is not None:
                for_speed -= self._net_force.load_of(self._friction * V)
            for load, weights in self._of_sizes:
                for_speed += load * self._region.nodes.comm.allreduce(weights @ V)
        return np.concatenate([for_pressure, for_speed])

    def _precondition(self, residual: Floats) -> Floats:
        load, V = (
            residual[: self._split].copy(),
            self._surface.precondition(residual[self._split :]),
        )
        load[self._trace] -= self._outflow @ V
        u = self._robin.solver.precondition(load)
        V = V + self._surface.precondition(self._drive @ u[self._trace])
        return np.concatenate([self._weight * u, V])

    def close(self) -> None:
        for part in (self.solver, self._surface, self._mass, self._data):
            part.close()
