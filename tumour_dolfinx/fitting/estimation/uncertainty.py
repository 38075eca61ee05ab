"""What the data fix, and how well: from the slopes of the misfits at the optimum."""

from dataclasses import replace

import numpy as np

from ...arrays import TINY, Floats, Mask
from .descent import Optimum
from .linear import Linear
from .problem import Bend, Problem
from .quantiles import Quantiles
from .slopes import has_effect
from .variances import WIDEST_SPREAD, freedom, reweighed

_INVOLVED = 0.03  # a key's share of a direction that the data do not see
_WIDEST = np.log(10)  # of half an interval, in units of the key's size
_SILENT = 3.0  # times the noise, within which a size agrees with a tumour that has gone

type Estimate = dict[str, float | None]


class Uncertainty:
    """Of the linearised problem. Arrays by key are for the common unknowns, in coordinates.

    `systematic` (key, source) holds the errors that the misfits do not show, if they were measured.
    """

    def __init__(
        self, problem: Problem, optimum: Optimum, systematic: Floats | None = None
    ) -> None:
        keys, rows, point = problem.keys, problem.rows, optimum.point
        jacobian = optimum.slopes.jacobian
        self.is_optimum = optimum.is_reached
        self.without_effect = ~has_effect(problem, point, optimum.slopes)
        # Any earlier end would fit a size of 0 as well, so the slope there holds on one side only.
        is_silent = rows.is_absent & (point.misfits < _SILENT * point.noise[rows.group])
        if is_silent.any():
            problem = replace(problem, rows=replace(rows, counts=rows.counts * ~is_silent))
            jacobian = jacobian * ~is_silent[:, None]
            point = reweighed(Linear(problem, point, jacobian), optimum.slopes.hessians)
        self.noise = point.noise
        # The solver's own error is the same from row to row, so no number of rows averages it out.
        own = problem.law.precision.accuracy * rows.typical * rows.by_group(rows.counts) ** 0.5
        if systematic is None:
            systematic = np.empty((len(point.scale), 0))
        else:
            own = 0 * own
        self._keys, self.point = keys, replace(point, noise=np.hypot(point.noise, own))
        linear = Linear(problem, point, jacobian)
        self._solution = found = linear.solve(point=replace(self.point, bend=Bend.none(point.x)))
        self.has_spread = point.spread < 0.9 * WIDEST_SPREAD * point.scale

        self._quantiles = Quantiles(linear, found, self.point, freedom(linear, found, self.point))
        self.unknown_noise = self._quantiles.is_unknown
        self.has_all_intervals = self.is_optimum and not self.unknown_noise.any()
        self.quantiles = self._quantiles.of_common(found.common_factor)
        self.own_quantiles = self._quantiles.of_own(found.factors)
        # A key with a small share in a blind direction is uncertain by at least that share.
        self._factor = np.c_[found.common_factor, linear.blind] * point.scale[:, None]
        self.random_errors = np.linalg.norm(self._factor, axis=1)
        self._factor = np.c_[self._factor, systematic]
        self.errors = np.linalg.norm(self._factor, axis=1)
        self.entangled = np.linalg.norm(linear.blind, axis=1) > _INVOLVED
        self.undetermined = self._is_open(point.centre, self.errors, self.entangled, self.quantiles)

        factors = np.concatenate([found.factors, found.blind], axis=2)
        self.own_errors = np.linalg.norm(factors, axis=2) * point.scale
        self.own_factors = found.factors[..., found.common_factor.shape[1] :]
        is_blind = np.linalg.norm(found.blind, axis=2) > _INVOLVED
        self.own_undetermined = self._is_open(
            point.x, self.own_errors, is_blind, self.own_quantiles
        )
        self.undetermined[keys.each] = self.own_undetermined.all(axis=0)[keys.each]
        self.entangled[keys.each] = is_blind.all(axis=0)[keys.each]

    def _is_open(self, x: Floats, errors: Floats, blind: Mask, quantile: Floats) -> Mask:
        """A signed key may be known to be about 0, so its size is at least its scale."""
        size = np.where(self._keys.positive, 1, np.hypot(x, self.point.scale))
        return blind | (quantile * errors > _WIDEST * size)

    def response(self, key: int) -> tuple[Floats, Floats]:
        """How each series' coordinates and the centres move with one standard error of a key."""
        found, scale = self._solution, self.point.scale
        direction = found.common_factor[key] / (np.linalg.norm(found.common_factor[key]) + TINY)
        moves = found.factors[..., : len(direction)] @ direction
        return moves * scale, found.common_factor @ direction * scale

    def estimate(self, key: int, series: int | None = None) -> Estimate:
        """No number stands for a key that is undetermined, and no interval away from an optimum."""
        x, errors, is_open = self.point.centre, self.errors, self.undetermined
        quantile = self.quantiles[key]
        if series is not None:
            x, errors = self.point.x[series], self.own_errors[series]
            is_open, quantile = self.own_undetermined[series], self.own_quantiles[series, key]
        found: Estimate = dict.fromkeys(("value", "low", "high", "standard_error"))
        if not is_open[key]:
            found["value"] = float(self._keys.values(x)[key])
            if self.is_optimum and np.isfinite(quantile):
                found["low"] = float(self._keys.values(x - quantile * errors)[key])
                found["high"] = float(self._keys.values(x + quantile * errors)[key])
                found["standard_error"] = float((errors * self._keys.slopes(x))[key])
        return found

    def covariance(self) -> dict[str, dict[str, float | None]]:
        """Of the values of the common unknowns."""
        factor = self._factor * self._keys.slopes(self.point.centre)[:, None]
        names = self._keys.names
        is_known = ~self.undetermined & np.isfinite(self.quantiles) & self.is_optimum
        common = np.flatnonzero(~self._keys.each)
        return {
            names[i]: {
                names[j]: float(factor[i] @ factor[j]) if is_known[i] and is_known[j] else None
                for j in common
            }
            for i in common
        }

    def band(self, series: int, curve: Floats, jacobian: Floats) -> Floats:
        """Half the 95% interval of a curve. NaN where it depends on what the data do not see."""
        slopes, found = jacobian * self.point.scale, self._solution
        factor = slopes @ found.factors[series]
        half = self._quantiles.of_own(factor, series) * np.linalg.norm(factor, axis=1)
        unseen = np.linalg.norm(slopes @ found.blind[series], axis=1)
        is_open = unseen > np.maximum(half, 0.01 * np.abs(curve))
        return np.where(is_open | (not self.is_optimum), np.nan, half)
