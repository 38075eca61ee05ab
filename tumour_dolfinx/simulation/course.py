"""A run between two steps: one mesh, the levels on it, and the records that outlive a mesh."""

import math
from dataclasses import dataclass
from functools import partial

from ..case.model import Model
from ..case.numerics import Numerics
from ..errors import MeshingError, RunStopped
from ..meshing.sizing import TooManyUnknowns
from ..stepping.adaptive_steps import AdaptiveSteps
from ..stepping.control import Control, choose_control, prediction_gap
from ..stepping.history import Level, Past
from ..stepping.pulses import time_to_pulse
from .discretisation import Discretisation, free_unused_meshes
from .events import next_event, refuse_overlap, stop_at, tunnelling_time
from .gauges import Reading
from .indicators import Indicators
from .mesh_watch import MeshWatch
from .state import State


@dataclass
class Counts:
    steps: int = 0
    remeshes: int = 0
    rejections: int = 0
    last_step: float = 0.0


class Course:
    def __init__(
        self, model: Model, numerics: Numerics, on: Discretisation, levels: list[Level]
    ) -> None:
        self.model, self.numerics, self.on, self.levels = model, numerics, on, levels
        self.reading = on.gauges.read(levels[0])
        self.counts = Counts()
        self.indicators = Indicators(self.reading.volume, self.reading.volume)
        self.indicators.record(self.t, self.reading, 1)
        self.control: Control = choose_control(numerics, self._fastest_rate())
        self.watch = MeshWatch.choose(model, numerics, on.domain.dim, self.reading.radius)
        self.watch.accept(on.domain, self.reading)
        self._fresh_mesh = False

    @property
    def t(self) -> float:
        return self.levels[0].t

    def state(self) -> State:
        reading, centroid = self.reading, (*self.reading.centroid, 0.0)
        measures = {
            "t": self.t,
            "volume": reading.volume,
            "area": reading.area,
            **{f"centroid_{axis}": value for axis, value in zip("xyz", centroid, strict=False)},
            "mean_boundary_pressure": reading.mean_pressure,
            "dofs": self.on.domain.bulk.nodes.total,
            "min_quality": reading.quality,
            "step": self.counts.last_step,
            "remeshes": self.counts.remeshes,
            **self.indicators.defects(reading),
        }
        return State(self.on.gauges.fields, self.levels[0], measures)

    def advance(self, target: float) -> None:
        """Take one step towards `target`, or raise `RunStopped` and stay where it is."""
        start = self.t
        while True:
            longest = self._look_ahead(target)
            if self._may_remesh() and self.watch.is_worn(self.on.domain, self.reading):
                self._try_remesh()
            self._step(target, longest)
            if self.control.on_grid:
                break
        self.counts.steps += 1
        self.counts.last_step = self.t - start

    def adopt(self, level: Level, reading: Reading, order: int) -> None:
        self.levels.insert(0, level)
        self.reading, self._fresh_mesh = reading, False
        self.indicators.record(level.t, reading, max(order, 2) if self._fixed() else order)

    def remesh(self, worn: bool = False) -> None:
        """Move to a new mesh, or raise and keep the old one."""
        from .transfer import levels_on, remesh

        mesh, traces = remesh(self.on.domain, self.levels, self.numerics, self.watch.sizing)
        new = Discretisation(self.on.domain.comm, mesh, self.model, self.numerics)
        try:
            levels = levels_on(new.scheme, [level.t for level in self.levels], traces)
            reading = new.gauges.read(levels[0])
        except RunStopped as stop:
            new.scheme.close()
            raise MeshingError(f"on the new mesh, {stop.reason}") from None
        self.on.scheme.close()
        self.on, self.levels, self.reading, self._fresh_mesh = new, levels, reading, True
        self.watch.accept(new.domain, reading)
        self.counts.remeshes += 1
        self.control.note_new_mesh(worn)
        free_unused_meshes(new.domain.comm)

    def _step(self, target: float, longest: float) -> None:
        while True:
            t, order = self.control.plan(self.levels, target, longest)
            try:
                level = self.on.scheme.step(Past(self.levels, t, order))
                reading = self.on.gauges.read(level)
                refuse_overlap(self.on.domain, self.levels[0], level, reading)
            except RunStopped as stop:
                tangled = stop.status == "mesh_failure" and self._may_remesh()
                if not (self.control.retreat(self.t) or (tangled and self._try_remesh())):
                    raise
            else:
                gap = partial(
                    prediction_gap, self.on.domain, self.reading.volume / self.reading.area
                )
                if self.indicators.surprise(t, reading) > 3 * self.numerics.tolerance:
                    self.control.note_surprise()
                if self.control.accepts(self.levels, level, gap):
                    return self.adopt(level, reading, order)
            self.counts.rejections += 1

    def _look_ahead(self, target: float) -> float:
        """The longest safe step. Raises `RunStopped` if the topology is about to change."""
        domain, level, reading = self.on.domain, self.levels[0], self.reading
        event = next_event(domain, level, reading, self.indicators.largest_volume)
        overrun = 1.5 * min(self.control.step, target - self.t) if self._fixed() else 0
        if event is not None and (event.due or event.time_left < overrun):
            raise stop_at(event, domain, level, reading.radius)
        horizon = min(event.time_left if event else math.inf, tunnelling_time(reading))
        longest = min(0.6 * horizon, self.on.scheme.flow.longest_step(level))
        if self._fixed():
            return longest
        step, points = (
            min(longest, self.control.step, target - self.t),
            level.position[domain.trace],
        )
        return min(longest, time_to_pulse(domain.comm, self.model, points, self.t, step))

    def _try_remesh(self) -> bool:
        try:
            self.remesh(worn=True)
        except TooManyUnknowns as error:
            raise RunStopped("mesh_failure", f"a new mesh is needed, but {error}") from None
        except MeshingError:
            self.watch.put_up_with(self.on.domain, self.reading)
            self._fresh_mesh = True
            return False
        return True

    def _may_remesh(self) -> bool:
        return self.numerics.remesh and self.numerics.scheme == "robust" and not self._fresh_mesh

    def _fixed(self) -> bool:
        return not isinstance(self.control, AdaptiveSteps)

    def _fastest_rate(self) -> float:
        sharpest = self.reading.sharpest
        return max(1.0, self.reading.speed * sharpest, self.model.beta * sharpest**2)
