"""Formulas in place, time and other names.

The text is parsed and never executed. It becomes a fixed list of NumPy operations on floats, so
it can reach nothing else, and its time is bounded by its length.
"""

import ast
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, lru_cache, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Mask
from ..errors import InputError
from .checks import nearest, shown
from .switches import BRANCHES, may_hide

MAX_LENGTH = 10_000
CONSTANTS = {"pi": math.pi, "e": math.e}


class Operation(NamedTuple):
    function: Callable[..., Any]
    arity: int  # 0 in FUNCTIONS stands for two or more
    name: str = ""  # in FUNCTIONS, the key
    hides: Callable[..., Any] | None = None  # its own rule, in place of `may_hide`


_UNARY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt cbrt abs sign floor ceil".split()
_INVERSE = "sin cos tan sinh cosh tanh".split()
FUNCTIONS = {
    **{name: Operation(getattr(np, name), 1) for name in _UNARY},
    **{
        prefix + name: Operation(getattr(np, f"arc{name}"), 1)
        for name in _INVERSE
        for prefix in ("a", "arc")
    },
    "ln": Operation(np.log, 1),
    "erf": Operation(np.vectorize(math.erf, otypes=[float]), 1),
    "step": Operation(lambda s: np.heaviside(s, 1.0), 1),
    "atan2": Operation(np.arctan2, 2),
    "arctan2": Operation(np.arctan2, 2),
    "pow": Operation(np.power, 2),
    "mod": Operation(np.mod, 2),
    "hypot": Operation(lambda *terms: reduce(np.hypot, terms), 0),
    "min": Operation(lambda *terms: reduce(np.minimum, terms), 0),
    "max": Operation(lambda *terms: reduce(np.maximum, terms), 0),
}

_OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: Operation(np.add, 2, "add"),
    ast.Sub: Operation(np.subtract, 2, "sub"),
    ast.Mult: Operation(np.multiply, 2, "mul"),
    ast.Div: Operation(np.divide, 2, "truediv"),
    ast.Mod: Operation(np.mod, 2, "mod"),
    ast.Pow: Operation(np.power, 2, "pow"),
    ast.USub: Operation(np.negative, 1, "neg"),
    ast.UAdd: Operation(np.positive, 1, "pos"),
}

# `^` is replaced in the text because Python's own binds less tightly than `+`. The other signs
# come with formulas pasted from a paper.
_SPELLINGS = str.maketrans(
    {"^": "**", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "(pi)"}
)

_FOOT = 50  # an exponent below minus this is taken for the foot of a pulse
_MOST_NESTED = 200  # operations; deeper calls could exhaust Python's stack
_PLAIN = "add", "sub", "mul", "neg", "pos"

type Program = list[float | str | Operation]  # numbers, variables and operations, in postfix


class Formula:
    """A checked formula. Its mistakes are reported under `key`. It may use the `names`, or any.

    The `homonyms` are functions where a bracket follows them, and variables elsewhere.
    """

    def __init__(
        self, text: str, key: str, names: tuple[str, ...] | None, homonyms: tuple[str, ...] = ()
    ) -> None:
        compiler = _Compiler(names, homonyms)
        self.program = compiler.compile(text)
        if compiler.complaints:
            complaints = dict.fromkeys(compiler.complaints)
            raise InputError(*(f"{key} = {shown(text)}: {complaint}" for complaint in complaints))
        self.variables = frozenset(item for item in self.program if isinstance(item, str))

    @classmethod
    def of(cls, program: Program) -> "Formula":
        formula = cls.__new__(cls)
        formula.program = program
        formula.variables = frozenset(item for item in program if isinstance(item, str))
        return formula

    def expanded(self, meanings: Mapping[str, "Formula"]) -> "Formula":
        """With these formulas in place of their names."""
        if self.variables.isdisjoint(meanings):
            return self
        program = [
            part
            for item in self.program
            for part in (
                meanings[item].program if isinstance(item, str) and item in meanings else [item]
            )
        ]
        return Formula.of(program)

    @cached_property
    def switching(self) -> frozenset[str]:
        """The variables under a `step` or a `sign`."""
        found: set[str] = set()
        stack: list[set[str]] = []
        for item in self.program:
            if not isinstance(item, Operation):
                stack.append({item} if isinstance(item, str) else set())
                continue
            stack[-item.arity :] = [set().union(*stack[-item.arity :])]
            found |= stack[-1] if item.name in ("step", "sign") else set()
        return frozenset(found)

    @cached_property
    def has_features(self) -> bool:
        """Whether it could switch or peak between any samples."""
        return any(isinstance(item, Operation) and item.name not in _PLAIN for item in self.program)

    @cached_property
    def curved(self) -> frozenset[str]:
        """The variables in which it is not linear, while the others are held."""
        return frozenset(name for name in self.variables if not self.is_linear_in([name]))

    def __call__(self, variables: Mapping[str, Any], hidden: Mask | None = None) -> Any:
        return evaluate(self.program, variables, hidden)

    def envelope(self, variables: Mapping[str, Any]) -> Any:
        """As at the top of each pulse on whose far foot the variables lie."""

        def lifted(s: Any) -> Any:
            return np.exp(np.where(s < -_FOOT, 0, s))

        return evaluate(with_functions(self.program, {"exp": lifted}), variables)

    def multiplies(self, one: str, other: str) -> bool:
        """Whether anything but a sum joins these two."""
        stack: list[set[str]] = []
        for item in self.program:
            if not isinstance(item, Operation):
                stack.append({item} if isinstance(item, str) else set())
                continue
            stack[-item.arity :] = [set().union(*(operands := stack[-item.arity :]))]
            is_joined = {one, other} <= stack[-1] and item.name not in ("add", "sub", "neg", "pos")
            if is_joined and (item.name != "mul" or all(v & {one, other} for v in operands)):
                return True
        return False

    def is_linear_in(self, names: Collection[str]) -> bool:
        """As it is written: a formula whose other terms happen to cancel is not."""
        degrees: list[int] = []  # 2 stands for all that is not linear
        for item in self.program:
            if not isinstance(item, Operation):
                degrees.append(int(item in names))
                continue
            operands = degrees[-item.arity :]
            is_sum = item.name in ("add", "sub", "neg", "pos")
            is_product = item.name == "mul" or (item.name == "truediv" and not operands[1])
            degree = max(operands) if is_sum else sum(operands) * (1 if is_product else 2)
            degrees[-item.arity :] = [min(degree, 2)]
        return degrees[0] < 2


parsed = lru_cache(maxsize=256)(Formula)


def with_functions(program: Program, functions: Mapping[str, Callable[..., Any]]) -> Program:
    """With these in place of the operations of their names."""
    return [
        item._replace(function=functions[item.name])
        if isinstance(item, Operation) and item.name in functions
        else item
        for item in program
    ]


def evaluate(
    program: Program,
    variables: Mapping[str, Any],
    hidden: Mask | None = None,
    branches: list[Any] | None = None,
    in_space: bool = False,
) -> Any:
    """With `hidden`, the last axis holds groups of samples, and those groups are marked in it that
    may have a switch or a peak between their samples. `branches` gets the branch of each jump.
    `in_space` leaves out what is the same in all groups."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for item in program:
            if isinstance(item, Operation):
                if hidden is not None:
                    operands = stack[-item.arity :]
                    hides = item.hides(*operands) if item.hides else may_hide(item.name, operands)
                    hidden |= hides if np.ndim(hides) or not in_space else False
                if branches is not None and item.name in BRANCHES:
                    branches.append(BRANCHES[item.name](*stack[-item.arity :]))
                stack[-item.arity :] = [item.function(*stack[-item.arity :])]
            else:
                stack.append(variables[item] if isinstance(item, str) else item)
    return stack[0]


@lru_cache(maxsize=256)
def nested(formula: Formula) -> Callable[[Mapping[str, Any]], Any]:
    """The formula as functions that call each other, which is faster than a walk through its
    program. NumPy's warnings are not silenced."""
    if len(formula.program) > _MOST_NESTED:
        return formula
    stack: list[Callable[[Mapping[str, Any]], Any]] = []
    for item in formula.program:
        if isinstance(item, Operation):
            stack[-item.arity :] = [_applied(item.function, *stack[-item.arity :])]
        else:
            stack.append(itemgetter(item) if isinstance(item, str) else _always(item))
    return stack[0]


def _always(number: float) -> Callable[[Any], float]:
    return lambda _: number


def _applied(function: Callable[..., Any], *operands: Callable[[Any], Any]) -> Callable[[Any], Any]:
    if len(operands) == 2:
        left, right = operands
        return lambda named: function(left(named), right(named))
    return lambda named: function(*[one(named) for one in operands])


class _Compiler:
    def __init__(self, names: tuple[str, ...] | None, homonyms: tuple[str, ...]) -> None:
        self.complaints: list[str] = []
        self.text, self.names, self.homonyms = "", names, homonyms

    def compile(self, text: str) -> Program:
        self.text = " ".join(text.translate(_SPELLINGS).split())
        if not self.text:
            return self._refuse('it is empty. Give a number or a formula such as "1.5 + 0.4*z".')
        if len(text) > MAX_LENGTH:
            return self._refuse(f"it has over {MAX_LENGTH} characters. Shorten it.")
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
            return self._refuse("it is nested too deeply. Simplify it.")

    def _refuse(self, complaint: str) -> Program:
        self.complaints.append(complaint)
        return ["x"]  # a variable, so that the operations around it raise no second complaint

    def _quote(self, node: ast.expr) -> str:
        return shown(ast.get_source_segment(self.text, node), 40)

    def _visit(self, node: ast.expr) -> Program:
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
                advice = "Use numbers, names, + - * / ^ and functions such as sin or exp."
        return self._refuse(f"{self._quote(node)} is not arithmetic. {advice}")

    def _constant(self, node: ast.expr, value: float) -> Program:
        if math.isfinite(value):
            return [float(value)]
        return self._refuse(f"{self._quote(node)} is not a finite number.")

    def _name(self, name: str) -> Program:
        if name in CONSTANTS:
            return [CONSTANTS[name]]
        if name in FUNCTIONS and name not in self.homonyms:
            return self._refuse(f"{name} is a function. Write {name}(...).")
        if self.names is None or name in self.names:
            return [name]
        known = ", ".join([*self.names, *CONSTANTS])
        match = nearest(name, [*self.names, *CONSTANTS])
        advice = f"Did you mean {match}? Otherwise use" if match else "Use"
        return self._refuse(
            f"{shown(name)} is not known. {advice} {known}, or a name in model.parameters."
        )

    def _call(self, node: ast.Call, name: str) -> Program:
        if name not in self.homonyms and (name in (self.names or "xyzt") or name in CONSTANTS):
            return self._refuse(f"{name} is not a function. Write a product as {name}*(...).")
        if name not in FUNCTIONS:
            match = "step" if name.lower() == "heaviside" else nearest(name, FUNCTIONS)
            advice = f"Did you mean {match}?" if match else f"Use {', '.join(FUNCTIONS)}."
            return self._refuse(f"{shown(name)} is not a known function. {advice}")
        function, arity, *_ = FUNCTIONS[name]
        given = len(node.args)
        if given != (arity or max(given, 2)):
            wanted = ("two or more arguments", "one argument", "two arguments")[arity]
            return self._refuse(f"{name} takes {wanted}, not {given}.")
        return self._apply(node, Operation(function, given, name), node.args)

    def _apply(self, node: ast.expr, operation: Operation, operands: list[ast.expr]) -> Program:
        program: Program = []
        for operand in operands:
            program += self._visit(operand)
        constant = all(isinstance(item, float) for item in program)
        program.append(operation)
        # Working out constants now finds 1/0 and 9^9^9 before a run starts.
        return self._constant(node, evaluate(program, {})) if constant else program
