"""A simulation that its user steps through."""

# ruff: noqa: E402
from ..environment import require_dolfinx

require_dolfinx()

import math
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..case.checks import Checks
from ..case.model import Model
from ..case.numerics import Numerics
from ..errors import InputError, RunStopped
from ..shapes.shape import Shape
from ..stepping.fixed_steps import FixedSteps
from . import start
from .checkpointing import restore_course, take_snapshot
from .course import Course
from .snapshot import Snapshot
from .state import State
from .threads import one_thread
from .twin import Twin


class Simulation:
    """The model on a shape, from t = 0. Every method is collective over `comm`.

    Args:
        model: The equations' parameters.
        shape: The tumour at t = 0.
        numerics: The numerical choices, if not the defaults.
        comm: The ranks that share the work, if not all.
        exact: Gives the first `order` levels, in place of the built-in start-up. It is called as
            `exact(nodes, t)` with the initial nodes as rows, and returns the position, normal and
            curvature of each, and optionally the pressure. It needs a fixed step.
    """

    notes: tuple[str, ...] = ()  # on how the first mesh was made
    _exact: start.ExactSolution | None = None

    def __init__(
        self,
        model: Model,
        shape: Shape,
        numerics: Numerics | None = None,
        *,
        comm: MPI.Comm | None = None,
        exact: start.ExactSolution | None = None,
    ) -> None:
        numerics = Numerics() if numerics is None else numerics
        comm = MPI.COMM_WORLD if comm is None else comm
        start.check_arguments(model, shape, numerics, exact)
        with one_thread():
            course, self.notes = start.first_course(comm, model, shape, numerics, exact)
            self._take_over(course, Twin.beside(course, shape) if numerics.check else None)
        self._exact, self._nodes = (
            exact,
            course.on.domain.bulk.position[: len(course.levels[0].position)],
        )

    @classmethod
    def restore(
        cls,
        model: Model,
        numerics: Numerics,
        snapshot: Snapshot | None,
        comm: MPI.Comm | None = None,
    ) -> "Simulation":
        """Go on from a `snapshot`, which rank 0 gives, with the same settings or with others."""
        simulation = cls.__new__(cls)
        comm = MPI.COMM_WORLD if comm is None else comm
        try:
            with one_thread():
                course = restore_course(comm, model, numerics, snapshot)
                twin = Twin.restore(comm, model, numerics, snapshot) if numerics.check else None
                simulation._take_over(course, twin)
        except RunStopped as stop:
            raise start.unsolvable(stop) from None
        return simulation

    def _take_over(self, course: Course, twin: Twin | None) -> None:
        self._course, self._twin, self._closed = course, twin, False
        self.model, self.numerics, self.comm = course.model, course.numerics, course.on.domain.comm
        self._update_state()

    def _update_state(self) -> None:
        self.state: State = self._course.state()
        if (error := self.error) is not None:
            self.state.measures |= {f"{name}_error": error[name] for name in ("volume", "area")}

    def steps(self, end: float, save_every: float | None = None) -> Iterator[State]:
        """The state after each step, landing on `end` and on the multiples of `save_every`.

        A run that cannot go on raises `RunStopped`, and `state` is then the last good one.
        """
        with Checks() as check:
            end = check.number("end", end, at_least=self.state.t * (1 - 1e-12))
            if save_every is not None:
                save_every = check.number("save_every", save_every, above=0)
        return self._steps(end, save_every)

    def _steps(self, end: float, save_every: float | None) -> Iterator[State]:
        while self.state.t < end * (1 - 1e-12):
            self._advance(_next_stop(self.state.t, end, save_every), end)
            yield self.state

    def _advance(self, target: float, end: float) -> None:
        course = self._open_course()
        try:
            with one_thread(), np.errstate(all="ignore"):  # the gauges catch what is not finite
                if not self._take_exact_level(target):
                    course.advance(target, end)
                if self._twin is not None:
                    self._twin.follow(course, target, end)
        except BaseException as error:
            if isinstance(error, RunStopped):
                error.t = course.t
            if self.comm.size == 1 or isinstance(error, Exception):  # raised on every rank
                course.on.gauges.fields.show(course.levels[0])
            raise
        finally:
            self._update_state()

    def _take_exact_level(self, target: float) -> bool:
        course, control = self._course, self._course.control
        if self._exact is None or not isinstance(control, FixedSteps) or course.counts.remeshes:
            return False
        if course.counts.steps >= control.order - 1:
            return False
        control.halvings = 0
        t, order = control.plan(course.levels, target, math.inf)
        level = start.exact_level(course.on.scheme, self._exact, self._nodes, t)
        course.counts.steps, course.counts.last_step = course.counts.steps + 1, t - course.t
        course.adopt(level, course.on.gauges.read(level), order)
        control.left = 0
        return True

    def remesh(self) -> None:
        """Move to a new mesh now. If none can be made, raises and keeps the old one."""
        with one_thread():
            self._open_course().remesh()
        self._update_state()

    def snapshot(self) -> dict[str, np.ndarray] | None:
        """All that `restore` needs, as arrays on rank 0. None elsewhere."""
        run, twin = take_snapshot(self._course), self._twin.snapshot() if self._twin else {}
        return run and run | twin

    def warnings(self) -> list[str]:
        """A sentence for each reason to think that the error is far above the tolerance."""
        return self._course.warnings() + (self._twin.warnings() if self._twin else [])

    @property
    def error(self) -> dict[str, float] | None:
        """With `numerics.check`: the estimated relative errors in `volume` and `area`, and
        `trusted_until`, the last time with both under ten times the tolerance."""
        if self._twin is None:
            return None
        return {
            name: getattr(self._twin.estimate, name) for name in ("volume", "area", "trusted_until")
        }

    @property
    def indicators(self) -> dict[str, float]:
        """The largest value so far of each error indicator."""
        return self._course.indicators.largest()

    @property
    def step_count(self) -> int:
        return self._course.counts.steps

    @property
    def remeshes(self) -> int:
        return self._course.counts.remeshes

    @property
    def rejections(self) -> int:
        return self._course.counts.rejections

    def solver_counts(self) -> dict[str, tuple[int, int]]:
        """The solves and the iterations on the present mesh, under the keys of `numerics.petsc`."""
        counts: dict[str, tuple[int, int]] = {}
        for solver in (part.solver for part in self._course.on.scheme.subproblems):
            solves, iterations = counts.get(solver.settings.name, (0, 0))
            counts[solver.settings.name] = solves + solver.solves, iterations + solver.iterations
        return counts

    def close(self) -> None:
        """Free the solvers. The last state stays readable."""
        self._closed = True
        self._course.on.scheme.close()
        if self._twin is not None:
            self._twin.close()

    def _open_course(self) -> Course:
        if self._closed:
            raise InputError("This simulation is closed. Make a new one, or restore a snapshot.")
        return self._course


def _next_stop(t: float, end: float, save_every: float | None) -> float:
    if save_every is None:
        return end
    # Rounded, so that 3 × 0.1 is the 0.3 that a user looks for.
    stop = float(f"{(math.floor(t / save_every + 1e-9) + 1) * save_every:.15g}")
    return stop if stop < end - 1e-9 * save_every else end
