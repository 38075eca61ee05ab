"""Assemble the forms of one region, all in one pass after each move.

A cell matrix is a few factors at each quadrature point, which depend on the cell, times a table of
basis functions, which does not. The factors are read off the UFL form and evaluated by DOLFINx, and
one matrix product then gives the matrices of many cells, several times faster than a kernel for
each. Forms are split at their constants, so a term that many of them share is assembled once.
"""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Floats
from ..domain.region import Region
from ..meshing import reference
from .evaluation import Sampler
from .pattern import CHUNK, Matrix, Pattern


@dataclass
class _Term:
    factors: dict[tuple[int, ...], int]  # for each choice of derivatives, its place in the sample
    values: Floats  # a pattern's entries, or a number for each local node
    table: Floats = field(default_factory=lambda: np.empty(0))
    matrix: Matrix | None = None
    matrix_is_current: bool = False
    by_cell: bool = False  # then `values` holds each cell's own matrix

    @property
    def bilinear(self) -> bool:
        return len(next(iter(self.factors))) == 2


class Assembler:
    """Takes forms in the values and gradients of scalar functions. They must be sums of terms with
    at most one constant each, and bilinear ones must be symmetric, unless a method says not."""

    def __init__(
        self, region: Region, pattern: Pattern | None = None, degree: int | None = None
    ) -> None:
        self.region = region
        self.pattern = Pattern(region.nodes, region.cells) if pattern is None else pattern
        self._degree = degree or region.quadrature_degree
        self.trial, self.test = ufl.TrialFunction(region.scalars), ufl.TestFunction(region.scalars)
        self._factors: dict[tuple[Any, ...], Any] = {}
        self._terms: list[_Term] = []
        self._sample: Sampler | None = None
        self._assembled_at = -1

    def add(self, form: ufl.Form) -> "Assembled":
        integrand = sum(integral.integrand() for integral in form.integrals())
        constants, terms = form.constants(), []
        for constant in constants or [None]:
            values = {other: ufl.as_ufl(float(other is constant)) for other in constants}
            terms.append((constant, self._term(ufl.replace(integrand, values), form.arguments())))
        return Assembled(self, terms)

    def for_data(self) -> "Assembler":
        """Another, whose forms can change while the mesh rests. It integrates masses exactly."""
        return Assembler(self.region, self.pattern, self.region.data_degree)

    def add_whole(self, form: ufl.Form) -> "Assembled":
        """A form with its constants anywhere. Call `outdate` when one has changed."""
        integrand = sum(integral.integrand() for integral in form.integrals())
        return Assembled(self, [(None, self._term(integrand, form.arguments()))])

    def add_unsymmetric(self, form: ufl.Form) -> "CellMatrices":
        integrand = sum(integral.integrand() for integral in form.integrals())
        return CellMatrices(self, self._term(integrand, form.arguments(), by_cell=True))

    def update(self) -> None:
        region = self.region
        if self._assembled_at == region.moves:
            return
        if self._sample is None:
            self._sample = Sampler.of_densities(region, list(self._factors.values()), self._degree)
            for term in self._terms:
                term.table = self._table(term)
        for term in self._terms:
            term.values.fill(0)
            term.matrix_is_current = False
        for start in range(0, len(region.cells), CHUNK):
            cells = slice(start, start + CHUNK)
            sample = self._sample(cells)
            sample = sample.reshape(len(sample), -1)
            for term in self._terms:
                if term.by_cell:
                    np.matmul(sample, term.table, out=term.values[cells])
                    continue
                slots = (self.pattern.slots if term.bilinear else region.cells)[cells]
                np.add.at(term.values, slots.ravel(), (sample @ term.table).ravel())
        for term in self._terms:
            if not term.by_cell:
                (self.pattern.complete if term.bilinear else region.nodes.collect)(term.values)
        self._assembled_at = region.moves

    def outdate(self) -> None:
        """Call this when a function in one of the forms has changed."""
        self._assembled_at = -1

    def close(self) -> None:
        for term in self._terms:
            if term.matrix is not None:
                term.matrix.close()

    def _term(self, integrand: Any, arguments: tuple[Any, ...], by_cell: bool = False) -> _Term:
        """Derivative 0 is an argument's value, and the others are along the reference axes."""
        inverse, factors = ufl.JacobianInverse(self.region.mesh), {}
        derivatives = range(self.region.dim + 1)
        choices = combinations_with_replacement(derivatives, len(arguments))
        for choice in product(derivatives, derivatives) if by_cell else choices:
            stand_ins = {}
            for argument, derivative in zip(arguments, choice, strict=True):
                gradient = ufl.grad(argument)
                stand_ins[gradient] = inverse[derivative - 1, :] if derivative else 0 * gradient
                stand_ins[argument] = ufl.as_ufl(0.0 if derivative else 1.0)
            factor = ufl.replace(integrand, stand_ins)
            if not isinstance(factor, ufl.classes.Zero):
                factors[choice] = self._place(factor)
        for term in self._terms:
            if (term.factors, term.by_cell) == (factors, by_cell):
                return term
        size = len(self.pattern if len(arguments) == 2 else self.region.nodes.numbers)
        cells, nodes = self.region.cells.shape
        values = np.zeros((cells, nodes**2) if by_cell else size)
        self._terms.append(_Term(factors, values, by_cell=by_cell))
        self._sample, self._assembled_at = None, -1
        return self._terms[-1]

    def _place(self, factor: Any) -> int:
        # Expressions that differ only in the names of their indices have one signature.
        form = factor * self.region.measure
        signature = (
            form.signature(),
            *(one.count() for one in (*form.coefficients(), *form.constants())),
        )
        self._factors.setdefault(signature, factor)
        return list(self._factors).index(signature)

    def _table(self, term: _Term) -> Floats:
        points, weights = reference.quadrature(self.region.dim, self._degree)
        values, gradients = reference.tabulate(self.region.degree, points)
        basis, (i, j) = [values, *gradients], self.pattern.upper
        if term.by_cell:
            i, j = np.indices((values.shape[1],) * 2).reshape(2, -1)
        width = len(i) if term.bilinear else values.shape[1]
        table = np.zeros((len(points), len(self._factors), width))
        for choice, place in term.factors.items():
            first, last = basis[choice[0]], basis[choice[-1]]
            if not term.bilinear:
                table[:, place] += first
            elif first is last or term.by_cell:
                table[:, place] += first[:, i] * last[:, j]
            else:
                table[:, place] += first[:, i] * last[:, j] + last[:, i] * first[:, j]
        return (table * weights[:, None, None]).reshape(-1, width)


class CellMatrices:
    """A bilinear form that is only ever applied, cell by cell."""

    def __init__(self, assembler: Assembler, term: _Term) -> None:
        self._assembler, self._term = assembler, term

    def __matmul__(self, trial: Floats) -> Floats:
        self._assembler.update()
        nodes, cells = self._assembler.region.nodes, self._assembler.region.cells
        matrices = self._term.values.reshape(*cells.shape, cells.shape[1])
        images = np.einsum("cij,cj->ci", matrices, nodes.spread(trial).take(cells))
        local = np.bincount(cells.ravel(), images.ravel(), len(nodes.numbers))
        return nodes.collect(local.astype(float, copy=False))


class Assembled:
    """One form, on the mesh as it is now and with its constants as they are now."""

    def __init__(
        self, assembler: Assembler, terms: list[tuple[fem.Constant | None, _Term]]
    ) -> None:
        self._assembler, self._terms = assembler, terms

    def entries(self) -> Floats:
        """Of a bilinear form, in the assembler's pattern. Do not write to them."""
        self._assembler.update()
        return self._sum([term.values for _, term in self._terms])

    def vector(self) -> Floats:
        """Of a linear form."""
        return self.entries()[: self._assembler.region.nodes.owned].copy()

    def __matmul__(self, trial: Floats) -> Floats:
        """A bilinear form with its trial function given."""
        self._assembler.update()
        images = []
        for _, term in self._terms:
            term.matrix = term.matrix or Matrix(self._assembler.pattern)
            if not term.matrix_is_current:
                term.matrix.fill(term.values)
                term.matrix_is_current = True
            images.append(term.matrix @ trial)
        return self._sum(images)

    def _sum(self, parts: list[Floats]) -> Floats:
        scaled = [
            part if constant is None else float(constant.value) * part
            for (constant, _), part in zip(self._terms, parts, strict=True)
        ]
        return sum(scaled[1:], scaled[0])
