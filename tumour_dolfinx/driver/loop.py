"""Stepping a simulation to its end, and keeping what it gives on the way."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from mpi4py import MPI

from ..errors import RunStopped
from ..errors.interrupts import STOP_SIGNALS, StopRequest
from ..geometry.frame import Frame
from ..parallel import on_root
from ..results.checkpoint import Snapshot
from ..results.folder import Folder
from ..results.history import append_row
from ..results.logbook import Logbook
from ..results.series import write_frame, write_indices
from ..results.summary import write_summary
from ..settings.schedule import SAME_TIME, Run, next_stop
from .ending import FINISHED, REACHED, UNRECORDED, Ending, ending_of, summarise
from .progress import Progress
from .signals import longest_unsaved

if TYPE_CHECKING:
    from ..simulation.simulation import Simulation
    from ..simulation.state import State

_FRAMES_BY_DEFAULT = 10
# Frames that nobody asked for get a checkpoint only if it saves this many seconds of work.
_WORTH_A_CHECKPOINT = 2.0
_CHECKPOINT_DUE = 1  # a bit of the events; a signal sets the bit of its number


class CannotWrite(Exception):
    """Writing to the results folder failed. Unlike an OSError, it cannot come from a user's Q."""


class RunLoop:
    """Every method is collective. Rank 0 writes to `folder`, or keeps `frames` if there is none."""

    def __init__(self, simulation: "Simulation", logbook: Logbook, folder: Folder | None) -> None:
        self.simulation, self.logbook, self.folder = simulation, logbook, folder
        self.comm = simulation.comm
        self.frames: list[Frame] = []
        self.frame_times = list(logbook.frame_times)
        self._indexed = 0  # how many frames this loop has listed in the indices
        self._checkpoint_t: float | None = None
        self._checkpoint_clock = time.monotonic()
        self._checkpoint_seconds = 0.0

    def advance(self, run: Run, stop: StopRequest, show_progress: bool | None) -> Ending:
        """Step until the end or a reason to stop, and save the last good state."""
        progress = Progress(
            self.logbook.t, run.end, show_progress if self.comm.rank == 0 else False
        )
        try:
            try:
                ending = self._step(run, stop, progress)
            except RunStopped as stopped:
                ending = ending_of(
                    stopped, self.simulation, self.folder.path if self.folder else None
                )
            self._save_last_state(ending)
        except CannotWrite as error:
            ending = Ending(
                "interrupted",
                f"{error}. Mend that, and `resume` goes on from t = {self._checkpoint_t:.6g}",
            )
        except Exception as error:
            # On several ranks it may have hit only this one, and saving would wait for the rest.
            if self.comm.size == 1:
                with suppress(Exception):
                    ending = Ending("interrupted", f"{type(error).__name__}: {error}")
                    self._save_last_state(ending)
                    self.conclude(ending)
            raise
        finally:
            progress.close(*self._standing())
        return ending

    def conclude(self, ending: Ending) -> dict[str, Any]:
        """Write the summary, and return it."""
        summary = summarise(self.simulation, self.logbook, ending)
        try:
            self.write(lambda folder: write_summary(folder.path / "summary.json", summary))
        except CannotWrite as error:
            if ending.status != "interrupted":
                ending = Ending("interrupted", f"{error}. Mend that, and `resume` ends the run")
                summary = summarise(self.simulation, self.logbook, ending)
        return self.comm.bcast(summary)

    def save_frame(self) -> None:
        with self._timing("output"):
            frame = self.simulation.state.frame()
        frame = frame and replace(frame, origin=self.logbook.origin)
        if self.folder is None and frame is not None:
            self.frames.append(frame)
        number = len(self.frame_times)
        self.write(lambda folder: write_frame(folder.path, number, cast(Frame, frame)))
        self.frame_times.append(self.logbook.t)

    def save_checkpoint(self) -> None:
        if self.folder is None:
            return
        began = time.monotonic()
        with self._timing("output"):
            snapshot = self.simulation.snapshot()
        self.logbook.frame_times = list(self.frame_times)
        self.write(lambda folder: folder.save_checkpoint(self.logbook, cast(Snapshot, snapshot)))
        self._checkpoint_t, self._checkpoint_clock = self.logbook.t, time.monotonic()
        self._checkpoint_seconds = self._checkpoint_clock - began

    def publish(self) -> None:
        """Bring the indices and the summary up to date."""
        if self.folder is None:
            return
        summary = summarise(self.simulation, self.logbook, UNRECORDED)
        self._write_indices()
        self.write(lambda folder: write_summary(folder.path / "summary.json", summary))

    def write(self, work: Callable[[Folder], object]) -> None:
        if (folder := self.folder) is None:
            return
        try:
            with self._timing("output"):
                on_root(self.comm, lambda: work(folder))
        except OSError as error:
            raise CannotWrite(f"cannot write to {folder.path}: {error.strerror or error}") from None

    def _step(self, run: Run, stop: StopRequest, progress: Progress) -> Ending:
        if self.logbook.reached:
            return REACHED
        progress.update(*self._standing())
        simulation, steps = self.simulation, iter(list["State"]())
        if self.logbook.t < run.end:
            steps = simulation.steps(run.end, run.save_every, save_at=run.save_at, until=run.until)
        for state in self._timed(steps):
            is_save_time = _is_save_time(run, self.logbook.t, state.t)
            self.logbook.reached = simulation.reached
            self._add_row(state.measures)
            events = self._events(stop, _checkpoint_wait(run, is_save_time))
            if is_save_time:
                self.save_frame()
            if events & _CHECKPOINT_DUE:
                self.save_checkpoint()
            if is_save_time or events & _CHECKPOINT_DUE:
                self.publish()
            progress.update(*self._standing())
            received = [number.name for number in STOP_SIGNALS if events & 1 << number]
            if received and state.t < run.end and not simulation.reached:
                reason = f"a stop was asked for ({received[-1]})"
                cure = ". `resume` goes on from here" if self.folder else ""
                return Ending("interrupted", reason + cure)
        return REACHED if self.logbook.reached else FINISHED

    def _add_row(self, measures: dict[str, float]) -> None:
        row = self.logbook.add_row(measures)
        self.write(lambda folder: append_row(folder.path / "history.csv", row))

    def _save_last_state(self, ending: Ending) -> None:
        t = self.logbook.t
        if ending in (FINISHED, REACHED) and self.frame_times[-1] < t:
            self.save_frame()
            self.save_checkpoint()
        if self._checkpoint_t != t:
            self.save_checkpoint()
        # The checkpoint does not list the frame of an early stop, so a resumed run drops it and
        # ends with the same series as an unbroken one.
        if self.frame_times[-1] < t:
            self.save_frame()
        self._write_indices()

    def _write_indices(self) -> None:
        times, scale = self.frame_times, self.logbook.scale
        listed, self._indexed = self._indexed, 0  # after a failure they are written whole
        self.write(lambda folder: write_indices(folder.path, times, scale, listed))
        self._indexed = len(times)

    def _events(self, stop: StopRequest, checkpoint_wait: float) -> int:
        """Ranks differ in their clocks and in when a signal reaches them, and must act alike."""
        events = 1 << stop.signal if stop.signal else 0
        wait = min(checkpoint_wait, longest_unsaved(self._checkpoint_seconds))
        if time.monotonic() - self._checkpoint_clock >= wait:
            events |= _CHECKPOINT_DUE
        return self.comm.allreduce(events, op=MPI.BOR)

    def _standing(self) -> tuple[float, int, int]:
        return self.logbook.t, self.logbook.steps, int(self.logbook.history["dofs"][-1])

    def _timed[T](self, steps: Iterator[T]) -> Iterator[T]:
        with suppress(StopIteration):
            while True:
                with self._timing("stepping"):
                    state = next(steps)
                yield state

    @contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.logbook.seconds[stage] += time.perf_counter() - began


def _checkpoint_wait(run: Run, is_save_time: bool) -> float:
    """How many seconds must have passed since the last checkpoint, for this step to get one."""
    if not is_save_time:
        return run.checkpoint_every
    return 0.0 if run.save_every or run.save_at else min(_WORTH_A_CHECKPOINT, run.checkpoint_every)


def _is_save_time(run: Run, before: float, t: float) -> bool:
    """Whether the step from `before` has come to a time for a frame."""
    if next_stop(before, math.inf, None, run.save_at or []) <= t * (1 + SAME_TIME):
        return True
    interval = run.save_every or (math.inf if run.save_at else run.end / _FRAMES_BY_DEFAULT)
    return _count(t, interval) > _count(before, interval)


def _count(t: float, interval: float) -> int:
    """How many multiples of the interval are reached at time t."""
    return math.floor(t / interval + 1e-9)
