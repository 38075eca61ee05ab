"""From a fit's errors to the draws of its forecast, and to the ensemble that it has already run."""

import numpy as np

from ...arrays import TINY, Floats
from ..forecasting.draws import Draw, Draws
from ..forecasting.ensemble import NUMERICS, OUTLINE, PARAMETERS, Ensemble, Pair, Source
from .errors import Error, Errors
from .probing import Probe
from .search import ScanSearch

_ENDS = (2.0, 1.0, 0.5)  # standard deviations at which a wide axis is run, until one does not fail
_BENT = 1.5  # standard errors of a key


class Sources:
    """An axis that is wider than the secants reach is run at both its ends.

    `bent` is a key whose interval is then seen not to hold, and `is_at_an_edge` says that runs fail
    within an interval.
    """

    def __init__(self, search: ScanSearch, errors: Errors) -> None:
        self._search, self._errors, secants = search, errors, search.secants
        self._probes = [
            Probe(Draw(PARAMETERS, step, search.working), secants.centre, run)
            if np.isfinite(run.misfits).all()
            else Probe(Draw(PARAMETERS, step, search.working), secants.centre, secants.centre)
            for step, run in zip(secants.steps, secants.neighbours, strict=True)
        ]
        self.bent: int | None = None
        self.is_at_an_edge = False
        axes, self._narrowing = errors.axes()
        ends = self._ends([i for i, one in enumerate(axes) if not secants.reach(2 * one)], axes)
        self._sources: list[tuple[str, Error, Error]] = []
        for i, axis in enumerate(axes):
            up, down = (ends.get((i, way), Error(None, 0, way * axis)) for way in (1, -1))
            self._sources.append((PARAMETERS, up, down))
        unfinished = Error(None, 0, search.step())
        own = {OUTLINE: [*errors.outlines, errors.bias], NUMERICS: [*errors.numerics, unfinished]}
        for kind, some in own.items():
            for probe, weight, shift in some:
                up = Error(probe, weight, self._narrowing @ shift)
                self._sources.append((kind, up, Error(probe, -weight, -up.shift)))
        used = {id(one.probe): one.probe for _, *both in self._sources for one in both}
        self._probes += filter(None, used.values())

    def draws(self) -> Draws:
        search, keys = self._search, self._search.keys
        return Draws(
            keys.names,
            keys.values(search.x),
            keys.positive,
            search.working,
            [probe.draw for probe in self._probes],
            [Source(kind, self._row(up), self._row(down)) for kind, up, down in self._sources],
            self._errors.freedom,
        )

    def ensemble(self) -> Ensemble:
        draws, schedule = self.draws(), self._search.schedule
        pairs = [Pair(one.draw.kind, one.base.detail, one.varied.detail) for one in self._probes]
        best, times = self._search.point.runs[0].detail, (schedule.times, schedule.shape_times)
        return Ensemble(best, pairs, draws.sources, draws.freedom, *times)

    def _row(self, error: Error) -> Floats:
        row = error.weight * np.array([probe is error.probe for probe in self._probes], float)
        row[: len(error.shift)] += self._search.secants.multiples(error.shift)
        return row

    def _ends(self, wide: list[int], axes: Floats) -> dict[tuple[int, int], Error]:
        search, x, found = self._search, self._search.secants.x, {}
        due = [(i, way) for i in wide for way in (1, -1)]
        for size in _ENDS:
            shifts = [self._within_bounds(x, size * way * axes[i]) for i, way in due]
            runs = search.run([(x + shift, search.working) for shift in shifts])
            for end, shift, run in zip(due, shifts, runs, strict=True):
                if np.isfinite(run.misfits).all():
                    probe = Probe(
                        Draw(PARAMETERS, shift, search.working), search.secants.centre, run
                    )
                    found[end] = self._end(probe, size)
            due = [end for end in due if end not in found]
            self.is_at_an_edge |= bool(due)
        return found

    def _within_bounds(self, x: Floats, shift: Floats) -> Floats:
        allowed = self._search.keys.confined(x + shift) - x
        return shift * np.min(
            np.abs(allowed) / np.abs(shift).clip(TINY), where=shift != 0, initial=1
        )

    def _end(self, probe: Probe, size: float) -> Error:
        """The other keys take it back to the data. If they cannot, it lies further out."""
        errors = self._errors
        missed = probe.change - errors.jacobian @ probe.draw.shift
        back = self._narrowing @ errors.response(missed)
        bends = np.abs(back) / np.linalg.norm(np.c_[errors.noise, errors.systematic] + TINY, axis=1)
        if bends.max() > _BENT:
            self.bent = int(bends.argmax())
        size *= max(float(np.linalg.norm(errors.left_of(missed))) / (errors.leftover + TINY), 1)
        return Error(probe, 1 / size, back / size)
