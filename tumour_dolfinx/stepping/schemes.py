"""One time step, on one mesh."""

from typing import Any

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.solvers import Settings
from ..arrays import Floats
from ..domain.domain import Domain
from ..levels.history import Level, Past
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..subproblems.extension import Extension
from ..subproblems.flow import AnchoredFlow, Flow
from ..subproblems.joint import PressureAndCurvature
from ..subproblems.robin import Robin
from ..subproblems.source import Source
from ..subproblems.unit_normal import UnitNormal


class PublishedScheme:
    """The full discretisation of Edelmann, Kovács and Lubich, section 6.1."""

    REMESHES = False
    _FLOW = Flow
    influx: float | None = None  # ∫_Γ Q as the last step took it, if it looked between the nodes

    def __init__(self, domain: Domain, model: Model, numerics: Numerics) -> None:
        self.domain, self.model = domain, model
        bulk, boundary = Assembler(domain.bulk), Assembler(domain.boundary)
        self._assemblers = bulk, boundary
        self.source = Source(domain, model, numerics.tolerance)
        self.robin = Robin(domain, bulk, boundary, model, _settings("pressure", numerics))
        self.flow = self._FLOW(domain, boundary, model, _settings("surface", numerics))
        self.extension = Extension(domain, bulk, _settings("extension", numerics))
        self.subproblems: list[Any] = [self.robin, self.flow, self.extension]
        if numerics.petsc.get("surface"):  # refuse bad options now, and not in the first step
            self.flow.assemble_matrix()

    def step(self, past: Past) -> Level:
        self.domain.move_to(past.extrapolated("position"))
        pressure, normal, curvature = self._solve_fields(past, self._source_load(past.t))
        velocity = self._velocity(pressure, normal, curvature, past.guess("velocity"))
        position = (velocity + past.memory("position")) / past.lead
        return Level.of(
            past.t,
            position=position,
            pressure=pressure,
            velocity=velocity,
            normal=normal,
            curvature=curvature,
        )

    def _solve_fields(self, past: Past, source: Floats) -> tuple[Floats, Floats, Floats]:
        pressure = self.robin.solve(past.extrapolated("curvature"), source, past.guess("pressure"))
        normal, curvature = self.flow.solve(past, pressure)
        return pressure, normal, curvature

    def _velocity(
        self, pressure: Floats, normal: Floats, curvature: Floats, guess: Floats
    ) -> Floats:
        speed = self.model.normal_speed(pressure[self.domain.trace], curvature)
        return self.extension.solve(speed[:, None] * normal, guess)

    def level_of(
        self,
        t: float,
        position: Floats,
        normal: Floats,
        curvature: Floats,
        pressure: Floats | None = None,
    ) -> Level:
        """Complete a given geometry with its pressure and velocity."""
        self.domain.move_to(position)
        if pressure is None:
            pressure = self.robin.solve(curvature, self._source_load(t), np.zeros(len(position)))
        velocity = self._velocity(pressure, normal, curvature, np.zeros_like(position))
        return Level.of(
            t,
            position=position,
            pressure=pressure,
            velocity=velocity,
            normal=normal,
            curvature=curvature,
        )

    def _source_load(self, t: float) -> Floats:
        return self.robin.mass @ self.source.at_nodes(t)

    def close(self) -> None:
        for part in (*self.subproblems, *self._assemblers):
            part.close()


class RobustScheme(PublishedScheme):
    """Pressure and curvature solved together, a unit normal, both anchored to the mesh, and Q
    integrated between the nodes."""

    REMESHES = True
    _FLOW = AnchoredFlow
    flow: AnchoredFlow

    def __init__(self, domain: Domain, model: Model, numerics: Numerics) -> None:
        super().__init__(domain, model, numerics)
        self.joint = PressureAndCurvature(domain, self.robin, self.flow, model)
        self.unit_normal = UnitNormal(domain, self.flow)
        self.subproblems += [self.joint, self.unit_normal]

    def _source_load(self, t: float) -> Floats:
        if (load := self.source.load(t)) is None:
            return super()._source_load(t)
        self.influx = self.domain.comm.allreduce(float(load.sum()))
        return load

    def _solve_fields(self, past: Past, source: Floats) -> tuple[Floats, Floats, Floats]:
        radius = 1 / self.domain.boundary.nodes.root_mean_square(past.extrapolated("curvature"))
        braking = self.source.braking(past.t, past.extrapolated("normal"), radius)
        pressure, curvature = self.joint.solve(past, source, braking)
        return pressure, self.unit_normal.solve(past, pressure), curvature


SCHEMES = {"published": PublishedScheme, "robust": RobustScheme}


def _settings(name: str, numerics: Numerics) -> Settings:
    accuracy = 1e-4 * min(numerics.tolerance, 1e-4)
    if numerics.scheme == "robust" and numerics.step is None:
        # Few, long steps gather less error, and the extension only places the inner nodes.
        accuracy *= 100 if name == "extension" else 10
    return Settings(name, accuracy, numerics.petsc.get(name, {}))
