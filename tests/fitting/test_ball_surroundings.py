"""A ball in a gel, against one equation for its radius that SciPy integrates, and fits of it."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import iv

import tumour_dolfinx as td
from tumour_dolfinx.case.template import Template
from tumour_dolfinx.fitting.ball.equations import stays_a_ball
from tumour_dolfinx.fitting.ball.solver import ball_columns, ball_radii, solve_ball

ALPHA, BETA, Q, GROWTH, FEEDBACK, FIRST = 4.0, 0.6, 0.2, 2.0, 1.5, 0.8
TIMES = np.array([0, 0.4, 1, 2])
PRESSURE = "mean_boundary_pressure"


def in_a_gel(**keys):
    keys = {"Q": Q, "growth": f"{GROWTH} - {FEEDBACK}*pressure"} | keys
    return td.Model(ALPHA, BETA, **keys)


def speed_and_pressure(R, dim, outside, drag, source=Q):
    """With that growth, the pressure is a constant plus a Bessel function of the radius."""
    k, rest = FEEDBACK**0.5, GROWTH / FEEDBACK
    slope = k * iv(dim / 2, k * R) / iv(dim / 2 - 1, k * R)
    at_rest = outside + BETA * (dim - 1) / (ALPHA * R)
    speed = (source + slope * (rest - at_rest)) / (1 + slope * drag / ALPHA)
    return speed, at_rest + drag * speed / ALPHA


def expected(dim, surroundings, cuts=(), times=TIMES):
    """The radii and the pressures. `surroundings(R, t)` is the outside pressure and the drag."""

    def state(t, R):
        return speed_and_pressure(R, dim, *surroundings(R, t))

    radii = {0: FIRST}
    for end in sorted({*times, *cuts} - {0}):
        start = max(radii)
        options = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-12}
        run = solve_ivp(lambda t, R: state(t, R[0])[0], (start, end), [radii[start]], **options)
        radii[end] = run.y[0, -1]
    return np.array([(radii[t], state(t, radii[t])[1]) for t in times]).T


def assert_meets(model, dim, wanted):
    found = ball_columns(model, FIRST, dim, TIMES)
    np.testing.assert_allclose(found["radius"] ** dim, wanted[0] ** dim, 1e-4)
    np.testing.assert_allclose(found[PRESSURE], wanted[1], 1e-4)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("dim", "outside", "drag", "surroundings", "cuts"),
    [
        slow(2, -0.3, 2.5, lambda R, t: (-0.3, 2.5), ()),
        (3, "0.5*(r - 1)", "1 + t*r", lambda R, t: (0.5 * (R - 1), 1 + t * R), ()),
        slow(2, "volume/9", "area/3", lambda R, t: (np.pi * R**2 / 9, 2 * np.pi * R / 3), ()),
        (3, "1000*max(r - 1, 0)", 1, lambda R, t: (1000 * max(R - 1, 0), 1), ()),
        slow(2, "1e6*max(r - 1, 0)", 0.01, lambda R, t: (1e6 * max(R - 1, 0), 0.01), ()),
        slow(2, "exp(50*(r - 1))", 1, lambda R, t: (np.exp(50 * (R - 1)), 1), ()),
        slow(3, 0, "1 + 1e4*step(r - 1)", lambda R, t: (0, 1 + 1e4 * (R > 1)), ()),
        slow(
            3,
            "9*max(r - 1, 0)*step(1.2 - t)",
            1,
            lambda R, t: (9 * max(R - 1, 0) * (t < 1.2), 1),
            [1.2],
        ),
        slow(
            2,
            "1e3*step(t - 0.7)*step(0.7001 - t)",
            1,
            lambda R, t: (1e3 * (0.7 < t < 0.7001), 1),
            [0.7, 0.7001],
        ),
        slow(
            2,
            "1e3*exp(-((t - 0.7)/1e-4)^2)",
            1,
            lambda R, t: (1e3 * np.exp(-(((t - 0.7) / 1e-4) ** 2)), 1),
            [0.6995, 0.7, 0.7005],
        ),
    ],
)
def test_growth_that_the_pressure_slows(dim, outside, drag, surroundings, cuts):
    model = in_a_gel(outside_pressure=outside, drag=drag)
    assert_meets(model, dim, expected(dim, surroundings, cuts))


@pytest.mark.slow
def test_no_thin_shell_of_drag_is_missed():
    def delay(R):
        return 1 / speed_and_pressure(R, 2, 0, 1e3)[0] - 1 / speed_and_pressure(R, 2, 0, 1)[0]

    model = in_a_gel(drag="1 + 999*step(r - 1)*step(1.0005 - r)")
    wanted = expected(2, lambda R, t: (0, 1), times=[2 - 0.0005 * delay(1.00025)])
    assert ball_radii(model, FIRST, 2, np.array([2.0])) == pytest.approx(wanted[0], rel=2e-5)


@pytest.mark.slow
def test_the_surroundings_may_use_species_variables_and_parameters():
    model = in_a_gel(
        outside_pressure="k*matrix*strain",
        drag="1 + c + stiffening",
        parameters={"k": 3},
        species={
            "c": td.Species(1, 0, boundary="1 + r", steady=True),
            "matrix": td.Species(0.1, initial=1, on="boundary"),
        },
        variables={
            "strain": td.Variable(value="size/volume*volume - 2"),
            "size": td.Variable(integral=1),
            "stiffening": td.Variable(rate="2*t"),
        },
    )
    wanted = expected(2, lambda R, t: (3 * FIRST / R * (np.pi * R**2 - 2), 2 + R + t**2))
    assert_meets(model, 2, wanted)


def test_the_pressure_may_stand_in_the_source_and_in_integrals():
    """With no growth, the pressure is the same everywhere."""
    model = td.Model(
        *(2, 1e-12, "1 - pressure", 0, 0),
        variables={"load": td.Variable(integral="pressure")},
        outside_pressure="r",
        drag=6,
    )
    found = ball_columns(model, 0.5, 2, TIMES)
    R = 1 - 0.5 * np.exp(-TIMES / 4)
    np.testing.assert_allclose(found["radius"], R, 1e-6)
    np.testing.assert_allclose(found["load"], np.pi * R**2 * (3 + R) / 4, 1e-6)


@pytest.mark.slow
def test_the_pressure_may_stand_in_a_reaction():
    species = {"c": td.Species(1, "-pressure*c", initial=1)}
    model = td.Model(2, 1, 0.5, 0, 0, species=species, outside_pressure="t", drag=6)
    R = 1 + TIMES / 2
    exposure = TIMES**2 / 2 + 1.5 * TIMES + np.log(R)
    found = ball_columns(model, 1.0, 2, TIMES)
    np.testing.assert_allclose(found["mean_c"], np.exp(-exposure), 1e-4)


def test_a_growth_that_ignores_the_pressure_keeps_its_size_and_a_dose_may_watch_the_pressure():
    dose = td.Dose(when=f"{PRESSURE} - 4", set={"cut": 1})
    keys = {"outside_pressure": "2*(r - 1)*(1 - cut)", "drag": "1 + t"}
    model = td.Model(2, 1, 1, 0, 0, variables={"cut": td.Variable()}, doses=[dose], **keys)
    found = solve_ball(model, 1.0, 3, TIMES)

    def pressure(t, is_cut=False):
        return 2 * t * (1 - is_cut) + 1 / (1 + t) + (1 + t) / 2

    when = brentq(lambda t: pressure(t) - 4, 0, 2)
    assert found.radii == pytest.approx(1 + TIMES)
    assert found.doses == pytest.approx([when])
    assert found.history["mean_boundary_pressure"] == pytest.approx(pressure(TIMES, when < TIMES))


@pytest.mark.parametrize("growth", [0, "0.1 - 0.1*pressure"])
@pytest.mark.parametrize(
    "drag",
    [
        "r - 2",
        "1.5 - r",
        slow("step(1 - t)"),
        slow("(r - 1.5)^2 - 1e-4"),
        slow("1 - 2*exp(-((r - 1.5)/1e-3)^2)"),
        slow("1 - 2*step(t - 0.7)*step(0.70001 - t)"),
    ],
)
def test_a_drag_that_is_not_positive_gives_no_number(growth, drag):
    with pytest.raises(td.InputError, match=r"model\.drag must be positive"):
        ball_radii(td.Model(1, 1, 1, 0, growth, drag=drag), 1.0, 3, TIMES)


def test_an_outside_pressure_that_is_no_number_gives_none():
    with pytest.raises(td.RunStopped, match=r"model\.outside_pressure is not finite"):
        ball_radii(td.Model(1, 1, 1, outside_pressure="sqrt(1.2 - r)"), 1.0, 3, TIMES)


@pytest.mark.parametrize(
    ("keys", "is_radial"),
    [
        ({"outside_pressure": "r*t + volume", "drag": "1 + area"}, True),
        ({"outside_pressure": "x"}, False),
        ({"drag": "2 + tanh(z)"}, False),
        ({"wall": "r - 2"}, False),
    ],
)
def test_only_radial_surroundings_keep_a_ball(keys, is_radial):
    model = {"alpha": 1, "beta": 1, "Q": 1} | keys
    tables = {"model": model, "shape": {"radius": 1}, "run": {"end": 1}}
    assert stays_a_ball(Template(tables).case({})) == is_radial


def fitted(tmp_path, times, radii, free, dim=3, numerics=None, **keys):
    rows = (f"{t},{R}" for t, R in zip(times, radii, strict=True))
    (tmp_path / "sizes.csv").write_text("\n".join(["t,radius", *rows]))
    model = {"alpha": ALPHA, "beta": BETA, "Q": Q, "growth": f"{GROWTH} - {FEEDBACK}*pressure"}
    tables = {"model": model | keys, "shape": {"radius": FIRST, "dim": dim}}
    tables["numerics"] = numerics or {}
    with warnings.catch_warnings(action="ignore"):
        return td.fit(tables, free=free, data=tmp_path / "sizes.csv", jobs=1, progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("stiffness", [0.3, 1, 10])
def test_a_fit_finds_the_stiffness_of_a_gel(tmp_path, stiffness):
    times = np.linspace(0.5, 12, 24)
    radii = expected(3, lambda R, t: (stiffness * max(R - 1, 0), 1), times=times)[0]
    radii += 0.01 * np.random.default_rng(1).normal(size=len(times))
    keys = {"outside_pressure": "k*max(r - 1, 0)", "parameters": {"k": 3}}
    fit = fitted(tmp_path, times, radii, ["model.parameters.k"], **keys)
    found = fit.summary["parameters"]["model.parameters.k"]
    assert fit.summary["solver"] == "ball" and not fit.summary["warnings"]
    assert found["low"] < stiffness < found["high"] < 1.1 * stiffness


@pytest.mark.slow
def test_a_fit_keeps_the_drag_positive_and_lets_the_outside_pressure_change_sign(tmp_path):
    times = np.linspace(0.25, 3, 12)
    radii = expected(3, lambda R, t: (-0.4, 0.3), times=times)[0]
    free = ["model.outside_pressure", "model.drag"]
    fit = fitted(tmp_path, times, radii, free, outside_pressure=0.5, drag=5)
    values = [fit.summary["parameters"][key]["value"] for key in free]
    assert values == pytest.approx([-0.4, 0.3], rel=1e-3) and not fit.summary["failed_runs"]


def test_a_fit_says_that_a_gel_needs_a_growth_that_feels_it(tmp_path):
    free = ["model.parameters.k", "model.drag", "model.parameters.idle"]
    keys = {"growth": 0, "outside_pressure": "k*r", "parameters": {"k": 1, "idle": 1}}
    times = np.arange(1, 6)
    said = fitted(tmp_path, times, FIRST + Q * times, free, **keys).summary["warnings"]
    assert ["only through its pressure" in one for one in said[:3]] == [True, True, False]


@pytest.mark.slow
def test_a_fit_knows_that_only_the_drag_over_alpha_counts(tmp_path):
    times = np.linspace(0.25, 3, 12)
    radii = expected(3, lambda R, t: (0, 2), times=times)[0]
    free = ["model.alpha", "model.beta", "model.drag"]
    said = fitted(tmp_path, times, radii, free).summary["warnings"]
    assert ["made up for by" in one for one in said[:3]] == [True] * 3


@pytest.mark.slow
def test_a_fit_at_a_wall_takes_the_full_solver(tmp_path):
    """With Q = 0 and a constant growth, the wall takes no volume."""
    times = np.array([0.2, 0.4, 0.6])
    keys = {"Q": 0, "growth": 0.7, "wall": "abs(y) - 0.85"}
    radii, numerics = FIRST * np.exp(times / 2), {"tolerance": 3e-3}
    fit = fitted(tmp_path, times, radii, ["model.growth"], 2, numerics, **keys)
    assert fit.summary["solver"] == "full" and fit.case.model.wall == keys["wall"]
    assert fit.summary["parameters"]["model.growth"]["value"] == pytest.approx(1, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_gel_and_a_nutrient_agree_with_the_full_solver(dim):
    model = in_a_gel(
        growth="2*c - pressure",
        outside_pressure="5*max(r - 0.9, 0) + volume/20",
        drag="1 + c^2 + t",
        species={"c": td.Species(1, "-c", flux="3*(1 - c)", steady=True)},
    )
    full = td.simulate(model, td.Ball(FIRST, dim), end=1).history
    found = ball_columns(model, FIRST, dim, full["t"])
    volumes = full["volume"][0] * (found["radius"] / FIRST) ** dim
    np.testing.assert_allclose(volumes, full["volume"], 3e-4)
    np.testing.assert_allclose(found[PRESSURE], full[PRESSURE], 1e-3)
