"""Crossings are found within a step, and steps land on them."""

import math

import numpy as np
import pytest
from cases import advance
from hypothesis import given
from hypothesis import strategies as st

import tumour_dolfinx as td
from tumour_dolfinx.stepping.adaptive_steps import AdaptiveSteps
from tumour_dolfinx.stepping.events import switches

DISK = td.Ball(1.0, 2)
COARSE = td.Numerics(tolerance=1e-2)


@given(st.floats(0.01, 0.9), st.floats(-8, -1.1), st.integers(0, 4))
def test_both_edges_of_any_window_are_found_to_the_last_digit(start, digits, kind):
    end, middle, half = start + 10**digits, start + 10**digits / 2, 10**digits / 2
    Q = [
        f"step(t - {start})*step({end} - t)",
        f"x*step({half} - abs(t - {middle}))",
        f"step(exp(-((t - {middle})/{half})^2) - exp(-1))",
        f"ceil(max(0, 1 - ((t - {middle})/{half})^2)/2) + step(x - t)",
        f"step({2 * half} - mod(t - {start}, 5))",
    ][kind]
    found = switches(td.Model(1, 1, Q), 0.0, 1.0, {})
    assert [one.after for one in found] == pytest.approx([start, end], abs=1e-14)
    assert all(0 < one.after - one.before < 1e-15 for one in found)


@pytest.mark.parametrize("save_every", [None, 0.1])
def test_steps_land_on_each_dose_and_none_is_rejected(save_every):
    model = td.Model(1, 1, "40*step(0.001 - mod(t, 0.3))", growth=0)
    simulation = td.Simulation(model, DISK)
    times = np.array([state.t for state in simulation.steps(1, save_every)])
    assert all(np.abs(times - t).min() < 1e-14 for t in (0.001, 0.3, 0.301, 0.6, 0.9, 0.901))
    assert np.diff(times).min() > 1e-9
    assert simulation.state.measures["volume"] == pytest.approx(math.pi * 1.16**2, rel=1e-5)
    assert simulation.rejections == 0


@pytest.mark.parametrize(("Q", "value"), [("step(t - 0.5)", 1), ("1 - step(0.5 - t)", 0)])
def test_the_row_at_a_switch_has_the_formulas_own_value(Q, value):
    row = advance(td.Simulation(td.Model(1, 1, Q, growth=0), DISK), 0.5)
    assert (row["t"], row["mean_boundary_pressure"]) == (0.5, pytest.approx(1 + value, rel=1e-4))


@pytest.mark.parametrize("width", [0.05, 1e-5])
def test_until_sees_a_window_within_a_step(width):
    model, until = td.Model(1, 1, 0, growth=0.1), f"abs(volume - 5) - {width}"
    result = td.simulate(model, DISK, end=10, until=until)
    assert result.status == "reached"
    assert result.history["volume"][-1] == pytest.approx(5 - width, rel=1e-8)
    assert result.summary["t"] == pytest.approx(10 * math.log((5 - width) / math.pi), rel=3e-4)


@pytest.mark.parametrize(
    "until", ["step(t - 0.1)", "step(t - 0.1)*2", "-step(t - 1e-9)", "max(0, volume - 3.3)"]
)
def test_a_switch_that_did_not_end_a_run_is_warned_of_once(until):
    with pytest.warns(UserWarning, match="leaving 0 is no change of sign") as caught:
        result = td.simulate(td.Model(1, 1, 1), DISK, COARSE, end=0.3, until=until)
    assert [str(one.message) for one in caught] == result.summary["warnings"]
    assert (len(caught), result.status) == (1, "finished")


@pytest.mark.parametrize(
    ("until", "t"),
    [
        ("step(t - 0.1) - 0.5", 0.1),
        ("step(t - 0.1)*(t - 0.2)", 0.2),
        ("t", 0.3),
        ("step(t - 5)", 0.3),
    ],
)
def test_an_until_that_did_as_it_reads_is_not_warned_of(until, t):
    summary = td.simulate(td.Model(1, 1, 1), DISK, COARSE, end=0.3, until=until).summary
    assert (summary["t"], summary["warnings"]) == (pytest.approx(t), [])


def test_every_step_is_judged_also_the_first_and_those_on_a_new_mesh(monkeypatch):
    judge, accepted = AdaptiveSteps.judge, []

    def watched(controller, levels, error):
        size = error(controller.order) / controller.allowed
        if verdict := judge(controller, levels, error):
            accepted.append((levels[0].t, size))
        return verdict

    monkeypatch.setattr(AdaptiveSteps, "judge", watched)
    simulation, times = td.Simulation(td.Model(1, 0.2, 1.5), td.Ellipsoid(0.5, 1)), []
    for state in simulation.steps(1):
        times.append(state.t)
        if len(times) % 7 == 0:
            simulation.remesh()
    assert [t for t, _ in accepted] == times
    assert all(0 < size <= 2.5 for _, size in accepted)
    assert simulation.remeshes > 3


def test_a_boundary_value_that_jumps_with_the_size_is_passed():
    species = {"c": td.Species(50, boundary="step(volume - 4)")}
    model = td.Model(1, 1, 0, growth=1, species=species)
    simulation = td.Simulation(model, DISK, td.Numerics(tolerance=1e-3))
    assert advance(simulation, 0.24)["mean_c"] == 0
    assert advance(simulation, 0.5)["mean_c"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("start", [14, *(pytest.param(t, marks=pytest.mark.slow) for t in (2, 26))])
def test_a_dose_from_a_function_reaches_a_tumour_at_rest(start):
    model = td.Model(1, 1, lambda x, t: 0.3 * (start <= t < start + 1), growth=0)
    row = advance(td.Simulation(model, DISK, td.Numerics(tolerance=1e-3)), 28)
    assert row["volume"] == pytest.approx(math.pi * 1.3**2, rel=3e-3)


@pytest.mark.parametrize("width", [1e-4, 1e-6, 1e-8])
def test_a_brief_dose_late_in_a_run_is_right_or_stops_it(width):
    model = td.Model(1, 1, f"{0.3 / width}*step(t - 1000)*step({1000 + width} - t)", growth=0)
    simulation = td.Simulation(model, DISK)
    if width < 1e-7:
        with pytest.raises(td.RunStopped, match="shrunk to nothing"):
            advance(simulation, 1001)
    else:
        assert advance(simulation, 1001)["volume"] == pytest.approx(math.pi * 1.3**2, rel=3e-4)


def test_a_late_flux_of_a_species_that_spreads_at_once_is_followed():
    drug = td.Species(1e4, "-0.5*c", flux="step(t - 1000)*step(1001 - t)")
    simulation = td.Simulation(td.Model(1, 1, 0, growth=0, species={"c": drug}), DISK)
    assert advance(simulation, 1001)["mean_c"] == pytest.approx(4 * -math.expm1(-0.5), rel=3e-4)


@pytest.mark.slow
def test_jumps_that_are_too_small_to_matter_cost_no_steps():
    simulation = td.Simulation(td.Model(1, 1, "1 + 1e-7*floor(1000*t)", growth=0), DISK)
    assert advance(simulation, 1)["volume"] == pytest.approx(4 * math.pi, rel=3e-4)
    assert simulation.step_count < 100
