"""One run of a fit: the volumes at some times, and the boundary at those of the scans."""

import warnings
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..batches.workers import ONE_RUN_AT_A_TIME
from ..case.case import Case
from ..environment import require_dolfinx
from ..errors import InputError, MeshingError, RunStopped, TumourWarning
from ..meshing.sizing import unit_volume
from ..shapes.ellipsoid import Ellipsoid
from .ball import ball_radii
from .scans import flat_corners, scale_of


@dataclass(frozen=True)
class Prediction:
    """In the data's units."""

    volumes: Floats
    boundaries: list[Floats]
    warnings: list[str]


@dataclass(frozen=True)
class Trial:
    """Its times are the model's, and increase. A failure gives its reason, as text."""

    case: Case
    times: Floats
    scan_times: list[float]
    modes: int | None  # of the ball's own solver, if that is to be used

    def __call__(self) -> Prediction | str:
        try:
            return self._in_full() if self.modes is None else self._of_ball(self.modes)
        except (InputError, MeshingError, RunStopped) as error:
            return str(error).rstrip(".")

    def _of_ball(self, modes: int) -> Prediction:
        ball = self.case.shape
        assert isinstance(ball, Ellipsoid)
        radii = ball_radii(self.case.model, ball.radii[0], ball.dim, self.times, modes)
        return Prediction(unit_volume(ball.dim) * radii**ball.dim, [], [])

    def _in_full(self) -> Prediction:
        case, scale = self.case, scale_of(self.case.shape)
        with ONE_RUN_AT_A_TIME, warnings.catch_warnings(action="ignore", category=TumourWarning):
            require_dolfinx()
            from mpi4py import MPI

            from ..simulation.simulation import Simulation

            settings = case.model, case.shape, replace(case.numerics, check=False)
            with closing(Simulation(*settings, comm=MPI.COMM_SELF)) as simulation:
                volumes, boundaries = [], {}
                for t in self.times:
                    for _ in simulation.steps(float(t)):
                        pass
                    volumes.append(simulation.state.measures["volume"] / scale**case.shape.dim)
                    if t in self.scan_times and (frame := simulation.state.frame()):
                        boundaries[t] = flat_corners(frame.mesh, scale)
                shapes = [boundaries[t] for t in self.scan_times]
                return Prediction(np.array(volumes), shapes, simulation.warnings())
