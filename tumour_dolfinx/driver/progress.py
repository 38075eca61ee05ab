"""Showing how far runs have come: on a terminal, in a notebook or in a log."""

import math
import shutil
import sys
import time
from contextlib import suppress
from typing import Any

from ..notebook import in_notebook

_REDRAW_SECONDS = 0.2
_FIRST_LOG_SECONDS = 5.0
_BAR_WIDTH = 10  # with the text, a line fits 80 columns


class Bar:
    """With `show=None`, a log gets lines only from work that lasts a while."""

    def __init__(self, show: bool | None) -> None:
        self._began = time.monotonic()
        self._notebook = in_notebook()
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._display: Any = None
        self.is_shown = False
        if show is False:
            self._due = math.inf
        else:
            self._due = 0.0 if show or self._notebook or self._terminal else _FIRST_LOG_SECONDS

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def is_due(self) -> bool:
        return self.seconds >= self._due

    def show(self, done: float | None, text: str, last: bool = False) -> None:
        """`done` is the share of the work, if that is known."""
        # Log lines thin out, so that days of running stay readable.
        wait = min(max(_FIRST_LOG_SECONDS, self.seconds / 4), 600)
        self._due = self.seconds + (_REDRAW_SECONDS if self._notebook or self._terminal else wait)
        self.is_shown = True
        if self._notebook:
            self._show_in_notebook(done, text)
            return
        line = text if done is None else f"[{'#' * round(done * _BAR_WIDTH):.<{_BAR_WIDTH}}] {text}"
        if self._terminal:
            line = "\r" + line[: shutil.get_terminal_size().columns - 1] + "\x1b[K"
        with suppress(OSError):  # a closed terminal or a full log must not end the run
            print(line, end="\n" if last or not self._terminal else "", file=sys.stderr, flush=True)

    def _show_in_notebook(self, done: float | None, text: str) -> None:
        from IPython.display import display

        value = "" if done is None else f' value="{done:.4f}"'
        html = f'<progress{value} style="width: 16em"></progress>&ensp;{text}'
        bundle = {"text/html": html, "text/plain": text}
        if self._display is None:
            self._display = display(bundle, raw=True, display_id=True)
        else:
            self._display.update(bundle, raw=True)


class Progress:
    """Of one run."""

    def __init__(self, start: float, end: float, show: bool | None) -> None:
        self._start, self._end, self._bar = start, end, Bar(show)
        self._marks = [(0.0, start), (0.0, start)]  # two recent pairs of seconds and t

    def update(self, t: float, steps: int, unknowns: int) -> None:
        if (seconds := self._bar.seconds) > 1.2 * self._marks[1][0]:
            self._marks = [self._marks[1], (seconds, t)]
        if self._bar.is_due:
            self._show(t, steps, unknowns, last=False)

    def close(self, t: float, steps: int, unknowns: int) -> None:
        if self._bar.is_shown:
            self._show(t, steps, unknowns, last=True)

    def _show(self, t: float, steps: int, unknowns: int, last: bool) -> None:
        seconds = self._bar.seconds
        done = (t - self._start) / (self._end - self._start) if self._end > self._start else 1.0
        text = (
            f"{done:4.0%}, t = {t:.3g} of {self._end:g}, step {steps}, "
            f"{unknowns:,} unknowns, {_clock(seconds)}"
        )
        # Runs slow down as their meshes grow, so only the recent pace counts.
        then, t_then = self._marks[0]
        if not last and seconds > 2 and t > t_then:
            left = (seconds - then) * (self._end - t) / (t - t_then)
            text += f", {_clock(left)} left" if left < 1000 * 3600 else ", over 1000 h left"
        self._bar.show(done, text, last)


class Tally:
    """Of many runs."""

    def __init__(self, show: bool | None) -> None:
        self._bar, self._counts = Bar(show), (0, 0)
        self.remark = ""  # it follows the counts

    def count(self, done: int, total: int = 0) -> None:
        """A fit knows no total."""
        self._counts = done, total
        if self._bar.is_due:
            self._show(last=False)

    def close(self) -> None:
        if self._bar.is_shown:
            self._show(last=True)

    def _show(self, last: bool) -> None:
        done, total = self._counts
        share, runs = (done / total, f"{done} of {total}") if total else (None, str(done))
        share = 1.0 if last and not total else share  # or a notebook's bar would go on moving
        self._bar.show(share, f"{runs} runs, {_clock(self._bar.seconds)}{self.remark}", last)


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{seconds:02d}" if hours else f"{minutes}:{seconds:02d}"
