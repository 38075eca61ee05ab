"""Take a run from step to step. The stepper alone holds the solution, and asks the parts for the
next: `topology` at an event, `adaptivity` for a worn mesh, and `stepping` for a step."""

import math
from dataclasses import replace

from ..adaptivity.estimators import Demand
from ..adaptivity.monitor import MOST_REFINEMENTS, WORTHWHILE, MeshMonitor
from ..diagnostics import diagnosis
from ..diagnostics.chattering import ChatteringDetector
from ..diagnostics.drift import leverage
from ..diagnostics.indicators import Indicators
from ..diagnostics.measurements import Measurements
from ..diagnostics.species import leaps
from ..domain.domain import Domain
from ..errors import MeshingError, RunStopped
from ..meshing.sizing import Refinement, Sizing, TooManyUnknowns
from ..parallel import from_root
from ..settings.timetable import Changes, Timetable
from ..stepping.adaptive_steps import AdaptiveSteps
from ..stepping.controller import choose_controller
from ..stepping.discretisation import free_unused_meshes
from ..stepping.distances import distances
from ..stepping.dosing import dosed
from ..stepping.significance import weighed
from ..stepping.solution import Solution
from ..stepping.species_scales import raised_floors, scales, turnover
from ..stepping.step import Request, Step, adaptive_step, cut_short, fixed_step, settled
from ..stepping.triggers import Trigger
from ..stepping.until import Until
from ..stepping.watch import Watch
from ..stepping.watched import readings
from ..topology.detection import Event, longest_step, next_events, refuse_overlap
from ..topology.parts import Topology
from .history_row import Counts, history_row

_MOST_SURGERIES = 30  # at one time
_LIFE = 16  # steps that a 3D mesh should last, or about twice what a remesh costs
_EVENT_MARGIN = 3  # fixed steps; an event that is nearer needs adaptive ones


class Stepper:
    """Every method is collective."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.counts, measured = solution, Counts(), solution.measured
        self.model, self.numerics = solution.model, solution.discretisation.numerics
        self.controller = choose_controller(self.numerics, measured)
        self.indicators = Indicators(measured.volume, measured.volume)
        self.indicators.record(self.t, measured, 1)
        self.floors = dict.fromkeys(measured.peaks, 0.0)
        self.mesh = MeshMonitor.of(solution, self.numerics)
        self.topology = Topology.of(solution.domain, solution.level)
        self._chattering = ChatteringDetector(solution.domain, self.model, self.numerics.tolerance)
        self.end = math.inf  # of the present call to `advance`
        self._until: Until | None = None  # likewise
        self._distances: dict[str, float] = {}
        self.follow(Timetable(self.model, self.numerics.tolerance))

    def follow(self, timetable: Timetable) -> None:
        self.timetable, row = timetable, self.row(self.solution)
        self._triggers = [Trigger(timetable, text, row) for text in timetable.conditions]
        timetable.begin(row)

    @property
    def t(self) -> float:
        return self.solution.t

    @property
    def domain(self) -> Domain:
        return self.solution.domain

    @property
    def measured(self) -> Measurements:
        return self.solution.measured

    @property
    def demand(self) -> Demand:
        rate, sizes = self.solution.rate(self.end), scales(self.solution)
        return Demand(self.numerics.tolerance, rate, sizes, not self.counts.steps, self._distances)

    @property
    def _adapts(self) -> bool:
        return isinstance(self.controller, AdaptiveSteps)

    @property
    def _watches(self) -> list[Watch]:
        return [*self._triggers, *filter(None, [self._until])]

    def row(self, solution: Solution, order: int = 1) -> dict[str, float]:
        """The history's row for the present solution, or for one that a step would lead to."""
        indicators, counts = replace(self.indicators), self.counts
        if solution.t != self.t:
            indicators.record(solution.t, solution.measured, order)
            counts = replace(counts, last_step=solution.t - self.t)
        return history_row(solution, indicators, counts)

    def warnings(self) -> list[str]:
        found = self.mesh.warnings() + self.indicators.warnings(
            self.numerics.tolerance, self.measured
        )
        if not self.numerics.check:
            found += self.indicators.instability(self.domain.dim)
        if found and (cause := self._too_large()):
            return [f"The result cannot be trusted: {cause.reason}"]
        return found

    def advance(self, target: float, end: float, until: Until | None = None) -> None:
        """Take one step towards `target`, or raise `RunStopped` and stay where it is."""
        start, self.end = self.t, end
        self._until = until
        if self.give_doses(end) and until:
            until.note(self.row(self.solution), 0)
        target = self.timetable.next_time(self.t, target)
        if stop := diagnosis.confined(self.model, self.measured):
            raise stop
        if self._adapts:
            self._chattering.check(self.solution.level, self.measured.depth, self.counts.steps, end)
        self.weigh_species()
        self.mesh.estimate(self.solution, self.demand, self.counts.steps)
        while True:
            longest = self._handle_topology_events(target)
            self._renew_worn_mesh()
            if (step := self._take_step(target, longest)) is None:
                continue
            if (has_moved := step.solution.t > self.t) and self._watches:
                step = self._cut_at(step)
            self.adopt(step)
            is_due = self.t == target or (has_moved and self.controller.on_grid)
            if is_due or self.timetable.fired or (until and until.reached):
                break
        self.counts.steps, self.counts.last_step = self.counts.steps + 1, self.t - start

    def give_doses(self, end: float) -> bool:
        """Those that are due now, in a run to `end`. Returns whether there were any."""
        if not self.timetable.is_due(self.t):
            return False
        self.end, before = end, self.controller
        try:
            self.timetable.give(self.row(self.solution), self._dose, 1 / self.solution.rate(end))
            self._fit_mesh_to_jump()
        finally:
            self._restart(self._adapts)
        if isinstance(before, AdaptiveSteps) and isinstance(self.controller, AdaptiveSteps):
            self.controller.hurry_to(before)
        for trigger in self._triggers:
            trigger.note(self.row(self.solution), 0)
        return True

    def _dose(self, changes: Changes) -> dict[str, float]:
        """Give one, on a mesh that is fit for the spot or the edge that it makes."""
        from ..adaptivity.remeshing import remeshed

        self.solution = self.solution.without_past()
        after, error = dosed(self.solution, changes), math.inf
        for _ in range(MOST_REFINEMENTS if self.numerics.remeshes else 0):
            finer, error = self.mesh.for_dose(self.solution, after, changes, self.demand, error)
            if not error:
                break
            try:
                self._move_to(remeshed(self.solution, 1, self.mesh.sizing, finer))
            except (MeshingError, TooManyUnknowns):
                break
            after = dosed(self.solution, changes)
        self.mesh.note_dose(self.solution, changes, replace(self.demand, scales=scales(after)))
        self.solution = after
        return self.row(after)

    def weigh_species(self) -> None:
        """Settle what errors in the species count against, from here to the run's end."""
        self.floors = raised_floors(self.floors, self.solution, self.end)
        row, until = self.row(self.solution), self._until
        watched = readings(self.model, row, [one.formula for one in self._watches], self.floors)
        self._distances = distances(self.solution, row, until.formula, self.floors) if until else {}
        limits, horizon = weighed(self.solution, self.floors, self.end, watched, self._distances)
        self.solution = self.solution.with_limits(limits)
        self.indicators.horizon = min(self.indicators.horizon, horizon)

    def adopt(self, step: Step) -> None:
        """Make a step's solution the present one, and cross the jump that it has landed on."""
        new, length = step.solution, step.solution.t - self.t
        if length:
            self.mesh.observe(new, length * self.demand.rate, turnover(self.solution, new))
            self.indicators.observe(length, new.measured, self.model, self.demand.rate)
            # The balance must be of a higher order than a step of order 1, to show its error.
            self.indicators.record(new.t, new.measured, max(step.order, 2))
            lever = leverage(new.domain, self.model, new.level, new.measured)
            self.indicators.drift += length * lever
            self.indicators.follow_rest(self.solution.measured, new.measured, self.floors)
            found = leaps(new.domain, self.model, self.solution.level, new.level)
            self.indicators.leaps = found | self.indicators.leaps
        self.indicators.missed_pulses += step.missed
        self.counts.rejections += step.rejections
        self.solution = new
        if step.jump is not None:
            self._cross(step.jump)

    def _cross(self, t: float) -> None:
        """Go to the far side of a jump, on a mesh that is fit for the spot or layer it brings."""
        before = self.solution
        self.solution = replace(before, levels=[replace(before.level, t=t)])
        try:
            self._fit_mesh_to_jump()
            if self._distances:  # no later estimate sees what the mesh misses of this jump
                self.mesh.observe(self.solution, 0, 0)
            self.solution = settled(self.solution, t)
        finally:
            self._restart(adapts=True)

    def _fit_mesh_to_jump(self) -> None:
        self.weigh_species()
        if self.model.species:
            self.mesh.estimate(self.solution, self.demand)
            self._close_in()

    def remesh(self, sizing: Sizing | None = None, life: float = 0.0) -> None:
        """Move to a mesh that should last for the time `life`, or raise and keep the old one."""
        from ..adaptivity.remeshing import remeshed

        sizing, order = sizing or self.mesh.sizing, self.controller.order
        self._move_to(remeshed(self.solution, order, sizing, self._finer(), life))

    def _take_step(self, target: float, longest: float) -> Step | None:
        """None if the step failed, but its cause has been removed."""
        solution, controller = self.solution, replace(self.controller)
        request = Request(target, self.end, longest, refuse_overlap)
        try:
            if isinstance(controller, AdaptiveSteps):
                step = adaptive_step(solution, controller, request)
            else:
                step = fixed_step(solution, controller, request)
        except RunStopped as stop:
            if (stop.status == "self_contact" and self._leave_fixed_steps()) or (
                stop.status == "mesh_failure" and self.mesh.may_remesh and self._try_remesh()
            ):
                self.counts.rejections += 1
                return None
            runaway = diagnosis.runaway_species(solution.levels, self.model, solution.domain)
            confined = diagnosis.confined(self.model, self.measured, has_failed=True)
            causes = runaway, confined, self._too_large(), diagnosis.worn_out(self.mesh.failure)
            raise diagnosis.explained(stop, causes) from None
        # A failed step leaves the controller as it was, so that a resumed run meets the same cause.
        self.controller = controller
        return step

    def _cut_at(self, step: Step) -> Step:
        step, row = cut_short(step, self.t, self._watches, lambda one: self.row(one, step.order))
        self.timetable.observe(row)
        for watch in self._watches:
            watch.note(row, step.order)
        return step

    def _restart(self, adapts: bool) -> None:
        """Drop the past, and go on with adaptive steps or with the user's."""
        self.solution, measured = self.solution.without_past(), self.measured
        numerics = replace(self.numerics, step=None) if adapts else self.numerics
        self.controller = choose_controller(numerics, measured)
        self.indicators.forget_past(self.t, measured)

    def _renew_worn_mesh(self) -> None:
        mesh = self.mesh
        if not mesh.may_remesh:
            return
        if mesh.has_wrong_sizes(self.solution):
            # Plane meshes are cheap, and need not be made to last.
            lasts = mesh.is_graded and self.domain.dim > 2
            self._try_remesh(lasts * _LIFE * self.counts.last_step)
            self._close_in()
        elif self.measured.quality < mesh.least_quality and not self._try_relaxing():
            self._try_remesh()

    def _close_in(self) -> None:
        for _ in range(MOST_REFINEMENTS if self.numerics.remeshes else 0):
            if self.mesh.misses_a_spot:
                self._try_remesh()

    def _try_relaxing(self) -> bool:
        """Moving a few inner nodes is far cheaper than a remesh, and saves about half of them."""
        from ..adaptivity.remeshing import relaxed

        better = relaxed(self.solution, self.controller.order, WORTHWHILE * self.mesh.least_quality)
        self.solution = better or self.solution
        return better is not None

    def _try_remesh(self, life: float = 0.0) -> bool:
        """If it fails, the run goes on with the old mesh."""
        try:
            self.remesh(life=life)
        except TooManyUnknowns as error:
            raise RunStopped("mesh_failure", f"a new mesh is needed, but {error}") from None
        except MeshingError as error:
            self.mesh.note_attempt(self.solution, self.demand, failure=str(error))
        return not self.mesh.failure

    def _finer(self) -> Refinement | None:
        return self.mesh.refinement(self.solution, self.demand)

    def _move_to(self, new: Solution) -> None:
        self.topology.follow(self.domain, self.solution.level, new.domain)
        self.solution.discretisation.scheme.close()
        self.solution, self.counts.remeshes = new, self.counts.remeshes + 1
        self.mesh.note_attempt(new, self.demand)
        self._chattering = ChatteringDetector(new.domain, self.model, self.numerics.tolerance)
        free_unused_meshes(new.domain.comm)

    def _handle_topology_events(self, target: float) -> float:
        """Pass the events that are due, or stop at them. Returns the longest safe step."""
        for _ in range(_MOST_SURGERIES):
            events = next_events(self.solution, self.indicators.largest_volume)
            time_left = events[0].time_left if events else math.inf
            self._choose_steps_for(time_left)
            reach = _EVENT_MARGIN / 2 * min(self.controller.step, target - self.t)
            if not (events and (events[0].due or (time_left < reach and not self._adapts))):
                return min(longest_step(self.measured, events), self.solution.longest_step())
            self._pass(events)
        raise events[0].stop()

    def _pass(self, events: list[Event]) -> None:
        from ..topology.handling import after_event

        domain, measured, first = self.domain, self.measured, events[0]
        mesh = domain.gather_mesh(self.solution.level.position)
        remedy = from_root(
            domain.comm, lambda: self.topology.remedy(first, mesh, self.numerics, measured)
        )
        if remedy.surgery and not first.due:  # a fixed step would pass it, but it is too far off
            return self._restart(adapts=True)
        new, changes = after_event(self.solution, events, remedy, self.mesh.sizing, self._finer())
        self._move_to(new)
        self._restart(adapts=self._adapts)
        self.topology.record(self.t, changes)

    def _choose_steps_for(self, time_left: float) -> None:
        """A fixed step can follow no event, so adaptive ones stand in until they are as long."""
        controller, step = self.controller, self.numerics.step
        if step is None or not controller.on_grid:
            return
        if time_left < _EVENT_MARGIN * step:
            self._leave_fixed_steps()
        elif time_left > 2 * _EVENT_MARGIN * step and controller.step > step:
            self._restart(adapts=False)

    def _leave_fixed_steps(self) -> bool:
        if leaves := not self._adapts and self.numerics.topology == "continue":
            self._restart(adapts=True)
        return leaves

    def _too_large(self) -> RunStopped | None:
        return diagnosis.too_large(self.model, self.measured, self.indicators.most_growth)
