"""The earlier part of a long run's logbook, which its checkpoints share and do not repeat.

A journal only grows, by a line of JSON at a time. A checkpoint names the length and the checksum
of the part that it builds on, so whatever a kill leaves beyond that does no harm.
"""

import json
import math
import os
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import make_durable, replacing
from .logbook import Journalled, Logbook

# Both checkpoints need it, so it is kept twice: no one damaged file may lose a run.
JOURNALS = ("journal_a.jsonl", "journal_b.jsonl")
_MOST_REPEATED = 64  # rows in a checkpoint; they then weigh less than the smallest state


def news_of(logbook: Logbook) -> dict[str, Any]:
    """What the journal lacks. The case may hold a long list of save times, so it counts too."""
    known = logbook.journalled
    return {
        "case": None if logbook.case == known.case else logbook.case,
        "history": {name: column[known.rows :] for name, column in logbook.history.items()},
        "frame_times": logbook.frame_times[known.frames :],
    }


def extend_journal(folder: Path, logbook: Logbook) -> None:
    """Add the news, once they are too many to repeat in each checkpoint."""
    known, rows = logbook.journalled, logbook.steps + 1
    if rows - known.rows <= _MOST_REPEATED:
        return
    line = json.dumps(news_of(logbook), default=str).encode() + b"\n"
    for name in JOURNALS:
        with open(folder / name, "ab") as file:
            file.truncate(known.size)
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
    make_durable(folder)
    size, checksum = known.size + len(line), zlib.crc32(line, known.checksum)
    logbook.journalled = Journalled(
        size, checksum, rows, len(logbook.frame_times), dict(logbook.case)
    )


def copy_journal(source: Path, target: Path, known: Journalled) -> None:
    """For a branch. In place, it mends a damaged copy and drops what followed the checkpoint."""
    if known.size:
        data = _intact(source, known)
        for name in JOURNALS:
            with replacing(target / name, durable=True) as file:
                file.write(data)


def joined(folder: Path, known: Journalled, news: dict[str, Any]) -> Logbook:
    """The journal up to the size that is `known`, followed by a checkpoint's own news."""
    logbook = Logbook({}, {name: [] for name in news["history"]})

    def add(entry: dict[str, Any]) -> None:
        logbook.case = entry["case"] or logbook.case
        logbook.frame_times += entry["frame_times"]
        blank = [math.nan] * len(entry["history"]["t"])  # for a column that came later
        for name, column in logbook.history.items():
            column += entry["history"].get(name, blank)

    for line in _intact(folder, known).splitlines() if known.size else ():
        add(json.loads(line))
    logbook.journalled = replace(
        known, rows=logbook.steps + 1, frames=len(logbook.frame_times), case=dict(logbook.case)
    )
    add(news)
    return logbook


def _intact(folder: Path, known: Journalled) -> bytes:
    for name in JOURNALS:
        with suppress(OSError), open(folder / name, "rb") as file:
            data = file.read(known.size)
            if zlib.crc32(data) == known.checksum:
                return data
    raise InputError(
        f"{folder / JOURNALS[0]} and {JOURNALS[1]} are both damaged or missing, and the "
        "checkpoints need one. Restore it from a copy, or start the run again."
    )
