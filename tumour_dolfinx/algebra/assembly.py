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
    by_cell: bool = False  # then `values` holds the factors themselves, and nothing is summed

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

    def add_unsymmetric(self, form: ufl.Form) -> "Unassembled":
        integrand = sum(integral.integrand() for integral in form.integrals())
        return Unassembled(self, self._term(integrand, form.arguments(), by_cell=True))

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
            sample = self._sample(cells).transpose(2, 0, 1)
            for term in self._terms:
                if term.by_cell:
                    term.values[:, cells] = sample[list(term.factors.values())]
                    continue
                factors = np.hstack([sample[place] for place in term.factors.values()])
                slots = (self.pattern.slots if term.bilinear else region.cells)[cells]
                np.add.at(term.values, slots.ravel(), (factors @ term.table).ravel())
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
        samples = len(factors), len(self.region.cells), len(self.basis()[1])
        values = np.zeros(samples if by_cell else size)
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

    def basis(self) -> tuple[list[Floats], Floats]:
        """Each derivative of the basis at the quadrature points, and their weights."""
        points, weights = reference.quadrature(self.region.dim, self._degree)
        values, gradients = reference.tabulate(self.region.degree, points)
        return [values, *gradients], weights

    def _table(self, term: _Term) -> Floats:
        (basis, weights), (i, j), blocks = self.basis(), self.pattern.upper, []
        for choice in term.factors:
            first, last = basis[choice[0]], basis[choice[-1]]
            if not term.bilinear:
                blocks.append(first)
            elif first is last:
                blocks.append(first[:, i] * first[:, j])
            else:
                blocks.append(first[:, i] * last[:, j] + last[:, i] * first[:, j])
        return np.vstack([block * weights[:, None] for block in blocks])


class Unassembled:
    """A bilinear form that is only ever applied, which is quicker at the quadrature points."""

    def __init__(self, assembler: Assembler, term: _Term) -> None:
        self._assembler, self._term = assembler, term
        basis, weights = assembler.basis()
        self._tests = [weights[:, None] * basis[test] for test, _ in term.factors]
        self._trials = [np.ascontiguousarray(basis[trial].T) for _, trial in term.factors]

    def __matmul__(self, trial: Floats) -> Floats:
        self._assembler.update()
        nodes, cells = self._assembler.region.nodes, self._assembler.region.cells
        at_nodes, parts = (
            nodes.spread(trial).take(cells),
            (self._term.values, self._trials, self._tests),
        )
        images = sum(
            (factor * (at_nodes @ to)) @ back for factor, to, back in zip(*parts, strict=True)
        )
        local = np.bincount(cells.ravel(), np.ravel(images), len(nodes.numbers))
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
