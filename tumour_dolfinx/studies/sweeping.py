"""`sweep`: run a case for every combination of some values."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from ..analysis.result import Result, load
from ..driver.progress import Progress
from ..environment import default_workers, under_launcher
from ..errors import InputError, TumourWarning
from ..results.folder import PathLike, as_path, blaming
from ..results.lock import Lock
from ..results.summary import COMPLETE
from ..settings.checks import Checks
from .grid import Point, points_of
from .picture import draw_last_shapes
from .stored_run import StoredRun, stop_runs
from .table import Row, write_table

_LAST = ("warnings", "message", "folder")  # of the columns


@dataclass(frozen=True)
class Sweep:
    """`rows` holds those of sweep.csv, one for each case, with the last key changing fastest."""

    rows: list[Row]
    folder: Path

    def result(self, index: int) -> Result:
        """The run of one row."""
        if not (name := self.rows[index]["folder"]):
            raise InputError(f"Row {index} has no run: {self.rows[index]['message']}")
        return load(self.folder / name)


def sweep(
    case: PathLike,
    vary: Mapping[str, Iterable[Any]],
    output: PathLike,
    *,
    overrides: Sequence[str] = (),
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Run a case file for every combination of some values. Runs that `output` holds already are
    not repeated. Under MPI every rank calls this, and rank 0 hands the cases to the others.

    Args:
        vary: The values for each key, as in {"model.beta": [0.1, 1], "shape.radius": [1, 2]}.
        output: The folder for sweep.csv, sweep.png and the runs.
        overrides: Changes to all the cases, such as "run.end=2".
        jobs: How many cases run at a time. The default is one for each core, up to six.
        executor: Runs the cases instead, wherever it likes. Its workers must see `output`.
        progress: As for `simulate`.
    """
    with Checks() as check:
        jobs = check.integer("jobs", default_workers() if jobs is None else jobs, at_least=1)
        if executor is not None and not hasattr(executor, "submit"):
            check.fail("executor", "must be a concurrent.futures.Executor.")
        folder, given = as_path(output, "output").absolute(), as_path(case, "case").absolute()
        points = points_of(given, vary, [overrides] if isinstance(overrides, str) else overrides)
    if not under_launcher():
        with ThreadPoolExecutor(jobs) as threads:  # each waits for a process
            return _sweep(points, folder, executor or threads, progress)

    from mpi4py import MPI, futures

    from ..parallel import on_all

    def work() -> Sweep | None:
        with futures.MPICommExecutor(MPI.COMM_WORLD) as ranks:
            if ranks is None:
                return None
            return _sweep(points, folder, executor or cast(Executor, ranks), progress)

    return MPI.COMM_WORLD.bcast(on_all(MPI.COMM_WORLD, work))


def _sweep(points: list[Point], folder: Path, executor: Executor, show: bool | None) -> Sweep:
    with _holding(folder):
        with blaming(folder, "prepare"):
            runs = [StoredRun.of(p.tables, folder / "runs") if p.tables else None for p in points]
        left = [run for run in dict.fromkeys(filter(None, runs)) if not run.has_ended()]
        faults = _run_all(left, executor, show)
        rows = [_row(point, run, faults) for point, run in zip(points, runs, strict=True)]
        names = dict.fromkeys(name for row in rows for name in row if name not in _LAST)
        with blaming(folder, "write to"):
            write_table(folder / "sweep.csv", rows, [*names, *_LAST])
        draw_last_shapes(folder, list(points[0].values), rows)
    _warn(rows)
    return Sweep(rows, folder)


@contextmanager
def _holding(folder: Path) -> Iterator[None]:
    lock = Lock(folder)
    with blaming(folder, "write to"):
        is_ours = lock.path.exists() and (folder / "runs").is_dir()
        for path in () if is_ours else (folder / "sweep.csv", folder / "sweep.png"):
            if path.exists():
                raise InputError(f"{path} is not from an earlier sweep: choose another folder")
        (folder / "runs").mkdir(parents=True, exist_ok=True)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


class _CaseProgress(Progress):
    def standing(self, t: float, *_: int) -> str:
        return f"{t:.0f} of {self.end:.0f} cases"


def _run_all(runs: list[StoredRun], executor: Executor, show: bool | None) -> dict[StoredRun, Row]:
    """Returns the status and the message of those that did not come to an end of their own."""
    bar, faults, done = _CaseProgress(0, len(runs), show), {}, 0
    futures = {executor.submit(run): run for run in runs}
    try:
        bar.update(0)
        for done, future in enumerate(as_completed(futures), 1):
            run = futures[future]
            try:
                status, said = future.result(), run.said()
            except Exception as error:  # such as the loss of a worker
                status, said = 1, f"{type(error).__name__}: {error}"
            if not run.has_ended():
                faults[run] = _fault(status, said)
            bar.update(done)
    except BaseException:
        for future in futures:
            future.cancel()
        stop_runs()
        raise
    finally:
        bar.close(done)
    return faults


def _fault(status: int, said: str) -> Row:
    if status == 2:
        return {"status": "invalid", "message": said.rpartition(": error: ")[2]}
    message = said.splitlines()[-1] if said else f"The run crashed, with status {status}."
    return {"status": "interrupted" if status == 3 else "failed", "message": message}


def _row(point: Point, run: StoredRun | None, faults: dict[StoredRun, Row]) -> Row:
    row = point.values | {"status": "invalid", "warnings": "", "message": "", "folder": ""}
    if run is None:
        return row | {"message": str(point.mistake)}
    if run in faults:
        return row | faults[run]
    try:
        result = load(run.path)
    except InputError as damage:
        return row | {"status": "failed", "message": f"{damage}, or delete {run.path}."}
    doubts = re.findall("(?m)^warning: (.*)", run.said()) + result.summary["warnings"]
    return row | {
        "status": result.status,
        **{name: float(column[-1]) for name, column in result.history.items()},
        "warnings": " ".join(dict.fromkeys(doubts)),
        "message": result.message if result.status in COMPLETE else result.summary["reason"],
        "folder": f"runs/{run.path.name}",
    }


def _warn(rows: list[Row]) -> None:
    counts = {
        "did not reach their end": sum(row["status"] not in COMPLETE for row in rows),
        "have warnings": sum(bool(row["warnings"]) for row in rows),
    }
    for what, count in counts.items():
        if count:
            doubt = f"{count} of {len(rows)} cases {what}: see sweep.csv."
            warnings.warn(doubt, TumourWarning, stacklevel=4)
