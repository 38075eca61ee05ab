"""The solution at past times, and what a step takes from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Floats, Ints, dot, tangential
from ..settings.limits import Limits
from . import bdf

GUESS_LEVELS = 5


def _field(name: str) -> Any:
    return property(lambda level: level.values[name])


@dataclass(frozen=True, eq=False)
class Level:
    """The solution at one time: each of the model's fields, at the nodes that this rank owns.

    A variable is an array of one number, on every rank. Of those that follow from the rest, a level
    has only the integrals that act on the solution.
    """

    t: float
    values: dict[str, Floats]
    limits: Mapping[str, Limits] = field(default_factory=dict)  # of all that formulas may use

    position, pressure, velocity = _field("position"), _field("pressure"), _field("velocity")
    normal, curvature = _field("normal"), _field("curvature")

    def changed(self, values: Mapping[str, Floats]) -> "Level":
        """With these fields added or replaced."""
        return Level(self.t, {**self.values, **values}, self.limits)


def shifted(levels: Sequence[Level], changes: Mapping[str, Floats]) -> list[Level]:
    """All with the same changes, so that no step takes those for a change in time."""
    return [v.changed({n: v.values[n] + one for n, one in changes.items()}) for v in levels]


def combine(weights: Sequence[float], fields: Sequence[Floats]) -> Floats:
    total = weights[0] * fields[0]
    for weight, values in zip(weights[1:], fields[1:], strict=False):
        total += weight * values
    return total


class Past:
    """The levels, newest first, as a step of some order to time `t` sees them.

    `pace` is the model's own rate, at which the tumour grows or dies. The solver has no other.
    `depth` is the volume over the area. A step that is taken again on another mesh `repeats` a
    level, and its nodes slide as they did there.
    """

    def __init__(
        self,
        levels: Sequence[Level],
        t: float,
        order: int,
        pace: float,
        depth: float,
        repeats: Level | None = None,
    ) -> None:
        self.t, self.step, self._levels, self.repeats = t, t - levels[0].t, levels, repeats
        self.pace, self.depth, self.limits = pace, depth, levels[0].limits
        self._extrapolated: dict[str, Floats] = {}
        times = [level.t for level in levels]
        self._extrapolation = bdf.extrapolation(times[:order], t)
        self.lead, self._memory = bdf.derivative(times[:order], t)
        self._guess = self._calm_guess = bdf.extrapolation(times[:GUESS_LEVELS], t)
        if order <= 2 and len(times) >= GUESS_LEVELS:
            self._calm_guess = bdf.smoothed_extrapolation(times[:GUESS_LEVELS], t)

    def latest(self, name: str) -> Floats:
        return self._levels[0].values[name]

    def extrapolated(self, name: str) -> Floats:
        """The paper's value with a tilde. Do not write to it."""
        if name not in self._extrapolated:
            self._extrapolated[name] = self._combine(self._extrapolation, name)
        return self._extrapolated[name]

    def memory(self, name: str) -> Floats:
        """The time derivative of a field is `lead` times its new value, less this."""
        return self._combine(self._memory, name)

    def slide_memory(self, trace: Ints) -> Floats:
        """The `memory` of the nodes' velocity along the boundary."""
        levels = self._levels[: len(self._memory)]
        return combine(self._memory, [tangential(v.velocity[trace], v.normal) for v in levels])

    def moved(self, velocity: Floats) -> Floats:
        """The new position. It is a sum of shifts, since rounded weights would drift it."""
        now, *earlier = (level.position for level in self._levels[: len(self._memory)])
        shifts = [velocity, *(position - now for position in earlier)]
        return now + combine([weight / self.lead for weight in (1.0, *self._memory[1:])], shifts)

    def lag(self, trace: Ints) -> Floats:
        """The new boundary lies this far outside the extrapolated one, and V/`lead` further."""
        pairs = zip(self._memory, self._extrapolation, strict=False)
        weights = [memory / self.lead - extrapolation for memory, extrapolation in pairs]
        shift = combine(weights, [level.position.take(trace, axis=0) for level in self._levels])
        return dot(shift, self.extrapolated("normal"))

    def guess(self, name: str, changes_fast: bool = False) -> Floats:
        """A start for an iterative solver. Steps of low order are short, so that a guess is mostly
        off by the noise that the last solves left, unless the field `changes_fast`."""
        return self._combine(self._guess if changes_fast else self._calm_guess, name)

    def _combine(self, weights: Sequence[float], name: str) -> Floats:
        return combine(weights, [level.values[name] for level in self._levels])
