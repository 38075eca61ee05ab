"""Balls that are solved together, against each alone and against the slopes of closed forms."""

import numpy as np
import pytest
from cases import table
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import tumour_dolfinx as td
from tumour_dolfinx.fitting.ball.family import Apart, Family
from tumour_dolfinx.fitting.ball.review import TooSharp
from tumour_dolfinx.fitting.ball.solver import ROUGH, ball_columns_of, solve_balls

TIMES = np.array([0, 0.5, 1, 2])


def around(centre, *steps):
    """A step is absolute for a number that is 0."""
    shifts = np.diag([abs(x) or 1.0 for x in centre])
    return [centre, *((centre + step * one).tolist() for one in shifts for step in steps)]


def slopes(values, step):
    """Times each number, from the values `around` a centre for this step in both directions."""
    values = np.array(values)
    return (values[1::2] - values[2::2]) / (2 * step)


def radii(ball, points, times=TIMES, dim=3, **keys):
    return [one.radii for one in solve_balls([ball(*x) for x in points], dim, times, **keys)]


def assert_slopes(ball, exact, centre, step, accuracy, times=TIMES, **keys):
    points = around(centre, step, -step)
    found, wanted = radii(ball, points, times, **keys), [exact(*x) for x in points]
    np.testing.assert_allclose(
        slopes(found, step), slopes(wanted, step), 0, accuracy * np.max(wanted)
    )


@pytest.mark.parametrize("step", [1e-6, 1e-3])
@pytest.mark.parametrize("centre", [[0.3, 0.01, 1.1], [2.0, 0.0, -0.5]])
def test_the_slopes_of_the_plain_ball(centre, step):
    def exact(R, Q, growth):
        return R * np.exp(growth * TIMES / 3) + 3 * Q / growth * np.expm1(growth * TIMES / 3)

    assert_slopes(lambda R, Q, g: (td.Model(1, 1, Q, growth=g), R), exact, centre, step, 1e-8)


@pytest.mark.parametrize("decay", [2.0, pytest.param(500.0, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kill", [0.0, 0.4])
def test_the_slopes_of_a_dosed_ball(kill, decay):
    at, times = np.arange(3.0, 8), np.array([0, 4, 6.5, 30])

    def ball(g, kill, decay, amount):
        parameters = {"g": g, "kill": kill, "decay": decay, "amount": amount}
        drug, dose = td.Variable(rate="-decay*drug"), td.Dose(at, {"drug": "drug + amount"})
        keys = {"variables": {"drug": drug}, "doses": [dose]}
        return td.Model(1, 1, 0, 0, "g - kill*drug", parameters, **keys), 0.3

    def exact(g, kill, decay, amount):
        exposure = -np.expm1(-decay * np.maximum(times[:, None] - at, 0)).sum(axis=1) / decay
        return 0.3 * np.exp((g * times - kill * amount * exposure) / 3)

    assert_slopes(ball, exact, [0.1, kill, decay, 0.7], 1e-3, 1e-7, times)


def test_each_neighbour_keeps_its_own_switch_and_pulse():
    def ball(on, peak):
        Q = "step(t - on) + exp(-((t - peak)/1e-5)^2)/1e-5"
        return td.Model(1, 1, Q, 0, 0, {"on": on, "peak": peak}), 1.0

    points = [[0.7, 1.5], [0.7007, 1.5], [0.7, 1.5015]]
    for found, (on, _) in zip(radii(ball, points), points, strict=True):
        assert found[-1] == pytest.approx(3 - on + np.sqrt(np.pi), rel=1e-7)


def test_a_window_that_only_a_neighbour_feels_is_not_missed():
    def ball(depth):
        growth = "0.5 - depth*step(volume - 4)*step(4.004 - volume)"
        return td.Model(1, 1, 0, 0, growth, {"depth": depth}), 1.0

    found = radii(ball, [[0.0], [0.1]], dim=2)[1][-1]
    assert found**2 == pytest.approx(np.exp(1 - 0.25 * np.log(1.001)), rel=1e-7)


@pytest.mark.parametrize("cells", [ROUGH, None])
def test_the_slope_in_a_threshold_of_the_size(cells):
    """The species needs a grid, on which steps are coarser than the shift of the threshold."""

    def ball(size):
        species = {"c": td.Species(1, "-c", boundary=1, steady=True)} if cells else {}
        return td.Model(1, 1, 0, 0, "1.5 - step(volume - size)", {"size": size}, species), 1.0

    def exact(size):
        since = np.maximum(TIMES - np.log(size / (4 * np.pi / 3)) / 1.5, 0)
        return np.exp((1.5 * TIMES - since) / 3)

    assert_slopes(ball, exact, [12.0], 1e-5, 2e-3 if cells else 5e-4, cells=cells)


def layered(R, s, loss, ci, cn):
    nutrient = td.Species(1e4, "-c", boundary=1, steady=True)
    growth = "s*step(c - ci) - loss*step(cn - c)"
    parameters = {"s": s, "loss": loss, "ci": ci, "cn": cn}
    return td.Model(1, 1, 0, 0, growth, parameters, {"c": nutrient}), R


@pytest.mark.slow
def test_the_slopes_of_a_layered_spheroid_are_good_on_the_grid_that_it_names():
    times, centre = np.array([0, 2, 5, 9, 13, 18.0]), [154, 0.38, 0.437, 0.644, 0.452]

    def exact(R, s, loss, ci, cn):
        def within(R, level):
            def excess(r):
                return R * np.sinh(r / 100) / (r * np.sinh(R / 100)) - level

            return (brentq(excess, 1e-9, R, xtol=1e-13) / R) ** 3 if excess(1e-9) < 0 else 0

        def speed(t, y):
            return y / 3 * (s * (1 - within(y[0], ci)) - loss * within(y[0], cn))

        return solve_ivp(speed, (0, 18), [R], "DOP853", times, rtol=1e-12, atol=0).y[0]

    accurate = solve_balls([layered(*centre)], 3, times)[0]
    np.testing.assert_allclose(accurate.radii, exact(*centre), 1e-5)
    assert_slopes(layered, exact, centre, 1e-5, 1e-2, times, cells=ROUGH)
    assert_slopes(layered, exact, centre, 1e-5, 5e-3, times, cells=accurate.cells)


def of_every_kind(alpha, beta, Q, drag, outside, diffusion, rim, first, rate, dose, k, R):
    species = {
        "c": td.Species(diffusion, "-k*c/(0.5 + c) - total/10", boundary=rim, steady=True),
        "m": td.Species(diffusion, "-m*c", flux=Q, initial=first),
        "s": td.Species(carried=True, reaction=rate, boundary=first),
        "w": td.Species(0.1, "c - w", initial=first, on="boundary"),
    }
    variables = {
        "v": td.Variable(rate=rate, initial=first),
        "u": td.Variable(value=rim),
        "total": td.Variable(integral="m"),
    }
    growth, doses = "c - m + s + v - u - pressure/10", [td.Dose(0.1, {"v": dose, "m": "k*m"})]
    keys = {"variables": variables, "doses": doses, "drag": drag, "outside_pressure": outside}
    return td.Model(alpha, beta, Q, 0, growth, {"k": k}, species, **keys), R


@pytest.mark.slow
def test_every_number_may_differ():
    centre, times = [2, 1, 0.2, 1, 0.1, 0.7, 1.1, 0.4, 0.3, 0.5, 2, 1.2], np.array([0, 0.1, 0.4])
    balls = [of_every_kind(*x) for x in around(centre, 1e-3)]
    assert len(Family(balls, 3).varied) == 16
    together = solve_balls(balls, 3, times, cells=ROUGH)
    for ball, found in zip(balls, together, strict=True):
        alone = solve_balls([ball], 3, times, cells=ROUGH)[0]
        assert found.history.keys() == ball_columns_of(ball[0]) and found.doses == [0.1]
        for name, column in alone.history.items():
            np.testing.assert_allclose(found.history[name], column, 2e-5, err_msg=name)


@pytest.mark.slow
def test_neighbours_on_a_grid_equal_those_alone():
    def ball(alpha, diffusion, R):
        species = {"c": td.Species(diffusion, "-c/(1 + c)", boundary=1, steady=True)}
        return td.Model(alpha, 1, 0, 0, "c - pressure/10", species=species), R

    points = around([2.0, 0.5, 1.0], 1e-3)
    alone = [radii(ball, [x], cells=ROUGH)[0] for x in points]
    np.testing.assert_allclose(radii(ball, points, cells=ROUGH), alone, 3e-6)


RADIAL = [case for case in table("cells").values() if "radius" in case["shape"]]
RADIAL += [case for name, case in table("kinetics").items() if name != "an injection"]


@pytest.mark.slow
@pytest.mark.parametrize("case", RADIAL, ids=lambda case: case["name"])
def test_the_rough_slopes_of_the_references_are_those_of_wide_steps(case):
    model, times = td.Model(**case["model"]), np.array([row["t"] for row in case["rows"]])
    R, dim = case["shape"]["radius"], case["shape"].get("dim", 3)

    def found(step):
        points = around([R], step, -step)
        values = radii(lambda R: (model, R), points, times, dim, cells=ROUGH)
        return slopes(values, step) / values[0].max()

    np.testing.assert_allclose(found(1e-5), found(1e-3), 0, 1e-2)


def test_a_ball_that_fails_or_vanishes_does_not_harm_the_others():
    def ball(k):
        return td.Model(1, 1, "-1 + 0*sqrt(k + t)", 0, 0, {"k": k}), 1.9 + k

    found = solve_balls([ball(k) for k in (0.05, -1e-3, 0.2)], 3, TIMES)
    assert isinstance(found[1], td.RunStopped)
    np.testing.assert_allclose([found[0].radii[-1], found[2].radii[-1]], [0, 0.1], atol=1e-8)


def test_a_ball_that_has_vanished_does_not_come_back():
    found = radii(lambda Q: (td.Model(1, 1, "Q*(t - 1)", 0, 0, {"Q": Q}), 0.4), [[1.0], [0.7]])
    np.testing.assert_allclose([one[-1] for one in found], [0, 0.4], atol=1e-7)


@pytest.mark.parametrize(
    "dose", [lambda x: {"at": x}, lambda x: {"at": [x]}, lambda x: {"when": f"t - {x}"}]
)
def test_doses_at_other_times_are_solved_apart(dose):
    def ball(x):
        doses = [dose(x) | {"set": {"on": 1}}]
        return td.Model(1, 1, "on", growth=0, variables={"on": {}}, doses=doses), 1.0

    balls = [ball(0.7), ball(0.7007)]
    with pytest.raises(Apart):
        Family(balls, 3)
    found = [(*one.doses, one.radii[-1]) for one in solve_balls(balls, 3, TIMES)]
    np.testing.assert_allclose(found, [(0.7, 2.3), (0.7007, 2.2993)], 1e-7)


def test_a_peak_that_just_passes_a_threshold_is_seen():
    variables = {"gut": {"rate": "-gut", "initial": 1}, "drug": {"rate": "gut - drug"}}
    model = td.Model(1, 1, "1e3*max(drug - 0.367, 0)", growth=0, variables=variables)

    def excess(t):
        return t * np.exp(-t) - 0.367

    added = 1e3 * quad(excess, brentq(excess, 0, 1), brentq(excess, 1, 2))[0]
    found = solve_balls([(model, 1.0)], 3, np.array([10.0]))[0]
    assert found.radii == pytest.approx(1 + added, rel=1e-5)


def test_a_trace_that_multiplies_is_followed():
    clone = td.Variable(rate="5*n*(1 - n)", initial=1e-40)
    model, times = td.Model(1, 1, 0, growth=0, variables={"n": clone}), np.array([9, 18, 30.0])
    found = solve_balls([(model, 1.0)], 3, times)[0].history["n"]
    np.testing.assert_allclose(found, 1 / (1 + 1e40 * np.exp(-5 * times)), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("diffusion", [1.0, 1e-2, 1e-4])
def test_the_grid_that_a_ball_names_gives_slopes_to_a_percent(diffusion):
    def ball(R, diffusion):
        species = {"c": td.Species(diffusion, "-c", boundary=1, steady=True)}
        return td.Model(1, 1, 0, 0, "c", species=species), R

    def exact(R, diffusion):
        def speed(t, R):
            return diffusion**0.5 / np.tanh(R / diffusion**0.5) - diffusion / R

        return solve_ivp(speed, (0, 2), [R], "DOP853", TIMES, rtol=1e-12, atol=0).y[0]

    points = around([1.0, diffusion], 1e-3, -1e-3)
    found = radii(ball, points, cells=solve_balls([ball(*points[0])], 3, TIMES)[0].cells)
    np.testing.assert_allclose(slopes(found, 1e-3), slopes([exact(*x) for x in points], 1e-3), 1e-2)


def test_a_model_with_no_grid_is_the_same_when_rough():
    balls = [(td.Model(1, 1, 0, growth="0.3*log(100/volume)"), 1.0)]
    rough, accurate = (solve_balls(balls, 3, TIMES, cells=cells)[0] for cells in (ROUGH, None))
    assert rough.cells == accurate.cells == 0 and (rough.radii == accurate.radii).all()
    exact = 100 * (4 * np.pi / 300) ** np.exp(-0.3 * TIMES)
    np.testing.assert_allclose(accurate.history["volume"], exact, 1e-9)


@pytest.mark.slow
def test_what_no_grid_resolves_still_has_a_rough_answer():
    balls = [(td.Model(1, 1, 0, 0, "1e4*step(r - 0.6)*step(0.60001 - r)"), 1.0)]
    assert solve_balls(balls, 2, np.array([0.01]), cells=ROUGH)[0].cells == ROUGH
    assert isinstance(solve_balls(balls, 2, np.array([0.01]))[0], TooSharp)
