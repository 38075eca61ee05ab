"""Which runs each experiment takes, and the figures that it makes of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ...plots.picture import Picture
from ...plots.pictures import grid
from ...plots.subdivision import subdivide
from ...settings.model import Model
from ..orders import halvings
from .error_plots import draw_errors
from .stored_runs import BallRun, SpheroidRun

type Row = dict[str, Any]

_MEASURES = "volume area mean_boundary_pressure dofs volume_defect normal_defect".split()


@dataclass(frozen=True)
class Figure:
    """`table` and `picture` read the `runs`, once these are finished."""

    name: str
    runs: Sequence[BallRun | SpheroidRun]
    table: Callable[[], list[Row]]
    picture: Callable[[], Picture]


def convergence(folder: Path, quick: bool) -> Iterator[Figure]:
    sizes = (0.8, 0.56, 0.4) if quick else (0.8, 0.56, 0.4, 0.28, 0.2, 0.14)
    steps = halvings(0.2, 3 if quick else 6)
    runs = [BallRun(folder, size, step) for size in sizes for step in steps]

    def table(along: str, across: str) -> list[Row]:
        rows = [
            {"h": found.width, "tau": run.step, "unknowns": found.unknowns, **found.errors}
            for run in runs
            for found in [run.outcome()]
        ]
        return sorted(rows, key=lambda row: (-row[across], -row[along]))

    def picture(along: str, across: str) -> Picture:
        return draw_errors(table(along, across), along, across)

    for name, axes in {"space": ("h", "tau"), "time": ("tau", "h")}.items():
        yield Figure(f"convergence-{name}", runs, partial(table, *axes), partial(picture, *axes))


def spheroids(folder: Path, quick: bool) -> Iterator[Figure]:
    """The paper gives no times. The second run goes on until the shape has a waist."""
    for alpha, beta, times in [(10, 1, (0, 0.5, 1, 2)), (1, 0.1, (0, 1, 4, 8))]:
        run = _spheroid(
            folder, Model(alpha, beta, Q=1.5), (0, 0.25, 0.5) if quick else times, quick
        )
        name = f"spheroid-alpha{alpha:g}-beta{beta:g}"
        yield Figure(name, [run], partial(_snapshots, run), partial(_in_a_row, run))


def regularisation(folder: Path, quick: bool) -> Iterator[Figure]:
    times = (0.25, 0.5) if quick else (0.25, 0.5, 1)
    runs = [_spheroid(folder, Model(1, 1, 1.5, mu), times, quick) for mu in (0, 0.01, 0.1, 1)]

    def picture() -> Picture:
        results = [run.outcome() for run in runs]
        titles = [[rf"$\mu$ = {run.model.mu:g}" for run in runs]] * len(times)
        rows = [[result.frame(t) for result in results] for t in times]
        return grid(rows, titles=titles, labels=[f"t = {t:g}" for t in times], colours="row")

    yield Figure("regularisation", runs, partial(_snapshots, *runs), picture)


EXPERIMENTS = {each.__name__: each for each in (convergence, spheroids, regularisation)}


def _spheroid(folder: Path, model: Model, times: tuple[float, ...], quick: bool) -> SpheroidRun:
    mesh_size, step = (0.2, 0.01) if quick else (0.103, 0.001)
    return SpheroidRun(folder, model, mesh_size, step, times)


def _in_a_row(run: SpheroidRun) -> Picture:
    return grid([list(map(run.outcome().frame, run.times))], colours="panel")


def _snapshots(*runs: SpheroidRun) -> list[Row]:
    rows = []
    for run in runs:
        result, model = run.outcome(), run.model
        for frame in map(result.frame, run.times):
            mesh, pressure = frame.mesh, frame.bulk["pressure"]
            heights = subdivide(mesh, mesh.facets, 2, mesh.points[:, 2], 6).values
            step = abs(result.history["t"] - frame.t).argmin()
            rows.append(
                {"alpha": model.alpha, "beta": model.beta, "mu": model.mu, "t": frame.t}
                | {"axis_length": heights.max() - heights.min()}
                | {"min_pressure": pressure.min(), "max_pressure": pressure.max()}
                | {name: result.history[name][step] for name in _MEASURES}
            )
    return rows
