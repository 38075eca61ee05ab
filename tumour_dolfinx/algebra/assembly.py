"""Assemble the forms of one region, all in one pass after each move.

A cell matrix is a few factors at each quadrature point, which depend on the cell, times a table of
basis functions, which does not. The factors are read off the UFL form and evaluated by DOLFINx, and
one matrix product then gives the matrices of many cells, several times faster than a kernel for
each. Forms are split at their constants, so a term that many of them share is assembled once.
"""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Floats, chunks
from ..domain.region import Region
from ..meshing import reference
from .evaluation import Densities
from .pattern import Matrix, Pattern


@dataclass
class _Term:
    factors: dict[tuple[int, ...], int]  # for each choice of derivatives, its place in the sample
    values: Floats  # a pattern's entries, or a number for each local node
    table: Floats = field(default_factory=lambda: np.empty(0))
    matrix: Matrix | None = None
    matrix_is_current: bool = False

    @property
    def bilinear(self) -> bool:
        return len(next(iter(self.factors))) == 2


class Assembler:
    """Takes forms in the values and gradients of scalar functions. They must be sums of terms with
    at most one constant each, and bilinear ones must be symmetric, unless a method says not."""

    def __init__(self, region: Region, geometric: "Assembler | None" = None) -> None:
        self.region, self._takes_data = region, geometric is not None
        self.pattern: Pattern = (
            geometric.pattern if geometric else Pattern(region.nodes, region.cells)
        )
        self._degree = region.data_degree if geometric else region.quadrature_degree
        self.trial, self.test = ufl.TrialFunction(region.scalars), ufl.TestFunction(region.scalars)
        self._factors: dict[tuple[Any, ...], Any] = {}
        self._terms: list[_Term] = []
        self._drifts: list[Drift] = []
        self._sample: Densities | None = None
        self._assembled_at = -1

    def add(self, form: ufl.Form) -> "Assembled":
        integrand, constants, terms = _integrand(form), form.constants(), []
        for constant in constants or [None]:
            values = {other: ufl.as_ufl(float(other is constant)) for other in constants}
            terms.append((constant, self._term(ufl.replace(integrand, values), form.arguments())))
        return Assembled(self, terms)

    def for_data(self) -> "Assembler":
        """Another, whose forms may hold users' formulas, and change while the mesh rests. It
        integrates masses exactly."""
        return Assembler(self.region, self)

    def add_whole(self, form: ufl.Form) -> "Assembled":
        """A form with its constants anywhere. Call `outdate` when one has changed."""
        return Assembled(self, [(None, self._term(_integrand(form), form.arguments()))])

    def add_drift(self, form: ufl.Form) -> "Drift":
        """A form of the bulk that is the trial's derivative along a vector, times the test."""
        axes, gradient = ufl.Identity(self.region.dim), ufl.grad(self.trial)
        stand_ins = ({gradient: axes[i, :], self.test: 1.0} for i in range(self.region.dim))
        places = [self._place(ufl.replace(_integrand(form), one)) for one in stand_ins]
        self._drifts.append(Drift(self, places))
        self._sample, self._assembled_at = None, -1
        return self._drifts[-1]

    def update(self) -> None:
        region = self.region
        if self._assembled_at == region.moves:
            return
        if self._sample is None:
            integrands = list(self._factors.values())
            self._sample = Densities(region, integrands, self._degree, fast=not self._takes_data)
            for term in self._terms:
                term.table = self._sample.table(self._tables(term))
        for term in self._terms:
            term.values.fill(0)
            term.matrix_is_current = False
        for cells in chunks(len(region.cells)):
            if self._drifts:  # first, since this leaves the volume elements for the sample
                cofactors, determinants = region.maps(self._degree).cofactors(cells)
            sample = self._sample(cells)
            for drift in self._drifts:
                along_axes = np.einsum("ijcp,icp->jcp", cofactors, sample[drift.places])
                np.divide(along_axes, determinants, out=drift.factors[:, cells])
            for term in self._terms:
                factors = self._sample.rows(sample, list(term.factors.values()))
                local = factors @ term.table
                if term.bilinear:
                    self.pattern.add(term.values, cells, local)
                else:
                    np.add.at(term.values, region.cells[cells].ravel(), local.ravel())
        for term in self._terms:
            (self.pattern.complete if term.bilinear else region.nodes.collect)(term.values)
        self._assembled_at = region.moves

    def outdate(self) -> None:
        """Call this when a function in one of the forms has changed."""
        self._assembled_at = -1

    def close(self) -> None:
        for term in self._terms:
            if term.matrix is not None:
                term.matrix.close()

    def _term(self, integrand: Any, arguments: tuple[Any, ...]) -> _Term:
        """Derivative 0 is an argument's value, and the others are along the reference axes."""
        inverse, factors = ufl.JacobianInverse(self.region.mesh), {}
        for choice in combinations_with_replacement(range(self.region.dim + 1), len(arguments)):
            stand_ins = {}
            for argument, derivative in zip(arguments, choice, strict=True):
                gradient = ufl.grad(argument)
                stand_ins[gradient] = inverse[derivative - 1, :] if derivative else 0 * gradient
                stand_ins[argument] = ufl.as_ufl(0.0 if derivative else 1.0)
            factor = ufl.replace(integrand, stand_ins)
            if not isinstance(factor, ufl.classes.Zero):
                factors[choice] = self._place(factor)
        for term in self._terms:
            if term.factors == factors:
                return term
        size = len(self.pattern if len(arguments) == 2 else self.region.nodes.numbers)
        self._terms.append(_Term(factors, np.zeros(size)))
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
        points, weights = self.region.quadrature(self._degree)
        values, gradients = reference.tabulate(self.region.degree, points)
        return [values, *gradients], weights

    def _tables(self, term: _Term) -> list[tuple[int, Floats]]:
        (basis, weights), (i, j), blocks = self.basis(), self.pattern.upper, []
        for choice in term.factors:
            first, last = basis[choice[0]], basis[choice[-1]]
            if not term.bilinear:
                blocks.append(first)
            elif first is last:
                blocks.append(first[:, i] * first[:, j])
            else:
                blocks.append(first[:, i] * last[:, j] + last[:, i] * first[:, j])
        places = term.factors.values()
        return [(at, block * weights[:, None]) for at, block in zip(places, blocks, strict=True)]


def _integrand(form: ufl.Form) -> Any:
    return sum(integral.integrand() for integral in form.integrals())


class Drift:
    """It is only ever applied, which is quicker at the quadrature points than by a matrix."""

    def __init__(self, assembler: Assembler, places: list[int]) -> None:
        (values, *gradients), weights = assembler.basis()
        self.places = places  # of the vector's components in the sample
        self.factors = np.zeros((len(places), len(assembler.region.cells), len(weights)))
        self._assembler, self._tests = assembler, weights[:, None] * values
        self._gradients = np.transpose(gradients, (0, 2, 1)).copy()

    def __matmul__(self, trial: Floats) -> Floats:
        self._assembler.update()
        nodes, cells = self._assembler.region.nodes, self._assembler.region.cells
        slopes = nodes.spread(trial).take(cells) @ self._gradients
        images = np.einsum("icp,icp->cp", self.factors, slopes) @ self._tests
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
