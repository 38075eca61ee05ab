"""Independent runs, side by side."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from ..environment import under_launcher
from ..errors import InputError

_MOST_BY_DEFAULT = 6  # each takes about half a gigabyte


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


@contextmanager
def as_finished[T](
    jobs: Sequence[Callable[[], T]], workers: int
) -> Iterator[Iterator[tuple[int, T]]]:
    """Each job's index and result. Under MPI, all ranks share one job after another."""
    workers = min(workers, len(jobs))
    with _stoppable():
        if workers <= 1 or under_launcher():
            yield enumerate(job() for job in jobs)
        else:
            with _pool(workers) as pool:
                yield _results(pool, jobs, workers)


@contextmanager
def _stoppable() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C. On ranks both kill, since an exception would leave some waiting.

    A run with a results folder has handlers of its own, and saves its state first.
    """
    handler = signal.SIG_DFL if under_launcher() else signal.default_int_handler
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield pool
        except BrokenProcessPool:
            raise InputError("a worker died, perhaps for lack of memory: try --jobs 1.") from None
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def in_order[T](finished: Iterator[tuple[int, T]]) -> Iterator[T]:
    """The results by index, each as soon as those before it are there."""
    early, due = {}, 0
    for index, result in finished:
        early[index] = result
        while due in early:
            yield early.pop(due)
            due += 1


def _results[T](
    pool: Executor, jobs: Sequence[Callable[[], T]], workers: int
) -> Iterator[tuple[int, T]]:
    """Submits a job only to an idle worker: one in the pool's own queue cannot be called off."""
    waiting = list(enumerate(jobs))
    running: dict[Future[T], int] = {}
    while waiting or running:
        while waiting and len(running) < workers:
            index, job = waiting.pop(0)
            running[pool.submit(job)] = index
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def _follow_parent() -> None:
    def end_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_it, daemon=True).start()
