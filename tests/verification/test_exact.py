"""The closed formulas, against their equations and against the spectral solver."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Legendre
from reference.spectral import Spectral, spheroid

import tumour_dolfinx as td

MODEL = td.Model(alpha=2, beta=0.3, Q=0.7, mu=0.2)
positive = st.floats(0.1, 10)


@pytest.mark.parametrize("mu", [0, 0.2])
@pytest.mark.parametrize("degree", [0, 1, 2, 3, 5])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_growth_rate_is_the_spectral_solvers(dim, degree, mu):
    solver, radius, size = Spectral(dim, 2, 0.3, mu, 0.7, n=64), 1.7, 1e-4
    angle = solver.s
    mode = np.cos(degree * angle) if dim == 2 else Legendre.basis(degree)(np.cos(angle))

    def speed(amplitude):
        r = radius + amplitude * mode
        return solver.fields(r * np.sin(angle), r * np.cos(angle), 0)[1]

    rate = td.growth_rate(td.Model(2, 0.3, 0.7, mu), degree, radius, dim)
    assert (speed(size) - speed(-size)) / (2 * size) == pytest.approx(rate * mode, abs=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_radial_solution_is_the_spectral_solvers(dim):
    (row,) = Spectral(dim, 2, 0.3, 0.2, 0.7, n=32).solve(spheroid(1.2, 1.2), [0.3])
    exact = td.RadialSolution(MODEL, 1.2, dim)
    R = exact.radius(0.3)
    assert row["axis_length"] == pytest.approx(2 * R, rel=1e-7)
    assert row["mean_boundary_pressure"] == pytest.approx(exact.pressure(R, 0.3), rel=1e-7)


@given(positive, positive, st.floats(0, 5), positive, st.sampled_from([2, 3]), st.floats(0.01, 2))
def test_the_radial_solution_solves_the_model(alpha, beta, Q, radius, dim, t):
    exact, d = td.RadialSolution(td.Model(alpha, beta, Q), radius, dim), 1e-3
    R = exact.radius(t)
    inner, u, outer = exact.pressure([R - d, R, R + d], t)
    slope, H = (outer - inner) / (2 * d), (dim - 1) / R
    assert (outer - 2 * u + inner) / d**2 + H * slope == pytest.approx(1, abs=1e-5)
    assert slope + alpha * u == pytest.approx(beta * H + Q)
    rate = (exact.radius(t + d) - exact.radius(t - d)) / (2 * d)
    assert [rate, exact.speed(t)] == pytest.approx([alpha * u - beta * H] * 2, abs=1e-6)
    assert exact.radius(0) == radius


def test_a_starved_ball_vanishes():
    exact = td.RadialSolution(td.Model(1, 1, Q=-1), 3)
    assert exact.extinction_time == pytest.approx(3 * math.log(2))
    assert exact.radius([3 * math.log(2) - 1e-6, 5]) == pytest.approx([1e-6, 0], abs=1e-11)
    with pytest.raises(td.InputError, match=r"less than 2\.079"):
        exact.pressure(0, 5)
    assert td.RadialSolution(td.Model(1, 1, Q=0), 3).extinction_time == math.inf


def test_growth_rates_broadcast():
    rates = td.growth_rate(MODEL, [[2], [3]], [1, 2])
    assert rates[:, 1] == pytest.approx([0.0838384, -0.0589431], abs=1e-7)
    assert type(td.growth_rate(MODEL, 2, 1)) is float


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: td.growth_rate(MODEL, 2.5, 1), "degree"),
        (lambda: td.growth_rate(MODEL, [2, -1], 1), "degree"),
        (lambda: td.growth_rate(MODEL, "2", 1), "degree"),
        (lambda: td.growth_rate(MODEL, 2, 0), "radius"),
        (lambda: td.growth_rate(MODEL, 2, math.nan), "radius"),
        (lambda: td.growth_rate(MODEL, [2, 3], [1, 2, 3]), "degree and radius"),
        (lambda: td.growth_rate(MODEL, 2, 1, dim=4), "dim"),
        (lambda: td.growth_rate(2, 2, 1), "model"),
        (lambda: td.RadialSolution(td.Model(1, 1, "1 + x"), 1), "model.Q"),
        (lambda: td.RadialSolution(MODEL, -1), "radius"),
        (lambda: td.RadialSolution(MODEL, 1).radius(None), "t must"),
        (lambda: td.RadialSolution(MODEL, 1)(np.eye(2), 0), r"Ball\(1, dim=3\)"),
        (lambda: td.RadialSolution(MODEL, 1)(2 * np.eye(3), 0), r"Ball\(1, dim=3\)"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises(td.InputError, match=named):
        call()


def test_the_formulas_need_no_dolfinx(python):
    python(
        "import sys; sys.modules.update(dolfinx=None, mpi4py=None, basix=None, ufl=None)\n"
        "import tumour_dolfinx as td\n"
        "model = td.Model(1, 1, 1)\n"
        "assert td.growth_rate(model, 1, 1) == 0 and td.RadialSolution(model, 2).radius(0) == 2"
    )


def test_a_constant_drag_and_outside_pressure_enter_the_closed_formulas():
    model = td.Model(2, 0.3, 0.7, 0.2, outside_pressure="2*p", drag=4, parameters={"p": -0.6})
    ball, R = td.RadialSolution(model, 1.5), 1.5
    assert 4 * ball.speed(0) == pytest.approx(2 * (ball.pressure(R, 0) + 1.2) - 0.3 * 2 / R)
    # A ripple a Y on the boundary raises the pressure there by b Y, and moves at σ a Y.
    bending, stiffness = 0.3 * (12 - 2) / R**2, 3 / R + 0.2 * 12 / R**2
    rate, _ = np.linalg.solve([[4, -2], [1, stiffness]], [-bending, (3 - 1) / 3])
    assert td.growth_rate(model, 3, R) == pytest.approx(rate)


@pytest.mark.parametrize("key", ["outside_pressure", "drag", "wall"])
def test_the_closed_formulas_refuse_other_surroundings(key):
    model = td.Model(2, 0.3, 0.7, **{key: "r - 0.5"})
    with pytest.raises(td.InputError, match=f"model.{key} must be .* exact solutions"):
        td.RadialSolution(model, 1.0)
    with pytest.raises(td.InputError, match=f"model.{key} must be .* exact solutions"):
        td.growth_rate(model, 2, 1.0)
