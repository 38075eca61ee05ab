"""Patterns in the misfits that the assumed noise would not make."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ..arrays import TINY, Floats, Ints, Mask
from .estimation.descent import Optimum
from .estimation.problem import Point
from .experiment import Experiment, by_label
from .targets import Targets

_SLIGHT = 1e-3  # of a whole effect: misfits below this make no pattern
_PATTERN = 3.0  # the ratio of two mean squares that does
_ALIKE = 2.5  # the ratio of two noises, within which their weights matter little
_SIGNIFICANT = 4.0  # standard errors
_CHANCE = 0.005  # of a needless warning, for each key
_FEW, _SEVERAL = 4, 20  # values


def misses_the_trend(experiment: Experiment, targets: Targets, misfits: Floats) -> list[str]:
    """The quantities whose misfits far exceed their scatter from one time to the next."""
    return _with_a_course(targets, misfits, _arms(experiment))


def needs_tied_noise(experiment: Experiment, targets: Targets, best: Point) -> bool:
    """A quantity's misfits are its noise only if the model follows it. Otherwise the one that fits
    worst gets the least weight, fits worse still, and is given up for the others. Weights by size
    prevent that, and lose little if the noises are about alike for those sizes."""
    relative = best.noise / targets.rows.typical
    if len(relative) < 2 or relative.max() > _ALIKE * relative.min():
        return False
    shares = _scatter_shares(targets, best.misfits, _arms(experiment)).values()
    return any((1 - share) * count**0.5 > _SIGNIFICANT for share, count in shares)


def _arms(experiment: Experiment) -> Ints:
    arms = np.unique([one.arm for one in experiment.series], return_inverse=True)[1]
    return arms[experiment.series_of]


def _with_a_course(targets: Targets, misfits: Floats, labels: Ints) -> list[str]:
    shares = _scatter_shares(targets, misfits, labels)
    return [name for name, (share, _) in shares.items() if _PATTERN * share < 1]


def _scatter_shares(
    targets: Targets, misfits: Floats, labels: Ints
) -> dict[str, tuple[float, int]]:
    """Von Neumann's ratio, among the subjects of each label, and the number of values behind it.
    For n misfits that are only noise, it is 1 ± 1/√n."""
    found, own, shares = targets.observations, targets.in_table_order(misfits), {}
    for index, name in enumerate(found.quantities):
        chosen = np.flatnonzero((found.quantity == index) & (found.sides == 0))
        chosen = chosen[np.argsort(found.t[chosen], kind="stable")]
        by_subject = [
            np.diff(own[chosen[some]]) for some in by_label(labels[found.subject[chosen]])
        ]
        if len(steps := np.concatenate([[], *by_subject])) + 1 >= _FEW:
            scatter = (
                np.mean(steps**2) / 2 + (_SLIGHT * targets.rows.typical[index]) ** 2 / _PATTERN
            )
            shares[name] = float(scatter / (np.mean(own[chosen] ** 2) + TINY)), len(steps)
    return shares


def about_misfits(experiment: Experiment, targets: Targets, best: Optimum) -> Iterator[str]:
    misfits, differing = best.point.misfits, _differing_key(experiment, targets, best)
    found, own = targets.observations, targets.in_table_order(misfits)
    missed = misses_the_trend(experiment, targets, misfits)
    strayed = _with_a_course(targets, misfits, np.arange(len(found.subjects)))
    for index, name in enumerate(found.quantities):
        chosen, typical = (
            (found.quantity == index) & (found.sides == 0),
            targets.rows.typical[index],
        )
        if not chosen.any():
            continue
        values = np.log(found.values[chosen]) if targets.is_log else found.values[chosen]
        what, squares = "sizes" if len(found.quantities) == 1 else name, own[chosen] ** 2
        is_far = squares.mean() > 2 * np.var(values) + (10 * _SLIGHT * typical) ** 2
        if name in missed or (is_far and (len(values) >= _FEW or len(found.quantities) == 1)):
            yield (
                f"The model misses the trend of the {what}, so the values may mean little and "
                "their intervals are too narrow. Look at fit.png, and check the first guesses, the "
                "units and fit.start."
            )
        elif best.is_reached and (name in strayed or (differing and index == 0)):
            which = differing or "more keys"
            yield (
                f"Each subject's {what} stray from the fit in a way of their own, so the intervals "
                f"are too narrow. Let {which} differ between subjects, in fit.population."
            )
        elif len(values) >= _SEVERAL:
            small, large = (
                h.mean() for h in np.array_split(squares[np.argsort(values + own[chosen])], 2)
            )
            ratio = (small, large) if targets.is_log else (large, small)
            if ratio[0] > _PATTERN**2 * ratio[1] + (_SLIGHT * typical) ** 2:
                yield _uneven(name, targets.is_log)


def _differing_key(experiment: Experiment, targets: Targets, best: Optimum) -> str:
    """The shared key that would explain most if each subject had its own, by Fisher's test on the
    slopes. It is empty unless that is significant, and large enough to matter."""
    found, keys, point = targets.observations, experiment.keys, best.point
    weights = (found.sides == 0) / point.noise[found.quantity]
    slopes = np.nan_to_num(targets.in_table_order(best.slopes.jacobian)) * point.scale
    misfits, subjects = targets.in_table_order(point.misfits) * weights, by_label(found.subject)
    least = (_SLIGHT * np.linalg.norm(weights * targets.rows.typical[found.quantity])) ** 2

    def left(columns: Mask) -> Floats:
        """The sum of squares and its freedom, if each subject had its own values of these keys."""
        total = np.array([0.0, np.sum(found.sides == 0)])
        for some in subjects:
            matrix = (slopes[some] * weights[some, None])[:, columns]
            steps, _, rank, _ = np.linalg.lstsq(matrix, misfits[some], _SLIGHT)
            total += np.sum((misfits[some] - matrix @ steps) ** 2), -rank
        return total

    ratios, before = {"": _PATTERN}, left(keys.own)
    for key in np.flatnonzero(~keys.own) if len(subjects) > 1 else []:
        squares, freedom = left(keys.own | (np.arange(len(keys.own)) == key))
        gain, count = before - [squares, freedom]
        if count > 1 and freedom > 0:
            ratio = gain / (count - 1) / ((squares + least) / freedom)
            ratios[keys.names[key]] = ratio * (fdtrc(count - 1, freedom, ratio) < _CHANCE)
    return max(ratios, key=ratios.__getitem__)


def _uneven(name: str, is_log: bool) -> str:
    first, second, other = ("small", "large", "constant") if is_log else ("large", "small", "log")
    return (
        f"{first.title()} values of the {name} scatter over three times as much as {second} ones"
        f"{', for their size' * is_log}. The intervals assume equal scatter, so they are rough. "
        f'Try noise = "{other}".'
    )
