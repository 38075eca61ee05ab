"""Single runs on one mesh, and what is measured on them. All are collective."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from ..geometry.frame import Frame
from ..settings.model import Model
from ..settings.numerics import SUBPROBLEMS, Numerics
from ..shapes.ellipsoid import Ball
from ..shapes.shape import Shape
from .errors import Errors, RadialErrors, largest, mesh_width
from .exact import RadialSolution

PAPER_RADIUS = 1.5


def paper_model(mu: float = 0.0) -> Model:
    """That of the convergence experiments."""
    return Model(alpha=1, beta=1, Q=1.5, mu=mu)


def fixed_numerics(
    scheme: str, degree: int, order: int, step: float, mesh_size: float | None, accuracy: float
) -> Numerics:
    """One mesh and one step, with the linear systems solved to a relative `accuracy`."""
    petsc = {name: {"ksp_rtol": accuracy} for name in SUBPROBLEMS}
    return Numerics(scheme, degree, mesh_size, order, step, remesh=False, petsc=petsc)


def observe[T](
    model: Model,
    shape: Shape,
    numerics: Numerics,
    end: float,
    observer: Callable[[Frame], Callable[[Frame], T]],
    *,
    every: int = 1,
    exact: RadialSolution | None = None,
) -> list[T]:
    """What `observer(first frame)` makes of that frame, and of every so many after it."""
    from ..parallel import on_root
    from ..simulation.simulation import Simulation

    with closing(Simulation(model, shape, numerics, exact=exact)) as simulation:
        comm = simulation.comm

        def on_frame(function: Any) -> Any:
            frame = simulation.state.frame()
            return on_root(comm, lambda: function(frame))

        measure = on_frame(observer)
        seen = [on_frame(measure)]
        for count, _ in enumerate(simulation.steps(end), 1):
            if count % every == 0:
                seen.append(on_frame(measure))
    return comm.bcast(seen)


@dataclass(frozen=True)
class RadialRun:
    width: float  # of the initial mesh
    unknowns: int
    errors: Errors  # in L∞(H¹)


def radial_run(model: Model, ball: Ball, numerics: Numerics, nodal: bool = False) -> RadialRun:
    """Run to t = 1 from exact starting values. `nodal` compares with the nodal interpolant."""
    exact = RadialSolution(model, ball.radius, ball.dim)

    def observer(first: Frame) -> Callable[[Frame], RadialRun]:
        errors, width = RadialErrors(exact, first.mesh), mesh_width(first.mesh)
        measure = errors.nodal if nodal else errors.lifted
        return lambda frame: RadialRun(width, len(first.mesh.points), measure(frame))

    steps = observe(model, ball, numerics, 1.0, observer, exact=exact)
    return RadialRun(steps[0].width, steps[0].unknowns, largest([step.errors for step in steps]))
