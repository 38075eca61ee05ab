"""Where the entries of cell matrices go, worked out once for each mesh.

Every operator of the scheme is symmetric. Its `entries` are one number for each pair of nodes that
share a cell, which PETSc matrices then read through stored indices.
"""

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints, chunks, label_rows, stable_order
from ..domain.nodes import Nodes
from ..domain.route import Route
from .vectors import Operator

_BLOCK = 2048  # cells at a time, to stay in the cache


class Pattern:
    def __init__(self, nodes: Nodes, cells: Ints) -> None:
        self.nodes = nodes
        self.upper = np.triu_indices(cells.shape[1])
        self.slots = np.empty((len(cells), len(self.upper[0])), dtype=np.int64)
        blocks = chunks(max(len(cells), 1), _BLOCK)
        keys = [self._label(nodes.numbers[cells[block]], self.slots[block]) for block in blocks]
        own = _merged(keys)

        # The owners of both nodes of a pair need its entry.
        low, high = map(nodes.owner, np.divmod(own, nodes.total))
        to_low = np.flatnonzero(low != nodes.comm.rank)
        to_high = np.flatnonzero((high != nodes.comm.rank) & (high != low))
        self._route = Route(nodes.comm, np.concatenate([low[to_low], high[to_high]]))
        sent = own[np.concatenate([to_low, to_high])]
        received = self._route.send(sent)
        self._keys = _merged([own, received])
        self._sent, self._received = np.searchsorted(self._keys, sent), self._slots(received)
        for block, of_block in zip(blocks, keys, strict=True):
            self.slots[block] = self._slots(of_block).take(self.slots[block])

    def __len__(self) -> int:
        return len(self._keys)

    def pairs(self) -> tuple[Ints, Ints]:
        """The numbers of the two nodes of each entry."""
        return np.divmod(self._keys, self.nodes.total)

    def find(self, first: Ints, second: Ints) -> Ints:
        """The entries of these pairs of nodes."""
        return self._slots(self._key(first, second))

    def of_trace(self, boundary: "Pattern", trace: Ints) -> Ints:
        """Where the entries of the boundary's pattern lie in this one."""
        in_bulk = self.nodes.numbers[trace]
        return self.find(*(boundary.nodes.look_up(in_bulk, node) for node in boundary.pairs()))

    def complete(self, entries: Floats) -> None:
        """Add the shares of the other ranks' cells."""
        if self.nodes.comm.size > 1:
            np.add.at(entries, self._received, self._route.send(entries[self._sent]))

    def _key(self, first: Ints, second: Ints) -> Ints:
        return np.minimum(first, second) * self.nodes.total + np.maximum(first, second)

    def _label(self, cells: Ints, places: Ints) -> Ints:
        """The keys of these cells' entries, in order. Fills in the `places` of each among them."""
        first, second = (cells.take(side, axis=1).ravel() for side in self.upper)
        some, labels = label_rows(
            np.array([np.minimum(first, second), np.maximum(first, second)]).T
        )
        places[:] = labels.reshape(places.shape)
        return self._key(first[some], second[some])

    def _slots(self, keys: Ints) -> Ints:
        return np.searchsorted(self._keys, keys)


def _merged(parts: list[Ints]) -> Ints:
    """The stable sort is quick where the parts are in order already."""
    ordered = np.sort(np.concatenate(parts), kind="stable")
    return ordered[np.diff(ordered, prepend=-1) != 0]


class Matrix(Operator):
    """A PETSc matrix of a pattern's entries, in the given owned `rows` and `columns`, or all."""

    def __init__(
        self, pattern: Pattern, rows: Ints | None = None, columns: Ints | None = None
    ) -> None:
        nodes = pattern.nodes
        rows = np.arange(nodes.owned) if rows is None else rows
        columns = rows if columns is None else columns
        row, column, source = _coordinates(pattern, rows, columns)
        start = nodes.first_number(len(columns))
        near = (start <= column) & (column < start + len(columns))
        # PETSc keeps the columns of other ranks apart. It works on these arrays, with no copy.
        self._sources, self._values, arrays = [], [], []
        for part, shift in [(near, start), (~near, 0)][: min(nodes.comm.size, 2)]:
            offsets = np.searchsorted(row[part], np.arange(len(rows) + 1)).astype(PETSc.IntType)
            self._sources.append(source[part])
            self._values.append(np.zeros(offsets[-1]))
            arrays.append((offsets, column[part] - PETSc.IntType(shift), self._values[-1]))
        sizes = (len(rows), None), (len(columns), None)
        csr = arrays[0] if len(arrays) == 1 else tuple(arrays)
        mat = PETSc.Mat().createAIJWithArrays(sizes, csr, comm=nodes.comm)
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        mat.setOption(PETSc.Mat.Option.USE_INODES, False)
        if columns is rows:
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        super().__init__(mat)

    def fill(self, entries: Floats) -> None:
        for source, values in zip(self._sources, self._values, strict=True):
            entries.take(source, out=values, mode="clip")
        self.mat.assemble()

    def total(self) -> float:
        """The sum of this rank's entries."""
        return sum(float(values.sum()) for values in self._values)


def _coordinates(pattern: Pattern, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """The local row, the global column and the entry of each nonzero, sorted."""
    nodes = pattern.nodes
    row_of, column_of = np.full((2, nodes.owned), -1, dtype=PETSc.IntType)
    row_of[rows] = np.arange(len(rows))
    column_of[columns] = nodes.first_number(len(columns)) + np.arange(len(columns))
    low, high = pattern.pairs()
    parts = []
    # Entries are sorted by low, then high: so each row gets its columns in order from these two.
    for node, other, off_diagonal in ((high, low, True), (low, high, False)):
        mine = (nodes.start <= node) & (node < nodes.start + nodes.owned)
        source = np.flatnonzero(mine & (low != high) if off_diagonal else mine)
        source = source[row_of[node[source] - nodes.start] >= 0]
        column = nodes.look_up(column_of, other[source])
        source, column = source[column >= 0], column[column >= 0]
        parts.append((row_of[node[source] - nodes.start], column, source))
    del low, high, node, other
    row, column, source = (np.concatenate(halves) for halves in zip(*parts, strict=True))
    del parts
    order = stable_order(row)
    return row[order], column[order], source[order]
