"""The regression alone, on laws whose right answers are known."""

from dataclasses import dataclass

import numpy as np
import pytest
from reference import cohorts
from scipy import stats
from scipy.optimize import brentq, least_squares, lsq_linear, minimize
from scipy.special import log_ndtr, logsumexp

from tumour_dolfinx.fitting.estimation.keys import Keys
from tumour_dolfinx.fitting.estimation.problem import EXACT, Problem, Run
from tumour_dolfinx.fitting.estimation.profile import trace
from tumour_dolfinx.fitting.estimation.rows import Rows
from tumour_dolfinx.fitting.estimation.search import Search
from tumour_dolfinx.fitting.estimation.uncertainty import Uncertainty

T = np.linspace(0, 4, 9)


@dataclass
class Formula:
    function: object
    data: np.ndarray  # a row for each series
    precision = EXACT

    def run(self, series, values):
        return [Run(self.function(*v) - self.data[i]) for i, v in zip(series, values, strict=True)]

    def vary(self, families):
        return [
            np.array([self.function(*v) - self.function(*one.values) for v in one.neighbours])
            for one in families
        ]

    def adopt(self, runs):
        pass


def fitted(function, data, guess, group=0, sides=0, bounds=(-np.inf, np.inf), starts=1, **kinds):
    data, count = np.atleast_2d(data), len(guess)
    positive, each, population = (
        np.isin(np.arange(count), kinds.get(kind, []))
        for kind in ("positive", "each", "population")
    )
    low, high = (np.full(count, end, float) for end in bounds)
    low = np.where(positive, low.clip(0), low)
    keys = Keys(
        list("abcd")[:count],
        np.array(guess, float),
        positive,
        low,
        high,
        each,
        population,
        positive,
    )
    series, group, sides, counts = (
        np.broadcast_to(one, data.shape).ravel()
        for one in (np.arange(len(data))[:, None], group, sides, 1.0)
    )
    typical = np.bincount(group, np.abs(data.ravel())) / np.bincount(group)
    rows = Rows(series, group, sides, counts, data.ravel(), counts < 0, typical)
    problem = Problem(keys, rows, kinds.get("law", Formula)(function, data))
    return problem, Uncertainty(problem, Search(problem, starts).best())


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def line(a, b):
    return a + b * T


def decay(a, b):
    return a * np.exp(-b * T)


def test_random_intercepts_are_those_of_the_analysis_of_variance():
    data = line(5 + noise(0, 6, 1), 2) + 0.05 * noise(1, 6, len(T))
    found = fitted(line, data, [1, 1], population=[0])[1]
    slope, means = np.polyfit(T, data.mean(axis=0), 1)[0], data.mean(axis=1)
    within = np.sum((data - means[:, None] - slope * (T - T.mean())) ** 2) / (data.size - 7)
    spread = np.sqrt(np.var(means, ddof=1) - within / len(T))
    of_slope = within / (6 * np.sum((T - T.mean()) ** 2))
    np.testing.assert_allclose(found.point.centre, [means.mean() - slope * T.mean(), slope], 1e-4)
    np.testing.assert_allclose([*found.noise, found.point.spread[0]], [within**0.5, spread], 1e-3)
    of_centre = np.var(means, ddof=1) / 6 + T.mean() ** 2 * of_slope
    np.testing.assert_allclose(found.errors, np.sqrt([of_centre, of_slope]), 1e-3)
    share = spread**2 / 6 / of_centre
    freedom = 1 / (share**2 / 5 + (1 - share) ** 2 / (data.size - 7))
    np.testing.assert_allclose(found.quantiles, stats.t.ppf(0.975, [freedom, data.size - 7]), 2e-3)
    # A subject's own rows fix its intercept, so the few subjects do not widen that interval.
    np.testing.assert_allclose(found.own_quantiles[:, 0], found.quantiles[1], 2e-3)


def test_the_centre_of_three_subjects_has_students_quantile():
    data = 5 + 0.1 * noise(0, 3, 1) + 0.2 * noise(1, 3, len(T))
    found = fitted(lambda a: line(a, 0), data, [1], population=[0])[1]
    assert found.quantiles[0] == pytest.approx(stats.t.ppf(0.975, 2))


def test_one_value_for_each_subject_fixes_the_centre_and_not_the_noise():
    data = 5 + noise(0, 8, 1)
    found = fitted(lambda a: np.array([a]), data, [1], population=[0])[1]
    right = stats.t.interval(0.95, 7, data.mean(), stats.sem(data.ravel()))
    np.testing.assert_allclose([found.estimate(0)[end] for end in ("low", "high")], right, 2e-3)
    assert found.unknown_noise.all() and found.estimate(0, 3)["low"] is None


def test_a_quantity_that_the_keys_match_exactly_gives_no_intervals():
    data, group = np.r_[5 + noise(0, 8), 2], np.arange(9) // 8
    found = fitted(lambda a, b: np.where(group, b, a), data, [1, 1], group)[1]
    assert found.estimate(0)["low"] is not None and found.estimate(1)["low"] is None


@pytest.mark.parametrize("count", [1, 2])
def test_a_quantity_with_a_few_values_does_not_overrule_the_others(count):
    group, misses = np.isin(np.arange(len(T)), [8, 0][:count]) * 1, []
    for seed in range(20):
        found = fitted(line, line(5, 0.2) + 0.1 * noise(seed, len(T)), [1, 1], group)[1]
        misses.append((found.point.centre[1] - 0.2) / found.errors[1] / found.quantiles[1])
        assert found.noise[1] > found.noise[0] / 3
    assert np.sum(np.abs(misses) > 1) <= 2


def test_subjects_that_say_nothing_of_a_key_do_not_count_for_it():
    """Only four of the sixteen are treated."""
    levels, data = np.arange(16) < 4, 0.05 * noise(1, 16, len(T))
    data[levels] += (2 + noise(0, 4, 1)) * T

    class Treated(Formula):
        def run(self, series, values):
            return [Run(levels[i] * v * T - data[i]) for i, v in zip(series, values, strict=True)]

        def vary(self, families):
            return [levels[one.series] * (one.neighbours - one.values) * T for one in families]

    found, slopes = fitted(None, data, [1], law=Treated, population=[0])[1], data[:4] @ T / (T @ T)
    right = stats.t.interval(0.95, 3, slopes.mean(), stats.sem(slopes))
    np.testing.assert_allclose([found.estimate(0)[end] for end in ("low", "high")], right, 2e-3)
    assert found.point.spread[0] == pytest.approx(np.std(slopes, ddof=1), rel=2e-3)


def test_responders_below_a_limit_give_the_population_that_quadrature_does():
    """Ten of the twenty are below it from their second time on."""
    data = line(5, -1.4 + 2 * noise(0, 20, 1)) + 0.2 * noise(9, 20, len(T))
    is_cut, z = data < 4.2, np.linspace(-6, 6, 601)[:, None, None]
    data = np.maximum(data, 4.2)

    def deviance(x):
        scaled = (data - line(x[0], x[1] + x[2] * z)) / x[3]
        logs = np.where(is_cut, log_ndtr(scaled), -(scaled**2) / 2 - np.log(x[3]))
        return -logsumexp(logs.sum(axis=2) - z[..., 0] ** 2 / 2, axis=0).sum()

    right = minimize(deviance, [5, -1.4, 2, 0.2], bounds=[(None, None)] * 2 + [(0.05, 9)] * 2).x
    found = fitted(line, data, [1, 1], sides=-1 * is_cut, population=[1])[1]
    assert found.is_optimum and is_cut[:, 1:].all(axis=1).sum() == 10
    assert found.point.centre[1] == pytest.approx(right[1], abs=0.1 * found.errors[1])
    np.testing.assert_allclose([found.point.spread[1], *found.noise], right[2:], 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_own_and_shared_keys_are_those_of_one_large_regression(seed):
    data = decay(5 + noise(seed, 4, 1), 0.4) + 0.1 * noise(seed + 9, 4, len(T))
    found = fitted(decay, data, [1, 1], each=[0])[1]
    right = least_squares(lambda x: (decay(x[:4, None], x[4]) - data).ravel(), [5] * 4 + [0.4])
    errors = np.sqrt(np.diag(np.linalg.inv(right.jac.T @ right.jac)) * 2 * right.cost / (36 - 5))
    np.testing.assert_allclose([*found.point.x[:, 0], found.point.centre[1]], right.x, 1e-5)
    np.testing.assert_allclose([*found.own_errors[:, 0], found.errors[1]], errors, 1e-3)


def test_each_group_has_a_noise_of_its_own():
    group, sizes = np.arange(len(T)) % 2, np.where(np.arange(len(T)) % 2, 1.0, 0.01)
    data = line(5, 2) + sizes * noise(0, 30, len(T))
    found = fitted(line, data, [1, 1], group)[1]
    np.testing.assert_allclose(found.noise, [0.01, 1], 0.15)
    weighted = np.polyfit(T, data.mean(axis=0), 1, w=1 / found.noise[group])
    np.testing.assert_allclose(found.point.centre, weighted[::-1], 1e-6)


@pytest.mark.parametrize("side", [-1, 1])
def test_bounds_on_values_give_tobins_estimate(side):
    data = line(5, 2) + 1.5 * noise(2, 40, len(T))
    is_cut = side * (data - 9) > 0

    def deviance(x):
        ours, size = np.broadcast_to(line(*x[:2]), data.shape), np.exp(x[2])
        tails = stats.norm.logcdf(side * (ours - 9) / size)
        return -np.where(is_cut, tails, stats.norm.logpdf(data, ours, size)).sum()

    right = minimize(deviance, [5, 2, 0])
    found = fitted(line, np.where(is_cut, 9, data), [1, 1], sides=side * is_cut)[1]
    np.testing.assert_allclose(found.point.centre, right.x[:2], 3e-3)
    np.testing.assert_allclose(found.noise, np.exp(right.x[2]), 0.01)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_on_keys_give_the_least_squares_within_them(seed):
    matrix, data = np.vander(T, 3), 3 * noise(seed, len(T))
    found = fitted(lambda *x: matrix @ x, data, [0.1, 0, -0.2], bounds=(-0.2, 0.3))[1]
    right = lsq_linear(matrix, data, (-0.2, 0.3), method="bvls")
    assert found.is_optimum
    np.testing.assert_allclose(found.point.centre, right.x, atol=2e-3)


@pytest.mark.parametrize("positive", [[], [1]])
@pytest.mark.parametrize(("unit", "guess"), [(1e-6, 1), (1e6, 1), (1, 1e-9), (1e3, 1e-40)])
def test_neither_units_nor_a_tiny_guess_change_the_result(unit, guess, positive):
    data = decay(5, 0.4) + 0.1 * noise(0, len(T))
    plain = fitted(decay, data, [1, 1], positive=positive)[1].estimate(1)
    found = fitted(lambda a, b: decay(a, b / unit), data, [1, guess * unit], positive=positive)[1]
    assert {k: v / unit for k, v in found.estimate(1).items()} == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("guess", [0, 1e-12, 1e-3, 1])
def test_a_key_that_is_about_0_is_determined(guess):
    found = fitted(line, 5 + 0.1 * noise(0, len(T)), [1, guess])[1].estimate(1)
    assert found["low"] < 0 < found["high"] < 0.1


def test_a_population_without_noise_is_found_exactly():
    values = 5 + noise(0, 5, 1), 0.4 + 0.1 * noise(1, 5, 1)
    found = fitted(decay, decay(*values), [1, 1], population=[0, 1])[1]
    assert found.is_optimum and not found.undetermined.any()
    np.testing.assert_allclose(found.point.x, np.hstack(values), 1e-5)
    np.testing.assert_allclose(found.point.spread, np.std(np.hstack(values), 0, ddof=1), 1e-3)


def test_a_profile_ends_where_the_f_test_does():
    data = decay(5, 1.5) + 0.4 * noise(3, len(T))
    problem, found = fitted(decay, data, [1, 1])

    def squares(rate):
        return np.linalg.lstsq(decay(1, rate)[:, None], data)[1][0]

    best = found.point.centre[1]
    limit = squares(best) * (1 + stats.f.ppf(0.95, 1, 7) / 7)
    right = [brentq(lambda rate: squares(rate) - limit, best, far) for far in (0, 50)]
    assert right[1] - best > 1.5 * (best - right[0]), "the case must be a lopsided one"
    np.testing.assert_allclose(trace(problem, found, 1).ends, right, 3e-3)


def test_a_profile_says_which_end_is_open():
    problem, found = fitted(decay, decay(5, 9) + 0.1 * noise(0, len(T)), [1, 1], positive=[1])
    low, high = trace(problem, found, 1).ends
    assert 3 < np.exp(low) < 9 and high is None


@pytest.mark.slow
def test_a_law_that_bends_does_not_bias_the_centre():
    """Without Laplace's term, the centres of Q and the growth are off by over a standard error."""
    misses = []
    for seed in range(60):
        logs = cohorts.cohort(seed)[1]
        found = fitted(
            lambda *x: cohorts.log_volume(x, cohorts.DAYS),
            logs,
            [1, 0.2, -0.05],
            population=[0, 1, 2],
        )[1]
        misses.append((found.point.centre - cohorts.CENTRE) / found.errors)
    assert np.abs(np.mean(misses, axis=0)).max() < 0.4
