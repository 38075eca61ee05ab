"""A simulation that its user steps through."""

# ruff: noqa: E402
from ..environment import require_dolfinx

require_dolfinx()

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from functools import partial
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from ..errors import InputError, RunStopped
from ..errors.interrupts import interrupted_after
from ..errors.public import public
from ..geometry.frame import Frame
from ..parallel import from_root
from ..settings.checks import Checks
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.schedule import SAME_TIME, check_until, checked_times, next_stop
from ..shapes.origin import Origin
from ..shapes.placement import placed, read_files
from ..shapes.saved import as_shape
from ..shapes.shape import Shape
from ..stepping.fixed_steps import FixedSteps
from ..stepping.solution import Solution
from ..stepping.step import Step
from ..stepping.until import Until
from . import start
from .check import CoarseRun
from .checkpointing import restore_stepper, take_snapshot
from .coverage import Coverage
from .migrations import surroundings_of
from .snapshot import Snapshot, dim_of, pack_record, pack_text
from .state import State
from .stepper import Stepper
from .threads import one_thread


@public
class Simulation:
    """The model on a shape. Every method is collective over `comm`.

    Args:
        model: The equations' parameters.
        shape: The tumour at t = 0, or a frame, from whose time the run goes on.
        numerics: The numerical choices, if not the defaults.
        comm: The ranks that share the work, if not all.
        exact: Gives the first `order` levels, in place of the built-in start-up. It is called as
            `exact(nodes, t)` with the initial nodes as rows, and returns the position, normal and
            curvature of each, and optionally the pressure. It needs a fixed step.
    """

    notes: tuple[str, ...] = ()  # on how the first mesh was made
    reached = False  # whether the last `steps` ended at their `until`
    _unseen = False  # whether Ctrl-C kept the last state from its loop
    _until: Until | None = None  # the `until` of the last `steps`
    _origin: dict[str, Any] | None = None
    _exact: start.ExactSolution | None = None

    def __init__(
        self,
        model: Model,
        shape: Shape | Frame,
        numerics: Numerics | None = None,
        *,
        comm: MPI.Comm | None = None,
        exact: start.ExactSolution | None = None,
    ) -> None:
        numerics = Numerics() if numerics is None else numerics
        comm = MPI.COMM_WORLD if comm is None else comm
        shape = cast(Shape, as_shape(shape))
        start.check_arguments(model, shape, numerics, exact)
        self._origin = shape.origin.table() if shape.origin else None
        with _together(comm), one_thread(), np.errstate(all="ignore"):
            model, self._coverage = _placed(comm, model, shape.origin, shape.dim), Coverage()
            stepper, self.notes = start.first_stepper(comm, model, shape, numerics, exact)
            self.notes += model.notes
            self._coverage.begin(stepper.solution)
            self._take_over(stepper, CoarseRun.beside(stepper, shape) if numerics.check else None)
        bulk = stepper.domain.bulk
        self._exact, self._nodes = exact, bulk.position[: bulk.nodes.owned]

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
        simulation._origin, coverage = from_root(comm, lambda: surroundings_of(snapshot or {}))
        simulation._coverage = Coverage(**coverage)
        if model.files:
            dim = from_root(comm, lambda: dim_of(snapshot or {}))
            model = _placed(comm, model, Origin.of_table(simulation._origin), dim)
        try:
            with _together(comm), one_thread():
                stepper = restore_stepper(comm, model, numerics, snapshot)
                simulation._coverage.begin(stepper.solution)
                coarse = (
                    CoarseRun.restore(comm, model, numerics, snapshot) if numerics.check else None
                )
                simulation._take_over(stepper, coarse)
        except RunStopped as stop:
            raise start.unsolvable(stop) from None
        return simulation

    def _take_over(self, stepper: Stepper, coarse: CoarseRun | None) -> None:
        self._stepper, self._coarse, self._closed = stepper, coarse, False
        self.model, self.numerics, self.comm = (
            stepper.model,
            stepper.numerics,
            stepper.domain.comm,
        )
        self._update_state()

    def _update_state(self) -> None:
        solution, row = self._stepper.solution, self._stepper.row(self._stepper.solution)
        functions = solution.discretisation.diagnostics.functions
        self.state: State = State(functions, solution.level, row, self.model, self._origin)
        errors = self._coarse.estimate.errors() if self._coarse else {}
        for name, error in errors.items():
            self.state.measures.setdefault(f"{name}_error", error)

    def steps(
        self,
        end: float,
        save_every: float | None = None,
        *,
        save_at: Iterable[float] | None = None,
        until: str | None = None,
    ) -> Iterator[State]:
        """The state after each step, landing on `end`, on the multiples of `save_every` and on the
        times in `save_at`. Where the formula `until` changes sign they end, and set `reached`.

        A run that cannot go on raises `RunStopped`, and `state` is then the last good one.
        Ctrl-C lets the step in progress end, and then raises KeyboardInterrupt on every rank.
        The next call begins with that step's state.
        """
        with Checks() as check:
            end = check.number("end", end, at_least=self.state.t * (1 - SAME_TIME))
            if save_every is not None:
                save_every = check.number("save_every", save_every, above=0)
            times = checked_times(check, save_at) or []
            check_until(check, until)
        measures = self._stepper.row(self._stepper.solution)
        condition = None if until is None else Until(until, measures, self.model.parameters)
        return self._steps(end, save_every, times, condition)

    def _steps(
        self, end: float, save_every: float | None, save_at: list[float], until: Until | None
    ) -> Iterator[State]:
        is_same = (self._until and self._until.text) == (until and until.text)
        self.reached, self._until = self._unseen and self.reached and is_same, until
        if self._unseen:
            self._unseen = False
            yield self.state
        while self.state.t < end * (1 - SAME_TIME) and not self.reached:
            with interrupted_after(self.comm):
                self._advance(next_stop(self.state.t, end, save_every, save_at), end, until)
                self.reached = until is not None and until.reached and not until.failure
                self._unseen = True
            self._unseen = False
            yield self.state
            if until is not None and until.failure:
                raise until.failure

    def _advance(self, target: float, end: float, until: Until | None) -> None:
        stepper = self._open_stepper()
        try:
            with one_thread(), np.errstate(all="ignore"):  # measuring catches what is not finite
                if not self._take_exact_level(target):
                    stepper.advance(target, end, until)
                stepper.solution.show()
                self._coverage.observe(stepper.solution)
                if self._coarse is not None:
                    self._coarse.follow(stepper, target, end)
        except BaseException as error:
            if isinstance(error, RunStopped):
                error.t = stepper.t
            if self.comm.size == 1 or isinstance(error, Exception):  # raised on every rank
                stepper.solution.show()
            raise
        finally:
            self._update_state()

    def _take_exact_level(self, target: float) -> bool:
        stepper, controller = self._stepper, cast(FixedSteps, self._stepper.controller)
        counts, discretisation = stepper.counts, stepper.solution.discretisation
        if self._exact is None or counts.remeshes or counts.steps >= controller.order - 1:
            return False
        controller.halvings = 0
        t, order, levels = controller.propose(stepper.solution.levels, target)
        level = start.exact_level(discretisation.scheme, self._exact, self._nodes, t)
        solution = Solution.of(discretisation, [level, *levels])
        counts.steps, counts.last_step, controller.left = counts.steps + 1, t - stepper.t, 0
        stepper.adopt(Step(solution, order, lambda _: solution))
        return True

    def remesh(self) -> None:
        """Move to a new mesh now. If none can be made, raises and keeps the old one."""
        with interrupted_after(self.comm), one_thread():
            self._open_stepper().remesh()
            self._update_state()

    def snapshot(self) -> dict[str, np.ndarray] | None:
        """All that `restore` needs, as arrays on rank 0. None elsewhere."""
        run, coarse = take_snapshot(self._stepper), self._coarse.snapshot() if self._coarse else {}
        own = {"origin": pack_text(self._origin)} | pack_record("coverage", self._coverage)
        return run and run | coarse | own

    def warnings(self) -> list[str]:
        """A sentence for each reason to doubt the result, such as an error far above the
        tolerance."""
        judges = self._stepper, self._coverage, self._coarse, self._until
        return [sentence for judge in judges if judge for sentence in judge.warnings()]

    @property
    def error(self) -> dict[str, float] | None:
        """With `numerics.check`: the estimated relative errors in `volume`, `area` and the mean of
        each species, and `trusted_until`, the last time with all under ten times the tolerance."""
        if self._coarse is None:
            return None
        estimate = self._coarse.estimate
        return estimate.errors() | {"trusted_until": estimate.trusted_until}

    @property
    def indicators(self) -> dict[str, float]:
        """The largest value so far of each error indicator."""
        return self._stepper.indicators.largest()

    @property
    def events(self) -> list[dict[str, Any]]:
        """The changes of topology that the run has gone through, each with its `t`, its `place`
        and its `kind`: "merge", "pinch" or "vanish"."""
        return deepcopy(self._stepper.topology.events)

    @property
    def doses(self) -> list[float]:
        """The time of each dose that has been given. One at the present time is still due."""
        return list(self._stepper.timetable.given)

    @property
    def step_count(self) -> int:
        return self._stepper.counts.steps

    @property
    def remeshes(self) -> int:
        return self._stepper.counts.remeshes

    @property
    def rejections(self) -> int:
        return self._stepper.counts.rejections

    def solver_counts(self) -> dict[str, tuple[int, int]]:
        """The solves and the iterations on the present mesh, under the keys of `numerics.petsc`."""
        counts: dict[str, tuple[int, int]] = {}
        for solver in (
            part.solver for part in self._stepper.solution.discretisation.scheme.subproblems
        ):
            solves, iterations = counts.get(solver.settings.name, (0, 0))
            counts[solver.settings.name] = solves + solver.solves, iterations + solver.iterations
        return counts

    def close(self) -> None:
        """Free the solvers. The last state stays readable."""
        self._closed = True
        self._stepper.solution.discretisation.scheme.close()
        if self._coarse is not None:
            self._coarse.close()

    def _open_stepper(self) -> Stepper:
        if self._closed:
            raise InputError("This simulation is closed. Make a new one, or restore a snapshot.")
        return self._stepper


def _together(comm: MPI.Comm) -> AbstractContextManager[None]:
    """One rank by itself need not wait for a start that it no longer wants."""
    return interrupted_after(comm) if comm.size > 1 else nullcontext()


def _placed(comm: MPI.Comm, model: Model, origin: Origin | None, dim: int) -> Model:
    """Rank 0 reads the files, which the others need not even see."""
    if not model.files:
        return model
    read = partial(read_files, model, origin)
    # Even on one rank, a broadcast would make two more copies of each image.
    return placed(model, read() if comm.size == 1 else from_root(comm, read), origin, dim)
