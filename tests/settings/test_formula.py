"""Formulas give what Python's own arithmetic gives, and nothing else gets through."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tumour_dolfinx import InputError, Model
from tumour_dolfinx.settings.formula import FUNCTIONS

X, Y, Z, T = 0.3, -0.7, 1.9, 2.0


def value(formula, t=T):
    return Model(1, 1, formula).source(np.array([[X, Y, Z]]), t).item()


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1.5", 1.5),
        ("1.5 + 0.4*z*cos(t)", 1.5 + 0.4 * Z * math.cos(T)),
        ("1 + x^2*3", 1 + X**2 * 3),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2^-1 + z**2", 0.5 + Z**2),
        ("1/2 - y/z", 0.5 - Y / Z),
        ("max(x, y, z) - min(x, y)", Z - Y),
        ("abs(y) + sign(y)", -0.3),
        ("atan2(y, x) + hypot(x, y, z)", math.atan2(Y, X) + math.hypot(X, Y, Z)),
        ("ln(e) + mod(7, 4) + 7 % t + pow(t, 3)", 13),
        ("2·π × x − 1", 2 * math.pi * X - 1),
        (" 1 +\n\tx ", 1 + X),
        ("+".join(["x"] * 400), 400 * X),
    ],
)
def test_value(formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("name", sorted(n for n in FUNCTIONS if hasattr(math, n.replace("rc", ""))))
def test_function_is_that_of_the_math_module(name):
    arguments = {"x": X, "z": Z} if FUNCTIONS[name].arity != 1 else {"x": X}
    if name.endswith("cosh"):
        arguments = {"z": Z}
    expected = getattr(math, name.replace("rc", ""))(*arguments.values())
    assert value(f"{name}({', '.join(arguments)})") == pytest.approx(expected, rel=1e-13)


def test_step_switches_at_its_time():
    assert [value("1.5 - 2*step(t - 1)", t) for t in (0.999, 1, 1.001)] == [1.5, -0.5, -0.5]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "empty"),
        ("2x", r"2\*x"),
        ("sin(x", "bracket"),
        ("1,5", "point"),
        ("x(1 + t)", r"x\*\("),
        ("sine(x)", "Did you mean sin"),
        ("Heaviside(t)", "Did you mean step"),
        ("np.sin(x)", r"Write sin\("),
        ("sin", "is a function"),
        ("sin(x, y)", "one argument"),
        ("max(x)", "two or more"),
        ("s^2", "'s' is not known"),
        ("1 if t < 1 else 0", "step"),
        ("1 # + x", "comment"),
        ("__import__('os').getcwd()", "not arithmetic"),
        ("open('file', 'w')", "not a known function"),
        ("x.__class__", "not arithmetic"),
        ("[x for x in range(10**12)]", "not arithmetic"),
        ("(lambda: 1)()", "not arithmetic"),
        ("'a' * 10**12", "not arithmetic"),
        ("1 << 10**10", "not arithmetic"),
        ("max(*x, 1)", "not arithmetic"),
        ("True + 2j", "not arithmetic"),
        ("x + 9^9^9^9", "not a finite number"),
        ("x*(1/0)", "not a finite number"),
        ("sqrt(-1)", "not a finite number"),
        ("1e999", "not a finite number"),
        ("9" * 400, "not a finite number"),
        ("9" * 5000, "cannot be read"),
        ("1\0", "cannot be read"),
        ("-" * 5000 + "x", "nested"),
        ("(" * 1000 + "x" + ")" * 1000, "nested"),
        ("x+" * 100_000 + "x", "characters"),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_refusal(formula, message):
    with pytest.raises(InputError, match=f"model.Q = .*{message}"):
        Model(1, 1, formula)


def test_overflow_at_run_time_is_returned_for_the_solver_to_stop_on(recwarn):
    assert value("t^t^t^t^t^t") == math.inf
    assert math.isnan(value("sqrt(y)"))
    assert not recwarn


TOKENS = [*"xyzt+-*/^(),.19e %<[]'", "sin", "max", "step", "**", "pi"]


@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join) | st.text(max_size=20))
def test_any_text_is_a_formula_or_an_input_error(text):
    try:
        model = Model(1, 1, text)
    except InputError as error:
        assert "model.Q" in str(error)
    else:
        assert model.source(np.ones((4, 2)), 1.0).shape == (4,)
