"""A formula is refused by cause, or has the same value and slope compiled from UFL as in NumPy."""

import random

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.algebra.evaluation import Sampler
from tumour_dolfinx.domain.domain import Domain
from tumour_dolfinx.geometry import reference
from tumour_dolfinx.settings.formula import FUNCTIONS, Formula
from tumour_dolfinx.subproblems.surroundings import Coefficients, rows_for, sizes

LEAVES = "x y z r t c c c k volume area pi 0 1 2 0.5 3".split()
RUBBISH = [*"()+-*/^%,.'\"[]=<>@:;\\ _0e", "import os", "c.real", "lambda", "sin", "1e999", "\0"]
T = 0.7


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


def every_function():
    yield from ("sqrt(max(c - 0.5, 0)) - 9*c", "max(c - 0.5, 0)^0.7 - 9*c", "mod(c, x/0)")
    for name, function in FUNCTIONS.items():
        arguments = ["3*c - 1", "k + y"][: function.arity or 2]
        yield f"{name}({'1 + c' if 'cosh' in name else ', '.join(arguments)})"


@pytest.mark.parametrize(
    "formulas",
    [
        list(every_function()),
        list(texts(0, 80)),
        *(pytest.param(list(texts(seed, 300)), marks=pytest.mark.slow) for seed in (1, 2, 3)),
    ],
)
def test_ufl_agrees_with_numpy(formulas):
    from mpi4py import MPI

    import ufl

    def model_of(text):
        return td.Model(1, 1, 1, 0, text, {"k": 1.3}, {"c": td.Species(1)})

    quantities = []
    for text in formulas:
        try:
            quantities.append(model_of(text).quantities["growth"])
        except td.InputError as error:
            assert all(problem.startswith("model.growth = ") for problem in error.problems)
    assert len(quantities) > len(formulas) / 3

    initial, model = td.Ball(1, 2).initial_mesh(td.Numerics(mesh_size=0.7)), model_of("c")
    domain = Domain(MPI.COMM_SELF, initial.mesh)
    position = domain.bulk.position + np.array([0.137, 0.291])
    domain.move_to(position)
    c = np.random.default_rng(0).uniform(0.05, 0.95, len(position))
    values = {"position": position, "normal": domain.boundary.nodes.scatter(initial.normal), "c": c}
    assert sizes(domain, values)["volume"] == pytest.approx(np.pi, rel=1e-2)

    coefficients = Coefficients(domain, model, "bulk")
    expressions = [coefficients.translate(quantity) for quantity in quantities]
    slopes = [coefficients.translator.slope(one, "c") for one in expressions]
    both = ufl.as_vector([*expressions, *(0.0 if slope is None else slope for slope in slopes)])
    coefficients.take(T, values)
    sampled = Sampler(domain.bulk, both, reference.nodes(2, 1))().reshape(-1, 2, len(quantities))

    compared = 0
    for quantity, found, slope in zip(quantities, *sampled.transpose(1, 2, 0), strict=True):
        below, value, above = (
            quantity(rows_for(quantity, "bulk", domain, model, values | {"c": c + shift}), T)[
                domain.bulk.cells[:, :3].ravel()
            ]
            for shift in (-1e-7, 0, 1e-7)
        )
        # Rounding decides the rest: at a switch, a pole, or the sine of a huge number.
        with np.errstate(all="ignore"):
            tame = (np.abs(value) < 1e6) & (np.abs(above + below - 2 * value) < 1e-11)
            difference = (above - below) / 2e-7
        program = " ".join(str(getattr(item, "name", item)) for item in quantity.formula.program)
        assert found[tame] == pytest.approx(value[tame], rel=1e-7, abs=1e-7), program
        assert slope[tame] == pytest.approx(difference[tame], rel=1e-3, abs=1e-3), program
        compared += tame.sum()
    assert compared > 0.5 * sampled[:, 0].size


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
