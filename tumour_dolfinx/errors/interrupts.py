"""Ctrl-C and its kin: none is lost, and a step in progress ends first."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TYPE_CHECKING, Any, Self

from .display import shorten

if TYPE_CHECKING:
    from mpi4py import MPI

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_ECHO_SECONDS = 1.0  # launchers pass a signal on to processes that already had it
_IN_BATCH = ContextVar("in_batch", default=False)


class interruptible:
    """Around a public call. It is a class, since a generator would show in tracebacks."""

    def __enter__(self) -> None:
        # It stays, since the body of a loop over steps frees DOLFINx's vectors too.
        if not isinstance(sys.unraisablehook, _Rescue):
            sys.unraisablehook = _Rescue(sys.unraisablehook)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, KeyboardInterrupt):
            shorten(error, "Stopped, as you asked.")


class _Rescue:
    """Python drops an exception that is raised in a `__del__`, and DOLFINx's vectors have one.
    This hook raises a dropped KeyboardInterrupt again, at the next call or return."""

    def __init__(self, previous: Callable[[Any], object]) -> None:
        self._previous = previous

    def __call__(self, dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            self._previous(dropped)
            return
        hook = sys._getframe()

        def interrupt(frame: FrameType, event: str, argument: object) -> None:
            if frame is not hook:
                raise KeyboardInterrupt  # which also removes this profile function

        sys.setprofile(interrupt)


@contextmanager
def handling(numbers: Sequence[int], handler: Any) -> Iterator[None]:
    """Off the main thread, signals stay as they are."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, previous in before.items():
            # None stands for a handler that was set outside Python, and cannot be set again.
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


class StopRequest:
    """While entered, `signal` is the number of the signal that asked for a stop, or 0.

    With `insist`, a second Ctrl-C raises KeyboardInterrupt at once. That is only safe on one rank.
    """

    def __init__(self, insist: bool, numbers: Sequence[int] = STOP_SIGNALS) -> None:
        self.signal = 0
        self._insist, self._numbers = insist, numbers
        self._since = 0.0

    def __enter__(self) -> Self:
        # SIGUSR1 would end the process, unless the caller has a use of its own for it.
        is_free = signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
        numbers = [number for number in self._numbers if number != signal.SIGUSR1 or is_free]
        self._handling = handling(numbers, self._note)
        self._handling.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._handling.__exit__(None, None, None)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self.signal:
            self.signal, self._since = int(number), time.monotonic()
        elif self._insist and number == signal.SIGINT and not self._is_echo():
            raise KeyboardInterrupt

    def _is_echo(self) -> bool:
        return time.monotonic() - self._since < _ECHO_SECONDS


@contextmanager
def interrupted_after(comm: "MPI.Comm") -> Iterator[None]:
    """Hold Ctrl-C back until the collective block has ended, and then raise it on every rank."""
    is_free = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    stop = StopRequest(insist=comm.size == 1, numbers=[signal.SIGINT] * is_free)
    with interruptible():
        try:
            with stop:
                yield
        except Exception:
            # A fit goes on after a run that fails, and would forget the interrupt.
            if comm.size > 1 or not stop.signal:
                raise
        if stop.signal if comm.size == 1 else comm.allreduce(stop.signal):
            raise KeyboardInterrupt


@contextmanager
def stopping_batch(on_ranks: bool) -> Iterator[None]:
    """Around many runs, SIGTERM acts as Ctrl-C. On ranks both kill, since an exception would leave
    some waiting. A run with a results folder has handlers of its own, and saves its state first."""
    handler = signal.SIG_DFL if on_ranks else signal.default_int_handler
    token = _IN_BATCH.set(True)
    try:
        with interruptible(), handling((signal.SIGINT, signal.SIGTERM), handler):
            yield
    finally:
        _IN_BATCH.reset(token)


def pass_on(stop: StopRequest, comm: "MPI.Comm") -> None:
    """A request that came too late to stop a run must still stop the batch that it is part of."""
    if _IN_BATCH.get() and comm.allreduce(stop.signal):
        raise KeyboardInterrupt
