"""Showing how far a run has come: on a terminal, in a notebook or in a log."""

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


class Progress:
    """With `show=None`, a log gets lines only from a run that lasts a while."""

    def __init__(self, start: float, end: float, show: bool | None) -> None:
        self._start, self._end = start, end
        self._began = time.monotonic()
        self._notebook = in_notebook()
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._display: Any = None
        self._shown = False
        self._marks = [(0.0, start), (0.0, start)]  # two recent pairs of seconds and t
        if show is False:
            self._due = math.inf
        else:
            self._due = 0.0 if show or self._notebook or self._terminal else _FIRST_LOG_SECONDS

    def update(self, t: float, steps: int, unknowns: int) -> None:
        seconds = time.monotonic() - self._began
        if seconds > 1.2 * self._marks[1][0]:
            self._marks = [self._marks[1], (seconds, t)]
        if seconds >= self._due:
            redraws = self._notebook or self._terminal
            # Log lines thin out, so that days of running stay readable.
            wait = _REDRAW_SECONDS if redraws else min(max(_FIRST_LOG_SECONDS, seconds / 4), 600)
            self._due = seconds + wait
            self._show(t, steps, unknowns, last=False)

    def close(self, t: float, steps: int, unknowns: int) -> None:
        if self._shown:
            self._show(t, steps, unknowns, last=True)

    def _show(self, t: float, steps: int, unknowns: int, last: bool) -> None:
        seconds, self._shown = time.monotonic() - self._began, True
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
        if self._notebook:
            self._show_in_notebook(done, text)
            return
        filled = round(done * _BAR_WIDTH)
        line = f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}] {text}"
        if self._terminal:
            line = "\r" + line[: shutil.get_terminal_size().columns - 1] + "\x1b[K"
        with suppress(OSError):  # a closed terminal or a full log must not end the run
            print(line, end="\n" if last or not self._terminal else "", file=sys.stderr, flush=True)

    def _show_in_notebook(self, done: float, text: str) -> None:
        from IPython.display import display

        html = f'<progress value="{done:.4f}" style="width: 16em"></progress>&ensp;{text}'
        bundle = {"text/html": html, "text/plain": text}
        if self._display is None:
            self._display = display(bundle, raw=True, display_id=True)
        else:
            self._display.update(bundle, raw=True)


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{seconds:02d}" if hours else f"{minutes}:{seconds:02d}"
