"""The radius of a ball over time, from its equations in one dimension.

They are solved on ever finer grids, until two agree. The error goes as the square of the cells'
length, so the two together give a far better answer than either.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Floats
from ...errors import InputError, RunStopped
from ...meshing.sizing import unit_volume
from ...settings.model import Model
from .equations import BOUNDARY_PRESSURE, with_pressure
from .review import GoesNegative, TooSharp
from .run import BallRun
from .system import RADIUS

ROUGH = 32  # cells of the coarsest grid on which a search makes sense
_CELLS = 128 * 2 ** np.arange(7)
_CARRIED_GRIDS = 5  # on finer ones, transport takes longer than the full solver would
_AGREEMENT, _FOR_MEANS = 2e-4, 2e-3  # of two grids, in the volume and in the species' means


class BallHistory(NamedTuple):
    radii: Floats
    history: dict[str, Floats]  # the `ball_columns_of` its model
    doses: list[float]
    cells: int  # the coarsest grid that is fit for slopes, or 0 if the model needs none


def ball_columns_of(model: Model) -> set[str]:
    """Those columns of a run's history that the ball's equations have."""
    means = (f"mean_{name}" for name in model.species)
    return {"volume", "area", BOUNDARY_PRESSURE, *means, *model.variables}


def solve_balls(
    balls: Sequence[tuple[Model, float]], dim: int, times: Floats, *, cells: int | None = None
) -> list[BallHistory | Exception]:
    """Each ball is a model and its first radius, and the later ones are near the first. With
    `cells`, they are solved on that grid alone. One that fails has its exception in its place."""
    found: list[BallHistory | Exception] = []
    for model, radius in balls:
        try:
            found.append(solve_ball(model, radius, dim, times, cells))
        except (InputError, RunStopped, TooSharp) as error:
            found.append(error)
    return found


def ball_radii(model: Model, radius: float, dim: int, times: Floats) -> Floats:
    """At increasing times, from t = 0. A ball that has vanished has the radius 0."""
    return solve_ball(model, radius, dim, times).radii


def ball_columns(model: Model, radius: float, dim: int, times: Floats) -> dict[str, Floats]:
    """The radius, each variable, and the means of species and pressure, by the history's names."""
    found = solve_ball(model, radius, dim, times)
    return {"radius": found.radii} | found.history


def solve_ball(
    model: Model, radius: float, dim: int, times: Floats, cells: int | None = None
) -> BallHistory:
    complete = with_pressure(model, dim)
    signed = complete.species.keys() - model.species.keys()

    def solved(cells: int) -> BallRun:
        while True:
            try:
                with np.errstate(all="ignore"):
                    (run := BallRun(complete, radius, dim, cells, times, signed)).run()
                return run
            except GoesNegative as found:
                signed.update(found.args)

    def history(columns: dict[str, Floats], cells: int) -> BallHistory:
        radii = np.maximum(columns[RADIUS], 0)
        area = dim * unit_volume(dim) * radii ** (dim - 1)
        columns = columns | {"volume": area * radii / dim, "area": area}
        own = {name: columns[name] for name in sorted(ball_columns_of(model))}
        return BallHistory(radii, own, fine.timetable.given, cells)

    inside = (one for key, one in model.quantities.items() if model.lives_on(key) == "bulk")
    needs_grid = bool(complete.species) or any(one.uses("r") for one in inside)
    fine = solved(cells if cells and needs_grid else _CELLS[0])
    if cells or not needs_grid:
        return history(fine.columns, cells if cells and needs_grid else 0)
    for cells in _CELLS[1 : _CARRIED_GRIDS if model.carried else None]:
        coarse, fine = fine, solved(cells)
        gaps: dict[str, Floats] = {
            name: column - coarse.columns[name] for name, column in fine.columns.items()
        }
        is_seen = max(coarse.review.hidden, fine.review.hidden) < _AGREEMENT / 10
        if is_seen and _agree(gaps, fine.columns, dim, model):
            joined: dict[str, Floats] = {
                name: column + gaps[name] / 3 for name, column in fine.columns.items()
            }
            return history(joined, int(cells) // 4)
    raise TooSharp


def _agree(gaps: dict[str, Floats], columns: dict[str, Floats], dim: int, model: Model) -> bool:
    radii = columns[RADIUS]
    # Just before a ball vanishes, the least delay is a large share of its radius.
    if dim * np.max(np.abs(gaps[RADIUS]) / np.maximum(radii, radii.max() / 10 + TINY)) > _AGREEMENT:
        return False
    shares = {name: _AGREEMENT if name in model.variables else _FOR_MEANS for name in columns}
    # For that reason, the tension of such a ball does not count.
    gaps = gaps | {BOUNDARY_PRESSURE: gaps[BOUNDARY_PRESSURE] * (radii > radii.max() / 10)}
    return all(
        np.abs(gaps[name]).max() <= shares[name] * np.abs(columns[name]).max() + _AGREEMENT**2
        for name in columns.keys() - {RADIUS}
    )
