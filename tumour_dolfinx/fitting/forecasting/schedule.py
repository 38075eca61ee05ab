"""Runs of one case to the same times, with other values and variants."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...case.template import Template
from ...settings.schedule import SAME_TIME
from ..runs import Runner
from ..trial import Prediction, Trial, Variant

_BUDGETS = 5  # times up to the end, at which boundaries are compared


class Wanted(NamedTuple):
    values: Floats
    variant: Variant


@dataclass(frozen=True)
class Schedule:
    """Times are the model's. The `times` increase, and include the `shape_times`."""

    template: Template
    settings: dict[str, Any]  # that all runs share
    keys: list[str]
    times: Floats
    shape_times: list[float]
    runner: Runner

    def run(self, wanted: Sequence[Wanted]) -> list[Prediction | str]:
        trials = [
            Trial(
                self.template,
                [self.settings | dict(zip(self.keys, one.values.tolist(), strict=True))],
                self.times,
                self.shape_times,
                by_ball=False,
                variant=one.variant,
            )
            for one in wanted
        ]
        return [one for (one,) in self.runner(trials)]


def with_times(given: Sequence[float], more: Sequence[float] | Floats) -> list[float]:
    """In order, and without those of `more` that differ from a given one only by rounding."""
    new = [t for t in map(float, more) if not np.isclose(given, t, 100 * SAME_TIME, 0).any()]
    return sorted({*given, *new})


def budget_times(end: float, given: Sequence[float] = ()) -> list[float]:
    return with_times([*given, end], np.linspace(0, end, _BUDGETS + 1))
