"""Read off a UFL form the factors with which it multiplies its basis functions.

The result for each form's signature is kept for the whole process. It refers to coefficients and
constants by their positions, so it holds no mesh and serves them all.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any, Literal, NamedTuple

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.algorithms.analysis import extract_constants
from ufl.algorithms.check_arities import check_integrand_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.classes import CellAvg, Grad, Product, ReferenceValue, Sum, Zero

# For each argument, 0 stands for its value and i for its derivative along axis i - 1.
type Derivatives = tuple[int, ...]


class Factor(NamedTuple):
    signature: str
    terminals: tuple[int, ...]  # the positions of its coefficients and constants


class Term(NamedTuple):
    """A drift is the trial's derivative along a vector, times the test. Its factors are the
    vector's components. In the other kinds, derivatives are along the reference axes."""

    kind: Literal["linear", "symmetric", "drift"]
    constant: int | None  # the position of a constant that multiplies the whole term
    factors: dict[Derivatives, Factor]


_known: dict[tuple[str, bool], list[Term] | None] = {}


def terminals_of(form: ufl.Form) -> list[Any]:
    return [*form.coefficients(), *form.constants()]


class Factorisation:
    """Of a form whose integrals all have this `measure`, and whose arguments are scalar.

    `terms` is None if the form is of no kind that `Term` knows. With `splits`, each summand that
    is a constant times something purely geometric becomes a term of its own.
    """

    def __init__(self, form: ufl.Form, measure: ufl.Measure, splits: bool) -> None:
        self._form, self._measure, self._splits = form, measure, splits
        self.terminals = terminals_of(form)
        self._expressions: dict[Factor, Any] = {}
        if (key := (form.signature(), splits)) not in _known:
            _known[key] = self._analysis
        self.terms = _known[key]

    def expression(self, factor: Factor) -> Any:
        """The factor in UFL, which is needed only to compile it."""
        assert self._analysis
        return self._expressions[factor]

    @cached_property
    def _analysis(self) -> list[Term] | None:
        total = sum(integral.integrand() for integral in self._form.integrals())
        integrand = remove_complex_nodes(expand_derivatives(total))
        check_integrand_arity(integrand, self._form.arguments())
        has_hessian = any(
            isinstance(g.ufl_operands[0], Grad) for g in extract_type(integrand, Grad)
        )
        if has_hessian or any(extract_type(integrand, kind) for kind in (CellAvg, ReferenceValue)):
            return None
        parts: dict[int | None, Any] = {}
        for summand in _flattened(integrand, Sum):
            position = None
            if self._splits and (constant := _sole_multiplier(summand)) is not None:
                position, summand = self._position(constant), ufl.replace(summand, {constant: 1.0})
            parts[position] = parts.get(position, 0) + summand
        terms = [self._term(position, part) for position, part in parts.items()]
        fitting = [term for term in terms if term is not None and term.factors]
        return fitting if len(fitting) == len(terms) else None

    def _term(self, constant: int | None, integrand: Any) -> Term | None:
        reference_axes = ufl.JacobianInverse(self._measure.ufl_domain())
        factors = self._factors(integrand, reference_axes)
        if len(self._form.arguments()) == 1:
            return Term("linear", constant, factors)
        if all(factors.get((j, i)) == factor for (i, j), factor in factors.items()):
            return Term("symmetric", constant, {k: f for k, f in factors.items() if k[0] <= k[1]})
        dim, space_dim = reference_axes.ufl_shape
        if dim == space_dim and all(not i and j for i, j in factors):
            return Term("drift", constant, self._factors(integrand, ufl.Identity(dim)))
        return None

    def _factors(self, integrand: Any, axes: Any) -> dict[Derivatives, Factor]:
        """Each is the integrand with a unit value, or a unit slope, in place of each argument."""
        arguments, factors = self._form.arguments(), {}
        for choice in product(range(axes.ufl_shape[0] + 1), repeat=len(arguments)):
            stand_ins = {}
            for argument, derivative in zip(arguments, choice, strict=True):
                gradient = ufl.grad(argument)
                stand_ins[gradient] = axes[derivative - 1, :] if derivative else 0 * gradient
                stand_ins[argument] = ufl.as_ufl(0.0 if derivative else 1.0)
            if not isinstance(expression := ufl.replace(integrand, stand_ins), Zero):
                # Expressions that differ only in the names of their indices have one signature.
                form = expression * self._measure
                factor = Factor(form.signature(), tuple(map(self._position, terminals_of(form))))
                factors[choice], self._expressions[factor] = factor, expression
        return factors

    def _position(self, terminal: Any) -> int:
        return next(i for i, one in enumerate(self.terminals) if one is terminal)


def _flattened(expression: Any, kind: Any) -> Iterator[Any]:
    """The operands of a nested sum, or of a nested product."""
    if isinstance(expression, kind):
        for operand in expression.ufl_operands:
            yield from _flattened(operand, kind)
    else:
        yield expression


def _sole_multiplier(summand: Any) -> Any | None:
    """The constant k, if the summand is k times something with no constant and no function."""
    variable = [
        factor
        for factor in _flattened(summand, Product)
        if extract_constants(factor) or extract_coefficients(factor)
    ]
    return variable[0] if len(variable) == 1 and isinstance(variable[0], ufl.Constant) else None
