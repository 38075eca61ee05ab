"""A fixed plan for sending rows of an array to other ranks."""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..arrays import Ints, stable_order


class Route:
    """Row i goes to rank `destinations[i]`. Every method is collective."""

    def __init__(self, comm: MPI.Comm, destinations: Ints) -> None:
        self._comm = comm
        self._order = stable_order(destinations)
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that arrive here."""
        return self._exchange(rows.take(self._order, axis=0), self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Return an answer for each row that arrived, to the place that the row came from."""
        returned = self._exchange(np.ascontiguousarray(answers), self._received, self._sent)
        return returned.take(self._back, axis=0)

    @cached_property
    def _back(self) -> Ints:
        return stable_order(self._order)

    def _exchange(self, rows: np.ndarray, sent: Ints, received: Ints) -> np.ndarray:
        if self._comm.size == 1:
            return rows
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        width = rows.shape[1] if rows.ndim > 1 else 1
        self._comm.Alltoallv([rows, sent * width], [arrived, received * width])
        return arrived
