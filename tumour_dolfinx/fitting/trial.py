"""One run of a fit: the volumes at some times, and the boundary at those of the scans."""

import warnings
from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..batches.workers import ONE_RUN_AT_A_TIME
from ..case.case import Case
from ..environment import require_dolfinx
from ..errors import InputError, MeshingError, RunStopped, TumourWarning
from ..meshing.sizing import unit_volume
from ..settings.schedule import SAME_TIME
from ..shapes.ellipsoid import Ellipsoid
from .ball.review import TooSharp
from .ball.solver import ball_radii
from .scans import flat_corners, scale_of


@dataclass(frozen=True)
class Prediction:
    """In the data's units."""

    volumes: Floats
    boundaries: list[Floats]
    warnings: list[str]
    by_ball: bool = False


@dataclass(frozen=True)
class Trial:
    """Its times are the model's, and increase. A failure gives its reason, as text."""

    case: Case
    times: Floats
    scan_times: list[float]
    by_ball: bool  # whether to try the ball's own solver first

    def __call__(self) -> Prediction | str:
        try:
            with suppress(TooSharp):
                if self.by_ball:
                    return self._of_ball()
            return self._in_full()
        except (InputError, MeshingError, RunStopped) as error:
            return str(error).rstrip(".")

    def _of_ball(self) -> Prediction:
        ball = self.case.shape
        assert isinstance(ball, Ellipsoid)
        radii = ball_radii(self.case.model, ball.radii[0], ball.dim, self.times)
        return Prediction(unit_volume(ball.dim) * radii**ball.dim, [], [], by_ball=True)

    def _in_full(self) -> Prediction:
        case, scale = self.case, scale_of(self.case.shape)
        with ONE_RUN_AT_A_TIME, warnings.catch_warnings(action="ignore", category=TumourWarning):
            require_dolfinx()
            from mpi4py import MPI

            from ..simulation.simulation import Simulation

            settings = case.model, case.shape, replace(case.numerics, check=False)
            with closing(Simulation(*settings, comm=MPI.COMM_SELF)) as simulation:
                volumes, boundaries = [], {}
                # One call, since the run's end decides how small a trace of a species matters.
                end = float(self.times[-1])
                states = simulation.steps(end, save_at=[t for t in self.times.tolist() if t > 0])
                for t in self.times:
                    while simulation.state.t < t * (1 - SAME_TIME):
                        next(states)
                    volumes.append(simulation.state.measures["volume"] / scale**case.shape.dim)
                    if t in self.scan_times and (frame := simulation.state.frame()):
                        boundaries[t] = flat_corners(frame.mesh, scale)
                shapes = [boundaries[t] for t in self.scan_times]
                return Prediction(np.array(volumes), shapes, simulation.warnings())
