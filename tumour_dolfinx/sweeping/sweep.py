"""Run the cases that the folder lacks, and write the table and the picture."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..batches.stamps import stamp_of
from ..batches.stored_run import StoredRun, stamp_of_case
from ..batches.workers import Lost, Workers, portable, with_workers
from ..case.case import Case
from ..case.template import CaseLike, Template
from ..driver.progress import Tally
from ..errors import InputError, InstallationError, warn
from ..errors.public import public
from ..errors.spelling import Named
from ..files import FORMAT, PROGRAM, write_text
from ..results.folder import PathLike, as_path, blaming, refuse_to_replace
from ..results.lock import Lock
from ..results.summary import read_summary
from .grid import Axes, checked_axes, checked_cases, combinations
from .labels import labelled
from .outcome import Sweep
from .rows import Row, as_csv, failed, row_of, run_for_row

_TABLE, _PICTURE, _RECORD = "sweep.csv", "sweep.png", "sweep.json"


@public
def sweep(
    case: CaseLike,
    vary: Mapping[str, Iterable[Any]],
    *,
    output: PathLike,
    overrides: Iterable[str] = (),
    jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    plot: bool = True,
) -> Sweep:
    """Run a case in every combination of some values. Every rank calls this, and gets the result.

    A case that fails or stops early is a row with that status. After an interruption, the same
    call goes on where it was.

    Args:
        case: The path of a case file, or a dictionary of its tables.
        vary: The values of each key, as in {"model.beta": [0.1, 1], "model.Q": [1, 2]}.
        output: The folder for sweep.csv, sweep.png and the runs.
        overrides: Changes for all cases, such as "run.end=2".
        jobs: How many local processes. The default is one for each core, up to 6. Under mpiexec
            the ranks take their place.
        executor: Any `concurrent.futures.Executor`, or a Dask client, in place of both. Its
            workers must see `output` at the same path.
        progress: Whether to show a progress bar. The default is to show one where it is seen.
        plot: Whether to draw sweep.png.
    """
    axes, folder = checked_axes(vary), as_path(output, "output").absolute()
    labels = labelled(axes)

    def work(workers: Workers) -> Sweep:
        runs = [_stored(one, folder) for one in checked_cases(Template(case, overrides), axes)]
        with _holding(folder, labels), closing(Tally(progress)) as tally:
            found, reused = _rows(runs, workers, tally)
            pairs = zip(combinations(labels), runs, strict=True)
            rows: list[Row] = [Named(values | found[run.path]) for values, run in pairs]
            done = Sweep(labels, rows, folder, reused)
            _write(done, plot)
        return done

    # A function cannot be sent between ranks, and each has its own.
    return replace(with_workers(work, jobs, executor), vary=axes)


def _stored(case: Case, folder: Path) -> StoredRun:
    stamp = stamp_of_case(case)
    return StoredRun(case, folder / "runs" / stamp_of(stamp, case.run.end), stamp)


@contextmanager
def _holding(folder: Path, axes: Axes) -> Iterator[None]:
    lock, ours = Lock(folder), (folder / _TABLE, folder / _PICTURE)
    try:
        with blaming(folder, "write to"):
            if os.path.lexists(folder / _RECORD):
                read_summary(folder / _RECORD)
            else:
                refuse_to_replace(ours, "`sweep`")
            (folder / "runs").mkdir(parents=True, exist_ok=True)
            lock.acquire()
            record = {"format": FORMAT, "program": PROGRAM, "vary": axes}
            write_text(folder / _RECORD, json.dumps(record, indent=2, default=str) + "\n")
            for path in ours:  # or after a kill, those of another sweep would pass for this one's
                path.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def _rows(runs: list[StoredRun], workers: Workers, tally: Tally) -> tuple[dict[Path, Row], int]:
    """The row of each folder, and how many were there already. Equal cases share a folder."""
    distinct = {run.path: run for run in runs}
    rows = {path: row_of(result) for path, run in distinct.items() if (result := run.ended())}
    left = [run for path, run in distinct.items() if path not in rows]
    tally.count(len(rows), len(distinct))
    for run, row in _as_finished(left, workers):
        rows[run.path] = failed(row) if isinstance(row, Lost) else row
        tally.count(len(rows), len(distinct))
    return rows, len(distinct) - len(left)


def _as_finished(runs: list[StoredRun], workers: Workers) -> Iterator[tuple[StoredRun, Any]]:
    """A run whose function cannot be sent to a worker is done here, after the others."""
    sent, jobs, kept = [], [], []
    for run in runs:
        job = partial(run_for_row, run)
        if packed := portable(job) if callable(run.case.model.Q) else job:
            sent.append(run)
            jobs.append(packed)
        else:
            kept.append(run)
    yield from ((sent[index], row) for index, row in workers(jobs))
    yield from ((run, run_for_row(run)) for run in kept)


def _write(done: Sweep, plot: bool) -> None:
    with blaming(done.folder / _TABLE, "write"):
        write_text(done.folder / _TABLE, as_csv(done.rows))
    doubts = []
    if count := sum(row["status"] == "failed" for row in done.rows):
        doubts.append(f"{count} of {len(done.rows)} cases failed: see `message` in {_TABLE}.")
    if count := sum(bool(row["warnings"]) for row in done.rows):
        doubts.append(
            f"{count} of {len(done.rows)} runs gave warnings: see `warnings` in {_TABLE}."
        )
    try:
        if plot:
            done.plot(done.folder / _PICTURE)
    except (InputError, InstallationError) as error:
        doubts.append(f"{_PICTURE} was not drawn. {error}")
    for doubt in doubts:
        warn(doubt)
