"""Independent jobs, side by side: on local processes, on the ranks, or on any executor."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from types import ModuleType
from typing import Any

from ..environment import collect_rarely, require_dolfinx, under_launcher
from ..errors import InputError
from ..errors.interrupts import stopping_batch
from ..settings.checks import Checks, shown

_MOST_BY_DEFAULT = 6  # each takes about half a gigabyte

type Jobs = Sequence[Callable[[], Any]]
# Gives each job's index and result as it ends. The result of a job whose worker died is `Lost`.
type Workers = Callable[[Jobs], Iterator[tuple[int, Any]]]

# gmsh and PETSc are not safe in threads, and an executor may have several in one process.
ONE_RUN_AT_A_TIME = threading.RLock()


class Lost(str):
    """Why a job gave no answer."""


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def with_workers[T](work: Callable[[Workers], T], jobs: int | None, executor: Any = None) -> T:
    """Call `work` once. Under MPI that is on rank 0, and all ranks get its result or its error."""
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor  # Dask
    with Checks() as check:
        count = default_workers() if jobs is None else check.integer("jobs", jobs, at_least=1)
        if executor is not None and not hasattr(executor, "submit"):
            check.fail("executor", f"must be a concurrent.futures.Executor, not {shown(executor)}.")
    with stopping_batch(under_launcher()):
        if executor is not None:
            return work(partial(_on_executor, executor))
        if under_launcher():
            return _on_ranks(work)
        with _local(count) as workers:
            return work(workers)


@contextmanager
def as_finished[T](
    jobs: Sequence[Callable[[], T]], workers: int
) -> Iterator[Iterator[tuple[int, T]]]:
    """Each job's index and result. Under MPI, all ranks share one job after another."""

    def answered(index: int, result: T) -> tuple[int, T]:
        if isinstance(result, Lost):
            raise InputError(f"{result}: try --jobs 1.")
        return index, result

    with (
        stopping_batch(under_launcher()),
        _local(1 if under_launcher() else min(workers, len(jobs))) as run,
    ):
        yield (answered(*finished) for finished in run(jobs))


def in_order[T](finished: Iterator[tuple[int, T]]) -> Iterator[T]:
    """The results by index, each as soon as those before it are there."""
    early, due = {}, 0
    for index, result in finished:
        early[index] = result
        while due in early:
            yield early.pop(due)
            due += 1


def portable[T](job: Callable[[], T]) -> Callable[[], T] | None:
    """The job with a copy of each function that another process could not import, such as a lambda
    or one from the user's script. None if it holds something that cannot be copied."""
    import cloudpickle

    try:
        return partial(_unpack_and_do, cloudpickle.dumps(job))
    except Exception:  # each object has its own way to refuse
        return None


def _unpack_and_do(job: bytes) -> Any:
    try:
        unpacked = pickle.loads(job)
    except Exception as error:
        return Lost(f"a worker could not load the function ({error}). Install what it needs there")
    return unpacked()


def one_by_one(jobs: Jobs) -> Iterator[tuple[int, Any]]:
    return enumerate(job() for job in jobs)


@contextmanager
def _local(count: int) -> Iterator[Workers]:
    """Each process has a pool to itself, since a process that dies breaks its whole pool."""
    if count <= 1:
        yield one_by_one
        return
    others, pools = set(multiprocessing.active_children()), [_pool() for _ in range(count)]
    try:
        yield partial(_on_pools, pools)
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        raise
    finally:
        for pool in pools:
            pool.shutdown()


def _pool() -> Executor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _on_pools(pools: list[Executor], jobs: Jobs) -> Iterator[tuple[int, Any]]:
    """Submits a job only to an idle worker: one in a pool's own queue cannot be called off."""
    waiting, idle = list(enumerate(jobs))[::-1], list(range(len(pools)))
    running: dict[Future[Any], tuple[int, int]] = {}
    while waiting or running:
        while waiting and idle:
            (index, job), slot = waiting.pop(), idle.pop()
            with _script_hidden(), _deaf_to_ctrl_c():
                running[pools[slot].submit(job)] = index, slot
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            index, slot = running.pop(future)
            idle.append(slot)
            if isinstance(future.exception(), BrokenProcessPool):
                pools[slot].shutdown()
                pools[slot] = _pool()
                yield index, Lost("a worker died, perhaps for lack of memory")
            else:
                yield index, future.result()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new process would run the user's script again, and no job needs anything from it."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A new process inherits this. Otherwise Ctrl-C during its imports would print a traceback."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    def end_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=end_with_it, daemon=True).start()


def _on_ranks[T](work: Callable[[Workers], T]) -> T:
    require_dolfinx()
    from mpi4py import MPI
    from mpi4py.futures import MPICommExecutor

    from petsc4py import PETSc  # noqa: F401  (all ranks must start it together)

    from ..parallel import from_root

    comm = MPI.COMM_WORLD
    if comm.size == 1:
        return work(one_by_one)
    join_in = MPI.Query_thread() == MPI.THREAD_MULTIPLE  # the executor talks from a thread
    outcome: Future[T] = Future()
    with MPICommExecutor(comm) as executor:
        if executor is not None:
            try:
                outcome.set_result(work(partial(_on_executor, executor, join_in=join_in)))
            except BaseException as error:
                outcome.set_exception(error)
    return from_root(comm, outcome.result)


def _on_executor(executor: Any, jobs: Jobs, join_in: bool = False) -> Iterator[tuple[int, Any]]:
    """With `join_in`, this process takes jobs too, from the far end of the executor's queue."""
    futures = {executor.submit(job): index for index, job in enumerate(jobs)}

    def answer(future: Future[Any]) -> tuple[int, Any]:
        error = future.exception()
        if type(error).__name__ == "KilledWorker" or isinstance(error, BrokenProcessPool):
            return futures.pop(future), Lost("a worker died, perhaps for lack of memory")
        return futures.pop(future), future.result()

    try:
        for last in reversed(list(futures)) if join_in else ():
            yield from map(answer, [future for future in futures if future.done()])
            if not last.cancel():
                break
            index = futures.pop(last)
            yield index, jobs[index]()
        yield from map(answer, as_completed(list(futures)))
    finally:
        for future in futures:
            future.cancel()
