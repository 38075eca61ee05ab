"""The runs that span what a fit leaves open. They are stored with it, and run to any later time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...shapes.preparation.redrawing import OutlineError
from ..trial import Prediction, Variant
from .ensemble import KINDS, NUMERICS, OUTLINE, PARAMETERS, Ensemble, Pair, Source
from .schedule import Schedule, Wanted

_NAMES = {PARAMETERS: "other values", OUTLINE: "other first outlines", NUMERICS: "other meshes"}


class BestRunStops(Exception):
    """It holds the reason."""


class Draw(NamedTuple):
    kind: str
    shift: Floats  # of the keys' coordinates
    variant: Variant

    def stand_ins(self) -> list[tuple[float, "Draw"]]:
        """For a draw whose run fails. What each changes is to be multiplied by its number."""
        if self.kind == PARAMETERS:
            return [(1 / way, self._replace(shift=way * self.shift)) for way in (0.5, -1, -0.5)]
        if outline := self.variant.outline:
            others = [outline._replace(seed=outline.seed + more) for more in (100, 200)]
            return [(1, self._replace(variant=self.variant._replace(outline=o))) for o in others]
        # Other meshes may have better luck.
        tolerance = self.variant.tolerance and 0.8 * self.variant.tolerance
        return [(1, self._replace(variant=self.variant._replace(tolerance=tolerance)))]


@dataclass(frozen=True)
class Draws:
    """Each draw is compared with the run of the best `values` at the `working` tolerance."""

    keys: list[str]
    values: Floats
    positive: Mask  # the keys whose coordinate is their logarithm
    working: Variant
    draws: list[Draw]
    sources: list[Source]
    freedom: float

    def run(self, schedule: Schedule, tolerance: float) -> tuple[Ensemble, list[str]]:
        """`tolerance` is the case's own. It also returns warnings."""
        first = [Draw(NUMERICS, 0 * self.values, one) for one in (Variant(tolerance), self.working)]
        runs = _Runs(self, schedule)
        best, base, *varied = runs([*first, *self.draws])
        if isinstance(best, str) or isinstance(base, str):
            again = zip((best, base), runs([one.stand_ins()[0][1] for one in first]), strict=True)
            best, base = (new if isinstance(old, str) else old for old, new in again)
        if isinstance(best, str) or isinstance(base, str):
            raise BestRunStops(best if isinstance(best, str) else base)
        reasons = {i: one for i, one in enumerate(varied) if isinstance(one, str)}
        factors, stand_ins = np.ones(len(varied)), {i: self.draws[i].stand_ins() for i in reasons}
        while due := [i for i, left in stand_ins.items() if left and isinstance(varied[i], str)]:
            factors[due], others = zip(*(stand_ins[i].pop(0) for i in due), strict=True)
            for i, run in zip(due, runs(list(others)), strict=True):
                varied[i] = run
        pairs = [
            Pair(draw.kind, base, base if isinstance(run, str) else run)
            for draw, run in zip(self.draws, varied, strict=True)
        ]
        is_lost = np.array([pair.varied is base for pair in pairs])
        sources = self._without(is_lost, factors)
        ensemble = Ensemble(
            best, pairs, sources, self.freedom, schedule.times, schedule.shape_times
        )
        return ensemble, self._doubts(reasons, is_lost)

    def _without(self, is_lost: Mask, factors: Floats) -> list[Source]:
        """The outlines that are left count for those that are lost."""
        is_outline = np.array([draw.kind == OUTLINE for draw in self.draws])
        weight = (is_outline.sum() / max(np.sum(is_outline & ~is_lost), 1)) ** 0.5
        return [
            Source(kind, *np.array([up, down]) * factors * (weight if up[is_outline].any() else 1))
            for kind, up, down in self.sources
            if not up[is_lost & is_outline].any()
        ]

    def _doubts(self, reasons: dict[int, str], is_lost: Mask) -> list[str]:
        found = []
        for kind in KINDS:
            own = [i for i, draw in enumerate(self.draws) if draw.kind == kind]
            if (lost := [i for i in own if is_lost[i]]) and (
                kind != OUTLINE or 2 * len(lost) > len(own)
            ):
                found.append(
                    f"The forecast is surer than it should be, since runs with {_NAMES[kind]} "
                    f"stop: {reasons[lost[0]]}."
                )
        return found

    def table(self) -> dict[str, Any]:
        return {
            "keys": self.keys,
            "values": self.values.tolist(),
            "positive": self.positive.tolist(),
            "tolerance": self.working.tolerance,
            "runs": [
                {"kind": kind, "shift": shift.tolist(), **variant._asdict()}
                | {"outline": variant.outline and variant.outline._asdict()}
                for kind, shift, variant in self.draws
            ],
            "sources": [
                {"kind": kind, "up": up.tolist(), "down": down.tolist()}
                for kind, up, down in self.sources
            ],
            "freedom": self.freedom,
        }

    @classmethod
    def of(cls, table: dict[str, Any], name: str) -> "Draws":
        try:
            count, keys = len(table["runs"]), list(map(str, table["keys"]))

            def numbers(given: Any, size: int) -> Floats:
                return np.asarray_chkfinite(given, float).reshape(size)

            def kind(one: dict[str, Any]) -> str:
                return KINDS[KINDS.index(one["kind"])]

            def variant(one: dict[str, Any]) -> Variant:
                outline = one["outline"] and OutlineError(**one["outline"])
                return Variant(float(one["tolerance"]), bool(one["is_twin"]), outline)

            return cls(
                keys,
                numbers(table["values"], len(keys)),
                numbers(table["positive"], len(keys)) > 0,
                Variant(float(table["tolerance"])),
                [Draw(kind(r), numbers(r["shift"], len(keys)), variant(r)) for r in table["runs"]],
                [
                    Source(kind(one), numbers(one["up"], count), numbers(one["down"], count))
                    for one in table["sources"]
                ],
                float(table["freedom"]),
            )
        except (LookupError, TypeError, ValueError):
            raise InputError(f"The entry draws of {name} is damaged. Fit again.") from None


class _Runs:
    """No run is made twice."""

    def __init__(self, draws: Draws, schedule: Schedule) -> None:
        self._draws, self._schedule = draws, schedule
        self._made: dict[tuple[bytes, Variant], Prediction | str] = {}

    def __call__(self, draws: list[Draw]) -> list[Prediction | str]:
        best, positive = self._draws.values, self._draws.positive
        wanted = [
            Wanted(np.where(positive, best * np.exp(shift * positive), best + shift), variant)
            for _, shift, variant in draws
        ]
        names = [(one.values.tobytes(), one.variant) for one in wanted]
        new = {name: one for name, one in zip(names, wanted, strict=True) if name not in self._made}
        self._schedule.runner.expect(len(new))
        self._made |= zip(new, self._schedule.run(list(new.values())), strict=True)
        return [self._made[name] for name in names]
