"""A user's formula as UFL, translated from its parse tree.

Whatever is the same at every point becomes a constant of the form, whose value NumPy works out.
So the compiled code depends on neither the parameters nor the numbers in the formula.
"""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.transformer import strip_variables

from ..errors import InputError
from ..settings.formula import Operation, Program, evaluate
from ..settings.quantity import Quantity

_ROUNDER = 1.5 * 2**52  # a sum with this has no digits after the point
_ROOTS = ("sqrt", "cbrt", "hypot", "pow")


def _floor(s: Any) -> Any:
    nearest = (s + _ROUNDER) - _ROUNDER
    return ufl.conditional(abs(s) < 2.0**51, nearest - ufl.conditional(nearest > s, 1.0, 0.0), s)


def _remainder(operands: tuple[Any, ...], whole: Any) -> Any:
    s, divisor = operands
    of_infinity = ufl.conditional(s * divisor < 0, divisor, s)  # as NumPy has it
    return ufl.conditional(abs(divisor) > 1e308, of_infinity, s - whole * divisor)


def _asinh(s: Any) -> Any:
    side = ufl.conditional(s < 0, -1.0, 1.0)
    return side * ufl.ln(side * s + ufl.sqrt(s * s + 1))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in "sin cos tan sinh cosh tanh exp sqrt erf".split()},
    **{name: getattr(ufl, name) for name in "asin acos atan atan2 sign ln".split()},
    **{name: getattr(operator, name) for name in "add sub mul truediv pow neg abs".split()},
    "pos": lambda s: s,
    "log": ufl.ln,
    "log2": lambda s: ufl.ln(s) / math.log(2),
    "log10": lambda s: ufl.ln(s) / math.log(10),
    "cbrt": lambda s: ufl.sign(s) * abs(s) ** (1 / 3),
    "asinh": _asinh,
    "acosh": lambda s: ufl.ln(s + ufl.sqrt(s * s - 1)),
    "atanh": lambda s: ufl.ln((1 + s) / (1 - s)) / 2,
    "step": lambda s: ufl.conditional(s >= 0, 1.0, 0.0),
    "hypot": lambda *terms: ufl.sqrt(sum(term * term for term in terms)),
    "min": lambda *terms: reduce(ufl.min_value, terms),
    "max": lambda *terms: reduce(ufl.max_value, terms),
}


class _Varying(NamedTuple):
    """An expression, and its twin in which the species count as given, so that it has no slope."""

    expression: Any
    frozen: Any


class Translator:
    """`fields` are the UFL expressions of the names that vary in space. `constants` is a vector
    with room for all: UFL would order separate constants by chance, and so compile again."""

    def __init__(self, fields: Mapping[str, Any], constants: Any) -> None:
        self._fields = {name: _Varying(ufl.variable(one), one) for name, one in fields.items()}
        self._constants = constants
        self._count = 0  # of the constants in use
        self._changing: list[tuple[int, Program, Quantity]] = []
        self._with_variables: dict[Any, Any] = {}

    def translate(self, quantity: Quantity) -> Any:
        stack: list[Program | _Varying] = []
        try:
            for item in quantity.formula.program:
                if isinstance(item, Operation):
                    stack[-item.arity :] = [self._apply(item, stack[-item.arity :], quantity)]
                else:
                    stack.append(self._fields.get(item, [item]))  # type: ignore[arg-type]
            with_variables, expression = self._varying(stack[0], quantity)
            self._with_variables[expression] = expand_derivatives(with_variables)
        except RecursionError:
            raise InputError(f"{quantity.key} is nested too deeply. Simplify it.") from None
        return expression

    def slope(self, expression: Any, name: str) -> Any | None:
        """The derivative by a field, or None if there is none. It is 0 where it is not finite."""
        slope = ufl.diff(self._with_variables[expression], self._fields[name].expression)
        slope = strip_variables(expand_derivatives(slope))
        if isinstance(slope, ufl.classes.Zero):
            return None
        return ufl.conditional(abs(slope) < 1e300, slope, 0.0)

    def update(self, uniform: Mapping[str, float]) -> None:
        """Give the constants their values, from those of t and the other uniform names."""
        for i, program, quantity in self._changing:
            self._constants.value[i] = evaluate(program, {**quantity.parameters, **uniform})

    def _apply(
        self, operation: Operation, operands: list[Program | _Varying], quantity: Quantity
    ) -> Program | _Varying:
        if not any(isinstance(operand, _Varying) for operand in operands):
            return [*(item for operand in operands for item in operand), operation]
        name = operation.name.replace("arc", "a")
        if name == "pow" and operands[1] in ([2.0], [3.0], [4.0]):  # far quicker than C's pow
            operands, name = [operands[0]] * int(operands[1][0]), "product"  # type: ignore[arg-type]
        live, frozen = zip(*(self._varying(one, quantity) for one in operands), strict=True)
        match name:
            case "product":
                return _Varying(math.prod(live), math.prod(frozen))
            case "floor" | "ceil":
                whole = _floor(frozen[0]) if name == "floor" else -_floor(-frozen[0])
                return _Varying(whole, whole)
            case "mod":
                whole = _floor(frozen[0] / frozen[1])
                return _Varying(_remainder(live, whole), _remainder(frozen, whole))
        result = _Varying(_OPERATIONS[name](*live), _OPERATIONS[name](*frozen))
        if name not in _ROOTS:
            return result
        # A root's infinite slope at 0 would spoil that of the formula's other terms.
        is_steep = ufl.eq(result.frozen, 0)
        is_steep = ufl.And(is_steep, frozen[1] < 1) if name == "pow" else is_steep
        return _Varying(ufl.conditional(is_steep, 0.0, result.expression), result.frozen)

    def _varying(self, operand: Program | _Varying, quantity: Quantity) -> _Varying:
        if isinstance(operand, _Varying):
            return operand
        if self._count == len(self._constants.value):
            raise InputError(f"{quantity.key} makes the model's formulas too long. Shorten them.")
        if any(isinstance(item, str) and item not in quantity.parameters for item in operand):
            self._changing.append((self._count, operand, quantity))
        else:
            self._constants.value[self._count] = evaluate(operand, quantity.parameters)
        constant = self._constants[self._count]
        self._count += 1
        return _Varying(constant, constant)
