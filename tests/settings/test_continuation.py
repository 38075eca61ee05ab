"""Formulas in the species: their continuation beyond a range, and the ranges that they allow."""

import random

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.settings.barriers import Barriers
from tumour_dolfinx.settings.formula import FUNCTIONS, Formula
from tumour_dolfinx.settings.limits import Limits

LEAVES = "x y z r t c c c k volume area pi 0 1 2 0.5 3".split()
RUBBISH = [*"()+-*/^%,.'\"[]=<>@:;\\ _0e", "import os", "c.real", "lambda", "sin", "1e999", "\0"]


def drawn(generator, depth):
    kind = generator.random()
    if depth == 0 or kind < 0.1:
        return generator.choice(LEAVES)
    if kind < 0.5:
        left, right = (drawn(generator, depth - 1) for _ in range(2))
        return f"({left} {generator.choice('+-*/^%')} {right})"
    name = generator.choice(list(FUNCTIONS))
    count = FUNCTIONS[name].arity or generator.choice([2, 3])
    arguments = ", ".join(drawn(generator, depth - 1) for _ in range(count))
    return f"{generator.choice('- ')}{name}({arguments})"


def texts(seed, count):
    generator = random.Random(seed)
    for _ in range(count):
        text = drawn(generator, 3)
        if generator.random() < 0.4:
            place = generator.randrange(len(text))
            text = text[:place] + generator.choice(RUBBISH) + text[place + generator.randrange(2) :]
        yield text


def quantity_of(text, **limits):
    species = {name: td.Species(1, text) for name in "cm"}
    model = td.Model(1, 1, 1, parameters={"k": 1.3}, species=species)
    return model.quantity("species.c.reaction", limits)


POSITIVE = Limits(0, np.inf, size=1, grain=1e-4)


def test_a_drawn_formula_is_refused_by_name_or_keeps_its_values_within_the_range():
    generator, compared = np.random.default_rng(0), 0
    for text in texts(0, 300):
        try:
            quantity = quantity_of(text, c=Limits(0, 1, size=1, grain=1e-12))
        except td.InputError as error:
            assert all(".reaction = " in problem for problem in error.problems)
            continue
        named = {
            name: generator.uniform(0.1, 0.9, 9) for name in sorted(quantity.formula.variables)
        }
        np.testing.assert_allclose(quantity.of(named), quantity.formula(named), rtol=1e-12)
        compared += "c" in quantity.formula.curved
    assert compared > 30


@pytest.mark.parametrize("text", ["c/(1e-3 + c)", "sqrt(c)", "step(c)", "c^0.3*m/(0.01 + m)"])
def test_a_formula_is_its_own_mirror_image_below_its_range(text):
    quantity, c = quantity_of(text, c=POSITIVE, m=POSITIVE), np.geomspace(1e-9, 2, 30)
    above, below = (quantity.of({"c": side * c, "m": 0.5 + 0 * c}) for side in (1, -1))
    np.testing.assert_allclose(below, -above, rtol=1e-12)
    assert (np.diff(above) >= 0).all() and 0 < above[0] < 1e-4 * above[-1]


def test_a_species_without_a_range_keeps_its_formula():
    c = np.array([-0.5, -2.0])
    assert quantity_of("c/(1 + c)", c=Limits(size=2)).of({"c": c}) == pytest.approx([-1, 2])


@pytest.mark.parametrize(
    ("reaction", "data", "expected"),
    [
        ("-6*c/(1e-4 + c)", (1, 1), (0, 1)),
        ("-step(c - 0.1)", (1, 1), (0.1, 1)),
        ("-sqrt(c)", (0.5, 2), (0, 2)),
        ("c*(1 - c)", (0, 0.5), (0, 1)),
        ("-c*log(c)", (0.1, 0.5), (0.1, 1)),
        ("-1", (1, 1), (-np.inf, 1)),
        ("1", (0, 0), (0, np.inf)),
        ("0", (-2, 3), (-2, 3)),
    ],
)
def test_the_range_that_a_reaction_allows(reaction, data, expected):
    model = td.Model(1, 1, 1, species={"c": td.Species(1, reaction)})
    limits, rows = {"c": Limits(size=1, grain=1e-9)}, np.ones((3, 3))
    found = Barriers("c", model, 0.0, limits, lambda _: rows[:, : 2 + ("c" in reaction)]).round(
        *data
    )
    assert found == pytest.approx(expected, abs=1e-8)


def test_a_formula_that_counts_as_linear_has_no_second_difference():
    """Newton's method takes one iteration on such a formula for enough."""
    generator, linear = np.random.default_rng(0), []
    plain = ["5*(1 - c)", "-c/(1 + x^2) + sin(t)", "k*(c - x) + exp(y)*c"]
    for text in [*plain, *(drawn(random.Random(seed), 3) for seed in range(2000))]:
        try:
            formula = Formula(text, "key", None)
        except td.InputError:
            continue
        if "c" in formula.variables and formula.is_linear_in(["c"]):
            linear.append(text)
            named = {name: generator.uniform(0.1, 0.9) for name in sorted(formula.variables)}
            values = formula(named | {"c": np.linspace(-3, 3, 7)})
            if np.isfinite(values).all():
                assert np.abs(np.diff(values, 2)).max() <= 1e-12 * np.abs(values).max(), text
    assert linear[:3] == plain and len(linear) > 50
    assert not Formula("c*w", "key", None).is_linear_in(["c", "w"])
