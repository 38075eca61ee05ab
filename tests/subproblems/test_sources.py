"""Sources with detail that is finer than the mesh, or briefer than a step."""

import math

import numpy as np
import pytest
from cases import advance, largest_error, on_two_ranks, table
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0

import tumour_dolfinx as td
from tumour_dolfinx.geometry.detail import integrate

HARD, SEEDED, DISK = table("hard"), table("seeded"), td.Ball(1.0, 2)
WALL = "1.5 - 1.4*step(hypot(x, y) - 2)"
slow = pytest.mark.slow


@pytest.mark.parametrize("tolerance", [1e-3, pytest.param(1e-4, marks=slow)])
@pytest.mark.parametrize("name", HARD)
def test_hard_cases(name, tolerance):
    error, simulation = largest_error(HARD[name], tolerance=tolerance)
    assert error < 3 * tolerance
    assert simulation.step_count < 150
    assert simulation.warnings() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "tolerance"),
    [
        (["a band in Q", "stripes in Q"], 1e-3),
        *(pytest.param(list(HARD), tolerance, marks=slow) for tolerance in (1e-3, 1e-4)),
    ],
)
def test_hard_cases_on_two_ranks(python, names, tolerance):
    error, steps = on_two_ranks(python, "hard", names, tolerance)
    assert error < 3 * tolerance
    assert steps < 150


@slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_a_hundred_drawn_sources_are_right_or_say_why_not(tolerance):
    wrong, warned = [], []
    for name, case in SEEDED.items():
        try:
            error, simulation = largest_error(case, tolerance=tolerance)
        except td.RunStopped as stop:
            # The reference must rest at the edge of the band, too.
            (row,), dim = case["rows"], len(case["shape"]["radii"])
            assert stop.status == "stalled", name
            assert np.linalg.norm(stop.place) == pytest.approx(
                dim * row["volume"] / row["area"], rel=0.05
            )
            warned.append(name)
            continue
        if error > 5 * tolerance:
            is_unstable = any("unstable" in sentence for sentence in simulation.warnings())
            (warned if is_unstable else wrong).append(name)
        simulation.close()
    assert (len(SEEDED), wrong) == (100, [])
    assert len(warned) < 10


def influx(Q, dim):
    mesh = td.Ball(1.0, dim).initial_mesh(td.Numerics()).mesh
    model, nodes = td.Model(1, 1, Q), mesh.points[mesh.facets]
    return integrate(
        lambda x: model.quantities["Q"].survey(x, 0.0), nodes, dim - 1, 2, 1e-4, 1.0
    ).loads.sum()


@pytest.mark.parametrize(
    ("Q", "dim", "exact"),
    [
        ("cos(40*z)", 3, 4 * math.pi * math.sin(40) / 40),
        ("step(z - 0.3)", 3, 2 * math.pi * 0.7),
        ("10*step(z - 0.3)*step(0.31 - z)", 3, 2 * math.pi * 0.1),
        ("1000*exp(-(hypot(x - 0.6, y, z - 0.8)/0.02)^2)", 3, 0.4 * math.pi),
        (lambda x, t: x[2] > -0.45, 3, 2 * math.pi * 1.45),
        ("cos(500*x)", 2, 2 * math.pi * j0(500)),
        ("100*max(0, 1 - abs(y - 0.6)/0.001)", 2, 0.25),
        ("1/(1 + ((y - 0.6)/0.0001)^2)*1000", 2, 0.25 * math.pi),
    ],
)
def test_the_source_is_integrated_between_the_nodes(Q, dim, exact):
    assert influx(Q, dim) == pytest.approx(exact, abs=3e-4 * 2 * math.pi * (dim - 1))


@given(st.floats(0.01, 0.99), st.floats(-9, -2), st.integers(0, 6))
def test_samples_show_where_a_formula_hides_a_pulse(place, digits, kind):
    s = f"((t - {place})/{10**digits})"
    pulse = [
        f"step({s})*step(1 - {s})",
        f"exp(-{s}^2)",
        f"max(0, 1 - abs({s}))",
        f"1/(1 + {s}^2)",
        f"tanh({s} + 1) - tanh({s} - 1)",
        f"1/cosh({s})",
        f"2^(-{s}^2)",
    ][kind]
    times = np.array([np.linspace(0, 1, 5), np.linspace(2, 2.01, 5)])
    _, hidden = td.Model(1, 1, pulse).quantities["Q"].survey(np.zeros((2, 5, 2)), times)
    assert hidden.tolist() == [True, False]


def dosed_area(shift, t):
    """Of a unit disk with Q = 1.5 at t = 2, that a brief dose at t has moved by `shift`."""
    return math.pi * (3 - 2 * math.exp(-1) + shift * math.exp((t - 2) / 2)) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "dose",
    [
        "-5e4*step(t - 1.61)*step(1.610001 - t)",
        "-0.05*exp(-((t - 1.61)/1e-4)^2)/(1e-4*sqrt(pi))",
        "-500*step(1e-4 - mod(t + 0.39, 2))",
    ],
)
def test_no_dose_in_a_formula_is_too_brief(dose):
    volume = advance(td.Simulation(td.Model(1, 1, f"1.5 + {dose}"), DISK), 2)["volume"]
    assert volume == pytest.approx(dosed_area(-0.05, 1.61), rel=3e-4)


@pytest.mark.slow
def test_a_band_in_a_function_is_not_jumped():
    def source(x, t):
        return 1.5 - 0.36 * (np.abs(np.hypot(x[0], x[1]) - 2.025) < 0.025)

    case = HARD["a band in Q"]
    assert largest_error(case | {"model": case["model"] | {"Q": source}})[0] < 3e-4


def test_a_band_is_seen_in_the_first_steps():
    """At order 1, a step takes Q on the old boundary."""
    assert largest_error(SEEDED["10, radial band"], tolerance=1e-3)[0] < 3e-3


@pytest.mark.parametrize("width", [1e-3, 1e-4])
def test_a_thin_band_that_stops_the_boundary_is_not_passed(width):
    Q = f"1.5 - 0.7*exp(-((hypot(x, y) - 2)/{width})^2)"
    simulation = td.Simulation(td.Model(1, 0.5, Q), DISK, td.Numerics(tolerance=1e-3))
    assert advance(simulation, 3)["volume"] == pytest.approx(4 * math.pi, rel=3e-3)


@pytest.mark.parametrize("Q", [WALL, lambda x, t: 1.5 - 1.4 * (np.hypot(x[0], x[1]) > 2)])
def test_a_boundary_that_is_held_at_a_jump_stops_at_once(Q):
    simulation = td.Simulation(td.Model(1, 0.5, Q), DISK, td.Numerics(tolerance=1e-3))
    with pytest.raises(td.RunStopped, match=r"stalled.*tanh") as stop:
        advance(simulation, 3)
    assert stop.value.t == pytest.approx(2 * math.log(2), rel=0.02)
    assert np.hypot(*stop.value.place) == pytest.approx(2)
    assert simulation.step_count < 200


def test_the_cure_for_a_wall_works():
    Q = "1.5 - 1.4*(1 + tanh((hypot(x, y) - 2)/0.01))/2"
    simulation = td.Simulation(td.Model(1, 0.5, Q), DISK)
    radius = 2
    for _ in range(20):  # where Q = R/2
        radius = 2 + 0.01 * math.atanh((1.5 - radius / 2) / 0.7 - 1)
    assert advance(simulation, 6)["volume"] == pytest.approx(math.pi * radius**2, rel=1e-4)
    assert simulation.step_count < 150
    assert simulation.warnings() == []


@pytest.mark.parametrize(
    ("Q", "numerics", "cause"),
    [
        ("1.5 - 30*step(t - 0.21)*step(0.211 - t)", {"step": 0.05}, "passed over a dose"),
        ("1.5 + cos(20*x)", {"mesh_size": 0.4}, "finer than the mesh"),
        ("1.5 + cos(20*x)", {"mesh_size": 0.4, "scheme": "published"}, "finer than the mesh"),
    ],
)
def test_what_the_users_numerics_miss_is_named(Q, numerics, cause):
    simulation = td.Simulation(td.Model(1, 0.1, Q), DISK, td.Numerics(**numerics))
    advance(simulation, 0.4)
    assert any(cause in sentence for sentence in simulation.warnings())


def test_the_mesh_is_refined_only_once_the_detail_comes_and_only_there():
    Q = "1.5 + 3*step(t - 0.3)*cos(40*y)*exp(-4*(x - 1.2)^2)"
    simulation = td.Simulation(td.Model(1, 0.05, Q), DISK, td.Numerics(tolerance=1e-3))
    assert advance(simulation, 0.29)["remeshes"] == 0
    advance(simulation, 0.35)
    mesh = simulation.state.frame().mesh
    x = mesh.points[mesh.boundary_nodes, 0]
    assert (x > 0).sum() > 2 * (x < 0).sum()
