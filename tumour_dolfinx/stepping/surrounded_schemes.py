"""One time step of a tumour that has an outside pressure, a drag or a wall."""

from ..arrays import Floats
from ..domain.domain import Domain
from ..levels.history import Level, Past
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..subproblems.force_balance import ForceBalance
from ..subproblems.named_values import Values
from ..subproblems.source import Source
from ..subproblems.surroundings import Surroundings
from .schemes import PublishedScheme, RobustScheme, solver_settings


class SurroundedPublishedScheme(PublishedScheme):
    """The pressure, the speed and the curvature are solved for together.

    With any constant m, ∂•n = −∇_Γ V is the paper's equation for α m and β m, at the pressure
    (V + β m H)/(α m). The mean of 1/drag serves as m, or less at a sharp edge of a wall.
    """

    def __init__(self, domain: Domain, model: Model, numerics: Numerics) -> None:
        super().__init__(domain, model, numerics)
        parts, surface = (self.robin, self.flow), solver_settings("surface", numerics)
        self.balance = ForceBalance(domain, self.assemblers[1], *parts, model, surface)
        self.subproblems.append(self.balance)

    def _take(self, past: Past) -> None:
        """The flow has to wait for the drag, which may depend on the new species."""

    def _solve_pressure(self, past: Past, estimate: Level) -> Values:
        source = Source(self.domain, self.model, estimate)
        return self._solve_balance(past, estimate, self._load(source, estimate), None)

    def _solve_balance(
        self, past: Past, estimate: Level, load: Floats, braking: Floats | None
    ) -> Values:
        before = past.latest("position")
        shaped = estimate.changed({"curvature": past.extrapolated("curvature")})  # for the area
        surroundings = Surroundings(self.domain, self.model, shaped, self.tolerance, before)
        self.flow.take(past, surroundings.mobility)
        pressure, curvature = self.balance.solve(past, surroundings, load, braking)
        return {"pressure": pressure, "curvature": curvature}

    def _solve_surface(self, past: Past, estimate: Level) -> tuple[Floats, Floats]:
        alpha, beta = self.flow.law_of_normal
        pressure = (self.balance.speed + beta * estimate.curvature) / alpha
        return self._solve_normal(past, pressure), estimate.curvature

    def _solve_normal(self, past: Past, pressure: Floats) -> Floats:
        return self.flow.solve_normal(past, pressure)

    def _speed(self, pressure: Floats, curvature: Floats) -> Floats:
        return self.balance.speed

    def _pressure_of(self, given: Values, estimate: Level) -> Values:
        load = self._load(Source(self.domain, self.model, estimate), estimate)
        surroundings = Surroundings(self.domain, self.model, estimate, self.tolerance)
        return {"pressure": self.balance.solve_given(estimate.curvature, surroundings, load)}


class SurroundedRobustScheme(SurroundedPublishedScheme, RobustScheme):
    """The same, with the anchors and the unit normal."""

    def _solve_pressure(self, past: Past, estimate: Level) -> Values:
        source = Source(self.domain, self.model, estimate)
        load = self._load(source, estimate)
        braking = source.braking(self.domain.dim * past.depth)
        found = self._solve_balance(past, estimate, load, braking)
        self._note_volume_rate(float(load.sum()), found["pressure"])
        return found

    def _solve_normal(self, past: Past, pressure: Floats) -> Floats:
        return self.unit_normal.solve(past, pressure)


SURROUNDED_SCHEMES = {"published": SurroundedPublishedScheme, "robust": SurroundedRobustScheme}
