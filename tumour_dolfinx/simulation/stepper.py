"""A run between two steps: one mesh, the levels on it, and the records that outlive a mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from ..arrays import Floats
from ..domain.domain import Domain
from ..errors import MeshingError, RunStopped, SourceNotFinite
from ..levels.history import Level, Past
from ..meshing.sizing import Sizing, TooManyUnknowns
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..stepping.control import Control, choose_control, prediction_gap
from ..stepping.pulses import hidden_pulse
from ..stepping.schemes import PublishedScheme
from .amplification import too_large
from .discretisation import Discretisation, free_unused_meshes
from .events import next_event, refuse_overlap, stop_at, tunnelling_time
from .gauges import Reading
from .indicators import Indicators
from .mesh_watch import MeshWatch
from .state import State
from .walls import WallWatch

if TYPE_CHECKING:
    from ..meshing.curved_surface import CurvedSurface


@dataclass
class Counts:
    steps: int = 0
    remeshes: int = 0
    rejections: int = 0
    last_step: float = 0.0


class Stepper:
    def __init__(
        self, model: Model, numerics: Numerics, discretisation: Discretisation, levels: list[Level]
    ) -> None:
        self.model, self.numerics, self.discretisation, self.levels = (
            model,
            numerics,
            discretisation,
            levels,
        )
        self.reading = discretisation.gauges.read(levels[0])
        self.counts = Counts()
        self.indicators = Indicators(self.reading.volume, self.reading.volume)
        self.indicators.record(self.t, self.reading, 1)
        self.control: Control = choose_control(numerics, self._fastest_rate())
        self.watch = MeshWatch.choose(
            model, numerics, discretisation.domain.dim, self.reading.radius
        )
        self.watch.accept(discretisation.domain, self.reading, fits_source=False)
        self._walls = WallWatch(discretisation.domain, model)
        self._end = self.t  # Q may not be defined beyond the time that was asked for
        self._fresh_mesh, self._remesh_failure = False, ""

    @property
    def t(self) -> float:
        return self.levels[0].t

    @property
    def domain(self) -> Domain:
        return self.discretisation.domain

    @property
    def scheme(self) -> PublishedScheme:
        return self.discretisation.scheme

    def state(self) -> State:
        reading, centroid = self.reading, (*self.reading.centroid, 0.0)
        measures = {
            "t": self.t,
            "volume": reading.volume,
            "area": reading.area,
            **{f"centroid_{axis}": value for axis, value in zip("xyz", centroid, strict=False)},
            "mean_boundary_pressure": reading.mean_pressure,
            "dofs": self.domain.bulk.nodes.total,
            "min_quality": reading.quality,
            "step": self.counts.last_step,
            "remeshes": self.counts.remeshes,
            **self.indicators.defects(reading),
        }
        return State(self.discretisation.gauges.functions, self.levels[0], measures)

    def warnings(self) -> list[str]:
        found = self.indicators.warnings(self.numerics.tolerance)
        if self._remesh_failure:
            found.append(
                f"The mesh is worn and could not be replaced: {self._remesh_failure}. "
                "Check the result with another numerics.tolerance."
            )
        if not self.numerics.check:
            found += self.indicators.instability(self.domain.dim)
        if found and (cause := too_large(self.model, self.reading, self.indicators.most_growth)):
            return [f"The result cannot be trusted: {cause}"]
        return found

    def advance(self, target: float, end: float) -> None:
        """Take one step towards `target`, or raise `RunStopped` and stay where it is."""
        start, self._end = self.t, end
        if self.control.adapts:
            reach = 5 * self.numerics.tolerance * self.reading.depth
            self._walls.check(self.levels[0], reach, end)
        while True:
            longest = self._look_ahead(target)
            if self._may_remesh() and self.watch.is_worn(self.domain, self.reading):
                self._try_remesh()
            control = replace(self.control)
            try:
                self._step(target, longest)
            except RunStopped:
                self.control = control  # so that a resumed run meets the same cause
                raise
            if self.control.on_grid:
                break
        self.counts.steps += 1
        self.counts.last_step = self.t - start

    def adopt(self, level: Level, reading: Reading, order: int) -> None:
        self.watch.note_step(level.t - self.t, reading)
        self.indicators.note_step(level.t - self.t, reading, self.model, self.numerics.tolerance)
        self.levels.insert(0, level)
        self.reading, self._fresh_mesh = reading, False
        self.indicators.record(level.t, reading, self.control.quadrature_order(order))

    def remesh(self, worn: bool = False, sizing: Sizing | None = None) -> None:
        """Move to a new mesh, or raise and keep the old one."""
        from .transfer import levels_on, remesh

        mesh, traces = remesh(
            self.domain,
            self.model.fields,
            self.levels,
            self.numerics,
            sizing or self.watch.sizing,
            self._source_rule(),
        )
        new = Discretisation(self.domain.comm, mesh, self.model, self.numerics)
        try:
            levels = levels_on(new.scheme, [level.t for level in self.levels], traces)
            reading = new.gauges.read(levels[0])
        except RunStopped as stop:
            new.scheme.close()
            raise MeshingError(f"on the new mesh, {stop.reason}") from None
        self.scheme.close()
        self.discretisation, self.levels, self.reading, self._fresh_mesh = (
            new,
            levels,
            reading,
            True,
        )
        self.watch.accept(new.domain, reading, fits_source=True)
        self._walls = WallWatch(new.domain, self.model)
        self.counts.remeshes += 1
        self._remesh_failure = ""
        self.control.note_new_mesh(worn)
        free_unused_meshes(new.domain.comm)

    def _source_rule(self) -> Callable[["CurvedSurface", Floats], Floats] | None:
        """Edges for the detail in Q, along the path that a mesh is likely to last for."""
        reading, tolerance = self.reading, self.watch.tolerance
        if tolerance is None or not self.model.source_varies_with("xyz"):
            return None
        from .source_sizes import edges_for_source

        ahead = min(0.2 * reading.radius / max(reading.speed, 1e-300), 0.5)
        times = self.t, max(self.t, min(self.t + ahead, self._end))
        return lambda surface, velocity: edges_for_source(
            surface, velocity, self.model, times, tolerance, reading.depth
        )

    def _plan(self, target: float, longest: float) -> tuple[float, int, float]:
        """The time and the order of the next step, and the share of the volume that it misses."""
        domain, reading = self.domain, self.reading
        while True:
            t, order = self.control.plan(self.levels, target, longest)
            past, step = self.levels[: order + 1], t - self.t
            pulse = hidden_pulse(domain, self.model, past, step, reading.radius)
            if not self.control.shortens_for(pulse.shift / reading.depth):
                return t, order, pulse.shift / reading.depth
            longest = min(max(pulse.time, 1e-3 * step), 0.9 * step)

    def _step(self, target: float, longest: float) -> None:
        while True:
            t, order, missed = self._plan(target, longest)
            try:
                level = self.scheme.step(Past(self.levels, t, order))
                reading = self.discretisation.gauges.read(level)
                refuse_overlap(self.domain, self.levels[0], level, reading)
            except RunStopped as stop:
                tangled = stop.status == "mesh_failure" and self._may_remesh()
                if not (self.control.retreat(self.t) or (tangled and self._try_remesh())):
                    raise self._explained(stop) from None
            else:
                gap = partial(self._gap, reading)
                if self.indicators.surprise(t, reading) > 3 * self.numerics.tolerance:
                    self.control.note_surprise()
                if self.control.accepts(self.levels, level, gap):
                    self.indicators.missed_pulses += 0 if self.control.adapts else missed
                    return self.adopt(level, reading, order)
            self.counts.rejections += 1

    def _gap(self, reading: Reading, levels: Sequence[Level], new: Level) -> float:
        """The step took Q on the extrapolated boundary. A jump may lie between that and the new."""
        gap = prediction_gap(self.domain, self.reading.depth, levels, new)
        if (taken := self.scheme.influx) is None:
            return gap
        lag = abs(reading.volume_rate + reading.volume - taken) * (new.t - self.t) / reading.volume
        return max(gap, len(levels) * lag)

    def _explained(self, stop: RunStopped) -> RunStopped:
        """A step fails with its symptom. The run may know the cause."""
        if isinstance(stop, SourceNotFinite) or stop.status not in ("diverged", "mesh_failure"):
            return stop
        if cause := too_large(self.model, self.reading, self.indicators.most_growth):
            return RunStopped(stop.status, cause, place=stop.place)
        if self._remesh_failure:
            reason = f"the mesh is worn out, and could not be replaced: {self._remesh_failure}."
            return RunStopped("mesh_failure", reason, place=stop.place)
        return stop

    def _look_ahead(self, target: float) -> float:
        """The longest safe step. Raises `RunStopped` if the topology is about to change."""
        domain, level, reading = self.domain, self.levels[0], self.reading
        event = next_event(domain, level, reading, self.indicators.largest_volume)
        overrun = self.control.overrun(target - self.t)
        if event is not None and (event.due or event.time_left < overrun):
            raise stop_at(event, domain, level, reading.radius)
        horizon = min(event.time_left if event else math.inf, tunnelling_time(reading))
        return min(0.6 * horizon, self.scheme.flow.longest_step(level))

    def _try_remesh(self) -> bool:
        try:
            self.remesh(worn=True)
        except TooManyUnknowns as error:
            raise RunStopped("mesh_failure", f"a new mesh is needed, but {error}") from None
        except MeshingError as error:
            self._remesh_failure = str(error)
            self.watch.put_up_with(self.domain, self.reading)
            self._fresh_mesh = True
            return False
        return True

    def _may_remesh(self) -> bool:
        return self.numerics.remesh and self.scheme.REMESHES and not self._fresh_mesh

    def _fastest_rate(self) -> float:
        sharpest = self.reading.sharpest
        return max(1.0, self.reading.speed * sharpest, self.model.beta * sharpest**2)
