"""How each source of error moves the fitted values, by the slopes at the optimum."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...arrays import Floats
from ..estimation.linear import Linear
from ..estimation.variances import freedom
from .probing import Probe, Probes
from .search import ScanSearch

# Of a key that the data leave open: the standard deviation of its logarithm, or over its size.
_OPEN_POSITIVE, _OPEN_SIGNED = np.log(10) / 2, 0.5
_LUCK = 2.0  # the factor by which one outline's error may well fall short of others'
_LEAK = 0.1  # of a misfit in the broadest patterns, that shows in the others too


class Error(NamedTuple):
    """One standard deviation: a multiple of a probe's change, and what that does to the values."""

    probe: Probe | None
    weight: float
    shift: Floats


class Errors:
    """Shifts are in the keys' coordinates."""

    def __init__(self, search: ScanSearch, probes: Probes) -> None:
        point, (problem, law) = search.point, search.tangent(search.point)
        linear = Linear(problem, point, law.jacobian)
        solution, self._rows = linear.solve(), problem.rows
        self._weights, self.jacobian = problem.working(point)[0], law.jacobian
        self.noise = solution.common_factor * point.scale[:, None]
        self._blind = linear.blind * point.scale[:, None]
        self._freedom = freedom(linear, solution, point)
        signed = _OPEN_SIGNED * np.hypot(search.x, point.scale)
        self._open = np.where(search.keys.positive, _OPEN_POSITIVE, signed)
        self.leftover = float(np.linalg.norm(self._weights * point.misfits))

        share, count = self._share_of_outlines(probes.outlines), max(len(probes.outlines), 1)
        # So few outlines show their own variance less surely than the leftover shows the noise.
        unsureness = max(float(stdtrit(count, 0.975) / stdtrit(self.freedom, 0.975)), 1)
        weight = unsureness * (share / count) ** 0.5
        self.outlines = [self._of(one, weight) for one in probes.outlines]
        self.bias = Error(None, 0.0, share * self._bias(probes))
        self.numerics = [self._of(probes.numerics, probes.share)] if probes.numerics else []

    @property
    def systematic(self) -> Floats:
        """(key, source)."""
        return np.array([one.shift for one in (*self.outlines, self.bias, *self.numerics)]).T

    @property
    def freedom(self) -> float:
        return float(self._freedom.max(initial=1))

    def response(self, change: Floats) -> Floats:
        """Of the fitted values, to a change in the misfits."""
        return -self.noise @ (self.noise.T @ (self._weights**2 * change @ self.jacobian))

    def left_of(self, change: Floats) -> Floats:
        """What the keys cannot make up for, over the noise."""
        return self._weights * (change + self.jacobian @ self.response(change))

    def distance(self, shift: Floats) -> float:
        """In standard errors. What the data do not see counts for nothing."""
        factor = np.c_[self.noise, self.systematic] / self._open[:, None]
        return float(np.linalg.norm(np.linalg.lstsq(factor, shift / self._open)[0]))

    def axes(self) -> tuple[Floats, Floats]:
        """Rows of independent errors from the later data alone, none wider than an open key's.
        Also the matrix that narrows any shift likewise."""
        blind = np.linalg.qr(self._blind / self._open[:, None])[0]
        axes, sizes, _ = np.linalg.svd(np.c_[self.noise / self._open[:, None], blind])
        narrowing = self._open[:, None] * (axes / sizes.clip(1) ** 2) @ axes.T / self._open
        return (axes * sizes.clip(max=1)).T * self._open, narrowing

    def _of(self, probe: Probe, weight: float) -> Error:
        return Error(probe, weight, weight * self.response(probe.change))

    def _share_of_outlines(self, outlines: list[Probe]) -> float:
        """Of their variance, that the later scans leave room for. Only an error that every outline
        would have shown is ruled out. The broadest patterns prove nothing, since luck or symmetry
        may empty those few, and a wrong size shows in none."""
        levels = []
        for one in outlines if self._rows.patterns else ():
            finer = self._level(self.left_of(one.change), start=0.5)
            levels.append(finer / (1 + _LEAK**2 * self._level(self._weights * one.change)))
        return 1 / max(min(levels, default=0) / _LUCK**2, 1)

    def _level(self, misfits: Floats, start: float = 0.0) -> float:
        """The mean square in each scan's patterns, from that share of them on."""
        parts = [misfits[some] @ basis for some, basis in self._rows.patterns]
        return float(np.mean(np.concatenate([one[int(start * len(one)) :] for one in parts]) ** 2))

    def _bias(self, probes: Probes) -> Floats:
        """Errors in the first outline draw the fit to values at which they fade faster."""
        rises = np.zeros(len(probes.steps))
        for step, pairs in probes.repeats.items():
            squares = [[np.sum(self.left_of(one.change) ** 2) for one in pair] for pair in pairs]
            rises[step] = np.diff(squares).mean()
        return -self.noise @ (self.noise.T @ np.linalg.solve(probes.steps, rises)) / 2
