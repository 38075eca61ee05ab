"""Who owns which node. Fields are plain arrays with a row for each node that this rank owns."""

import math

from mpi4py import MPI

import numpy as np

from ..arrays import Floats, Ints, stable_order
from ..parallel import summed
from .route import Route


class Nodes:
    """Nodes numbered rank by rank. A rank's local nodes are those it owns, then its ghosts.

    `serial` gives each owned node its number in the whole mesh, which no partition changes.
    """

    def __init__(self, comm: MPI.Comm, serial: Ints, ghosts: Ints) -> None:
        self.comm, self.owned, self.serial = comm, len(serial), serial
        self._starts = np.cumsum([0, *comm.allgather(self.owned)])
        self.start, self.total = int(self._starts[comm.rank]), int(self._starts[-1])
        self.numbers = np.concatenate([self.start + np.arange(self.owned), ghosts])
        self._to_owners = Route(comm, self.owner(ghosts))
        self._shared = self._to_owners.send(ghosts) - self.start
        self._to_root = Route(comm, np.zeros(self.owned, dtype=int))
        self._at_root = self._to_root.send(serial)
        self._in_serial_order = stable_order(self._at_root)
        self._samples: dict[int, Ints] = {}

    def owner(self, numbers: Ints) -> Ints:
        return np.searchsorted(self._starts, numbers, side="right") - 1

    def first_number(self, count: int) -> int:
        """Where this rank's `count` things start, when the ranks number theirs in turn."""
        return sum(self.comm.allgather(count)[: self.comm.rank])

    def spread(self, field: np.ndarray) -> np.ndarray:
        """The field at all local nodes."""
        if self.comm.size == 1:
            return field
        return np.concatenate([field, self._to_owners.reply(field.take(self._shared, axis=0))])

    def look_up(self, field: Ints, numbers: Ints) -> Ints:
        """The field at any nodes, whoever owns them."""
        far = np.flatnonzero((numbers < self.start) | (numbers >= self.start + self.owned))
        route = Route(self.comm, self.owner(numbers[far]))
        found = np.append(field, field.dtype.type(0)).take(numbers - self.start, mode="clip")
        found[far] = route.reply(field[route.send(numbers[far]) - self.start])
        return found

    def collect(self, local: Floats) -> Floats:
        """Add the rows of the ghosts to their owners', in place."""
        field = local[: self.owned]
        if self.comm.size > 1:
            np.add.at(field, self._shared, self._to_owners.send(local[self.owned :]))
        return field

    def sample(self, count: int) -> Ints:
        """This rank's share of about so many nodes, which no partition changes."""
        if count not in self._samples:
            self._samples[count] = np.flatnonzero(self.serial % (self.total // count + 1) == 0)
        return self._samples[count]

    def root_mean_square(self, field: Floats) -> float:
        return math.sqrt(summed(self.comm, float(field @ field)) / self.total)

    def gather(self, field: Floats) -> Floats:
        """The whole field in serial order on rank 0, and no rows elsewhere."""
        return self._to_root.send(field).take(self._in_serial_order, axis=0)

    def scatter(self, whole: np.ndarray | None) -> np.ndarray:
        """This rank's share of a field that rank 0 holds in serial order."""
        empty = self.comm.bcast(None if whole is None else whole[:0])
        return self._to_root.reply((empty if whole is None else whole).take(self._at_root, axis=0))
