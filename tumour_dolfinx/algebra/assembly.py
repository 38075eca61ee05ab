"""Assemble the forms of one region, all in one pass after each move.

A cell matrix is a few factors at each quadrature point, which depend on the cell, times a table of
basis functions, which does not. The factors are read off the UFL form and evaluated by DOLFINx, and
one matrix product then gives the matrices of many cells, several times faster than a kernel for
each. A term that many forms share is assembled once. A form that does not fit this fast path goes
to `dolfinx.fem`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import ufl
from ufl.domain import extract_domains

from ..arrays import Floats, chunks
from ..domain.region import Region
from .evaluation import Densities, Recipe
from .factorisation import Factor, Factorisation, Term
from .general_forms import GeneralForm
from .pattern import Pattern
from .terms import DriftTerm, TabulatedTerm


class Assembler:
    """Takes any linear or bilinear form in the region's scalars or vectors.

    The fast path takes those in scalars over `measure` that are linear, symmetric, or a drift.
    Results follow the mesh and the constants by themselves. Call `outdate` when a function in one
    of the forms has changed.
    """

    def __init__(self, region: Region, geometric: "Assembler | None" = None) -> None:
        self.region, self._takes_data = region, geometric is not None
        self.pattern: Pattern = (
            geometric.pattern if geometric else Pattern(region.nodes, region.cells)
        )
        self._degree = region.data_degree if geometric else region.quadrature_degree
        self.measure = region.measure_of(self._degree)
        self.trial, self.test = ufl.TrialFunction(region.scalars), ufl.TestFunction(region.scalars)
        self._terminals: list[Any] = []
        self._factors: dict[Factor, Callable[[], Any]] = {}
        self._terms: dict[tuple[Any, ...], TabulatedTerm | DriftTerm] = {}
        self._sample: Densities | None = None
        self._edits = 0
        self._assembled_at: tuple[int, int] | None = None
        self._constant_values: dict[int, bytes] = {}  # by position, as the last pass took them

    def for_data(self) -> "Assembler":
        """Another, whose forms may hold users' formulas, and change while the mesh rests. Its
        `measure` integrates masses exactly."""
        return Assembler(self.region, self)

    def add(self, form: ufl.Form) -> "Assembled":
        """Collective."""
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        own = self.region.scalars, self.region.vectors
        if len(spaces) not in (1, 2) or not all(space in own for space in spaces):
            raise ValueError("A form needs one or two arguments from the spaces of its region.")
        if self._has_own_measure(form) and all(space == self.region.scalars for space in spaces):
            # Forms with data are assembled anew in every step, so splitting them would not pay.
            parts = Factorisation(form, self.measure, splits=not self._takes_data)
            if parts.terms is not None:
                return self._fast_form(parts, parts.terms)
        general = GeneralForm(self.region, self.pattern, form, fast=not self._takes_data)
        return _ByDolfinx(self, general, form.constants())

    def outdate(self) -> None:
        self._edits += 1

    @property
    def version(self) -> tuple[int, int]:
        """It changes with the mesh, and at each `outdate`."""
        return self.region.moves, self._edits

    def update(self, constants: list[int]) -> None:
        """Assemble all fast terms, unless they are current. `constants` are the positions of those
        that the caller's terms hold."""
        if self._assembled_at == self.version and all(
            self._terminals[i].value.tobytes() == self._constant_values[i] for i in constants
        ):
            return
        sample = self._sample or self._compile()
        drifts = [term for term in self._terms.values() if isinstance(term, DriftTerm)]
        tabulated = [term for term in self._terms.values() if isinstance(term, TabulatedTerm)]
        for term in tabulated:
            term.clear()
        for cells in chunks(len(self.region.cells)):
            # The cofactors come first, since they leave the volume elements for the sample.
            geometry = self.region.maps(self._degree).cofactors(cells) if drifts else ()
            values = sample(cells)
            for drift in drifts:
                drift.add(cells, values, *geometry)
            for term in tabulated:
                term.add(cells, values)
        for term in tabulated:
            term.complete()
        self._assembled_at = self.version
        self._constant_values = {
            i: one.value.tobytes()
            for i, one in enumerate(self._terminals)
            if isinstance(one, ufl.Constant)
        }

    def close(self) -> None:
        for term in self._terms.values():
            if isinstance(term, TabulatedTerm):
                term.close()

    def _has_own_measure(self, form: ufl.Form) -> bool:
        return list(extract_domains(form)) == [self.measure.ufl_domain()] and all(
            (one.integral_type(), one.subdomain_id(), one.metadata())
            == ("cell", "everywhere", self.measure.metadata())
            for one in form.integrals()
        )

    def _fast_form(self, parts: Factorisation, terms: list[Term]) -> "Assembled":
        found, constants = [], set()
        for term in terms:
            places = {}
            for choice, factor in term.factors.items():
                used = [parts.terminals[i] for i in factor.terminals]
                shared = factor._replace(terminals=tuple(map(self._position, used)))
                constants |= {self._position(one) for one in used if isinstance(one, ufl.Constant)}
                self._factors.setdefault(shared, partial(parts.expression, factor))
                places[choice] = list(self._factors).index(shared)
            if (key := (term.kind, *places.items())) not in self._terms:
                self._terms[key] = (
                    DriftTerm(self.region, self._degree, places)
                    if term.kind == "drift"
                    else TabulatedTerm(self.region, self._degree, self.pattern, places)
                )
                self._sample = self._assembled_at = None
            multiplier = None if term.constant is None else parts.terminals[term.constant]
            found.append((multiplier, self._terms[key]))
        return _ByFastPath(self, found, sorted(constants))

    def _position(self, terminal: Any) -> int:
        if not any(one is terminal for one in self._terminals):
            self._terminals.append(terminal)
        return next(i for i, one in enumerate(self._terminals) if one is terminal)

    def _compile(self) -> Densities:
        def integrands() -> list[Any]:
            return [expression() for expression in self._factors.values()]

        recipe = Recipe(integrands, self._terminals, tuple(self._factors))
        self._sample = Densities(self.region, recipe, self._degree, fast=not self._takes_data)
        return self._sample


class Assembled(ABC):
    """One form, on the mesh as it is now and with its constants as they are now. Every method is
    collective."""

    def entries(self) -> Floats:
        """Of a symmetric bilinear form, in the assembler's pattern. Do not write to them."""
        return self._evaluate(lambda part: part.entries())

    def vector(self) -> Floats:
        """Of a linear form."""
        return self._evaluate(lambda part: part.vector())

    def __matmul__(self, trial: Floats) -> Floats:
        """A bilinear form with its trial function given."""
        return self._evaluate(lambda part: part @ trial)

    @abstractmethod
    def _evaluate(self, action: Callable[[Any], Floats]) -> Floats:
        """Bring the form's parts up to date, and add up what `action` gives for each."""


class _ByFastPath(Assembled):
    def __init__(
        self, assembler: Assembler, terms: list[tuple[Any, Any]], constants: list[int]
    ) -> None:
        self._assembler, self._terms, self._constants = assembler, terms, constants

    def _evaluate(self, action: Callable[[Any], Floats]) -> Floats:
        self._assembler.update(self._constants)
        parts = [
            action(term) if multiplier is None else float(multiplier.value) * action(term)
            for multiplier, term in self._terms
        ]
        return sum(parts[1:], parts[0])


class _ByDolfinx(Assembled):
    def __init__(self, assembler: Assembler, form: GeneralForm, constants: list[Any]) -> None:
        self._assembler, self._form, self._constants = assembler, form, constants
        self._assembled_at: object = None

    def _evaluate(self, action: Callable[[Any], Floats]) -> Floats:
        now = self._assembler.version, [one.value.tobytes() for one in self._constants]
        if now != self._assembled_at:
            self._form.assemble()
            self._assembled_at = now
        return action(self._form)
