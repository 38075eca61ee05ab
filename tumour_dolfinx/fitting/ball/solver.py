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
from .equations import BOUNDARY_PRESSURE, Fields
from .family import Apart, Ball, Family
from .integrators import TOLERANCE
from .review import GoesNegative, TooSharp
from .run import BallRun
from .system import RADIUS, BallSystem, Gauge

ROUGH = 32  # cells of the coarsest grid on which a search makes sense
_CELLS = [128 * 2**i for i in range(7)]
_CARRIED_GRIDS = 5  # on finer ones, transport takes longer than the full solver would
_AGREEMENT, _FOR_MEANS = 2e-4, 2e-3  # of two grids, in the volume and in the species' means
# Of a step. A front puts a kink into the rates at each cell, and the grid's own error is larger.
_WHEN_ROUGH, _WITH_FRONTS = 1e-6, 1e-7
_FAILURES = InputError, RunStopped, TooSharp


class BallHistory(NamedTuple):
    radii: Floats
    history: dict[str, Floats]  # the `ball_columns_of` its model
    doses: list[float]
    cells: int  # the coarsest grid that is fit for slopes, or the one given; 0 if none is needed


class OnGrid(NamedTuple):
    """One ball, on one grid."""

    columns: Fields
    doses: list[float]
    cells: int
    hidden: float  # the largest effect of what lies between the nodes
    is_smooth: bool  # whether no formula has a front or a place in it


def ball_columns_of(model: Model) -> set[str]:
    """Those columns of a run's history that the ball's equations have."""
    means = (f"mean_{name}" for name in model.species)
    return {"volume", "area", BOUNDARY_PRESSURE, *means, *model.variables}


def solve_balls(
    balls: Sequence[Ball], dim: int, times: Floats, *, cells: int | None = None
) -> list[BallHistory | Exception]:
    """Each ball is a model and its first radius, and the later ones are near the first. With
    `cells`, they are solved on that grid alone. One that fails has its exception in its place.

    The balls of one call share their grids and steps, so only their differences are smooth.
    """
    found = on_grid(balls, dim, times, cells or _CELLS[0], is_rough=bool(cells))
    if not cells and any(isinstance(one, OnGrid) and one.cells for one in found):
        found = _refined(balls, dim, times, found)
    return [
        _history(one, model, dim) if isinstance(one, OnGrid) else one
        for one, (model, _) in zip(found, balls, strict=True)
    ]


def solve_ball(model: Model, radius: float, dim: int, times: Floats) -> BallHistory:
    if isinstance(found := solve_balls([(model, radius)], dim, times)[0], Exception):
        raise found
    return found


def ball_radii(model: Model, radius: float, dim: int, times: Floats) -> Floats:
    """At increasing times, from t = 0. A ball that has vanished has the radius 0."""
    return solve_ball(model, radius, dim, times).radii


def ball_columns(model: Model, radius: float, dim: int, times: Floats) -> dict[str, Floats]:
    """The radius, each variable, and the means of species and pressure, by the history's names."""
    found = solve_ball(model, radius, dim, times)
    return {"radius": found.radii} | found.history


def on_grid(
    balls: Sequence[Ball],
    dim: int,
    times: Floats,
    cells: int,
    is_rough: bool,
    gauge: Gauge | None = None,
) -> list[OnGrid | Exception]:
    """Together if they can be, and else one by one. A `gauge` adds columns."""

    def solved(some: Sequence[Ball]) -> list[OnGrid]:
        family = Family(some, dim)
        signed = family.model.species.keys() - some[0][0].species.keys()
        while True:
            system = BallSystem(family, cells, float(times[-1]), signed, is_rough, gauge)
            equations, tolerance = system.equations, TOLERANCE
            # Balls that take their own steps need all digits for their differences.
            if equations.has_grid and len(some) == len(balls):
                tolerance = (
                    _WHEN_ROUGH if is_rough else _WITH_FRONTS if equations.fronts else tolerance
                )
            try:
                with np.errstate(all="ignore"):
                    (run := BallRun(system, times, tolerance)).run()
            except GoesNegative as found:
                signed.update(found.args)
                continue
            is_smooth = not (equations.fronts or equations.uses_place)
            rest = run.timetable.given, cells * equations.has_grid, run.review.hidden, is_smooth
            return [
                OnGrid({name: one[i] for name, one in run.columns.items()}, *rest)
                for i in range(len(some))
            ]

    if len(balls) > 1:
        try:
            return [*solved(balls)]
        except (Apart, *_FAILURES):
            pass
    found: list[OnGrid | Exception] = []
    for ball in balls:
        try:
            found += solved([ball])
        except _FAILURES as error:
            found.append(error)
    return found


def _refined(
    balls: Sequence[Ball], dim: int, times: Floats, first: list[OnGrid | Exception]
) -> list[OnGrid | Exception]:
    """All go on to the grid that the last of them needs, or their differences would jump."""
    found = [TooSharp() if isinstance(one, OnGrid) else one for one in first]
    joined: dict[int, OnGrid] = {}
    last, model = {i: one for i, one in enumerate(first) if isinstance(one, OnGrid)}, balls[0][0]
    for cells in _CELLS[1 : _CARRIED_GRIDS if model.carried else None]:
        finer = on_grid([balls[i] for i in last], dim, times, cells, is_rough=False)
        pairs, last, are_done = zip(last.items(), finer, strict=True), {}, True
        for (i, coarse), fine in pairs:
            if isinstance(fine, Exception):
                found[i] = fine
            elif both := _joined(coarse, fine, dim, model):
                last[i], joined[i] = fine, both
            else:
                last[i], are_done = fine, False
        if are_done:
            break
    return [joined.get(i, one) for i, one in enumerate(found)]


def _joined(coarse: OnGrid, fine: OnGrid, dim: int, model: Model) -> OnGrid | None:
    """By Richardson's rule, if the two agree."""
    gaps: Fields = {name: column - coarse.columns[name] for name, column in fine.columns.items()}
    error = _disagreement(gaps, fine.columns, dim, model)
    if not (error <= 1 and max(coarse.hidden, fine.hidden) < _AGREEMENT / 10):
        return None
    cells = coarse.cells
    # A grid that would agree with the next has good slopes, unless it misses a front or a ring.
    while fine.is_smooth and cells > ROUGH and (error := 4 * error) <= 1:
        cells //= 2
    columns: Fields = {name: column + gaps[name] / 3 for name, column in fine.columns.items()}
    return fine._replace(columns=columns, cells=cells)


def _disagreement(gaps: Fields, columns: Fields, dim: int, model: Model) -> float:
    """Over what is allowed."""
    radii = columns[RADIUS]
    # Just before a ball vanishes, the least delay is a large share of its radius.
    least = radii.max() / 10 + TINY
    errors = [dim * np.max(np.abs(gaps[RADIUS]) / np.maximum(radii, least)) / _AGREEMENT]
    # For that reason, the tension of such a ball does not count.
    gaps = gaps | {BOUNDARY_PRESSURE: gaps[BOUNDARY_PRESSURE] * (radii > least)}
    for name in columns.keys() - {RADIUS, "volume", "area"}:
        share = _AGREEMENT if name in model.variables else _FOR_MEANS
        allowed = share * np.abs(columns[name]).max() + _AGREEMENT**2
        errors.append(np.abs(gaps[name]).max() / allowed)
    return float(np.max(errors))


def _history(found: OnGrid, model: Model, dim: int) -> BallHistory:
    radii = np.maximum(found.columns[RADIUS], 0)
    area = dim * unit_volume(dim) * radii ** (dim - 1)
    columns = found.columns | {"volume": area * radii / dim, "area": area}
    history = {name: columns[name] for name in sorted(ball_columns_of(model))}
    return BallHistory(radii, history, found.doses, found.cells)
