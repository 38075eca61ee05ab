"""How the species count in the choice of steps.

A species' errors count against its largest value. But a drug starts from nothing and ends in it,
and no step is exact relative to nothing. So a share of what it has been counts too, and of what
its formulas are about to bring.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..levels import bdf
from ..levels.history import Level, combine
from ..settings.model import Model
from ..stepping.schemes import PublishedScheme
from ..subproblems.surroundings import rows_for
from .gauges import Reading

_SHARE_COMING, _SHARE_PAST = 0.1, 0.03
_WEIGHT = 3  # a mean takes its errors in full, where the volume does not
_NODES, _TIMES = 40, 200
_SOON = np.append(0, np.geomspace(1e-10, 1, 40))  # times ahead, at the run's rate

type Sizes = dict[str, float]  # for each species


@dataclass
class SpeciesControl:
    """Methods that take a scheme are collective."""

    floors: Sizes = field(default_factory=dict)
    recent_peaks: list[Sizes] = field(default_factory=list)  # newest first

    @property
    def scales(self) -> Sizes:
        return self._at_least(self.recent_peaks[0])

    def note_level(self, reading: Reading) -> None:
        self.floors = self._at_least(
            {n: _SHARE_PAST * v for n, v in reading.contents.peaks.items()}
        )
        self.recent_peaks = [reading.contents.peaks, *self.recent_peaks[:1]]

    def look_ahead(
        self, scheme: PublishedScheme, level: Level, reading: Reading, rate: float, end: float
    ) -> None:
        supplies = _supplies(scheme, level, reading, rate, np.linspace(level.t, end, _TIMES))
        self.floors = self._at_least({name: _SHARE_COMING * one for name, one in supplies.items()})

    def scales_at(
        self, scheme: PublishedScheme, level: Level, reading: Reading, rate: float
    ) -> Sizes:
        """With a new level, which need not be kept. Supplies count only while a species rises."""
        peaks = self._at_least(reading.contents.peaks)
        if all(peaks[name] <= 1.01 * old for name, old in self.scales.items()):
            return peaks
        supplies = _supplies(scheme, level, reading, rate, level.t + _SOON / rate)
        return {name: max(peak, _SHARE_COMING * supplies[name]) for name, peak in peaks.items()}

    def gaps(
        self,
        scheme: PublishedScheme,
        levels: Sequence[Level],
        new: Level,
        scales: Sizes,
        span: float,
    ) -> list[float]:
        """Between each new species and the polynomial through `levels`. `span` is the step at the
        run's rate: a steady species keeps no error, and only passes it on for so long."""
        weights, found = [-1.0, *bdf.extrapolation([level.t for level in levels], new.t)], []
        for one in scheme.model.fields:
            if scales.get(one.name):
                gap = combine(weights, [level.values[one.name] for level in (new, *levels)])
                size = scheme.domain.region(one).nodes.root_mean_square(gap / scales[one.name])
                is_steady = scheme.model.species[one.name].steady
                found.append(_WEIGHT * size * (min(len(levels) * span, 1) if is_steady else 1))
        return found

    def jump(self, scheme: PublishedScheme, old: Level, new: Level, scales: Sizes) -> float:
        """The largest relative change in a value that is given on the boundary."""
        domain, changes = scheme.domain, [0.0]
        for name, species in scheme.model.species.items():
            if species.boundary is not None and scales[name]:
                change = (new.values[name] - old.values[name])[domain.trace] / scales[name]
                changes.append(domain.boundary.nodes.root_mean_square(change))
        return max(changes)

    def pulse_weights(self, model: Model, reading: Reading, rate: float) -> Sizes:
        """What turns the integral in time of each formula into a relative effect."""
        weights = {}
        for name, species in model.species.items():
            settling, scale = relaxation(model, name, reading, rate), self.scales[name] or 1e-100
            weight = (rate / settling if species.steady else 1) / scale
            for kind, factor in {
                "reaction": 1,
                "flux": 1 / reading.depth,
                "boundary": 10 * settling,
            }.items():
                if getattr(species, kind) is not None:
                    weights[f"species.{name}.{kind}"] = weight * factor
        return weights

    def effects(self, model: Model, reading: Reading, rate: float, is_start: bool) -> Sizes:
        """What turns an error in the mean of each formula into a relative one in its species."""
        effects = {}
        for key, weight in self.pulse_weights(model, reading, rate).items():
            name = key.split(".")[1]
            if scale := self.scales[name]:  # but a mean may be far below the largest value
                size = max(abs(reading.contents.means[name]), 0.01 * scale)
                effects[key] = (
                    1 / size if key.endswith(".boundary") else weight * scale / size / rate
                )
        for name, species in model.species.items():
            if is_start and isinstance(species.initial, str):
                size = max(abs(reading.contents.means[name]), 0.01 * self.scales[name])
                effects[f"species.{name}.initial"] = 1 / (size or 1e-30)
        return effects

    def _at_least(self, found: Sizes) -> Sizes:
        return {name: max(self.floors.get(name, 0.0), size) for name, size in found.items()}


def relaxation(model: Model, name: str, reading: Reading, rate: float) -> float:
    """About how fast the species follows its sources. `rate` is the run's own."""
    species = model.species[name]
    return species.diffusion / (reading.dim * reading.depth) ** 2 + (0 if species.steady else rate)


def _supplies(
    scheme: PublishedScheme, level: Level, reading: Reading, rate: float, times: Floats
) -> Sizes:
    """The level to which each species' formulas would bring it, at the most, at these times."""
    domain, model = scheme.domain, scheme.model
    found = dict.fromkeys(model.species, 0.0)
    for key, quantity in model.quantities.items():
        if not key.endswith((".reaction", ".flux", ".boundary")):
            continue
        (_, name, kind), on = key.split("."), model.lives_on(key)
        nodes = (domain.bulk if on == "bulk" else domain.boundary).nodes
        rows = rows_for(quantity, on, domain, model, level.values, nodes.sample(_NODES))
        moments = times if quantity.uses("t") else times[[0, -1]]
        rows = np.repeat(rows[:, None], len(moments), axis=1)
        settling = relaxation(model, name, reading, rate)
        drain: Any = {"reaction": settling, "flux": settling * reading.depth, "boundary": 1}[kind]
        values = quantity.values(rows, moments)
        if name in quantity.extras:
            nudge = 1e-6 * np.abs(values) / drain + 1e-300
            rows[..., domain.dim + quantity.extras.index(name)] += nudge
            drain = drain + np.abs(quantity.values(rows, moments) - values) / nudge
        reach = np.nan_to_num(np.abs(values) / drain, posinf=0).max(axis=1)
        if kind != "boundary" and not model.species[name].steady:  # a dose may be too brief for it
            amounts = np.nan_to_num(np.abs(values[:, 1:]), posinf=0) @ np.diff(moments)
            reach = np.minimum(reach, amounts / (reading.depth if kind == "flux" else 1))
        found[name] = max(found[name], float(reach.max(initial=0)))
    largest = np.max(domain.comm.allgather(list(found.values())), axis=0)
    return dict(zip(found, largest.tolist(), strict=True))
