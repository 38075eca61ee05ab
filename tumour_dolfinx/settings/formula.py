"""Formulas in x, y, z and t.

The text is parsed and never executed. It becomes a fixed list of NumPy operations on floats, so
it can reach nothing else, and its time is bounded by its length.
"""

import ast
import math
import warnings
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .checks import nearest, shown
from .switches import may_hide

MAX_LENGTH = 10_000
VARIABLES = ("x", "y", "z", "t")
CONSTANTS = {"pi": math.pi, "e": math.e}


class _Operation(NamedTuple):
    function: Callable[..., Any]
    arity: int  # 0 in FUNCTIONS stands for two or more
    name: str = ""  # for `may_hide`


_UNARY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt cbrt abs sign floor ceil".split()
_INVERSE = "sin cos tan sinh cosh tanh".split()
FUNCTIONS = {
    **{name: _Operation(getattr(np, name), 1) for name in _UNARY},
    **{
        prefix + name: _Operation(getattr(np, f"arc{name}"), 1)
        for name in _INVERSE
        for prefix in ("a", "arc")
    },
    "ln": _Operation(np.log, 1),
    "erf": _Operation(np.vectorize(math.erf, otypes=[float]), 1),
    "step": _Operation(lambda s: np.heaviside(s, 1.0), 1),
    "atan2": _Operation(np.arctan2, 2),
    "arctan2": _Operation(np.arctan2, 2),
    "pow": _Operation(np.power, 2),
    "mod": _Operation(np.mod, 2),
    "hypot": _Operation(lambda *terms: reduce(np.hypot, terms), 0),
    "min": _Operation(lambda *terms: reduce(np.minimum, terms), 0),
    "max": _Operation(lambda *terms: reduce(np.maximum, terms), 0),
}

_OPERATORS: dict[type[ast.AST], _Operation] = {
    ast.Add: _Operation(np.add, 2),
    ast.Sub: _Operation(np.subtract, 2),
    ast.Mult: _Operation(np.multiply, 2),
    ast.Div: _Operation(np.divide, 2, "divide"),
    ast.Mod: _Operation(np.mod, 2, "mod"),
    ast.Pow: _Operation(np.power, 2, "pow"),
    ast.USub: _Operation(np.negative, 1),
    ast.UAdd: _Operation(np.positive, 1),
}

# `^` is replaced in the text because Python's own binds less tightly than `+`. The other signs
# come with formulas pasted from a paper.
_SPELLINGS = str.maketrans(
    {"^": "**", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "(pi)"}
)

type _Program = list[float | str | _Operation]  # numbers, variables and operations, in postfix


class Formula:
    """A checked formula. `key` is the name that its mistakes are reported under."""

    def __init__(self, text: str, key: str = "formula") -> None:
        compiler = _Compiler()
        self._program = compiler.compile(text)
        if compiler.complaints:
            complaints = dict.fromkeys(compiler.complaints)
            raise InputError(*(f"{key} = {shown(text)}: {complaint}" for complaint in complaints))
        self.variables = frozenset(item for item in self._program if isinstance(item, str))

    def __call__(self, x: Any, y: Any, z: Any, t: float) -> Any:
        return _evaluate(self._program, {"x": x, "y": y, "z": z, "t": float(t)})

    def survey(self, x: Any, y: Any, z: Any, t: Any) -> tuple[Any, Any]:
        """The values at groups of samples, which lie along the last axis, and for each group
        whether a switch or a peak may lie between its samples."""
        hidden = np.zeros(x.shape[:-1], dtype=bool)

        def inspect(name: str, arguments: list[Any]) -> None:
            hidden[...] |= may_hide(name, arguments)

        return _evaluate(self._program, {"x": x, "y": y, "z": z, "t": t}, inspect), hidden


parsed = lru_cache(maxsize=64)(Formula)


def _evaluate(
    program: _Program,
    variables: dict[str, Any],
    inspect: Callable[[str, list[Any]], None] | None = None,
) -> Any:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for item in program:
            if isinstance(item, _Operation):
                if inspect is not None and item.name:
                    inspect(item.name, stack[-item.arity :])
                stack[-item.arity :] = [item.function(*stack[-item.arity :])]
            else:
                stack.append(variables[item] if isinstance(item, str) else item)
    return stack[0]


class _Compiler:
    def __init__(self) -> None:
        self.complaints: list[str] = []
        self.text = ""

    def compile(self, text: str) -> _Program:
        self.text = " ".join(text.translate(_SPELLINGS).split())
        if not self.text:
            return self._refuse('it is empty. Give a number or a formula such as "1.5 + 0.4*z".')
        if len(text) > MAX_LENGTH:
            return self._refuse(f"it has over {MAX_LENGTH} characters. Use a Python function.")
        if "#" in self.text:
            return self._refuse("# is not arithmetic. Put a comment after the closing quote.")
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._visit(ast.parse(self.text, mode="eval").body)
        except (SyntaxError, ValueError) as error:
            reason = str(getattr(error, "msg", error)).split(". ")[0]
            return self._refuse(
                f"it cannot be read ({reason}). Close every bracket, and write products with *, "
                "as in 2*x."
            )
        except (RecursionError, MemoryError):
            return self._refuse("it is nested too deeply. Use a Python function.")

    def _refuse(self, complaint: str) -> _Program:
        self.complaints.append(complaint)
        return ["x"]  # a variable, so that the operations around it raise no second complaint

    def _quote(self, node: ast.expr) -> str:
        return shown(ast.get_source_segment(self.text, node), 40)

    def _visit(self, node: ast.expr) -> _Program:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return self._constant(node, value if value < 1e308 else math.inf)
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._apply(node, _OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._apply(node, _OPERATORS[type(op)], [operand])
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._call(node, name)
            case ast.Call(func=ast.Attribute(attr=name)) if name in FUNCTIONS:
                advice = f"Write {name}(...) with nothing before it."
            case ast.Compare() | ast.IfExp() | ast.BoolOp():
                advice = "Write a switch with step: step(t - 2) is 0 before t = 2, and then 1."
            case ast.Tuple():
                advice = "Write decimals with a point, not a comma."
            case _:
                advice = "Use numbers, x, y, z, t, + - * / ^ and functions such as sin or exp."
        return self._refuse(f"{self._quote(node)} is not arithmetic. {advice}")

    def _constant(self, node: ast.expr, value: float) -> _Program:
        if math.isfinite(value):
            return [float(value)]
        return self._refuse(f"{self._quote(node)} is not a finite number.")

    def _name(self, name: str) -> _Program:
        if name in VARIABLES:
            return [name]
        if name in CONSTANTS:
            return [CONSTANTS[name]]
        if name in FUNCTIONS:
            return self._refuse(f"{name} is a function. Write {name}(...).")
        return self._refuse(f"{shown(name)} is not known. Use x, y, z, t, pi and e.")

    def _call(self, node: ast.Call, name: str) -> _Program:
        if name in VARIABLES or name in CONSTANTS:
            return self._refuse(f"{name} is not a function. Write a product as {name}*(...).")
        if name not in FUNCTIONS:
            match = "step" if name.lower() == "heaviside" else nearest(name, FUNCTIONS)
            advice = f"Did you mean {match}?" if match else f"Use {', '.join(FUNCTIONS)}."
            return self._refuse(f"{shown(name)} is not a known function. {advice}")
        function, arity, _ = FUNCTIONS[name]
        given = len(node.args)
        if given != (arity or max(given, 2)):
            wanted = ("two or more arguments", "one argument", "two arguments")[arity]
            return self._refuse(f"{name} takes {wanted}, not {given}.")
        return self._apply(node, _Operation(function, given, name), node.args)

    def _apply(self, node: ast.expr, operation: _Operation, operands: list[ast.expr]) -> _Program:
        program: _Program = []
        for operand in operands:
            program += self._visit(operand)
        constant = all(isinstance(item, float) for item in program)
        program.append(operation)
        # Working out constants now finds 1/0 and 9^9^9 before a run starts.
        return self._constant(node, _evaluate(program, {})) if constant else program
