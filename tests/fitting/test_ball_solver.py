"""The solver in one dimension, against closed forms, the reference tables and the full solver."""

import json
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from cases import table
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import tumour_dolfinx as td
from tumour_dolfinx.case.template import Template
from tumour_dolfinx.fitting.ball.equations import stays_a_ball
from tumour_dolfinx.fitting.ball.review import TooSharp
from tumour_dolfinx.fitting.ball.solver import ball_columns, ball_radii, solve_ball
from tumour_dolfinx.meshing.sizing import unit_volume

TABLE = json.loads((Path(__file__).parents[1] / "reference/species.json").read_text())
TIMES = np.array([0, 0.5, 1, 2])


@pytest.mark.parametrize("dim", [2, 3])
def test_the_plain_model_has_its_closed_form(dim):
    limit = 1.5 * dim / 0.7
    exact = limit + (0.4 - limit) * np.exp(-0.7 * TIMES / dim)
    found = ball_radii(td.Model(1, 1, 1.5, growth=-0.7), 0.4, dim, TIMES)
    np.testing.assert_allclose(found, exact, 1e-7)


@pytest.mark.parametrize("entry", TABLE, ids=lambda entry: entry["name"])
def test_unsteady_species_meet_the_reference(entry):
    times, volumes = (np.array([row[name] for row in entry["rows"]]) for name in ("t", "volume"))
    radius, dim = entry["shape"]["radius"], entry["shape"]["dim"]
    found = ball_radii(td.Model(**entry["model"]), radius, dim, times)
    np.testing.assert_allclose(unit_volume(dim) * found**dim, volumes, 1e-6)


def integrated(speed, radius):
    return solve_ivp(lambda t, R: speed(R[0]), (0, 2), [radius], t_eval=TIMES, rtol=1e-10).y[0]


def test_a_steady_nutrient_has_its_closed_form():
    nutrient = td.Species(1, "-c", boundary=1, steady=True)
    model = td.Model(1, 1, 0, growth="5*(c - 0.5)", species={"c": nutrient})
    exact = integrated(lambda R: 5 * (1 / np.tanh(R) - 1 / R - 0.5 * R / 3), 1.0)
    np.testing.assert_allclose(ball_radii(model, 1.0, 3, TIMES), exact, 1e-5)


def test_a_necrotic_core_grows_where_the_nutrient_is_low():
    def speed(R):
        core = brentq(lambda r: R * np.sinh(r) / (r * np.sinh(R)) - 0.5, 1e-9, R)
        return (R**3 - 4 * core**3) / (3 * R**2)

    nutrient = td.Species(1, "-c", boundary=1, steady=True)
    model = td.Model(1, 1, 0, growth="1 - 4*step(0.5 - c)", species={"c": nutrient})
    np.testing.assert_allclose(ball_radii(model, 2.5, 3, TIMES), integrated(speed, 2.5), 1e-4)


@pytest.mark.parametrize(
    ("Q", "added"),
    [
        ("1e4*step(t - 0.7)*step(0.7001 - t)", 1),
        ("exp(-((t - 0.7)/1e-4)^2)/1e-4", np.sqrt(np.pi)),
        ("100*step(0.001 - mod(t, 0.25))", 0.8),
    ],
)
def test_no_short_dose_is_missed(Q, added):
    found = ball_radii(td.Model(1, 1, Q, growth=0), 1.0, 3, TIMES)
    assert found[-1] == pytest.approx(1 + added, rel=1e-6)


def test_a_ball_that_vanishes_stays_gone():
    found = ball_radii(td.Model(1, 1, -1.25, growth=0), 1.0, 3, TIMES)
    np.testing.assert_allclose(found, [1, 0.375, 0, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "Q", "expected"),
    [
        ({"radius": 1}, "1 + r/volume", True),
        ({"radii": [2, 2]}, 1, True),
        ({"radius": 1}, "1 + x", False),
        ({"radii": [1, 2]}, 1, False),
        ({"radius": 1, "modes": [[2, 0.1]]}, 1, False),
    ],
)
def test_only_what_stays_a_ball_is_solved_so(shape, Q, expected):
    tables = {"model": {"alpha": 1, "beta": 1, "Q": Q}, "shape": shape, "run": {"end": 1}}
    assert stays_a_ball(Template(tables).case({})) == expected


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_every_kind_of_species_agrees_with_the_full_solver(dim):
    species = {
        "c": td.Species(1, "-2*c/(0.5 + c)", boundary="1 + 0.2*sin(t) + 0.1*w", steady=True),
        "m": td.Species(0.5, "-m*c", flux="0.2 + 2*(t + 0.2 - m)", initial="0.2*r^2"),
        "p": td.Species(0.7, "c - p", boundary="0.5*t", initial=0),
        "w": td.Species(0.1, "c - w", initial=0.5, on="boundary"),
        "s": td.Species(0.1, "m + w - 2*s", steady=True, on="boundary"),
    }
    model = td.Model(2, 1, "0.5*w*outer + s/area", 0.1, "c - m + p - 0.1*r^2", species=species)
    full = td.simulate(model, td.Ball(1.0, dim), end=1).history
    found = unit_volume(dim) * ball_radii(model, 1.0, dim, full["t"]) ** dim
    np.testing.assert_allclose(found, full["volume"], 3e-4)


def test_a_key_that_the_balls_equations_do_not_know_rules_them_out():
    @dataclass(frozen=True)
    class Spun(td.Model):
        spin: float = 1.0

    tables = {"model": {"alpha": 1, "beta": 1, "Q": 1}, "shape": {"radius": 1}, "run": {"end": 1}}
    case = Template(tables).case({})
    found = [stays_a_ball(replace(case, model=Spun(1, 1, 1, spin=spin))) for spin in (1, 2)]
    assert found == [True, False]


RADIAL = [case for name, case in table("kinetics").items() if name != "an injection"]


@pytest.mark.parametrize("case", RADIAL, ids=lambda case: case["name"])
def test_textbook_kinetics_meet_the_reference(case):
    radius, dim, times = *case["shape"].values(), np.array([row["t"] for row in case["rows"]])
    found = ball_columns(td.Model(**case["model"]), radius, dim, times)
    volumes = unit_volume(dim) * found["radius"] ** dim
    assert volumes == pytest.approx([row["volume"] for row in case["rows"]], rel=1e-4)
    assert found["mean_c"] == pytest.approx([row["mean_c"] for row in case["rows"]], abs=1e-4)


@pytest.mark.parametrize(
    ("ring", "amount"),
    [
        ("step(r - 0.6)*step(0.603 - r)", (0.603**2 - 0.36) / 2),
        ("step(0.001 - abs(r - 0.6))", 0.002 * 0.6),
        ("exp(-((r - 0.6)/0.001)^2)", 0.001 * np.sqrt(np.pi) * 0.6),
    ],
)
def test_no_thin_ring_is_missed(ring, amount):
    found = ball_radii(td.Model(1, 1, 0, growth=f"20*{ring}"), 1.0, 2, TIMES)
    np.testing.assert_allclose(found**2, 1 + 40 * amount * TIMES, 1e-4)


def test_no_window_in_the_volume_is_missed():
    model = td.Model(1, 1, 0, growth="0.5 - 0.49*step(volume - 4)*step(4.004 - volume)")
    exact = np.pi * np.exp(0.5 * (2 - np.log(1.001) * (1 / 0.01 - 1 / 0.5)))
    assert np.pi * ball_radii(model, 1.0, 2, TIMES)[-1] ** 2 == pytest.approx(exact, rel=1e-5)


def test_many_short_doses_of_a_species_that_spreads_fast():
    drug = td.Species(10, "1000*step(0.001 - mod(t, 1))*step(14.5 - t) - 2*c")
    model = td.Model(1, 1, 0, growth="0.1 - 0.3*c", species={"c": drug})
    exposure = np.sum(1 - np.exp(-2 * (16 - np.arange(15) - 0.0005))) / 2
    found = ball_radii(model, 1.0, 3, np.array([16.0]))
    assert found**3 == pytest.approx(np.exp(1.6 - 0.3 * exposure), rel=1e-5)


def test_a_species_that_goes_negative_keeps_its_formula():
    model = td.Model(1, 1, 0, growth="c*c", species={"c": td.Species(1, -1, initial=0.5)})
    found = ball_radii(model, 1.0, 2, TIMES)
    np.testing.assert_allclose(found**2, np.exp((0.5**3 - (0.5 - TIMES) ** 3) / 3), 1e-6)


def test_a_steady_species_that_multiplies_takes_its_stable_solution():
    model = td.Model(1, 1, 1, 0, 0, species={"c": td.Species(1, "3*c*(1 - c)", 0, steady=True)})
    means = ball_columns(model, 1.0, 2, np.array([0.2, 1.0]))["mean_c"]
    assert abs(means[0]) < 1e-9 and means[1] > 0.2


def residuals_of(tmp_path, **model):
    (tmp_path / "sizes.csv").write_text("t,radius\n0.1,1\n0.2,1\n0.3,1\n")
    tables = {
        "model": {"alpha": 10, "beta": 50, "Q": 0, "parameters": {"k": 1}} | model,
        "shape": {"radius": 1, "dim": 2},
        "numerics": {"tolerance": 1e-2},
    }
    return td.Residuals(tables, free=["model.parameters.k"], data=tmp_path / "sizes.csv")


@pytest.mark.slow
def test_what_no_grid_resolves_is_handed_to_the_full_solver(tmp_path):
    growth = "k + 10*step(r - 0.6)*step(0.60001 - r)*1e3*step(t - 0.29)"
    with pytest.raises(TooSharp):
        ball_radii(td.Model(1, 1, 0, 0, growth, {"k": 1}), 1.0, 2, np.array([0.3]))
    with warnings.catch_warnings(action="ignore"):
        found = residuals_of(tmp_path, growth=growth)([1.0])
    assert found[:2] == pytest.approx(np.exp([0.05, 0.1]) - 1, abs=5e-3)


def test_residuals_say_why_they_are_not_a_number(tmp_path):
    residuals = residuals_of(tmp_path, Q="sqrt(k - t)")
    assert np.isfinite(residuals([1.0])).all() and residuals.failure is None
    with pytest.warns(UserWarning, match="NaN: .*not finite") as said:
        assert np.isnan([residuals([0.1]), residuals([0.15])]).all()
    assert len(said) == 1 and "not finite" in residuals.failure


def test_a_ratio_of_two_traces_drives_the_growth():
    species = {"a": td.Species(1, "-3*a", initial=1), "b": td.Species(1, "-2.5*b", initial=1e-3)}
    model = td.Model(1, 1, 0, growth="0.2*b/(a + b) + 0.01*log(a)", species=species)
    exact = ((1 + 1e-3 * np.exp(8)) / 1.001) ** 0.4 * np.exp(-0.015 * 16**2)
    assert ball_radii(model, 1.0, 2, np.array([16.0])) ** 2 == pytest.approx(exact, rel=1e-5)


RADIAL_CELLS = [case for case in table("cells").values() if "radius" in case["shape"]]


@pytest.mark.parametrize(
    "case",
    [pytest.param(one, marks=[pytest.mark.slow] * ("rim" in one["name"])) for one in RADIAL_CELLS],
    ids=lambda case: case["name"],
)
def test_cells_and_treatment_meet_the_reference(case):
    tables = {"model": case["model"], "shape": case["shape"], "run": {"end": 1}}
    whole = Template(tables).case({})
    assert stays_a_ball(whole)
    dim, times = whole.shape.dim, np.array([row["t"] for row in case["rows"]])
    found = solve_ball(whole.model, case["shape"]["radius"], dim, times)
    for name, column in found.history.items():
        if name in ("area", "mean_boundary_pressure"):
            continue
        assert column == pytest.approx([row[name] for row in case["rows"]], rel=1e-4, abs=1e-4)
    assert found.doses == pytest.approx(case.get("doses_at", found.doses), abs=1e-4)


def test_a_clone_with_a_sharp_edge_keeps_its_total():
    clone = td.Species(carried=True, reaction="s", initial="step(0.5 - r)")
    model = td.Model(1, 1, 0, growth="s - 0.5*(1 - s)", species={"s": clone})
    exact = np.exp(TIMES) / 8 + np.exp(-TIMES / 2) * 7 / 8
    np.testing.assert_allclose(ball_radii(model, 1.0, 3, TIMES) ** 3, exact, 1e-4)


def test_a_condition_that_the_ball_does_not_know_is_left_to_the_full_solver():
    dose = {"when": "centroid_x - 1", "set": {"n": 1}}
    model = {"alpha": 1, "beta": 1, "Q": 0, "variables": {"n": {}}, "doses": [dose]}
    tables = {"model": model, "shape": {"radius": 1}, "run": {"end": 1}}
    assert not stays_a_ball(Template(tables).case({}))


def test_a_thin_ring_round_a_node_is_seen():
    ring = td.Species(1e4, initial="step(0.002 - abs(r - 0.503))/(4*0.002*0.503)")
    model = td.Model(10, 50, 0, 0, "c", species={"c": ring})
    assert ball_radii(model, 1.0, 2, np.array([1.0])) ** 2 == pytest.approx(np.e, rel=2e-4)


def test_a_steady_species_keeps_its_state_until_it_must_leap():
    model = td.Model(10, 50, 0, 0, 0, species={"c": td.Species(1, "c - c^3 + t - 1", steady=True)})
    state = brentq(lambda c: c - c**3 + 0.2, -2, -0.6)
    assert ball_columns(model, 1.0, 2, np.array([1.2]))["mean_c"] == pytest.approx(state, rel=1e-6)
    with pytest.raises(TooSharp):
        ball_radii(model, 1.0, 2, np.array([2.0]))


def test_a_pressure_that_stops_growth_sharply_is_left_to_the_full_solver():
    def stays(growth):
        model = {"alpha": 10, "beta": 50, "Q": 0, "growth": growth}
        tables = {"model": model, "shape": {"radius": 1}, "run": {"end": 1}}
        return stays_a_ball(Template(tables).case({}))

    assert stays("max(0, 1 - pressure)") and not stays("step(1 - pressure)")


@pytest.mark.parametrize("species", [{}, {"c": td.Species(1, "-c", boundary=1, steady=True)}])
def test_a_ball_may_be_measured_at_the_start_alone(species):
    found = solve_ball(td.Model(1, 1, 1, species=species), 2.0, 2, np.array([0.0]))
    assert found.history["volume"] == pytest.approx([4 * np.pi])
