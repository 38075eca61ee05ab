"""A case and its data, as a function from values of the free keys to the misfits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..case.case import Case
from ..case.template import CaseLike
from ..errors import InputError, warn
from ..errors.public import public
from ..meshing.sizing import unit_volume
from ..settings.checks import Checks
from .doubts import without_numbers
from .experiment import Experiment
from .observations import SIZES
from .runs import Runner, Runs
from .targets import Targets, size_of
from .trial import length_power

_SCAN_COUNTS_AS = 30  # sizes


@public
class Residuals:
    """`residuals(values)` gives the model less the data, for an optimiser or a sampler of your own.

    The arguments are those of `fit`. First comes a residual for each measured value that is not
    held out, in the table's order. It is in the data's units, or with log noise a difference of
    logarithms, and it is 0 where a bound is kept. Each scan then adds signed distances, weighted
    so that it counts as 30 sizes. All are NaN if a run fails, and a warning then says why, once
    for each reason. A call runs on its own process, and does not communicate.

    A key of `each` or `population` takes one value for all `subjects`, or a list with one for each.

    Attributes:
        keys: The free keys, in the order of the values.
        guess: Their values in the case.
        subjects: The subjects' names.
        failure: Why the last call gave NaN, or None.
    """

    def __init__(self, case: CaseLike, *, overrides: Iterable[str] = (), **fit: Any) -> None:
        self.experiment = experiment = Experiment(case, overrides, fit)
        self.keys, self.guess = experiment.keys.names, experiment.keys.guess.copy()
        self.subjects = [one.name for one in experiment.observations.subjects]
        self.sizes = experiment.fitted if experiment.request.layout else None
        self.rows, self.scans = len(experiment.fitted.t), experiment.scans
        self.targets = Targets(experiment, experiment.fitted, experiment.request.is_log, self.scans)
        self.failure: str | None = None
        self._said: set[str] = set()  # the warnings so far, without their numbers

    def __call__(self, values: Sequence[Any] | Floats | Mapping[str, Any]) -> Floats:
        table, targets = self._by_series(values), self.targets
        runs = Runs(self.experiment, targets, Runner()).run(range(len(table)), table)
        self.failure = next((run.detail for run in runs if isinstance(run.detail, str)), None)
        misfits = targets.rows.excess(np.concatenate([run.misfits for run in runs]))
        if self.failure is None:
            doubts = [doubt for run in runs for doubt in run.detail.warnings]
        else:
            doubts, misfits = [f"The residuals are NaN: {self.failure}."], misfits * np.nan
        for doubt in doubts:
            if (kind := without_numbers(doubt)) not in self._said:
                self._said.add(kind)
                warn(doubt)
        distances = [
            misfits[some] * self._size_for_a_length * (_SCAN_COUNTS_AS / basis.shape[1]) ** 0.5
            for some, basis in targets.rows.patterns
        ]
        return np.concatenate([targets.in_table_order(misfits), *distances])

    @property
    def _size_for_a_length(self) -> float:
        """The change in the table's size, when the radius changes by 1."""
        found, dim = self.experiment.fitted, self.experiment.dim
        if not (found.quantities and found.kind in SIZES):
            return 1.0
        size = found.values[found.quantity == 0].mean()
        ratio = size / size_of(np.array(unit_volume(dim)), found.kind, dim)
        return float(self.targets.rows.typical[0] / ratio ** (1 / length_power(found.kind, dim)))

    def case(self, values: Floats) -> Case:
        """With one value for each key."""
        return self.experiment.common_case(values)

    def _by_series(self, values: Any) -> Floats:
        if isinstance(values, Mapping):
            with Checks() as check:
                given = check.keys(values, self.keys)
            values = [given.get(key, one) for key, one in zip(self.keys, self.guess, strict=True)]
        count, own = len(self.experiment.series), self.experiment.keys.own
        shapes = list(map(np.shape, values)) if np.iterable(values) else []
        if len(shapes) != len(self.keys) or not all(
            shape == () or (is_own and shape == (count,))
            for shape, is_own in zip(shapes, own, strict=True)
        ):
            more = f" A key of each or population may have {count}." if own.any() else ""
            raise InputError(f"Give one value for each of {', '.join(self.keys)}.{more}")
        return np.column_stack([np.full(count, one, float) for one in values])
