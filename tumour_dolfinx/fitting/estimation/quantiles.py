"""Student's quantiles for 95% intervals, with Satterthwaite's degrees of freedom.

The variance of an estimate is made up of each noise and each spread. Those are estimates too, so
the interval is the wider, the more it rests on one that few values show.
"""

import numpy as np
from scipy.special import stdtrit

from ...arrays import TINY, Floats
from .linear import Linear, Solution
from .problem import Point

_LEAST_FREEDOM = 0.5  # for a noise to be known at all
_NEGLIGIBLE = 0.01  # of a variance


class Quantiles:
    """An estimate is a row of a factor, as in `Solution`. A part is a noise or a spread.

    The quantile is NaN if the estimate rests on a noise that `is_unknown`.
    """

    def __init__(self, linear: Linear, solution: Solution, point: Point, freedom: Floats) -> None:
        rows, count = linear.problem.rows, solution.common_factor.shape[1]
        loads, deviations = linear.influences(solution, point), solution.deviation_factors
        products = loads[:, :, None] * loads[:, None]
        of_noise = [
            rows.by_series(products * (rows.group == group)[:, None, None])
            for group in range(len(freedom))
        ]
        of_spreads = deviations[..., None] * deviations[:, :, None]
        # (series, part, source, source). The common sources are fed by all series.
        self._forms = np.concatenate([np.stack(of_noise, axis=1), of_spreads], axis=1)
        self._forms[..., :count, :count] = self._forms[..., :count, :count].sum(axis=0)
        self._count = count
        self.is_unknown = (freedom < _LEAST_FREEDOM) & (rows.by_group(rows.counts) > 0)
        # A spread is what the noise leaves of the series' scatter, and is less sure than that is.
        self._freedom = np.r_[freedom.clip(1), solution.told**2 / solution.spread_freedom]
        known = np.r_[freedom.clip(1)[~self.is_unknown], solution.spread_freedom]
        self._fewest = known.min(initial=np.inf)

    def of_common(self, factor: Floats) -> Floats:
        return self._of(factor, self._forms[0, :, : self._count, : self._count])

    def of_own(self, factors: Floats, series: int | slice = slice(None)) -> Floats:
        return self._of(factors, self._forms[series])

    def _of(self, factors: Floats, forms: Floats) -> Floats:
        shares = np.einsum("...ks,...pst,...kt->...kp", factors, forms, factors)
        shares /= shares.sum(axis=-1, keepdims=True) + TINY
        freedom = np.maximum(1 / (np.sum(shares**2 / self._freedom, axis=-1) + TINY), self._fewest)
        is_lost = shares[..., : len(self.is_unknown)] @ self.is_unknown > _NEGLIGIBLE
        return np.where(is_lost, np.nan, stdtrit(freedom.clip(max=1e9), 0.975))
