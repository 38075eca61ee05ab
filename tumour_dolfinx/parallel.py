"""Collective helpers. A failure on one rank becomes a failure on all."""

import pickle
from collections.abc import Callable

from mpi4py import MPI

import numpy as np


def summed[T](comm: MPI.Comm, mine: T) -> T:
    """Over the ranks. One rank by itself saves the pickling, which shows in a short step."""
    return mine if comm.size == 1 else comm.allreduce(mine)


def greatest(comm: MPI.Comm, mine: np.ndarray) -> np.ndarray:
    """Each entry's maximum over the ranks."""
    found = np.array(mine, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, found, op=MPI.MAX)
    return found


def extremes(comm: MPI.Comm, mine: np.ndarray) -> tuple[float, float]:
    """The least and the greatest of the values of all ranks."""
    found = greatest(comm, np.array([-mine.min(initial=np.inf), mine.max(initial=-np.inf)]))
    return float(0.0 - found[0]), float(found[1])


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Do `work` on rank 0, which alone gets the result. Its error is raised on every rank."""
    return on_all(comm, lambda: work() if comm.rank == 0 else None)


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0, and give its result or its error to every rank."""
    return comm.bcast(on_root(comm, work))


def on_all[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work`, which must not communicate, on each rank. Any error is raised on every rank."""
    if comm.size == 1:
        return work()
    failure: BaseException | None = None
    try:
        result = work()
    except BaseException as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return result
    shared = comm.bcast(_portable(failure) if comm.rank == first else None, root=first)
    raise failure if failure is not None and comm.rank == first else shared


def _portable(error: BaseException | None) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
