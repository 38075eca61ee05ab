"""Bring carried species back within their ranges, and to their totals.

No linear method of high order carries a sharp edge without ripples, and selection would amplify
them. So what lies beyond a range is cut off, and the amount is made good where the species varies
most, which moves an edge very slightly. A sum that was constant stays so, as that of shares does.
"""

from collections.abc import Mapping

import numpy as np

from ..arrays import ROUNDING, TINY, Floats
from ..domain.region import Region
from ..levels.history import Level, shifted
from ..parallel import summed
from ..settings.limits import Limits

_ROUNDS = 8
# Of a range. A smooth peak passes between the nodes, so their first values fall short of it.
_SLACK = 0.005
_DEPENDENT = 1e-5  # the variance of a combination, over that of its parts, at which it is constant


def means_of(region: Region, level: Level, names: list[str]) -> dict[str, float]:
    """The mesh must be at the level. Collective."""
    masses = region.masses()
    sums = [level.values[name] @ masses for name in names]
    *totals, volume = summed(region.nodes.comm, np.array([*sums, masses.sum()])).tolist()
    return {name: total / volume for name, total in zip(names, totals, strict=True)}


def with_means(
    region: Region, level: Level, carried: list[str], means: Mapping[str, float]
) -> Level:
    """The nodes alone give the total of a spot, or within a sharp edge, only roughly. The other
    `carried` species keep their totals, and shares their sum. Collective."""
    names = list(dict.fromkeys([*carried, *means]))
    return shifted([level], corrections(region, level, names, means))[0]


def corrections(
    region: Region, level: Level, names: list[str], means: Mapping[str, float] = {}
) -> dict[str, Floats]:
    """What to add to these species. They get these `means`, or keep their own. Collective."""
    comm, limits = region.nodes.comm, [level.limits[name] for name in names]
    given, ranges = [level.values[name] for name in names], list(map(_range, limits))
    if sum(shares := [one.is_share for one in limits]) > 1:  # the rest of the tissue is one more
        given.append(1 - np.array(shares, dtype=float) @ given)
        ranges.append((0.0, 1.0))
    values, (lows, highs) = np.array(given), np.transpose(ranges)[..., None]
    noise = ROUNDING * np.array([one.size for one in limits] + [1.0])[: len(values), None]

    def strays(found: Floats) -> bool:
        return summed(comm, int(np.any((found < lows - noise) | (found > highs + noise)))) > 0

    if not (means or strays(values)):
        return {}
    masses = region.masses()
    totals, volume = summed(comm, values @ masses), summed(comm, masses.sum())
    for i, name in enumerate(names):
        totals[i] = means[name] * volume if name in means else totals[i]
    if len(values) > len(names):
        totals[-1] = volume - np.array(shares) @ totals[:-1]
    activity = np.array([region.mean_at_nodes(region.variation(one) ** 2) for one in values])
    free, found = _free_changes(region, values), values
    for _ in range(_ROUNDS):
        cut = np.clip(found, lows, highs)
        lacks = (totals - summed(comm, cut @ masses))[:, None]
        room = np.minimum(np.where(lacks > 0, highs - cut, cut - lows), noise / ROUNDING)
        reach = summed(comm, (weights := activity * room) @ masses)[:, None]
        # The total matters more than the range, so with no room a species stays as it is.
        found = np.where(reach > 0, cut + lacks / (reach + TINY**2) * weights, found)
        found = values + free @ (found - values)
        if not strays(found):
            break
    return dict(zip(names, found - values, strict=False))


def _range(own: Limits) -> tuple[float, float]:
    slack = _SLACK * min(own.high - own.low, own.size)
    return own.low - slack * (own.low not in (0, 1)), own.high + slack * (own.high not in (0, 1))


def _free_changes(region: Region, values: Floats) -> Floats:
    """The projection onto those changes that keep every constant combination of the species."""
    if len(values) == 1:
        return np.ones((1, 1))
    comm = region.nodes.comm
    centred = values - summed(comm, values.sum(axis=1, keepdims=True)) / region.nodes.total
    covariance = summed(comm, centred @ centred.T)
    spreads = np.sqrt(np.diag(covariance)) + TINY
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    axes = axes[:, variances > _DEPENDENT]
    return spreads[:, None] * (axes @ axes.T) / spreads
