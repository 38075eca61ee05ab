"""The maps from the reference cell to the bulk's cells, at the points of a quadrature rule.

A kernel for a species would spend most of its time on their Jacobians. Here one matrix product
gives those of many cells, and all forms share the result.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import reference
from ..geometry.jacobians import cofactors, determinant


class CellMaps:
    """The last two axes of every array are the cells and the points."""

    def __init__(self, cells: Ints, degree: int, points: Floats) -> None:
        self._gradients = reference.tabulate(degree, points)[1].transpose(0, 2, 1).copy()
        self._cells, self._moves = cells, -1

    def follow(self, position: Floats, moves: int) -> None:
        if moves != self._moves:
            self._coordinates, self._moves = np.ascontiguousarray(position.T), moves
            self._determinants: dict[int, Floats] = {}  # by the start of a chunk of cells

    def volume_elements(self, cells: slice) -> Floats:
        """Of one of the `arrays.chunks`."""
        if cells.start not in self._determinants:
            self._determinants[cells.start] = determinant(self._jacobians(cells))
        return np.abs(self._determinants[cells.start])

    def cofactors(self, cells: slice) -> tuple[Floats, Floats]:
        """Of the Jacobians, with their determinants, for one of the `arrays.chunks`."""
        found, self._determinants[cells.start] = cofactors(self._jacobians(cells))
        return found, self._determinants[cells.start]

    def _jacobians(self, cells: slice) -> Floats:
        return self._coordinates.take(self._cells[cells], axis=1)[:, None] @ self._gradients
