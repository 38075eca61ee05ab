"""The terms of the fast path. Each turns its factors, sampled on a chunk of cells, into numbers."""

import numpy as np

from ..arrays import Floats
from ..domain.region import Region
from ..geometry import reference
from .factorisation import Derivatives
from .pattern import Matrix, Pattern

type Places = dict[Derivatives, int]  # where each factor lies in the sample


def _basis(region: Region, degree: int) -> tuple[list[Floats], Floats]:
    """Each derivative of the basis at the quadrature points, and their weights."""
    points, weights = region.quadrature(degree)
    values, gradients = reference.tabulate(region.degree, points)
    return [values, *gradients], weights


class TabulatedTerm:
    """A linear or a symmetric term. It is its factors times a table of basis functions."""

    def __init__(self, region: Region, degree: int, pattern: Pattern, places: Places) -> None:
        self._region, self._pattern, self._places = region, pattern, places
        self._is_bilinear = len(next(iter(places))) == 2
        self._values = np.zeros(len(pattern if self._is_bilinear else region.nodes.numbers))
        self._matrix: Matrix | None = None
        self._matrix_is_current = False
        (basis, weights), (i, j), blocks = _basis(region, degree), pattern.upper, []
        for choice in places:
            first, last = basis[choice[0]], basis[choice[-1]]
            if not self._is_bilinear:
                blocks.append(first)
            elif first is last:
                blocks.append(first[:, i] * first[:, j])
            else:
                blocks.append(first[:, i] * last[:, j] + last[:, i] * first[:, j])
        self._table = np.vstack([block * weights[:, None] for block in blocks])

    def clear(self) -> None:
        self._values.fill(0)
        self._matrix_is_current = False

    def add(self, cells: slice, sample: Floats) -> None:
        local = np.hstack([sample[place] for place in self._places.values()]) @ self._table
        if self._is_bilinear:
            self._pattern.add(self._values, cells, local)
        else:
            np.add.at(self._values, self._region.cells[cells].ravel(), local.ravel())

    def complete(self) -> None:
        (self._pattern.complete if self._is_bilinear else self._region.nodes.collect)(self._values)

    def entries(self) -> Floats:
        return self._values

    def vector(self) -> Floats:
        return self._values[: self._region.nodes.owned].copy()

    def __matmul__(self, trial: Floats) -> Floats:
        self._matrix = self._matrix or Matrix(self._pattern)
        if not self._matrix_is_current:
            self._matrix.fill(self._values)
            self._matrix_is_current = True
        return self._matrix @ trial

    def close(self) -> None:
        if self._matrix is not None:
            self._matrix.close()


class DriftTerm:
    """A drift is only ever applied, which is quicker at the quadrature points than by a matrix."""

    def __init__(self, region: Region, degree: int, places: Places) -> None:
        (values, *gradients), weights = _basis(region, degree)
        self._region, self._places = region, list(places.values())
        self._axes = [j - 1 for _, j in places] if len(places) < region.dim else slice(None)
        self._factors = np.zeros((region.dim, len(region.cells), len(weights)))
        self._tests = weights[:, None] * values
        self._gradients = np.transpose(gradients, (0, 2, 1)).copy()

    def add(self, cells: slice, sample: Floats, cofactors: Floats, determinants: Floats) -> None:
        along_axes = np.einsum("ijcp,icp->jcp", cofactors[self._axes], sample[self._places])
        np.divide(along_axes, determinants, out=self._factors[:, cells])

    def entries(self) -> Floats:
        raise ValueError("A drift is not symmetric, and has no entries. Apply it with @.")

    def __matmul__(self, trial: Floats) -> Floats:
        if trial.ndim > 1:
            return np.column_stack([self @ component for component in trial.T])
        nodes, cells = self._region.nodes, self._region.cells
        slopes = nodes.spread(trial).take(cells) @ self._gradients
        images = np.einsum("icp,icp->cp", self._factors, slopes) @ self._tests
        local = np.bincount(cells.ravel(), images.ravel(), len(nodes.numbers))
        return nodes.collect(local.astype(float, copy=False))
