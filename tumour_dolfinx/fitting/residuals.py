"""A case and its data, as a function from values of the free keys to the misfits."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..batches.workers import Workers, one_by_one
from ..case.case import Case
from ..case.template import CaseLike, Template
from ..errors import InputError, TumourWarning
from ..meshing.sizing import equivalent_radius
from ..settings.checks import Checks
from .ball.equations import stays_a_ball
from .request import read_request
from .scans import read_scan, scale_of
from .sizes import read_sizes, size_of
from .trial import Prediction, Trial
from .unknowns import Unknowns

# Neighbouring points of a segmentation err together, so they are far from independent.
SCAN_COUNTS_AS = 30


class Residuals:
    """`residuals(values)` gives the model less the data, for an optimiser or a sampler of your own.

    The arguments are those of `fit`. First comes a residual for each size, in the data's units.
    Each scan then adds signed distances, weighted so that it counts as 30 sizes. All are NaN if the
    run fails, and a warning then says why, once for each reason. A call runs on its own process,
    and does not communicate.

    Attributes:
        keys: The free keys, in the order of the values.
        guess: Their values in the case.
        failure: Why the last call gave NaN, or None.
    """

    def __init__(self, case: CaseLike, *, overrides: Iterable[str] = (), **fit: Any) -> None:
        self._template = template = Template(case, overrides)
        with Checks() as check:
            with check.gathering():
                self.request = read_request(template.tables.get("fit", {}), fit, template.folder)
            run = template.tables.get("run", {})
            has_end = not isinstance(run, dict) or run.get("end") is not None
            first = template.case({} if has_end else {"run.end": 1e-9})
        with Checks() as check:
            with check.gathering():
                self.unknowns = Unknowns.of(self.request.free, first)
            self.sizes = read_sizes(self.request) if self.request.data else None
        self.keys, self.guess = self.unknowns.keys, self.unknowns.guess
        self.scans = [read_scan(scan, first.shape) for scan in self.request.scans]
        self.dim, self.units, self.scale = first.shape.dim, first.model.units, scale_of(first.shape)
        self.rows = len(self.sizes.t) if self.sizes else 0
        self.count = self.rows + SCAN_COUNTS_AS * len(self.scans)
        if self.count <= len(self.keys):
            raise InputError(
                f"fit.data has {self.rows} sizes, which are too few for the {len(self.keys)} keys "
                "in fit.free. Give more sizes than keys."
            )
        self._scan_times = [scan.t - self.request.start for scan in self.scans]
        self._size_times = self.sizes.t - self.request.start if self.sizes else np.empty(0)
        self.times = np.unique([*self._size_times, *self._scan_times])
        self.end = max(float(self.times[-1]), first.run.end)
        self.by_ball = stays_a_ball(first) and not self.scans
        self.tolerance = first.numerics.tolerance
        self.failure: str | None = None
        self._said: set[str] = set()  # the warnings so far, without their numbers
        self._set_scales()

    def __call__(self, values: Sequence[float] | Floats | Mapping[str, float]) -> Floats:
        if isinstance(values, Mapping):
            with Checks() as check:
                given = check.keys(values, self.keys)
            values = [
                given.get(key, guess) for key, guess in zip(self.keys, self.guess, strict=True)
            ]
        if np.shape(values) != self.guess.shape:
            raise InputError(f"Give one value for each of {', '.join(self.keys)}.")
        (prediction,) = self.predict([np.asarray(values, dtype=float)], one_by_one)
        doubts = (
            [f"The residuals are NaN: {prediction}."]
            if isinstance(prediction, str)
            else prediction.warnings
        )
        self.failure = prediction if isinstance(prediction, str) else None
        for doubt in doubts:
            if (kind := re.sub(r"[-+.\de]*\d", "", doubt)) not in self._said:
                self._said.add(kind)
                warnings.warn(doubt, TumourWarning, stacklevel=2)
        return self.of(prediction)

    def case(self, values: Floats) -> Case:
        settings = dict(zip(self.keys, map(float, values), strict=True))
        with warnings.catch_warnings(action="ignore", category=TumourWarning):  # given once already
            return self._template.case(settings | {"run.end": self.end})

    def predict(
        self, trials: Sequence[Floats], workers: Workers, times: Floats | None = None
    ) -> list[Prediction | str]:
        """For each set of values, at the data's times or at others. A failure is its reason."""
        found: dict[int, Prediction | str] = {}
        jobs: dict[int, Trial] = {}
        times, scan_times = (self.times, self._scan_times) if times is None else (times, [])
        for index, values in enumerate(trials):
            try:
                jobs[index] = Trial(self.case(values), times, scan_times, self.by_ball)
            except InputError as error:
                found[index] = str(error).rstrip(".")
        run = one_by_one if self.by_ball else workers  # a ball takes less than a new process
        found |= {list(jobs)[place]: answer for place, answer in run(list(jobs.values()))}
        return [found[index] for index in range(len(trials))]

    def of(self, prediction: Prediction | str) -> Floats:
        if isinstance(prediction, str):
            return np.full(self.rows + sum(len(scan.probes) for scan in self.scans), np.nan)
        parts = [
            self._size_for_a_length * np.sqrt(SCAN_COUNTS_AS * scan.shares) * scan.distances(ours)
            for scan, ours in zip(self.scans, prediction.boundaries, strict=True)
        ]
        if self.sizes:
            volumes = prediction.volumes[np.searchsorted(self.times, self._size_times)]
            parts.insert(0, size_of(volumes, self.sizes.kind, self.dim) - self.sizes.values)
        return np.concatenate(parts)

    def _set_scales(self) -> None:
        """`typical` is what a residual would change by, if the radius changed by its own length."""
        if self.sizes is None:
            volume = np.array([scan.volume for scan in self.scans])
            self.typical = float(size_of(volume, "radius", self.dim).mean())
            self._size_for_a_length = 1.0
            return
        mean = float(self.sizes.values.mean())
        if self.sizes.kind == "volume":
            self.typical = self.dim * mean
            radius = equivalent_radius(mean, self.dim)
        else:
            self.typical, radius = mean, mean / (2 if self.sizes.kind == "diameter" else 1)
        self._size_for_a_length = self.typical / radius
