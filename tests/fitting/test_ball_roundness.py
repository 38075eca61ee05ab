"""The warning that a fitted ball would not stay round, against the exact rates of its ripples."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ive

import tumour_dolfinx as td
from tumour_dolfinx.fitting.ball.roundness import roundness_warning

DEGREES = np.arange(2, 200)


def amplification(rates, radii, times):
    """The most by which a ripple that starts at any time outgrows the ball."""
    gains = (rates[1:] + rates[:-1]) / 2 * np.diff(times)[:, None]
    totals = np.cumsum(gains - np.maximum(np.diff(np.log(radii)), 0)[:, None], axis=0)
    return np.exp((totals - np.minimum(np.minimum.accumulate(totals), 0)).max())


def assert_warns_beyond_tenfold(model, exact, radius, dim, end, margin):
    """`model` and `exact` take the tension."""
    critical = np.exp(brentq(lambda s: np.log(exact(np.exp(s)) / 10), -8, 8, xtol=1e-3))
    times = np.array([0, end])
    assert roundness_warning(model(critical * margin), radius, dim, times) is None
    said = roundness_warning(model(critical / margin), radius, dim, times)
    assert "assumed a ball" in said and "model.beta/model.alpha" in said
    cure = float(re.search(r"to about (\S+)\.$", said)[1]) * model(1).alpha
    assert critical / margin < cure < 1.3 * margin * critical
    assert roundness_warning(model(cure), radius, dim, times) is None


@pytest.mark.parametrize(("dim", "keys"), [(2, {}), (3, {"mu": 0.1, "drag": 3})])
def test_the_plain_ball_warns_beyond_the_exact_threshold(dim, keys):
    def model(beta):
        return td.Model(2, beta, 1.5, growth=-0.7, **keys)

    times, limit = np.linspace(0, 12, 200), 1.5 * dim / 0.7
    radii = limit + (1 - limit) * np.exp(-0.7 * times / dim)

    def exact(beta):
        return amplification(
            td.growth_rate(model(beta), DEGREES, radii[:, None], dim), radii, times
        )

    assert_warns_beyond_tenfold(model, exact, 1.0, dim, 12.0, 1.05)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "A"), [(2, 0.3), (3, 0.4)])
def test_a_ball_with_a_nutrient_warns_near_the_exact_threshold(dim, A):
    """The rates are those of Cristini, Lowengrub and Nie, at a finite alpha. Three means of the
    growth give them only roughly."""

    def model(beta):
        nutrient = td.Species(1, "-c", boundary=1, steady=True)
        return td.Model(5, beta, 0, 0, f"c - {A}", species={"c": nutrient})

    def ratio(degree, R):
        return ive(degree + dim / 2, R) / ive(degree + dim / 2 - 1, R)

    def speed(t, R):
        return ratio(0, R) - A * R / dim

    times, n = np.linspace(0, 30, 200), DEGREES[:60]
    R = solve_ivp(speed, (0, 30), [2.0], t_eval=times, rtol=1e-8).y.T
    feed = 1 - A - ratio(0, R) * ratio(n, R) - (n + dim - 1) * speed(0, R) / R

    def exact(beta):
        tension = beta * (n * (n + dim - 2) - dim + 1) / R**2
        return amplification((5 * feed - tension * n / R) / (5 + n / R), R[:, 0], times)

    assert_warns_beyond_tenfold(model, exact, 2.0, dim, 30.0, 3.5)


def test_a_short_dose_between_the_samples_counts():
    def said(kill):
        model = td.Model(100, 1e-3, 0, 0, f"-{kill}*step(t - 1.01)*step(1.02 - t)")
        return roundness_warning(model, 1.0, 3, np.array([10.0]))

    assert said(1) is None and said(100)


def test_a_gel_keeps_a_ball_round():
    def said(outside):
        model = td.Model(1, 0.01, 1.5, growth=-0.7, outside_pressure=outside)
        return roundness_warning(model, 1.0, 3, np.array([12.0]))

    assert said(3) and said("3*r") is None


@pytest.mark.parametrize(("Q", "end"), [(1, 0.0), (-1e3, 1.0), (-2, 1.0), ("sqrt(0.5 - t)", 1.0)])
def test_a_ball_that_has_no_time_or_vanishes_or_fails_gives_no_warning(Q, end):
    assert roundness_warning(td.Model(1, 1, Q, growth=0), 1.0, 3, np.array([end])) is None
