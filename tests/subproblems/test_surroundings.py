"""An outside pressure and a drag: against the spectral solver, a disk's own equation, and laws."""

import math

import numpy as np
import pytest
from cases import advance, finished, largest_error, on_two_ranks, table
from scipy.integrate import solve_ivp
from scipy.special import i0, i1

import tumour_dolfinx as td

CASES = table("surroundings")
TOLERANCE = td.Numerics().tolerance
ELLIPSE, DISK = td.Ellipsoid(1.1, 0.8), td.Ball(0.8, 2)
COARSE = td.Numerics(tolerance=1e-2)


def crowded(**keys):
    return td.Model(**{"alpha": 2, "beta": 0.5, "Q": 0, "growth": "2 - pressure"} | keys)


def disk_volume(outside, end, drag=lambda t: 1):
    """Of `crowded` from `DISK`, whose pressure is 2 less a multiple of I₀(r)."""

    def speed(t, y):
        slope = i1(radius := y[0]) / i0(radius)
        return [slope * (2 - outside(radius, t) - 0.25 / radius) / (1 + slope * drag(t) / 2)]

    found = solve_ivp(speed, (0, end), [0.8], "LSODA", rtol=1e-9, atol=1e-11, max_step=1e-3)
    return math.pi * found.y[0, -1] ** 2


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if "one way" in n else pytest.mark.slow) for n in CASES]
)
def test_the_spectral_solver_is_met(name):
    error, simulation = largest_error(CASES[name], 1)
    assert error < 3 * TOLERANCE and not simulation.warnings()


@pytest.mark.slow
def test_the_spectral_solver_is_met_on_two_ranks(python):
    assert on_two_ranks(python, "surroundings", list(CASES), TOLERANCE, 1)[0] < 3 * TOLERANCE


@pytest.mark.parametrize("drag", [3, 11, *(10 ** np.random.default_rng(0).uniform(-6, 6, 3))])
def test_a_constant_drag_divides_alpha_and_beta(drag):
    models = crowded(), crowded(alpha=2 * drag, beta=0.5 * drag, drag=drag)
    plain, dragged = (advance(td.Simulation(one, ELLIPSE, COARSE), 0.1) for one in models)
    for column in ("volume", "area", "mean_boundary_pressure"):
        assert dragged[column] == pytest.approx(plain[column], 1e-4)


def test_a_uniform_outside_pressure_only_raises_the_pressure():
    models = crowded(growth=1), crowded(growth=1, outside_pressure=1e6)
    plain, pressed = (advance(td.Simulation(one, ELLIPSE, COARSE), 0.3) for one in models)
    assert pressed["area"] == pytest.approx(plain["area"], 1e-4)
    rise = pressed["mean_boundary_pressure"] - plain["mean_boundary_pressure"]
    assert rise == pytest.approx(1e6, abs=1e-3)


@pytest.mark.parametrize("scheme", ["robust", pytest.param("published", marks=pytest.mark.slow)])
def test_a_disk_drifts_down_a_gradient(scheme):
    """With u = −V x inside, the speed is α G/(α R + drag), and the shape stays."""
    model = crowded(growth=0, outside_pressure="-3*x", drag=4)
    measures = finished(model, 0.1, DISK, scheme=scheme).state.measures
    assert measures["centroid_x"] == pytest.approx(0.1 * 6 * 0.8 / (2 * 0.8 + 4), abs=3 * TOLERANCE)


GELS = {
    "1e5*max(r - 1, 0)": lambda radius, t: 1e5 * max(radius - 1, 0),
    "1e3*(r - 0.8)": lambda radius, t: 1e3 * (radius - 0.8),
    "1e4*max(volume/3 - 1, 0)": lambda radius, t: 1e4 * max(math.pi * radius**2 / 3 - 1, 0),
    "1e3*max(area - 6, 0)": lambda radius, t: 1e3 * max(2 * math.pi * radius - 6, 0),
    "0.2*step(r - 1)": lambda radius, t: 0.2 * (radius > 1),
    "10*exp(-((t - 0.5)/0.002)^2)": lambda radius, t: 10 * math.exp(-(((t - 0.5) / 0.002) ** 2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("gel", GELS)
def test_a_stiff_or_sudden_gel_needs_few_steps(gel):
    simulation = finished(crowded(outside_pressure=gel, drag="1 + 2*step(t - 0.2)"), 2, DISK)
    volume = disk_volume(GELS[gel], 2, lambda t: 1 + 2 * (t > 0.2))
    assert simulation.state.measures["volume"] == pytest.approx(volume, 3 * TOLERANCE)
    assert simulation.step_count < 130


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"drag": "1 + 9*step(x + y - 0.7)"}, {"outside_pressure": "step(x - 0.5)"}], ids=str
)
def test_the_edge_of_a_tissue_is_followed_in_few_steps(keys):
    usual = finished(model := crowded(growth=1, **keys), 1, DISK)
    fine = advance(td.Simulation(model, DISK, td.Numerics(tolerance=TOLERANCE / 10)), 1)
    for column in ("area", "centroid_x"):
        right = pytest.approx(fine[column], 10 * TOLERANCE, 10 * TOLERANCE)
        assert usual.state.measures[column] == right
    assert usual.step_count < 100


@pytest.mark.slow
def test_a_jump_that_holds_the_boundary_stops_the_run():
    simulation = td.Simulation(crowded(outside_pressure="3*step(r - 1)"), DISK)
    with pytest.raises(td.RunStopped, match="held at a jump in outside_pressure"):
        advance(simulation, 1)


def test_a_drag_that_turns_negative_stops_the_run():
    simulation = td.Simulation(crowded(drag="0.83 - r"), DISK, COARSE)
    with pytest.raises(td.RunStopped, match=r"model\.drag must be positive"):
        advance(simulation, 1)
    assert simulation.state.measures["volume"] == pytest.approx(math.pi * 0.83**2, 1e-2)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"drag": 0}, "model.drag"),
        ({"drag": "k - 1", "parameters": {"k": 1}}, "model.drag must be positive"),
        ({"drag": "x"}, "model.drag must be positive"),
        ({"outside_pressure": "pressure/2"}, "model.outside_pressure cannot use the pressure"),
        ({"outside_pressure": "sqrt(x)"}, "model.outside_pressure is not finite"),
        ({"wall": "volume - x"}, "model.wall is rigid"),
        ({"wall": "step(r - 1) - 0.5"}, "model.wall must not jump"),
        ({"wall": "max(y - 1, 0)"}, "model.wall is flat and 0"),
        ({"wall": "duct.tif"}, "model.wall looks like a file"),
        ({"wall": "-1"}, "model.wall must be negative inside"),
    ],
    ids=str,
)
def test_bad_surroundings_are_refused_by_name(keys, complaint):
    with pytest.raises(td.InputError, match=complaint):
        td.Simulation(crowded(**keys), DISK, COARSE)
