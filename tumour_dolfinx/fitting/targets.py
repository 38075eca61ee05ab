"""What each run is compared with, and its misfits."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..meshing.sizing import unit_volume
from .estimation.rows import Rows
from .experiment import Experiment, by_label
from .observations import SIZES, Observations
from .scans import SCAN_COUNTS_AS, Scan
from .trial import Prediction, length_power

_LEAST = 1e-3  # of the least value: below it the logarithm goes on along its tangent


def size_of(volume: Floats, kind: str, dim: int) -> Floats:
    """A radius or a diameter is that of the ball with this volume."""
    if kind == "volume":
        return volume
    return (volume / unit_volume(dim)) ** (1 / dim) * (2 if kind == "diameter" else 1)


class Targets:
    """Some observations, in the order of their series, and then the probes of any scans.

    `series` are those of the experiment that have any. `order` gives each row's observation.
    """

    def __init__(
        self,
        experiment: Experiment,
        found: Observations,
        is_log: bool = False,
        scans: Sequence[Scan] = (),
    ) -> None:
        self.observations, self.is_log, self.scans = found, is_log, scans
        self._dim, start = experiment.dim, experiment.request.start
        labels = experiment.series_of[found.subject]
        self.members = by_label(labels) or [np.empty(0, int)]
        self.series = np.unique(labels).tolist() or [0]
        self.order = np.concatenate(self.members)
        self.scan_times = [scan.t - start for scan in scans]
        self._t = found.t - start
        self.times = [np.unique([*self._t[some], *self.scan_times]) for some in self.members]
        whole = experiment.observations
        self._floors = np.array(
            [_LEAST * whole.values[whole.quantity == i].min() for i in range(len(whole.quantities))]
        )
        self.rows = self._rows()

    def values(self, index: int, prediction: Prediction) -> Floats:
        """The model's, for the observations of one of the `series`."""
        history, some = prediction.history, self.members[index]
        columns = [
            size_of(history["volume"], name, self._dim) if name in SIZES else history[name]
            for name in self.observations.quantities
        ]
        places = np.searchsorted(self.times[index], self._t[some])
        return np.reshape(columns, (-1, len(self.times[index])))[
            self.observations.quantity[some], places
        ]

    def misfits_of(self, index: int, values: Floats) -> Floats:
        found, some = self.observations, self.members[index]
        if not self.is_log:
            return values - found.values[some]
        floors = self._floors[found.quantity[some]]
        logs = np.log(np.maximum(values, floors)) + np.minimum(values / floors - 1, 0)
        return logs - np.log(found.values[some])

    def misfits(self, index: int, prediction: Prediction | str) -> Floats:
        if not isinstance(prediction, str):
            distances = [
                self._size_for_a_length * np.sqrt(SCAN_COUNTS_AS * one.shares) * one.distances(ours)
                for one, ours in zip(self.scans, prediction.boundaries, strict=True)
            ]
            found = np.concatenate(
                [self.misfits_of(index, self.values(index, prediction)), *distances]
            )
            if np.isfinite(found).all():
                return found
        return np.full(len(self.rows.series[self.rows.slices[index]]), np.nan)

    def in_table_order(self, misfits: Floats) -> Floats:
        """Those of the observations alone."""
        return misfits[np.argsort(self.order)]

    def errors(self, misfits: Floats) -> dict[str, float | None]:
        """The root mean square for each quantity, if it has one. A bound counts by how far it is
        broken."""
        found, excess = self.observations, self.in_table_order(self.rows.excess(misfits))
        own = {name: excess[found.quantity == i] for i, name in enumerate(found.quantities)}
        return {
            name: float(np.mean(one**2) ** 0.5) if len(one) and np.isfinite(one).all() else None
            for name, one in own.items()
        }

    def _rows(self) -> Rows:
        found, order = self.observations, self.order
        typical = [self._typical(i) for i in range(len(found.quantities))]
        has_size = bool(found.quantities) and found.kind in SIZES
        if self.scans:
            volumes = np.array([scan.volume for scan in self.scans])
            radius = float(size_of(volumes, "radius", self._dim).mean())
            typical += [] if has_size else [radius]
            if has_size:  # a scan then shares the noise of that size
                size = found.values[found.quantity == 0].mean()
                ratio = size / size_of(np.array(unit_volume(self._dim)), found.kind, self._dim)
                radius = float(ratio ** (1 / length_power(found.kind, self._dim)))
            self._size_for_a_length = typical[0 if has_size else -1] / radius
        counts = np.concatenate(
            [np.ones(len(order)), *(SCAN_COUNTS_AS * s.shares for s in self.scans)]
        )

        def padded(values: np.ndarray, fill: int = 0) -> np.ndarray:
            return np.pad(values, (0, len(counts) - len(order)), constant_values=fill)

        is_absent = has_size & (found.quantity == 0) & (found.values == 0) & (found.sides == 0)
        return Rows(
            padded(np.repeat(np.arange(len(self.members)), list(map(len, self.members)))),
            padded(found.quantity[order], 0 if has_size else len(typical) - 1),
            padded(found.sides[order]),
            counts,
            padded(found.values[order] * (not self.is_log)),
            padded(is_absent[order]),
            np.array(typical),
        )

    def _typical(self, quantity: int) -> float:
        """What it would change by, if the radius changed by its own length."""
        found = self.observations
        power = max(length_power(found.quantities[quantity], self._dim), 1)
        values = np.abs(found.values[found.quantity == quantity])
        return power * (float(values.mean()) if values.any() and not self.is_log else 1.0)
