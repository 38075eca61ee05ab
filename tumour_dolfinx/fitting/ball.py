"""The radius of a ball over time, from its equations in one dimension.

They are solved on ever finer grids, until two agree. The error goes as the square of the cells'
length, so the two together give a far better answer than either.
"""

import numpy as np

from ..arrays import TINY, Floats
from ..settings.model import Model
from .ball_review import GoesNegative
from .ball_run import BallRun

_CELLS = 128 * 2 ** np.arange(7)
_AGREEMENT, _FOR_MEANS = 2e-4, 2e-3  # of two grids, in the volume and in the species' means


class TooSharp(Exception):
    """No grid resolves the model."""


def ball_radii(model: Model, radius: float, dim: int, times: Floats) -> Floats:
    """At increasing times, from t = 0. A ball that has vanished has the radius 0."""
    return ball_columns(model, radius, dim, times)["radius"]


def ball_columns(model: Model, radius: float, dim: int, times: Floats) -> dict[str, Floats]:
    """The radius, and the mean of each species as the history names it."""
    signed: set[str] = set()

    def solved(cells: int) -> BallRun:
        while True:
            try:
                with np.errstate(all="ignore"):
                    (run := BallRun(model, radius, dim, cells, times, signed)).run()
                return run
            except GoesNegative as found:
                signed.update(found.args)

    fine = solved(_CELLS[0])
    if not model.species and not model.quantities["growth"].uses("r"):
        return fine.columns
    for cells in _CELLS[1:]:
        coarse, fine = fine, solved(cells)
        gaps: dict[str, Floats] = {
            name: column - coarse.columns[name] for name, column in fine.columns.items()
        }
        if max(coarse.review.hidden, fine.review.hidden) < _AGREEMENT / 10 and _agree(
            gaps, fine.columns, dim
        ):
            best = {name: column + gaps[name] / 3 for name, column in fine.columns.items()}
            return best | {"radius": np.maximum(best["radius"], 0)}
    raise TooSharp


def _agree(gaps: dict[str, Floats], columns: dict[str, Floats], dim: int) -> bool:
    radii = columns["radius"]
    # Just before a ball vanishes, the least delay is a large share of its radius.
    if (
        dim * np.max(np.abs(gaps["radius"]) / np.maximum(radii, radii.max() / 10 + TINY))
        > _AGREEMENT
    ):
        return False
    means = (name for name in columns if name != "radius")
    return all(
        np.abs(gaps[n]).max() <= _FOR_MEANS * np.abs(columns[n]).max() + _AGREEMENT**2
        for n in means
    )
