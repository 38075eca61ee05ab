"""Take a run from step to step: one mesh, the levels on it, and the records that outlive a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..arrays import Floats
from ..domain.domain import Domain
from ..errors import RunStopped
from ..levels.history import GUESS_LEVELS, Level, Past, aligned
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..stepping.adaptive_steps import Gap
from ..stepping.control import Control, choose_control, prediction_gap, sharpness_at_nodes
from ..stepping.pulses import find_pulse
from ..stepping.schemes import PublishedScheme
from . import diagnosis
from .discretisation import Discretisation
from .events import refuse_overlap
from .gauges import Reading
from .indicators import Indicators
from .landing import Until
from .lookout import look_ahead, stand_in
from .mesh_changes import may_remesh, renew_if_worn, try_remesh
from .mesh_watch import MeshWatch
from .resolution import Resolution, resolutions
from .species_control import SpeciesControl
from .state import State
from .topology import Topology
from .walls import WallWatch


@dataclass
class Counts:
    steps: int = 0
    remeshes: int = 0
    rejections: int = 0
    last_step: float = 0.0
    target: float = 0.0  # that the last step headed for
    sound_levels: int = GUESS_LEVELS  # solved for since the inner nodes were last replaced


class Stepper:
    def __init__(
        self, model: Model, numerics: Numerics, discretisation: Discretisation, levels: list[Level]
    ) -> None:
        self.model, self.numerics = model, numerics
        self.discretisation, self.levels = discretisation, levels
        self.reading = reading = discretisation.gauges.read(levels[0])
        self.counts = Counts()
        self.indicators = Indicators(reading.volume, reading.volume)
        self.indicators.record(self.t, reading, 1)
        self.species = SpeciesControl()
        self.species.note_level(reading)
        self.control: Control = choose_control(numerics, self._fastest_rate(), reading.pace)
        self.watch = MeshWatch.choose(model, numerics, self.domain.dim, reading.radius)
        self.watch.accept(self.domain, reading)
        self.topology = Topology.of(self.domain, levels[0])
        self._walls = WallWatch(self.domain, model)
        self.end = self.t  # of the present call: Q may not be defined beyond it
        self.fresh_mesh, self.remesh_failure = False, ""

    @property
    def t(self) -> float:
        return self.levels[0].t

    @property
    def domain(self) -> Domain:
        return self.discretisation.domain

    @property
    def scheme(self) -> PublishedScheme:
        return self.discretisation.scheme

    @property
    def rate(self) -> float:
        """Errors count over the time in which the tumour changes, or up to the next save time."""
        target = self.counts.target
        return max(self.reading.pace, 1 / target if target else 0) or self._fastest_rate()

    def measures(self, t: float, reading: Reading) -> dict[str, float]:
        """A row of the history."""
        is_now = t == self.t
        indicators = self.indicators if is_now else replace(self.indicators)
        if not is_now:
            indicators.record(t, reading, self.control.order)
        return {
            "t": t,
            **reading.columns,
            "step": self.counts.last_step if is_now else t - self.t,
            "remeshes": self.counts.remeshes,
            **indicators.defects(reading),
            "parts": self.domain.parts,
            "cavities": self.domain.shells - self.domain.parts,
            **{f"mean_{name}": mean for name, mean in reading.contents.means.items()},
        }

    def state(self) -> State:
        functions, measures = (
            self.discretisation.gauges.functions,
            self.measures(self.t, self.reading),
        )
        return State(functions, self.levels[0], measures, self.model)

    def warnings(self) -> list[str]:
        found = self.indicators.warnings(self.numerics.tolerance)
        if self.remesh_failure:
            found.append(
                f"The mesh is worn and could not be replaced: {self.remesh_failure}. "
                "Check the result with another numerics.tolerance."
            )
        if not self.numerics.check:
            found += self.indicators.instability(self.domain.dim)
        if found and (cause := self._too_large()):
            return [f"The result cannot be trusted: {cause.reason}"]
        return found

    def advance(self, target: float, end: float, until: Until | None = None) -> None:
        """Take one step towards `target`, or raise `RunStopped` and stay where it is."""
        start, self.end = self.t, end
        is_new_target, self.counts.target = target != self.counts.target, target
        if self.model.species and is_new_target:
            ahead = target + 3 / self.rate
            self.species.look_ahead(self.scheme, self.levels[0], self.reading, self.rate, ahead)
        if self.control.adapts:
            self._walls.check(self.levels[0], self.reading, self.numerics.tolerance, end)
        if self.watch.wants_survey(self.counts.steps):
            self.watch.limits.coarseness = self.coarseness()
        if not self.counts.steps:  # an error in the initial values lasts
            self.indicators.note_coarseness(
                0.2, self.watch.limits.coarseness, self.numerics.tolerance
            )
        while True:
            longest = look_ahead(self, target)
            renew_if_worn(self)
            control = replace(self.control)
            try:
                self._step(target, longest, until)
            except RunStopped as stop:
                self.control = control  # so that a resumed run meets the same cause
                raise self._explained(stop) from None
            if self.control.on_grid or (until and until.reached):
                break
        self.counts.steps += 1
        self.counts.last_step = self.t - start

    def adopt(self, level: Level, reading: Reading, order: int) -> None:
        step, tolerance, coarseness = (
            level.t - self.t,
            self.numerics.tolerance,
            self.watch.limits.coarseness,
        )
        self.watch.note_step(step, reading, self.rate, self.model)
        self.indicators.note_step(step, reading, self.model, tolerance)
        self.indicators.note_coarseness(step * self.rate, coarseness, tolerance)
        self.species.note_level(reading)
        # A species is transported by the past velocity, which must then stay as it is.
        if (sound := self.counts.sound_levels) < GUESS_LEVELS - 1 and not self.model.species:
            self.levels = aligned(self.levels, level, sound, self.domain.interior)
        self.counts.sound_levels += 1
        self.levels.insert(0, level)
        self.reading, self.fresh_mesh = reading, False
        self.indicators.record(level.t, reading, self.control.quadrature_order(order))

    def coarseness(self) -> float:
        """The error that the mesh leaves in the species and the growth, over the tolerance."""
        return sum(one.total() for one in self.resolutions().values())

    def restart(self, adapts: bool) -> None:
        """Drop the past, and go on with adaptive steps or with the user's."""
        numerics = replace(self.numerics, step=None) if adapts else self.numerics
        self.control = choose_control(numerics, self._fastest_rate(), self.reading.pace)
        self.indicators.forget_past(self.t, self.reading)
        self.species.recent_peaks = [self.reading.contents.peaks]
        del self.levels[1:]

    def move_to(self, new: Discretisation, levels: list[Level], reading: Reading) -> None:
        """Go on with these levels, on a new mesh."""
        self.topology.follow(self.domain, self.levels[0], new.domain)
        self.scheme.close()
        self.discretisation, self.levels, self.reading = new, levels, reading
        self.watch.accept(new.domain, reading)
        self.watch.limits.coarseness = self.coarseness()
        self._walls = WallWatch(new.domain, self.model)
        self.counts.remeshes += 1
        self.counts.sound_levels = 1
        self.fresh_mesh, self.remesh_failure = True, ""

    def resolutions(self) -> dict[str, Resolution]:
        model, reading, rate = self.model, self.reading, self.rate
        effects = self.species.effects(model, reading, rate, is_start=not self.counts.steps)
        now = self.levels, self.species.scales, effects | {"growth": 1 / rate}
        return resolutions(self.domain, model, *now, self.numerics.tolerance, rate, reading.depth)

    def _plan(self, target: float, longest: float) -> tuple[float, int, float]:
        """The time and the order of the next step, and the effect of the pulses that it misses."""
        reading = self.reading
        weights = {"Q": 1 / reading.depth, "growth": 1.0}
        weights |= self.species.pulse_weights(self.model, reading, self.rate)
        while True:
            t, order = self.control.plan(self.levels, target, longest)
            past, step, scales = (
                self.levels[: order + 1],
                t - self.t,
                (reading.radius, reading.pace),
            )
            pulse = find_pulse(self.domain, self.model, past, step, weights, scales)
            if pulse.seen > 3 * self.numerics.tolerance:
                self.control.note_surprise()
            if not self.control.shortens_for(pulse.hidden):
                return t, order, 0 if self.control.adapts else pulse.hidden
            longest = min(max(pulse.time, 1e-3 * step), 0.9 * step)

    def _try(self, t: float, order: int) -> tuple[Level, Reading]:
        pace = self.control.pace_for_step(self.reading.pace)
        level = self.scheme.step(Past(self.levels, t, order, pace, self.reading.depth))
        reading = self.discretisation.gauges.read(level)
        refuse_overlap(self.domain, self.levels[0], level, reading)
        return level, reading

    def _step(self, target: float, longest: float, until: Until | None) -> None:
        while True:
            t, order, missed = self._plan(target, longest)
            try:
                level, reading = self._try(t, order)
            except RunStopped as stop:
                if not (self.control.retreat(self.t) or self._gets_round(stop)):
                    raise
            else:
                has_slipped = reading.curvature_defect > 0.01 + 2 * self.reading.curvature_defect
                if (
                    has_slipped
                    or self.indicators.surprise(t, reading) > 3 * self.numerics.tolerance
                ):
                    self.control.note_surprise()
                if self._accepts(level, reading):
                    break
            self.counts.rejections += 1
        if until and until.is_passed(self.measures(t, reading)):
            t = until.first_time(lambda t: self.measures(t, self._try(t, order)[1]), self.t, t)
            (level, reading), until.reached = self._try(t, order), True
        self.indicators.missed_pulses += missed
        self.adopt(level, reading, order)

    def _gets_round(self, stop: RunStopped) -> bool:
        """Try to remove the cause of a failed step that may not be shortened."""
        if stop.status == "self_contact":
            return stand_in(self)
        return stop.status == "mesh_failure" and may_remesh(self) and try_remesh(self)

    def _accepts(self, level: Level, reading: Reading) -> bool:
        if not (self.model.species and self.control.adapts):
            return self.control.accepts(self.levels, level, partial(self._gap, reading, {}))
        scales = self.species.scales_at(self.scheme, level, reading, self.rate)
        if self.control.restarts_after(
            (level.t - self.t) * self._fastest_rate(),
            lambda: self.species.jump(self.scheme, self.levels[0], level, scales),
        ):
            self.levels[:] = [replace(level, t=self.t)]
            return True
        return self.control.accepts(self.levels, level, partial(self._gap, reading, scales))

    def _gap(
        self, reading: Reading, scales: dict[str, float], levels: Sequence[Level], new: Level
    ) -> Gap:
        step = new.t - self.t
        old = self.reading
        sharpness: Floats | float = 1.0
        if old.sharpest * old.depth > 1:
            bends = old.bends * old.depth
            sharpness = sharpness_at_nodes(self.domain.boundary, bends, self.numerics.tolerance)
        boundary = prediction_gap(self.domain, old.depth, sharpness, levels, new)
        gaps = [0.0, *self.species.gaps(self.scheme, levels, new, scales, step * self.rate)]
        # The step took its sources on the extrapolated shape. A jump may lie before the new one.
        if (taken := self.scheme.volume_rate) is not None:
            gaps.append(4 * len(levels) * step * abs(reading.volume_rate - taken) / reading.volume)
        return Gap(*(max(part, *gaps) for part in boundary))

    def _explained(self, stop: RunStopped) -> RunStopped:
        runaway = diagnosis.runaway_species(self.species.recent_peaks, self.levels)
        causes = runaway, self._too_large(), diagnosis.worn_out(self.remesh_failure)
        return diagnosis.explained(stop, causes)

    def _too_large(self) -> RunStopped | None:
        return diagnosis.too_large(self.model, self.reading, self.indicators.most_growth)

    def _fastest_rate(self) -> float:
        reading, sharpest = self.reading, self.reading.sharpest
        spreading = [one.diffusion for one in self.model.species.values() if not one.steady]
        diffusion = max([self.model.beta, *spreading])
        return max(reading.pace, reading.speed * sharpest, diffusion * sharpest**2)
