"""The runs of a fit that one process does: the history at some times, and the scans' boundaries."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..batches.workers import ONE_RUN_AT_A_TIME
from ..case.case import Case
from ..case.template import Template
from ..environment import require_dolfinx
from ..errors import InputError, MeshingError, RunStopped, TumourWarning
from ..settings.numerics import Numerics
from ..settings.schedule import SAME_TIME
from ..shapes.ellipsoid import Ellipsoid
from ..shapes.imported import ImportedShape
from ..shapes.preparation.redrawing import OutlineError
from ..shapes.shape import Shape
from .ball.review import TooSharp
from .ball.solver import BallHistory, solve_balls
from .scans import flat_corners, scale_of

if TYPE_CHECKING:
    from ..simulation.simulation import Simulation

_NO_SIZE, _DOT = {"volume": 0.0, "area": 0.0}, 0.01  # the latter times its last shape


@dataclass(frozen=True)
class Prediction:
    """Sizes and places are in the units of the shape's file."""

    history: dict[str, Floats]
    boundaries: list[Floats]
    warnings: list[str]
    cells: int | None = None  # from the ball's own solver, as in `BallHistory`


class Variant(NamedTuple):
    """How a run departs from its case, beside the values of its keys."""

    tolerance: float | None = None
    is_twin: bool = False  # as coarse as the twin of `numerics.check`
    outline: OutlineError | None = None

    def numerics(self, case: Case) -> Numerics:
        from ..simulation.check import coarser

        own = replace(
            case.numerics, check=False, tolerance=self.tolerance or case.numerics.tolerance
        )
        return coarser(own) if self.is_twin else own

    def shape(self, case: Case) -> Shape:
        if not (self.outline and isinstance(shape := case.shape, ImportedShape)):
            return case.shape
        if (wall := case.model.quantities.get("wall")) is None:
            return shape.redrawn(self.outline)
        return shape.redrawn(self.outline, lambda points: wall(shape.scale * points, 0.0) < 0)


AS_GIVEN = Variant()


def quietly(template: Template, settings: Mapping[str, Any]) -> Case:
    """The case has given its warnings once already. Their filters are not safe in threads."""
    with ONE_RUN_AT_A_TIME, warnings.catch_warnings(action="ignore", category=TumourWarning):
        return template.case(settings)


@dataclass(frozen=True)
class Trial:
    """A run for each of the `settings`, which lie close together. The times are the model's, and
    increase. A failure gives its reason, as text."""

    template: Template
    settings: list[dict[str, Any]]
    times: Floats
    shape_times: list[float]  # those of the `times` at which the boundary is wanted
    by_ball: bool  # whether to try the ball's own solver first
    cells: int | None = None  # if the ball is to be solved on this grid alone
    variant: Variant = AS_GIVEN

    def __call__(self) -> list[Prediction | str]:
        found: dict[int, Any] = {}
        cases: dict[int, Case] = {}
        for index, settings in enumerate(self.settings):
            try:
                cases[index] = quietly(self.template, settings)
            except InputError as error:
                found[index] = error
        if self.by_ball and cases:
            found |= dict(zip(cases, self._of_balls(list(cases.values())), strict=True))
        for index, case in cases.items():
            if not self.by_ball or (isinstance(found[index], TooSharp) and self.cells is None):
                try:
                    found[index] = self._in_full(case)
                except (InputError, MeshingError, RunStopped) as error:
                    found[index] = error
        return [
            one if isinstance(one := found[index], Prediction) else str(one).rstrip(".")
            for index in range(len(found))
        ]

    def _of_balls(self, cases: list[Case]) -> list[Prediction | Exception]:
        balls = [
            (one.model, one.shape.radii[0]) for one in cases if isinstance(one.shape, Ellipsoid)
        ]
        return [
            Prediction(one.history, [], [], one.cells) if isinstance(one, BallHistory) else one
            for one in solve_balls(balls, cases[0].shape.dim, self.times, cells=self.cells or None)
        ]

    def _in_full(self, case: Case) -> Prediction:
        scale, dim = scale_of(case.shape), case.shape.dim
        with ONE_RUN_AT_A_TIME, warnings.catch_warnings(action="ignore", category=TumourWarning):
            require_dolfinx()
            from mpi4py import MPI

            from ..simulation.simulation import Simulation

            settings = case.model, self.variant.shape(case), self.variant.numerics(case)
            with closing(Simulation(*settings, comm=MPI.COMM_SELF)) as simulation:
                # One call, since the run's end decides how small a trace of a species matters.
                end = float(self.times[-1]) or case.run.end
                states = simulation.steps(end, save_at=[t for t in self.times.tolist() if t > 0])
                rows, boundaries, is_gone = [], {}, False
                for t in self.times:
                    is_gone = is_gone or self._vanishes(simulation, states, t)
                    rows.append(simulation.state.measures | (_NO_SIZE if is_gone else {}))
                    if t in self.shape_times and (frame := simulation.state.frame()):
                        corners = flat_corners(frame.mesh, scale)
                        boundaries[t] = _as_a_dot(corners) if is_gone else corners
                history = {
                    name: np.array([row[name] for row in rows]) / scale ** length_power(name, dim)
                    for name in rows[0]
                }
                shapes = [boundaries[t] for t in self.shape_times]
                return Prediction(history, shapes, simulation.warnings())

    def _vanishes(self, simulation: "Simulation", states: Iterator[Any], t: float) -> bool:
        """Step up to that time. Among shapes, a tumour that has gone is a result like any other."""
        try:
            while simulation.state.t < t * (1 - SAME_TIME):
                next(states)
        except RunStopped as stop:
            is_last = stop.status == "extinct" and simulation.state.measures["parts"] == 1
            if not (is_last and self.shape_times):
                raise
            return True
        return False


def _as_a_dot(corners: Floats) -> Floats:
    middle = corners.mean(axis=(0, 1))
    return middle + _DOT * (corners - middle)


def length_power(name: str, dim: int) -> int:
    """The power of a length in a size or a place. It is 0 for all other columns."""
    lengths = "radius", "diameter", "centroid_x", "centroid_y", "centroid_z"
    powers = {"volume": dim, "area": dim - 1, "contact_area": dim - 1}
    return 1 if name in lengths else powers.get(name, 0)
