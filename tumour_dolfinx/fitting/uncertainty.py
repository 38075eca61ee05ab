"""What the data fix, and how well: from the slopes of the misfits at the optimum."""

import numpy as np
from scipy.special import stdtrit

from ..arrays import Floats
from .search import Optimum
from .unknowns import Unknowns

_BLIND = 3.0  # a change by a factor e must show this much more than the solver's own error
_INVOLVED = 0.03  # a key's share of a direction that the data do not see
_WIDEST = np.log(10)  # of half an interval, in coordinates


class Uncertainty:
    """Of the linearised model, with errors that are independent and of one size.

    `count` is the number of measurements, and `noise` the norm of the solver's own error.
    """

    def __init__(self, optimum: Optimum, count: int, noise: float) -> None:
        self._x, misfits = optimum.x, optimum.misfits
        left, sizes, right = np.linalg.svd(np.nan_to_num(optimum.jacobian), full_matrices=False)
        seen = sizes > _BLIND * noise
        freedom = count - int(seen.sum())
        variance = misfits @ misfits / freedom + noise**2
        self._quantile = float(stdtrit(freedom, 0.975))
        self._factor = right[seen].T / sizes[seen] * np.sqrt(variance)  # of the covariance
        self._blind = right[~seen].T
        # A key with a small share in a blind direction is uncertain by at least that share.
        self.errors = np.linalg.norm(np.c_[self._factor, self._blind], axis=1)
        self.without_effect = np.linalg.norm(optimum.jacobian, axis=0) <= _BLIND * noise
        self.entangled = np.linalg.norm(self._blind, axis=1) > _INVOLVED
        self.undetermined = self.entangled | (self._quantile * self.errors > _WIDEST)
        # At an optimum, the step that Gauss and Newton would still take is well within the errors.
        remaining = np.linalg.norm(left[:, seen].T @ misfits) / np.sqrt(variance)
        self.is_optimum = bool(remaining < 1 and np.isfinite(optimum.jacobian).all())

    @property
    def reach(self) -> Floats:
        """The step to the end of the 95% region, in the direction that the data fix least."""
        return self._quantile * self._factor[:, -1]

    def estimates(self, unknowns: Unknowns) -> dict[str, dict[str, float | None]]:
        """No number stands for a key that is undetermined, and no interval away from an optimum."""
        values, errors = unknowns.values(self._x), self.errors * unknowns.slopes(self._x)
        found: dict[str, dict[str, float | None]] = {}
        for index, key in enumerate(unknowns.keys):
            found[key] = dict.fromkeys(("value", "low", "high", "standard_error"))
            if self.undetermined[index]:
                continue
            value = found[key]["value"] = float(values[index])
            if self.is_optimum:
                half = self._quantile * errors[index] * np.array([-1, 1])
                low, high = (
                    value * np.exp(half / value) if unknowns.positive[index] else value + half
                )
                found[key] |= {"low": float(low), "high": float(high)}
                found[key]["standard_error"] = float(errors[index])
        return found

    def band(self, curve: Floats, slopes: Floats) -> Floats:
        """Half the 95% interval of a curve. NaN where it depends on what the data do not see."""
        half = self._quantile * np.linalg.norm(slopes @ self._factor, axis=1)
        is_open = np.linalg.norm(slopes @ self._blind, axis=1) > np.maximum(half, 0.01 * curve)
        return np.where(is_open | (not self.is_optimum), np.nan, half)
