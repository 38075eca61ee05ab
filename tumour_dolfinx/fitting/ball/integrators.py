"""The methods that integrate a family of balls over a span, and their tolerances.

Each counts from the span's start, which leaves digits for the short steps after a switch.
"""

from enum import Enum, auto
from typing import Any, Protocol

import numpy as np
from scipy.integrate import DOP853, LSODA

from ...arrays import TINY, Floats
from .collocation import Collocation
from .system import VANISHED, BallSystem, Moment

TOLERANCE, FOR_SPECIES = 1e-9, 1e-8  # of a step
_SPECTRAL = 0.1  # of those, for collocation, whose steps span decades
_LOOSEST_DIFFERENCE = 1e-8  # a thousandth of what a relative change of 1e-5 does
_SAMPLES = 20  # at least, over a run


class Method(Enum):
    COLLOCATION = auto()
    EXPLICIT = auto()  # a multistep method starts anew at each dose, which takes too long
    MULTISTEP = auto()


class Integrator(Protocol):
    t: float
    state: Floats
    length: float  # of the next step

    @property
    def is_over(self) -> bool: ...

    def step(self) -> bool:
        """Whether it could."""

    def at(self, times: Floats) -> Floats:
        """The states at these times within the last step."""


def integrator(
    method: Method,
    system: BallSystem,
    first: Moment,
    end: float,
    scales: dict[str, float],
    tolerance: float,
    length: float | None,
) -> Integrator:
    """`length` is that of the first step, if one is known."""
    span, radius, review = end - first.t, float(system.family.radii[0, 0]), system.review
    by_node = [scales[name] for name in system.species] * system.nodes
    floors = np.array([*by_node, *(scales[name] for name in system.variables), 1e-3 * radius])
    accuracy = np.full(len(floors), max(FOR_SPECIES, tolerance))
    accuracy[-1] = tolerance

    def moment(lapse: Any, state: Floats) -> Moment:
        return Moment(np.minimum(first.t + lapse, end), state)

    if method is Method.COLLOCATION:
        # Its points lie at most a tenth of a step apart.
        longest = 10 * review.end / _SAMPLES if review.needs_path else span
        return Collocation(
            lambda lapse, state: system.rate(moment(lapse, state)),
            first.state,
            span,
            (_SPECTRAL * accuracy, floors),
            (length or span, longest),
            VANISHED * system.family.radii,
            review.needs_path,
        )

    rtol, atol = _tolerances(first.state, accuracy, floors)
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, "max_step": review.end / _SAMPLES}
    shape = first.state.shape
    if method is Method.EXPLICIT:
        # Its norm is a mean, in which the small errors of the differences would hide the centre's.
        options |= {"rtol": rtol / np.sqrt(shape[0]), "atol": atol / np.sqrt(shape[0])}
        options["first_step"] = length and min(length, span)
    elif len(floors) > 1:
        # LSODA starts with an explicit method, which would fail on a longer step.
        stable = 1 / (np.abs(system.jacobian(first)).max() + TINY)
        options |= {"lband": system.reach, "uband": system.reach}
        # Nor may it pass the moment at which something runs out.
        rates = -system.rate(first) * np.sign(first.state)
        lasting = np.min(floors / np.maximum(rates, TINY))
        options["first_step"] = min(stable, TOLERANCE**0.5 * min(span, lasting))
        options["jac"] = lambda lapse, y: system.jacobian(moment(lapse, _states(y, shape)))

    def rate(lapse: float, y: Floats) -> Floats:
        return _differences(system.rate(moment(lapse, _states(y, shape))))

    kind = DOP853 if method is Method.EXPLICIT else LSODA
    return _FromScipy(kind(rate, 0, _differences(first.state), span, **options), first.state)


class _FromScipy:
    """It integrates the centre, and each neighbour's difference from it. So the differences have
    tolerances of their own, and stay exact where a rate jumps at a slightly different time."""

    def __init__(self, solver: Any, state: Floats) -> None:
        self._solver, self._curve = solver, None
        self.t, self.state, self.length = 0.0, state, 0.0

    @property
    def is_over(self) -> bool:
        return bool(self._solver.status == "finished")

    def step(self) -> bool:
        solver = self._solver
        has_failed, self._curve = solver.step(), None
        self.t, self.state = solver.t, _states(solver.y, self.state.shape)
        self.length = getattr(solver, "h_abs", 0.0)
        return not has_failed

    def at(self, times: Floats) -> Floats:
        curve = self._curve = self._curve or self._solver.dense_output()
        return np.array([_states(curve(t), self.state.shape) for t in times])


def _tolerances(state: Floats, accuracy: Floats, floors: Floats) -> tuple[Floats, Floats]:
    """The relative and the absolute ones, for `_differences`."""
    rtol, atol = np.empty((2, *state.shape))
    rtol[:], atol[0] = accuracy, accuracy * floors
    atol[1:] = np.minimum(accuracy, _LOOSEST_DIFFERENCE) * np.append(floors[:-1], state[0, -1])
    return rtol.ravel(), atol.ravel()


def _differences(states: Floats) -> Floats:
    found = states - states[0]
    found[0] = states[0]
    return found.ravel()


def _states(differences: Floats, shape: tuple[int, ...]) -> Floats:
    found = differences.reshape(shape).copy()
    found[1:] += found[0]
    return found
