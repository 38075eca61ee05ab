"""Decide when a mesh has served its time, and say what its error has cost.

A mesh is worn when its cells are out of shape, when they have outgrown the rule for the shape, or
when the sum of the estimators has been above the tolerance for too long.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import TINY
from ..diagnostics.amplification import DEGREES
from ..diagnostics.indicators import WARN_ABOVE
from ..meshing.sizing import Refinement, Sizing
from ..parallel import summed
from ..settings.numerics import Numerics
from ..settings.quantity import PLACE
from ..settings.timetable import Changes
from ..stepping.solution import Solution
from ..stepping.species_scales import scales
from . import estimators
from .boundary_conditions import unmet_conditions
from .estimators import Demand, Estimator, Shares
from .refinement import ERROR_ORDER, refinement

_POOREST = 0.4  # of a good quality, or of that of a new mesh which falls short of it
_BEARABLE = 2  # tolerances: estimates are no sharper than that
# A front in Q passes a facet in a moment, and a new layer soon widens. So only an error that lasts
# asks for a new mesh: one that has added up to this share of the tolerance.
_MOST_EXCESS = 0.2
WORTHWHILE = 1.5  # the factor by which an error or a quality must improve, to count as better
_LOSING = WORTHWHILE * _BEARABLE  # what an error exceeds this by counts towards a warning
MOST_REFINEMENTS = 6  # in a row, with no step between them
_IDLE = 2**-ERROR_ORDER  # of a new mesh's error; with that, cells could be twice as long
_WORTH_COARSENING = 6000  # unknowns: on fewer, a remesh costs more than it would save
_SPECIES_EVERY = 4  # steps, since estimating the species' errors costs a tenth of one

# No warning names a figure, since an estimate on a mesh that is too coarse may be far too low.
_SHARP = (
    "A species or the growth varies too sharply for the mesh, {}, so errors may far exceed the "
    "tolerance. {} Leave numerics.mesh_size to the solver."
)
_LAYER = _SHARP.format(
    "in a thin layer or a front", "Raise the species' diffusion, or try a lower numerics.tolerance."
)
_CROWDED = _SHARP.format("in a thin rim", "Let the growth fall more gently with the pressure.")
_SPOT = _SHARP.format("at a spot or an edge in a formula", "Smooth its sharp switches with tanh.")
_FINE = (
    "{} has detail that is finer than the mesh, so errors may far exceed the tolerance. Leave "
    "numerics.mesh_size and numerics.remesh to the solver."
)
_WALL = (
    "The wall is too sharp for the mesh, or the pressure on it too high, so the tumour may have "
    "gone into it. Round its edges, and leave numerics.mesh_size and numerics.remesh to the solver."
)
# Under each cause: its estimator, the steps between two estimates, and its warning.
CAUSES: dict[str, tuple[Estimator, int, str]] = {
    "source": (estimators.source_detail, 1, _FINE.format("Q")),
    "surroundings": (
        estimators.surroundings_detail,
        1,
        _FINE.format("The outside pressure or the drag"),
    ),
    "wall": (estimators.unmet_wall, 1, _WALL),
    "species": (estimators.species_layers, _SPECIES_EVERY, _LAYER),
    "pressure": (estimators.pressure_layers, _SPECIES_EVERY, _CROWDED),
    "spots": (estimators.hidden_spots, _SPECIES_EVERY, _SPOT),
    "jumps": (unmet_conditions, 1, _LAYER),
}
_ESTIMATORS = [estimator for estimator, _, _ in CAUSES.values()]


@dataclass
class MeshMonitor:
    """Limits are set from the mesh as it was made, so that no new mesh is too poor at once."""

    numerics: Numerics
    sizing: Sizing
    least_quality: float = 0.0
    most_stretch: float = 0.0  # of the edges against their rule
    least_need: float = 0.0  # of the facets, that the rule asks for
    most_error: float = 0.0  # that a remesh could not lessen
    least_error: float = 0.0  # below which the detail that the mesh was made for has gone
    errors: dict[str, float] = field(default_factory=dict)  # by cause, in tolerances
    excess: float = 0.0  # of their sum over what is bearable, added up on this mesh
    losses: dict[str, float] = field(default_factory=dict)  # by cause, the run's relative error
    edge: float = 0.0  # the mean length of those that hold the error, when it was last all found
    hastened: float = 0.0  # the further error that haste then excused
    is_fresh: bool = False  # no step has been taken since a new mesh was made or tried for
    failure: str = ""  # why the last try failed

    @classmethod
    def of(cls, solution: Solution, numerics: Numerics) -> "MeshMonitor":
        dim, radius = solution.domain.dim, solution.measured.radius
        graded = replace(numerics, mesh_size=None, scheme="robust")
        sizing = Sizing.choose(graded, dim, radius, solution.model)
        if numerics.mesh_size is not None:
            longest = numerics.mesh_size / radius
            sizing = Sizing(max(sizing.angle, min(longest, numerics.WIDEST_ANGLE)), longest, 0.0)
        monitor = cls(numerics, sizing)
        monitor.accept(solution)
        return monitor

    @property
    def is_graded(self) -> bool:
        """Whether the sizes of the cells are the solver's to choose."""
        return self.numerics.mesh_size is None

    @property
    def may_remesh(self) -> bool:
        return self.numerics.remeshes and (self.misses_a_spot or not self.is_fresh)

    @property
    def misses_a_spot(self) -> bool:
        """A dose there may be over within a step, so the mesh must close in on it at once."""
        return self.is_graded and self._sudden > max(_LOSING, self.most_error)

    @property
    def is_too_coarse(self) -> bool:
        """Whether the meshes so far have cost the run a warning."""
        return sum(self.losses.values()) > WARN_ABOVE * self.numerics.tolerance

    @property
    def _sudden(self) -> float:
        return sum(self.errors.get(cause, 0) for cause in ("spots", "jumps", "wall"))

    @property
    def _lasting(self) -> float:
        return self.error - self.errors.get("jumps", 0)

    @property
    def error(self) -> float:
        return sum(self.errors.values())

    def accept(self, solution: Solution) -> None:
        """Take this mesh as it is, and ask for another only when it has become worse."""
        quality = min(self.numerics.GOOD_QUALITY, solution.measured.quality)
        slack = self.numerics.SLACK if self.is_graded else 2
        self.least_quality, self.excess = _POOREST * quality, 0.0
        stretch, need = self._fit(solution)
        self.most_stretch, self.least_need = slack * max(stretch, 1), need / 2

    def note_attempt(self, solution: Solution, demand: Demand, failure: str = "") -> None:
        """Call this after any try at a remesh. An error that it left is no reason for another."""
        error, edge, self.is_fresh, self.failure = self.error, self.edge, True, failure
        self.accept(solution)
        self.estimate(solution, demand)
        # The error at a spot falls only once the cells there have shrunk to its size.
        has_gained = not failure and (
            WORTHWHILE * self.error < error or WORTHWHILE * self.edge < edge
        )
        self.most_error = 0.0 if has_gained else WORTHWHILE * self.error
        self.least_error = _IDLE * min(self._lasting + self.hastened, 1)

    def first_error(self, solution: Solution, demand: Demand) -> float:
        """Of a run's first mesh. An error in the initial values lasts, so it is lost at once."""
        self.estimate(solution, demand)
        initial, edges, _ = _totals(solution, demand, estimators.initial_spots)
        self.losses["spots"] = demand.tolerance * initial
        self.edge = (self.edge * self.error + edges) / (self.error + initial + TINY)
        return self.error + initial

    def estimate(self, solution: Solution, demand: Demand, steps: int = 0) -> None:
        """Bring up to date those errors that are due after so many steps. Collective."""
        due = {cause: one for cause, (one, period, _) in CAUSES.items() if steps % period == 0}
        found = {cause: _totals(solution, demand, estimator) for cause, estimator in due.items()}
        self.errors |= {cause: totals.error for cause, totals in found.items()}
        if len(due) == len(CAUSES):
            self.edge = sum(one.edges for one in found.values()) / (self.error + TINY)
            self.hastened = sum(one.detail - one.error for one in found.values())

    def observe(self, solution: Solution, span: float, turnover: float) -> None:
        """Add up the errors of a step, whose `span` is its length at the run's rate. A brief dose
        counts by the `turnover`, which is the relative change in the amount of a species."""
        errors, tolerance = dict(self.errors), self.numerics.tolerance
        once, error = errors.pop("jumps", 0), sum(errors.values())
        spans = dict.fromkeys(errors, span) | {"spots": max(span, turnover)}
        shares = {cause: spans[cause] * errors[cause] / (error or 1) for cause in errors}
        excess = (sum(shares.values()) or span) * (error - max(self.most_error, _BEARABLE))
        self.is_fresh, self.excess = False, max(self.excess + excess, 0)
        for cause, share in shares.items() if error > _LOSING else ():
            self.losses[cause] = self.losses.get(cause, 0) + share * tolerance * (error - _LOSING)
        if once > _LOSING:
            self.losses["jumps"] = max(self.losses.get("jumps", 0), tolerance * (once - _LOSING))
        self.follow_instability(solution)

    def follow_instability(self, solution: Solution) -> None:
        """With a growth that varies, so does the length of the ripples that it amplifies."""
        model, measured = solution.model, solution.measured
        if self.is_graded and model.quantities["growth"].constant is None:
            last = DEGREES[measured.ripple_rates(model) > 0].max(initial=0)
            self.sizing = replace(self.sizing, instability=last**2 / measured.radius**3)

    def has_wrong_sizes(self, solution: Solution) -> bool:
        is_coarse = self.misses_a_spot or (self.is_graded and self.excess > _MOST_EXCESS)
        stretch, need = self._fit(solution)
        is_idle = (
            self.is_graded and self._lasting + self.hastened < self.least_error and 2 * need < 1
        )
        is_large = solution.domain.bulk.nodes.total > _WORTH_COARSENING
        is_wasteful = is_large and (is_idle or need < self.least_need)
        return stretch > self.most_stretch or is_coarse or is_wasteful

    def refinement(self, solution: Solution, demand: Demand) -> Refinement | None:
        if not self.is_graded:
            return None
        shares = _shares(
            solution, demand, _ESTIMATORS + [estimators.initial_spots] * demand.at_start
        )
        return refinement(solution, shares, demand.tolerance)

    def for_dose(
        self, before: Solution, after: Solution, changes: Changes, demand: Demand, earlier: float
    ) -> tuple[Refinement | None, float]:
        """The mesh on which to give a dose, and its error on this one. That is 0 if a new mesh is
        not worth making, since the dose is smooth, or the `earlier` error was hardly larger."""
        formulas = (one.formula for name, one in changes.items() if name in before.model.species)
        if not (
            self.is_graded and any(one.switching or one.variables & {*PLACE} for one in formulas)
        ):
            return None, 0.0
        before.show()
        known = _totals(before, replace(demand, at_start=True), estimators.species_layers).error
        demand = replace(demand, scales=scales(after), at_start=True)
        spots = partial(estimators.dose_spots, changes)
        missed = _totals(before, demand, spots).error
        after.show()
        error = missed + _totals(after, demand, estimators.species_layers).error
        if error < max(_BEARABLE, WORTHWHILE * known) or (
            missed < _LOSING and WORTHWHILE * error > earlier
        ):
            return None, 0.0
        shares = _shares(before, demand, [spots]) + _shares(after, demand, _ESTIMATORS)
        return refinement(after, shares, demand.tolerance), error

    def note_dose(self, before: Solution, changes: Changes, demand: Demand) -> None:
        """What the mesh misses of a dose is lost at once."""
        before.show()
        missed = _totals(before, demand, partial(estimators.dose_spots, changes)).error
        lost = demand.tolerance * max(missed - _LOSING, 0)
        self.losses["spots"], self.is_fresh = self.losses.get("spots", 0) + lost, False

    def warnings(self) -> list[str]:
        found = []
        if self.is_too_coarse:
            *_, warning = CAUSES[max(self.losses, key=self.losses.__getitem__)]
            found.append(warning)
        if self.failure:
            found.append(
                f"The mesh is worn and could not be replaced: {self.failure}. "
                "Check the result with another numerics.tolerance."
            )
        return found

    def _fit(self, solution: Solution) -> tuple[float, float]:
        """The mean ratio of the edges to their rule, as the error feels it, and the share of the
        facets that the rule asks for."""
        solution.show()
        measured = solution.measured
        ratios = measured.edges / self.sizing.edges(measured.bends, measured.radius)
        errors = solution.domain.boundary.cell_shares @ ratios**ERROR_ORDER
        mine = np.array([errors, np.sum(ratios ** (measured.dim - 1)), len(ratios)])
        error, need, count = summed(solution.domain.comm, mine).tolist()
        return error ** (1 / ERROR_ORDER), need / count


def _shares(solution: Solution, demand: Demand, group: list[Estimator]) -> list[Shares]:
    solution.show()
    return [shares for estimate in group for shares in estimate(solution, demand)]


class _Totals(NamedTuple):
    """Over all cells, in tolerances."""

    error: float
    edges: float  # the cells' errors times their edges
    detail: float  # the error with no allowance for haste


def _totals(solution: Solution, demand: Demand, estimator: Estimator) -> _Totals:
    """Collective."""
    found = np.zeros(3)
    for region, values, are_squares, haste in _shares(solution, demand, [estimator]):
        total, edges = summed(solution.domain.comm, np.array([values.sum(), values @ region.edges]))
        sums = np.array([total / haste, edges / haste, total])
        found += sums / (total**0.5 if are_squares and total else 1)
    return _Totals(*found.tolist())
