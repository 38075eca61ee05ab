"""One time step, on one mesh."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.solvers import Settings
from ..arrays import Floats
from ..domain.domain import Domain
from ..levels.history import Level, Past
from ..settings.limits import Limits
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..subproblems.extension import Extension
from ..subproblems.flow import AnchoredFlow, Flow
from ..subproblems.growth import Growth
from ..subproblems.joint import PressureAndCurvature
from ..subproblems.kinetics import Kinetics
from ..subproblems.named_values import Values
from ..subproblems.robin import Robin
from ..subproblems.sliding import Sliding
from ..subproblems.source import Source
from ..subproblems.species import SpeciesProblem
from ..subproblems.unit_normal import UnitNormal

_ACCURACY = 1e-4  # of a linear solve, over the tolerance
# Few, long steps gather less error from the solves, and the extension only places the inner nodes.
_LOOSER = {"pressure": 10, "species": 100, "extension": 1e4}


class PublishedScheme:
    """The full discretisation of Edelmann, Kovács and Lubich, section 6.1. Species and variables,
    which the paper does not have, are solved for with the pressure."""

    INTEGRATES_Q = False
    _FLOW = Flow
    sliding: Sliding | None = None
    volume_rate: float | None = None  # as the last step took it, if that depends on the shape

    def __init__(self, domain: Domain, model: Model, numerics: Numerics) -> None:
        self.domain, self.model, self.tolerance = domain, model, numerics.tolerance
        bulk, boundary = Assembler(domain.bulk), Assembler(domain.boundary)
        self.assemblers = bulk, boundary
        self.robin = Robin(
            domain, bulk, boundary, model, solver_settings("pressure", numerics), self.tolerance
        )
        self.growth = Growth(domain, bulk, model)
        self.flow = self._FLOW(domain, boundary, model, solver_settings("surface", numerics))
        self.extension = Extension(domain, bulk, solver_settings("extension", numerics))
        self.subproblems: list[Any] = [self.robin, self.flow, self.extension]
        self.species = None
        if model.species:
            settings = solver_settings("species", numerics)
            self.species = SpeciesProblem(domain, self.assemblers, model, settings, self.tolerance)
            self.subproblems.append(self.species)
        self.kinetics = Kinetics(domain, model, self.species, self.robin.feedback, self.tolerance)
        if numerics.petsc.get("surface"):  # refuse bad options now, and not in the first step
            self.flow.assemble_matrix()

    def step(self, past: Past) -> Level:
        given = {name: past.extrapolated(name) for name in ("position", "normal")}
        self.domain.move_to(given["position"])
        self._take(past)
        estimate = self.kinetics.step(past, given, partial(self._solve_pressure, past))
        normal, curvature = self._solve_surface(past, estimate)
        guess = past.guess("velocity", self.extension.solver.started_far)
        on_boundary = self._speed(estimate.pressure, curvature)[:, None] * normal
        velocity = self._node_velocity(on_boundary, normal, guess)
        found = {"position": past.moved(velocity), "velocity": velocity}
        return estimate.changed(found | {"normal": normal, "curvature": curvature})

    def _take(self, past: Past) -> None:
        self.flow.take(past)

    def _solve_pressure(self, past: Past, estimate: Level) -> Values:
        load = self._load(Source(self.domain, self.model, estimate), estimate)
        guess = past.guess("pressure", self.robin.solver.started_far)
        return {"pressure": self.robin.solve(past.extrapolated("curvature"), load, guess)}

    def _solve_surface(self, past: Past, estimate: Level) -> tuple[Floats, Floats]:
        return self.flow.solve(past, estimate.pressure)

    def _load(self, source: Source, estimate: Level) -> Floats:
        load = self.growth.load(estimate)
        if self.model.feels_pressure:
            load += self.robin.feedback @ estimate.pressure
        influx = source.load(self.tolerance) if self.INTEGRATES_Q else None
        load[self.domain.trace] += self.robin.mass @ source.at_nodes if influx is None else influx
        return load

    def _node_velocity(self, along_normal: Floats, normal: Floats, guess: Floats) -> Floats:
        return self.extension.solve(along_normal, guess)

    def _speed(self, pressure: Floats, curvature: Floats) -> Floats:
        return self.model.normal_speed(pressure[self.domain.trace], curvature)

    def level_of(self, t: float, given: Values, limits: Mapping[str, Limits] = {}) -> Level:
        """Complete a position, a normal and a curvature. Any other field may be given too."""
        self.domain.move_to(position := given["position"])
        solve = partial(self._pressure_of, given)
        level = self.kinetics.complete(Level(t, dict(given), limits), solve)
        guess = given.get("velocity", np.zeros_like(position))
        on_boundary = self._speed(level.pressure, level.curvature)[:, None] * level.normal
        return level.changed({"velocity": self.extension.solve(on_boundary, guess)})

    def _pressure_of(self, given: Values, estimate: Level) -> Values:
        if "pressure" in given:
            return {"pressure": given["pressure"]}
        load = self._load(Source(self.domain, self.model, estimate), estimate)
        return {"pressure": self.robin.solve(given["curvature"], load, np.zeros(len(load)))}

    def close(self) -> None:
        for part in (*self.subproblems, *self.assemblers):
            part.close()


class RobustScheme(PublishedScheme):
    """Pressure and curvature solved together, a unit normal, both anchored to the mesh, and Q
    integrated between the nodes."""

    INTEGRATES_Q = True
    _FLOW = AnchoredFlow
    flow: AnchoredFlow

    def __init__(self, domain: Domain, model: Model, numerics: Numerics) -> None:
        super().__init__(domain, model, numerics)
        slides = may_slide(domain.dim, model, numerics)
        self.sliding = Sliding(domain, self.assemblers[1]) if slides else None
        self.joint = PressureAndCurvature(domain, self.robin, self.flow, model, self.sliding)
        self.unit_normal = UnitNormal(domain, self.flow, self.sliding)
        self.subproblems += [self.joint, self.unit_normal]

    def _take(self, past: Past) -> None:
        super()._take(past)
        if self.sliding:
            self.sliding.take(past, self.flow.speed)

    def _node_velocity(self, along_normal: Floats, normal: Floats, guess: Floats) -> Floats:
        if self.sliding and self.sliding.velocity is not None:
            return self.sliding.node_velocity(along_normal, normal, guess)
        return super()._node_velocity(along_normal, normal, guess)

    def _solve_pressure(self, past: Past, estimate: Level) -> Values:
        source = Source(self.domain, self.model, estimate)
        load = self._load(source, estimate)
        total = float(load.sum())
        radius = 1 / self.domain.boundary.nodes.root_mean_square(past.extrapolated("curvature"))
        pressure, curvature = self.joint.solve(past, load, source.braking(radius))
        self._note_volume_rate(total, pressure)
        return {"pressure": pressure, "curvature": curvature}

    def _note_volume_rate(self, load: float, pressure: Floats) -> None:
        if any(self.model.quantities[key].variables - {"t"} for key in ("Q", "growth")):
            lost = float((self.robin.feedback @ pressure).sum())
            self.volume_rate = self.domain.comm.allreduce(load - lost)

    def _solve_surface(self, past: Past, estimate: Level) -> tuple[Floats, Floats]:
        pressure = estimate.pressure.take(self.domain.trace)
        return self.unit_normal.solve(past, pressure), estimate.curvature


SCHEMES = {"published": PublishedScheme, "robust": RobustScheme}


def may_slide(dim: int, model: Model, numerics: Numerics) -> bool:
    """Plane meshes are cheap to replace, and the equations of species and of surroundings are
    written for nodes that move along the normal."""
    adapts = numerics.remeshes and numerics.step is None
    return dim == 3 and adapts and not (model.species or model.surroundings)


def solver_settings(name: str, numerics: Numerics) -> Settings:
    accuracy = _ACCURACY * min(numerics.tolerance, Numerics.tolerance)
    options = numerics.petsc.get(name, {})
    if numerics.scheme == "published" or numerics.step is not None:
        return Settings(name, accuracy, options)
    return Settings(name, _LOOSER.get(name, _LOOSER["pressure"]) * accuracy, options)
