"""Collocation at Chebyshev's points, by Newton's method with a fixed matrix.

With no grid, a rate at many times costs no more than one at a single time. An iteration takes all
of a step's points at once, and so does the work of many steps of another method.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ...arrays import TINY, Floats
from ...errors import RunStopped

_COUNT = 16
_DEGREES = np.arange(_COUNT)
_POINTS = -np.cos(np.pi * _DEGREES / (_COUNT - 1))
_WAY = (1 + _POINTS) / 2
_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _COUNT - 1))  # from values at the points
_INTEGRAL = chebyshev.chebvander(_POINTS, _COUNT) @ chebyshev.chebint(_SERIES, lbnd=-1) / 2
_INTEGRAL[0] = 0
_TAIL = _SERIES[-3:]  # it shows what a polynomial cannot follow, such as a jump or a kink
# Near a turning point, a state may just enter a window that no chord between the points meets.
_BETWEEN = np.linspace(0, 1, 257)[1:-1]
_TO_BETWEEN = chebyshev.chebvander(2 * _BETWEEN - 1, _COUNT - 1) @ _SERIES
_ITERATIONS = 16
_NUDGE = 1e-7  # relative, for a difference quotient
_LANDING = 0.75  # of the least radius; the rates are smooth down to half of it
_MOST_CHANGE = 4  # of a piece's length
_MOST_PIECES, _MOST_FAILURES = 100, 12  # in a span; beyond these, a multistep method is faster


class Unsuited(Exception):
    """The equations are rough, or a radius dips to 0 and rises again."""


class Collocation:
    """From the time 0 to `span`. `rate` takes times and states with a leading axis. An error
    counts against `accuracy` × (`floors` + |state|). If it `shows_points`, each point of a piece
    is a step, for those who watch the path, and the rates between them are checked too. A
    piece may end with a radius just below `least`, at which a ball has vanished."""

    def __init__(
        self,
        rate: Callable[[Floats, Floats], Floats],
        state: Floats,
        span: float,
        errors: tuple[Floats, Floats],
        lengths: tuple[float, float],
        least: Floats,
        shows_points: bool,
    ) -> None:
        self._rate, self._span, self._least = rate, span, least
        self._accuracy, self._floors = errors
        self.length, self._longest = lengths  # of the next piece
        self.t, self.state, self._stride = 0.0, state, 1 if shows_points else _COUNT - 1
        self._point, self._pieces, self._failures = _COUNT - 1, 0, 0

    @property
    def is_over(self) -> bool:
        return self.t == self._span

    def step(self) -> bool:
        if self._point == _COUNT - 1:
            self._next_piece()
        self._point += self._stride
        self.t, self.state = float(self._times[self._point]), self._states[self._point]
        return True

    def at(self, times: Floats) -> Floats:
        start, end = self._times[0], self._times[-1]
        angles = np.arccos(np.clip(2 * (times - start) / (end - start) - 1, -1, 1))
        weights = np.cos(angles[:, None] * _DEGREES) @ _SERIES
        return _interpolated(self._states, weights)

    def _next_piece(self) -> None:
        rest, sizes = self._span - self.t, self._floors + np.abs(self.state).max(axis=0)
        (slopes, lasting), self._pieces = self._slopes(sizes), self._pieces + 1
        while True:
            if self._failures > _MOST_FAILURES or self._pieces > _MOST_PIECES:
                raise Unsuited
            wanted = min(self.length, self._longest, lasting)
            length = rest / np.ceil(rest / wanted * 0.99) if wanted < lasting else min(wanted, rest)
            self._times = self.t + length * _WAY
            if length == rest:
                self._times[-1] = self._span
            try:
                error = self._iterate(length, slopes, sizes)
            except (RunStopped, np.linalg.LinAlgError):  # an iterate may stray
                error = np.inf
            factor = min(0.9 / (error + TINY) ** (1 / _COUNT), _MOST_CHANGE)
            if error <= 1:
                break
            self.length = length * min(max(1 / _MOST_CHANGE, factor), 0.7)
            self._failures += 1
        are_gone = self._states[..., -1:] < self._least
        if (are_gone & ~are_gone[-1]).any():
            raise Unsuited
        # A piece that the span has cut short says nothing against a longer one.
        self.length = max(length * factor, wanted) if factor > 1 else length * factor
        self._point = 0

    def _slopes(self, sizes: Floats) -> tuple[Floats, float]:
        """Of the first ball's rates in each number of its state, all over their `sizes`. Rounding
        would otherwise leak from the large numbers into a trace.

        Also how long a ball would last at its present speed. The rates have a kink beyond that.
        """
        shifts = np.eye(len(sizes) + 1, len(sizes), -1) * (_NUDGE * sizes)
        rates = self._rate(np.full((1, 1, 1), self.t), self.state + shifts[:, None])
        left = self.state[:, -1] - _LANDING * self._least[:, 0]
        lasting = 1 / max(np.max(-rates[0, :, -1] / left), TINY)
        return ((rates[1:, 0] - rates[0, 0]) / sizes).T / _NUDGE, float(lasting)

    def _iterate(self, length: float, slopes: Floats, sizes: Floats) -> float:
        """The error over what is allowed."""
        first, times, integral = self.state, self._times[:, None, None], length * _INTEGRAL
        states, count = np.repeat(first[None], _COUNT, axis=0), _COUNT * len(sizes)
        matrix = np.eye(count) - (integral[:, None, :, None] * slopes[:, None]).reshape(count, -1)
        inverse = np.linalg.inv(matrix)
        for _ in range(_ITERATIONS):
            rates, tried = self._rate(times, states).reshape(_COUNT, -1), states
            gaps = first - states + (integral @ rates).reshape(states.shape)
            changes = inverse @ (gaps / sizes).transpose(0, 2, 1).reshape(count, -1)
            states = states + sizes * changes.reshape(_COUNT, len(sizes), -1).transpose(0, 2, 1)
            allowed = self._accuracy * (self._floors + np.abs(states).max(axis=0))
            # The gaps decide, since a slope across a jump would make the changes look small.
            if (np.abs(gaps) <= allowed).all():
                states[0], self._states = first, states
                errors = _TAIL @ rates
                if self._stride == 1:  # these add to it, since a linear rate has none
                    errors = np.vstack([errors, self._defects(length, tried, rates)])
                return length * float((np.abs(errors) / allowed.ravel()).max())
        return np.inf

    def _defects(self, length: float, states: Floats, rates: Floats) -> Floats:
        """How far the rates between the points are from the polynomial through them."""
        times = self.t + length * _BETWEEN[:, None, None]
        found = self._rate(times, _interpolated(states, _TO_BETWEEN))
        return found.reshape(len(_BETWEEN), -1) - _TO_BETWEEN @ rates


def _interpolated(states: Floats, weights: Floats) -> Floats:
    """What does not change keeps every digit."""
    changes = (states - states[0]).reshape(_COUNT, -1)
    return states[0] + (weights @ changes).reshape(-1, *states.shape[1:])
