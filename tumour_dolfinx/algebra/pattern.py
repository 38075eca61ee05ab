"""Where the entries of cell matrices go, worked out once for each mesh.

Every operator of the scheme is symmetric. Its `entries` are one number for each pair of nodes that
share a cell, which PETSc matrices then read through stored indices.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints, Mask, chunks, label_rows, stable_order
from ..domain.nodes import Nodes
from ..domain.route import Route
from .vectors import Operator

_BLOCK = 2048  # cells at a time, to stay in the cache


class Block(NamedTuple):
    """Compressed rows: where each starts, and the column and the entry of each nonzero."""

    offsets: Ints
    columns: Ints
    entries: Ints

    def only(self, wanted: Mask) -> "Block":
        kept = np.flatnonzero(wanted)
        offsets = np.searchsorted(kept, self.offsets).astype(PETSc.IntType)
        return Block(offsets, self.columns.take(kept), self.entries.take(kept))


class Pattern:
    def __init__(self, nodes: Nodes, cells: Ints) -> None:
        self.nodes = nodes
        self.upper = np.triu_indices(cells.shape[1])
        self._of_cells = np.empty((len(cells), len(self.upper[0])), dtype=PETSc.IntType)
        blocks = chunks(max(len(cells), 1), _BLOCK)
        keys = [self._label(nodes.numbers[cells[lot]], self._of_cells[lot]) for lot in blocks]

        # The owners of both nodes of a pair need its entry.
        with_ghosts = cells[(cells >= nodes.owned).any(axis=1)]
        shared = _merged([self._keys_of(nodes.numbers[with_ghosts])])
        low, high = map(nodes.owner, np.divmod(shared, nodes.total))
        to_low = np.flatnonzero(low != nodes.comm.rank)
        to_high = np.flatnonzero((high != nodes.comm.rank) & (high != low))
        self._route = Route(nodes.comm, np.concatenate([low[to_low], high[to_high]]))
        sent = shared[np.concatenate([to_low, to_high])]
        received = self._route.send(sent)
        self._keys = _merged([*keys, received])
        self._sent, self._received = np.searchsorted(self._keys, sent), self._slots(received)
        for block, of_block in zip(blocks, keys, strict=True):
            self._of_cells[block] = self._slots(of_block).take(self._of_cells[block])
        # PETSc follows indices faster than NumPy does, and they may be half as wide.
        self._lens = PETSc.Vec().createWithArray(np.empty(len(self)), comm=PETSc.COMM_SELF)

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, entries: Floats, cells: slice, matrices: Floats) -> None:
        """Add the `upper` parts of these cells' matrices to the entries."""
        with self._as_vector(entries) as vector:
            vector.setValues(self._of_cells[cells], matrices, addv=True)

    def pick(self, entries: Floats, some: Ints, out: Floats) -> None:
        with self._as_vector(entries) as vector:
            vector.getValues(some, out)

    def pairs(self) -> tuple[Ints, Ints]:
        """The numbers of the two nodes of each entry."""
        return np.divmod(self._keys, self.nodes.total)

    def find(self, first: Ints, second: Ints) -> Ints:
        """The entries of these pairs of nodes."""
        return self._slots(self._key(first, second))

    def holds(self, first: Ints, second: Ints) -> bool:
        """Whether all these pairs of nodes have an entry."""
        return bool(np.isin(self._key(first, second), self._keys).all())

    def of_trace(self, boundary: "Pattern", trace: Ints) -> Ints:
        """Where the entries of the boundary's pattern lie in this one."""
        in_bulk = self.nodes.numbers[trace]
        return self.find(*(boundary.nodes.look_up(in_bulk, node) for node in boundary.pairs()))

    @cached_property
    def blocks(self) -> list[Block]:
        """The owned rows, as PETSc keeps them: first with this rank's columns, counted from 0, and
        then with those of other ranks, if there are any."""
        nodes, whole = self.nodes, self._rows()
        if nodes.comm.size == 1:
            return [whole]
        own = whole._replace(columns=whole.columns - PETSc.IntType(nodes.start))
        near = (own.columns >= 0) & (own.columns < nodes.owned)
        return [own.only(near), whole.only(~near)]

    def _rows(self) -> Block:
        """Entries are sorted by their low node, so only those left of the diagonal need sorting."""
        low, high = (node.astype(PETSc.IntType) for node in self.pairs())
        owned = self.nodes.start + np.arange(self.nodes.owned + 1, dtype=PETSc.IntType)
        left = np.flatnonzero((owned[0] <= high) & (high < owned[-1]) & (low != high))
        left = left.take(stable_order(high.take(left)))
        lefts, rights = np.searchsorted(high.take(left), owned), np.searchsorted(low, owned)
        counts = np.column_stack([np.diff(lefts), np.diff(rights)]).ravel()
        is_left = np.tile([True, False], self.nodes.owned).repeat(counts)
        columns, entries = (np.empty(len(is_left), PETSc.IntType) for _ in range(2))
        columns[is_left], entries[is_left] = low.take(left), left
        right = np.arange(rights[0], rights[-1])
        columns[~is_left], entries[~is_left] = high.take(right), right
        return Block((lefts + rights - rights[0]).astype(PETSc.IntType), columns, entries)

    def complete(self, entries: Floats) -> None:
        """Add the shares of the other ranks' cells."""
        if self.nodes.comm.size > 1:
            np.add.at(entries, self._received, self._route.send(entries[self._sent]))

    @contextmanager
    def _as_vector(self, entries: Floats) -> Iterator[PETSc.Vec]:
        self._lens.placeArray(entries)
        try:
            yield self._lens
        finally:
            self._lens.resetArray()

    def _key(self, first: Ints, second: Ints) -> Ints:
        return np.minimum(first, second) * self.nodes.total + np.maximum(first, second)

    def _keys_of(self, cells: Ints) -> Ints:
        return self._key(*(cells.take(side, axis=1).ravel() for side in self.upper))

    def _label(self, cells: Ints, places: Ints) -> Ints:
        """The keys of these cells' entries, in order. Fills in the `places` of each among them."""
        keys = self._keys_of(cells)
        some, labels = label_rows(keys[:, None])
        places[:] = labels.reshape(places.shape)
        return keys.take(some)

    def _slots(self, keys: Ints) -> Ints:
        return np.searchsorted(self._keys, keys)


def _merged(parts: list[Ints]) -> Ints:
    """The stable sort is quick where the parts are in order already."""
    ordered = np.sort(np.concatenate(parts), kind="stable")
    return ordered[np.diff(ordered, prepend=-1) != 0]


class Matrix(Operator):
    """A PETSc matrix of a pattern's entries, in the given owned `rows`, or all. The `columns`
    are the rows unless given. Both must be in rising order."""

    def __init__(
        self, pattern: Pattern, rows: Ints | None = None, columns: Ints | None = None
    ) -> None:
        nodes, blocks = pattern.nodes, pattern.blocks
        columns = rows if columns is None else columns
        sizes = [(nodes.owned if some is None else len(some), None) for some in (rows, columns)]
        if columns is not None:
            kept = np.arange(nodes.owned) if rows is None else rows
            blocks = _restricted(nodes, blocks, kept, columns)
        self._pattern = pattern
        self._sources = [block.entries for block in blocks]
        self._values = [np.zeros(len(source)) for source in self._sources]
        # PETSc works on these arrays, with no copy. It renumbers the columns of other ranks.
        near, *far = (
            (block.offsets, block.columns.copy() if i else block.columns, self._values[i])
            for i, block in enumerate(blocks)
        )
        mat = PETSc.Mat().createAIJWithArrays(sizes, (near, *far) if far else near, comm=nodes.comm)
        mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        mat.setOption(PETSc.Mat.Option.USE_INODES, False)
        if columns is rows:
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        super().__init__(mat)

    def fill(self, entries: Floats) -> None:
        for source, values in zip(self._sources, self._values, strict=True):
            self._pattern.pick(entries, source, values)
        self.mat.assemble()

    def total(self) -> float:
        """The sum of this rank's entries."""
        return sum(float(values.sum()) for values in self._values)


def _restricted(nodes: Nodes, blocks: list[Block], rows: Ints, columns: Ints) -> list[Block]:
    is_row, column_of = np.zeros(nodes.owned, bool), np.full(nodes.owned, -1, PETSc.IntType)
    is_row[rows], column_of[columns] = True, np.arange(len(columns))
    numbers = np.where(column_of < 0, -1, column_of + nodes.first_number(len(columns)))
    found = []
    for i, block in enumerate(blocks):
        new = nodes.look_up(numbers, block.columns) if i else column_of.take(block.columns)
        kept = block._replace(columns=new).only(is_row.repeat(np.diff(block.offsets)) & (new >= 0))
        found.append(kept._replace(offsets=kept.offsets[np.append(rows, -1)]))
    return found
