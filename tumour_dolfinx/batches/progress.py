"""One bar for many runs."""

import sys
import time
from contextlib import suppress

from ..notebook import in_notebook

_WIDTH = 20
_LOG_SECONDS = 5.0


class Tally:
    """With `show=None`, a log gets a line only now and then."""

    def __init__(self, show: bool | None) -> None:
        self._show, self._open = show, False
        self._redraws = in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
        self._began = time.monotonic()
        self._due = 0.0 if show else _LOG_SECONDS

    def count(self, done: int, total: int) -> None:
        filled = _WIDTH * done // total
        self.say(f"[{'#' * filled:.<{_WIDTH}}] {done} of {total} runs")

    def say(self, text: str) -> None:
        seconds = time.monotonic() - self._began
        if self._show is not False and (self._redraws or seconds >= self._due):
            self._due, self._open = seconds + max(_LOG_SECONDS, seconds / 4), self._redraws
            line = f"{text}, {seconds:.0f} s"
            self._write(f"\r{line:60}" if self._redraws else f"{line}\n")

    def close(self) -> None:
        if self._open:
            self._write("\n")

    def _write(self, text: str) -> None:
        with suppress(OSError):  # a closed terminal or a full log must not end the runs
            print(text, end="", file=sys.stdout if in_notebook() else sys.stderr, flush=True)
