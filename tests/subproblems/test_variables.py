"""Variables, and formulas that feel the pressure, against closed forms and SciPy's integrators."""

import math
from dataclasses import replace

import numpy as np
import pytest
from cases import finished
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import i0, i1

import tumour_dolfinx as td
from tumour_dolfinx import Species, Variable
from tumour_dolfinx.fitting.ball.solver import ball_columns


def model(growth=0, Q=0, species=None, **variables):
    return td.Model(10, 50, Q, 0, growth, species=species or {}, variables=variables)


def solved(rate, first, end):
    return solve_ivp(rate, (0, end), first, "Radau", rtol=1e-10, atol=1e-14).y[:, -1]


def both(given, end):
    """The last row of the full solver and of the ball's, from a unit disk."""
    ball = {name: one[0] for name, one in ball_columns(given, 1.0, 2, np.array([end])).items()}
    return finished(given, end).state.measures, ball | {"volume": math.pi * ball["radius"] ** 2}


def test_a_stiff_exchange_takes_long_steps():
    given = model(
        "-blood",
        blood=Variable("1e6*(tissue - blood) - blood", 0.5),
        tissue=Variable("1e6*(blood - tissue)", 0.5),
    )
    simulation = finished(given, 4)
    assert simulation.step_count < 70
    assert simulation.state.measures["blood"] == pytest.approx(math.exp(-2) / 2, rel=1e-3)
    exact = math.pi * math.exp(math.expm1(-2))
    assert simulation.state.measures["volume"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["step(gut)", "gut/(1e-7 + gut)"])
def test_a_store_that_runs_out_stops_giving(law):
    given = model(gut=Variable(f"-2*{law}", 1), blood=Variable(f"2*{law}"))
    for row in both(given, 2):
        assert [row["gut"], row["blood"]] == pytest.approx([0, 1], abs=1e-3)


def test_a_variable_may_turn_negative():
    given = model(a=Variable("b", 1), b=Variable("-a"))
    for row in both(given, 3):
        assert row["a"] == pytest.approx(math.cos(3), abs=1e-3)


@pytest.mark.slow
def test_a_drug_counts_far_below_its_peak():
    given = model("-drug/(1e-6 + drug)/10", drug=Variable("-drug", 1))
    exact = math.pi * ((1e-6 + math.exp(-20)) / (1e-6 + 1)) ** 0.1
    for row in both(given, 20):
        assert row["volume"] == pytest.approx(exact, rel=1e-3)


SQUARE, SMOOTH = "100*step(t - 1)*step(1.01 - t)", "exp(-((t - 1)/0.002)^2)/0.002/sqrt(pi)"


@pytest.mark.parametrize(
    ("pulse", "kind"),
    [
        (SQUARE, "value"),
        (SQUARE, "integral"),
        (SMOOTH, "value"),
        pytest.param(SMOOTH, "integral", marks=pytest.mark.slow),
    ],
)
def test_a_brief_infusion_is_not_stepped_over(pulse, kind):
    inflow = Variable(**{kind: pulse + "/volume" * (kind == "integral")})
    for row in both(model(0.1, inflow=inflow, amount=Variable("inflow")), 3):
        assert row["amount"] == pytest.approx(1, rel=1e-3)


@pytest.mark.slow
def test_a_medium_that_is_tied_stiffly_to_the_tumour():
    """It is refreshed as fast as it is used up."""
    given = model(
        "uptake/volume",
        species={"c": Species(1, "-c", boundary="medium", steady=True)},
        medium=Variable("1e5*(1 - medium - 5*uptake)", 1),
        uptake=Variable(integral="c"),
    )

    def taken(R):
        each = 2 * math.pi * R * i1(R) / i0(R)
        return each / (1 + 5 * each)

    exact = math.pi * solved(lambda t, R: taken(R) / (2 * math.pi * R), [1.0], 5)[0] ** 2
    assert [row["volume"] for row in both(given, 5)] == pytest.approx([exact] * 2, rel=1e-3)
    assert finished(given, 5).step_count < 150


def test_an_integral_may_act_at_once_on_its_own_species():
    species = {"c": Species(1, "-c", boundary="1 - 30*uptake", steady=True)}
    each = 2 * math.pi * i1(1) / i0(1)
    for row in both(model(species=species, uptake=Variable(integral="c")), 1):
        assert row["uptake"] == pytest.approx(each / (1 + 30 * each), rel=1e-3)


@pytest.mark.parametrize("shape", [td.Ellipsoid(1, 1.5), td.Ellipsoid(1, 1.2, 1.5)])
def test_integrals_with_a_step_on_shapes_that_are_not_round(shape):
    given = model(
        core=Variable(integral="step(0.4 - hypot(x - 0.2, y, z))"),
        ring=Variable(integral="step(r - 0.5)*step(0.52 - r)"),
        upper=Variable(integral="step(x + 0.3*y)", on="boundary"),
        half=Variable(value="upper/area"),
    )
    row, dim = td.Simulation(given, shape).state.measures, shape.dim
    unit = math.pi * (1 if dim == 2 else 4 / 3)
    assert row["core"] == pytest.approx(unit * 0.4**dim, abs=1e-4 * row["volume"])
    assert row["ring"] == pytest.approx(unit * (0.52**dim - 0.5**dim), abs=1e-3 * row["volume"])
    assert row["half"] == pytest.approx(0.5, abs=1e-4)


def test_a_variable_that_blows_up_stops_the_run_by_name():
    with pytest.raises(td.RunStopped, match="variable wild") as stop:
        finished(model(wild=Variable("wild^2", 1)), 2, tolerance=1e-2)
    assert stop.value.t == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("stiffness", [1, 100])
def test_crowding_slows_a_disk(stiffness):
    """With growth = k (6 − u), 6 − u is a multiple of I₀."""

    def speed(t, R):
        k = stiffness**0.5
        slope = k * i1(k * R) / i0(k * R)
        return (6 - 5 / R) * slope / (1 + slope / 10)

    exact = math.pi * solved(speed, [1.0], 0.1)[0] ** 2
    for row in both(model(f"{stiffness}*(6 - pressure)"), 0.1):
        assert row["volume"] == pytest.approx(exact, rel=1e-3)


def test_a_rim_that_feels_the_pressure():
    exact = solved(lambda t, R: 1e4 * (6 - 5 / R) / (1 + 1e3), [1.0], 0.05)[0]
    for row in both(model(0, "1e4*(6 - pressure)"), 0.05):
        assert row["volume"] == pytest.approx(math.pi * exact**2, rel=1e-3)


def test_growth_that_stops_sharply_leaves_a_core_at_rest():
    def core(R):
        def gap(a):
            edge = (1 / R + (R**2 - a**2) / (2 * R)) / 10
            return edge + (R**2 - a**2) / 4 - a**2 * math.log(R / a) / 2 - 0.25

        return brentq(gap, 1e-9, R)

    exact = solved(lambda t, R: [(R[0] ** 2 - core(R[0]) ** 2) / (2 * R[0])], [1.0], 1)[0]
    given = td.Model(10, 1, 0, 0, "step(0.25 - pressure)")
    row = finished(given, 1, tolerance=1e-3).state.measures
    assert row["volume"] == pytest.approx(math.pi * exact**2, rel=5e-3)


def test_crowding_on_a_spheroid():
    """The values are the spectral solver's."""
    given = td.Model(5, 1, 0, 0, "2 - 1.5*pressure")
    row = finished(given, 1, td.Ellipsoid(0.8, 0.8, 1.3)).state.measures
    assert [row["volume"], row["area"]] == pytest.approx([11.47659105, 24.67855523], rel=3e-4)


def test_the_pressure_in_a_clone_and_in_an_integral():
    growth = "(1 - pressure/7)*s + 0.2*(1 - s)"
    clone = Species(carried=True, reaction="(1 - pressure/7)*s", initial="0.5 - 0.3*r^2")
    full, ball = both(model(growth, species={"s": clone}, load=Variable(integral="pressure")), 1)
    for name in ("volume", "mean_s", "load"):
        assert full[name] == pytest.approx(ball[name], rel=1e-3)


def test_a_parameter_called_pressure_is_still_a_parameter():
    given = td.Model(10, 50, 0, 0, "pressure", {"pressure": 0.5})
    for row in both(given, 1):
        assert row["volume"] == pytest.approx(math.pi * math.exp(0.5), rel=1e-3)


def test_an_integral_of_the_step_on_which_a_species_rests():
    inner = brentq(lambda a: 3 * (1 - a * a) + 6 * a * a * math.log(a) - 0.9, 0.01, 1)
    given = model(
        species={"c": Species(1, "-12*step(c - 0.1)", boundary=1, steady=True)},
        core=Variable(integral="step(0.1 - c)"),
        fed=Variable(integral="step(c - 0.1)"),
    )
    row = td.Simulation(given, td.Ball(1.0, 2), td.Numerics(tolerance=1e-3)).state.measures
    core = math.pi * inner**2
    assert [row["core"], row["fed"]] == pytest.approx([core, math.pi - core], rel=2e-3)


def test_a_rate_may_switch_on_with_the_size():
    given = model("0.3 - p", p=Variable("step(volume - 4) - p"))
    lapse = 1 - math.log(4 / math.pi) / 0.3
    for row in both(given, 1):
        assert row["p"] == pytest.approx(-math.expm1(-lapse), abs=1e-3)


def test_an_integral_and_a_dose_tell_values_apart_on_a_large_baseline():
    """The heat is 310 + (1 − r²)/4, so it is over 310.1 in 60% of the disk."""
    species = {"T": Species(1, 1, 310, steady=True), "s": Species(carried=True, initial=1)}
    given = model(species=species, hot=Variable(integral="step(T - 310.1)"))
    given = replace(given, doses=[td.Dose(0.1, {"s": "s*(1 - tanh((T - 310.1)/0.01))/2"})])
    history = td.simulate(given, td.Ball(1.0, 2), td.Numerics(tolerance=1e-3), end=0.2).history
    assert history["hot"] == pytest.approx(0.6 * math.pi, rel=2e-3)
    assert history["mean_s"][-1] == pytest.approx(0.4, rel=2e-3)


MANY_NAMES = """
import tumour_dolfinx as td

names = "abcdfgh"
rates = {n: td.Variable(f"0*({'+'.join(names[: i + 1])}) - {n}", 1) for i, n in enumerate(names)}
species = {f"s{n}": td.Species(1, f"{n} - s{n}", initial="1 + x") for n in names[:4]}
model = td.Model(10, 50, 0, 0, 0, species=species, variables=rates)
row = td.simulate(model, td.Ball(1.0, 2), td.Numerics(tolerance=1e-2), end=0.5).history
assert abs(row["h"][-1] - 0.6065) < 1e-2 and abs(row["mean_sd"][-1] - 0.9098) < 1e-2
"""


def test_ranks_take_many_names_in_one_order(python):
    """Python orders a set of names differently in each process."""
    python(MANY_NAMES, ranks=2)
