"""Turning Ctrl-C, SIGTERM and SIGUSR1 into a request to stop after the step in progress."""

import math
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from ..environment import launcher_kills_quickly

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_ECHO_SECONDS = 1.0  # launchers pass a signal on to processes that already had it
_SECONDS_AT_RISK = 5.0
_CHECKPOINT_SHARE = 0.05  # of a run's time


def longest_unsaved(checkpoint_seconds: float) -> float:
    """The seconds that may pass without a checkpoint, which takes `checkpoint_seconds` to write.

    Where SIGKILL follows SIGTERM before a step can end, a run must save without being asked.
    """
    if not launcher_kills_quickly():
        return math.inf
    return max(_SECONDS_AT_RISK, checkpoint_seconds / _CHECKPOINT_SHARE)


class StopRequest:
    """While entered, `signal` is the number of the signal that asked for a stop, or 0.

    With `insist`, a second Ctrl-C raises KeyboardInterrupt at once. That is only safe on one rank.
    """

    def __init__(self, insist: bool) -> None:
        self.signal = 0
        self._insist = insist
        self._since = 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                # SIGUSR1 would end the process, unless the caller has a use of its own for it.
                if number != signal.SIGUSR1 or signal.getsignal(number) == signal.SIG_DFL:
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            # None stands for a handler that was set outside Python, and cannot be set again.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self.signal:
            self.signal, self._since = int(number), time.monotonic()
        elif self._insist and number == signal.SIGINT and not self._is_echo():
            raise KeyboardInterrupt

    def _is_echo(self) -> bool:
        return time.monotonic() - self._since < _ECHO_SECONDS
