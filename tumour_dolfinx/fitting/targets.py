"""What each run is compared with, and its misfits."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..meshing.sizing import unit_volume
from .estimation.rows import Rows
from .experiment import Experiment, by_label
from .observations import SIZES, Observations
from .scans import Scan
from .trial import Prediction, length_power

_LEAST = 1e-3  # of the least value: below it the logarithm goes on along its tangent


def size_of(volume: Floats, kind: str, dim: int) -> Floats:
    """A radius or a diameter is that of the ball with this volume."""
    if kind == "volume":
        return volume
    return (volume / unit_volume(dim)) ** (1 / dim) * (2 if kind == "diameter" else 1)


def columns_of(prediction: Prediction, names: Sequence[str], dim: int) -> Floats:
    """A row for each of these quantities."""
    volume = prediction.history["volume"]
    rows = [size_of(volume, one, dim) if one in SIZES else prediction.history[one] for one in names]
    return np.reshape(rows, (-1, len(volume)))


class Targets:
    """Some observations, in the order of their series, and then the probes of any scans.

    `series` are those of the experiment that have any. `order` gives each row's observation.
    Runs also give their history at `more_times`, and after the scans' boundaries, those at
    `more_shapes`. Each scan is a group of rows of its own.
    """

    def __init__(
        self,
        experiment: Experiment,
        found: Observations,
        is_log: bool = False,
        scans: Sequence[Scan] = (),
        more_times: Sequence[float] = (),
        more_shapes: Sequence[float] = (),
    ) -> None:
        self.observations, self.is_log, self.scans = found, is_log, scans
        self._dim, start = experiment.dim, experiment.request.start
        labels = experiment.series_of[found.subject]
        self.members = by_label(labels) or [np.empty(0, int)]
        self.series = np.unique(labels).tolist() or [0]
        self.order = np.concatenate(self.members)
        self.scan_times = [scan.t - start for scan in scans]
        self._t = found.t - start
        self.shape_times = [*self.scan_times, *more_shapes]
        self.times = [
            np.unique([*self._t[some], *self.shape_times, *more_times]) for some in self.members
        ]
        whole = experiment.observations
        self._floors = np.array(
            [_LEAST * whole.values[whole.quantity == i].min() for i in range(len(whole.quantities))]
        )
        self.rows = self._rows()

    def values(self, index: int, prediction: Prediction) -> Floats:
        """The model's, for the observations of one of the `series`."""
        found, some = self.observations, self.members[index]
        places = np.searchsorted(self.times[index], self._t[some])
        return columns_of(prediction, found.quantities, self._dim)[found.quantity[some], places]

    def misfits_of(self, index: int, values: Floats) -> Floats:
        found, some = self.observations, self.members[index]
        if not self.is_log:
            return values - found.values[some]
        floors = self._floors[found.quantity[some]]
        logs = np.log(np.maximum(values, floors)) + np.minimum(values / floors - 1, 0)
        return logs - np.log(found.values[some])

    def misfits(self, index: int, prediction: Prediction | str) -> Floats:
        if not isinstance(prediction, str):
            distances = map(Scan.misfits, self.scans, prediction.boundaries)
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
        scans, sizes = self.scans, [len(scan.probes) for scan in self.scans]
        ends = np.cumsum([len(order), *sizes])

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(values, (0, sum(sizes)))

        is_absent = has_size & (found.quantity == 0) & (found.values == 0) & (found.sides == 0)
        return Rows(
            padded(np.repeat(np.arange(len(self.members)), list(map(len, self.members)))),
            np.r_[found.quantity[order], len(typical) + np.arange(len(scans)).repeat(sizes)],
            padded(found.sides[order]),
            np.concatenate(
                [np.ones(len(order)), *(s.count * s.shares * s.is_sharp for s in scans)]
            ),
            padded(found.values[order] * (not self.is_log)),
            padded(is_absent[order]),
            np.array(typical + [scan.radius for scan in scans]),
            patterns=[(slice(*ends[i : i + 2]), scan.patterns) for i, scan in enumerate(scans)],
            least_noise=np.array([0] * len(typical) + [scan.least_noise for scan in scans]),
        )

    def _typical(self, quantity: int) -> float:
        """What it would change by, if the radius changed by its own length."""
        found = self.observations
        power = max(length_power(found.quantities[quantity], self._dim), 1)
        values = np.abs(found.values[found.quantity == quantity])
        return power * (float(values.mean()) if values.any() and not self.is_log else 1.0)
