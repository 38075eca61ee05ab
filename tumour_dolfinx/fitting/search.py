"""Least squares, with runs that may fail and whose results are slightly noisy."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats
from ..batches.workers import Workers
from ..driver.progress import Tally
from ..errors import InputError
from .residuals import Residuals
from .trial import Prediction

_BALL_ACCURACY = 1e-6  # relative, of a derivative
_OTHER_STARTS = 6
_MOST_BEND = 3.0
_PATIENCE, _LEAST_GAIN = 6, 1.0  # in so many iterations, χ² must fall by this


class _Crawling(Exception):
    """Along a valley that the data leave open, which has no end."""


class _HandedOver(Exception):
    """At the point that it holds, the ball's own solver has left the run to the full one."""


@dataclass(frozen=True)
class Optimum:
    x: Floats
    misfits: Floats
    jacobian: Floats
    prediction: Prediction
    is_at_an_edge: bool  # of the values for which runs reach their end


class Search:
    def __init__(self, residuals: Residuals, workers: Workers, tally: Tally) -> None:
        self.residuals, self._workers, self._tally = residuals, workers, tally
        self.runs, self.failed = 0, list[bytes]()  # the points whose runs failed
        self.doubts: list[str] = []
        self._suit_solver()

    def _suit_solver(self) -> None:
        residuals, is_ball = self.residuals, self.residuals.by_ball
        self.accuracy = _BALL_ACCURACY if is_ball else residuals.tolerance
        # Meshes and steps change with the values, which moves a result by up to the tolerance.
        # Central differences over its cube root keep both that noise and their own error small.
        self._step = 1e-3 if is_ball else max(residuals.tolerance, 1e-6) ** (1 / 3)
        # A tiny gain in χ² means nothing.
        self._limits = (
            {"xtol": 1e-7, "ftol": 1e-4 / residuals.count, "max_nfev": 150}
            if is_ball
            else {"xtol": 1e-3, "ftol": 1e-3, "max_nfev": 40}
        )

    def predict(
        self, points: Sequence[Floats], times: Floats | None = None
    ) -> list[Prediction | str]:
        values = [self.residuals.unknowns.values(x) for x in points]
        found = self.residuals.predict(values, self._workers, times)
        self.runs += len(found)
        pairs = zip(points, found, strict=True)
        self.failed += [x.tobytes() for x, one in pairs if isinstance(one, str)]
        self._tally.count(self.runs)
        return found

    def best(self, is_good: Callable[[Optimum], bool]) -> Optimum:
        """Other starts serve if the guess cannot be run, and for a ball if it leads astray."""
        start, best, reason = self.residuals.unknowns.start, None, ""
        shifts = np.random.default_rng(0).choice([-1.0, 1.0], (_OTHER_STARTS // 2, len(start)))
        shifts *= np.arange(1, len(shifts) + 1)[:, None]
        for x in [start, *(start + sign * shift for shift in shifts for sign in (-1, 1))]:
            try:
                found = self._descend(x)
            except _HandedOver as change:
                self.residuals.by_ball = False
                self._suit_solver()
                found = self._descend(*change.args)
            if isinstance(found, str):
                reason = reason or found
                continue
            is_confirmed = best is not None and self._are_alike(best.misfits, found.misfits)
            is_confirmed &= bool(found.prediction.volumes[-1])  # all that vanish fit alike
            if best is None or _cost(found) < 0.999 * _cost(best):
                best = found
            if not self.residuals.by_ball or is_confirmed or is_good(best):
                break
        if best is None:
            raise InputError(
                f"The case cannot be run to the last time of the data, with its own values of "
                f"{', '.join(self.residuals.keys)} or with others near them ({reason}). Try it "
                "with `run`, and give better first guesses."
            )
        return best

    def derivatives(
        self,
        x: Floats,
        centre: Floats,
        outputs: Callable[[Sequence[Floats]], list[Floats]],
        stretch: float = 1.0,
    ) -> Floats:
        """One-sided where a run on the other side fails, and NaN where both do."""
        step = self._step * stretch
        shifts = step * np.eye(len(x))
        above, below = np.split(np.array(outputs([*(x + shifts), *(x - shifts)])), 2)
        above, below = (above - centre) / step, (centre - below) / step
        slopes = np.where(np.isnan(below), above, (above + below) / 2)
        return np.where(np.isnan(above), below, slopes).T

    def check_linearity(self, best: Optimum, reach: Floats) -> None:
        """Intervals come from slopes, which must still hold at their ends."""
        if best.is_at_an_edge:
            self.doubts.append(
                "Runs fail just beyond the best values, so values there could not be tried and may "
                "fit as well. If a formula switches with step, smooth the switch with tanh."
            )
        linear = best.jacobian @ reach
        above, below = self._misfits([best.x + reach, best.x - reach])
        bend = np.linalg.norm((above + below) / 2 - best.misfits)
        if not bend < _MOST_BEND * np.linalg.norm(linear):
            self.doubts.append(
                "The model is far from linear within the intervals, so quite other values may fit "
                "as well. Free fewer keys, or add data."
            )

    def _are_alike(self, first: Floats, second: Floats) -> bool:
        """Whether the data cannot tell which of two sets of misfits is the better."""
        costs = sorted([first @ first, second @ second])
        return bool(costs[1] - costs[0] < _LEAST_GAIN * costs[0] / self.residuals.count)

    def _misfits(self, points: Sequence[Floats]) -> list[Floats]:
        return list(map(self.residuals.of, self.predict(points)))

    def _descend(self, start: Floats) -> Optimum | str:
        seen: dict[bytes, tuple[Prediction | str, Floats]] = {}
        slopes: dict[bytes, Floats] = {}
        scale, path = self.residuals.typical, list[Floats]()

        def misfits(x: Floats) -> Floats:
            if x.tobytes() not in seen:
                (prediction,) = self.predict([x])
                seen[x.tobytes()] = prediction, self.residuals.of(prediction)
            return seen[x.tobytes()][1]

        def jacobian(x: Floats) -> Floats:
            misfits(x)
            if self.residuals.by_ball and not getattr(seen[x.tobytes()][0], "by_ball", True):
                raise _HandedOver(x)
            slopes[x.tobytes()] = found = self.derivatives(x, misfits(x), self._misfits)
            path.append(x.copy())
            if len(path) > _PATIENCE and self._are_alike(misfits(path[-_PATIENCE - 1]), misfits(x)):
                raise _Crawling
            # The search must not follow a slope that is only the solver's noise.
            left, sizes, right = np.linalg.svd(np.nan_to_num(found), full_matrices=False)
            return left * np.where(sizes > self.noise, sizes, 0) @ right / scale

        misfits(start)
        if isinstance(reason := seen[start.tobytes()][0], str):
            return reason
        # SciPy answers a misfit of NaN with a shorter step.
        with np.errstate(all="ignore"), suppress(_Crawling):
            options = {"x_scale": 1.0, "gtol": 1e-14, **self._limits}
            path.append(least_squares(lambda x: misfits(x) / scale, start, jacobian, **options).x)
        x = path[-1]
        prediction, found = seen[x.tobytes()]
        assert isinstance(prediction, Prediction)
        last = slopes[x.tobytes()]
        if self.residuals.by_ball:
            # Richardson's rule: where keys nearly cancel, the differences' own error would pass
            # for information, and make the intervals far too narrow.
            finer = self.derivatives(x, found, self._misfits, stretch=0.5)
            last = (4 * finer - last) / 3
        beside = self._step * np.vstack([np.eye(len(x)), -np.eye(len(x))])
        is_at_an_edge = any((x + shift).tobytes() in self.failed for shift in beside)
        return Optimum(x, found, last, prediction, is_at_an_edge)

    @property
    def noise(self) -> float:
        """The norm of the solver's own error in the misfits."""
        return self.accuracy * self.residuals.typical * self.residuals.count**0.5


def _cost(optimum: Optimum) -> float:
    return float(optimum.misfits @ optimum.misfits)
