"""The BDF formulas, and the choice of steps."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tumour_dolfinx as td
from tumour_dolfinx.levels import bdf

MODEL, DISK = td.Model(1, 1, 1.5), td.Ball(1.0, dim=2)


@given(st.lists(st.floats(0.3, 2), min_size=1, max_size=6))
def test_the_formulas_are_exact_on_polynomials_for_any_steps(steps):
    times, order = (1 - np.cumsum(steps)).tolist(), len(steps)
    p = np.polynomial.Polynomial(np.cos(np.arange(order + 1)))
    lead, weights = bdf.derivative(times, 1.0)
    assert lead * p(1) - np.dot(weights, p(np.array(times))) == pytest.approx(
        p.deriv()(1), abs=1e-7
    )
    lower = p.deriv()
    assert np.dot(bdf.extrapolation(times, 1.0), lower(np.array(times))) == pytest.approx(lower(1))
    nodes = [1.0, *times[:5]]
    q = p.truncate(len(nodes))
    assert bdf.integral(nodes, q(np.array(nodes))) == pytest.approx(
        q.integ()(1) - q.integ()(times[0])
    )


def test_equal_steps_give_the_papers_coefficients():
    assert bdf.derivative([2, 1, 0], 3) == (
        pytest.approx(11 / 6),
        pytest.approx([3, -3 / 2, 1 / 3]),
    )
    assert bdf.extrapolation([2, 1, 0], 3) == pytest.approx([3, -3, 1])


@pytest.mark.parametrize("numerics", [{}, {"step": 0.03}, {"step": 0.03, "order": 4}], ids=str)
def test_steps_land_on_the_save_times_and_the_end(numerics):
    simulation = td.Simulation(MODEL, DISK, td.Numerics(mesh_size=0.3, **numerics))
    times = [state.t for state in simulation.steps(0.45, save_every=0.1)]
    assert {0.1, 0.2, 0.3, 0.4, 0.45} <= set(times)
    assert times == sorted(set(times))
    assert list(simulation.steps(0.45)) == []
    with pytest.raises(td.InputError, match="end"):
        simulation.steps(0.2)


@pytest.mark.parametrize("order", range(1, 7))
def test_the_start_up_is_not_reported(order):
    simulation = td.Simulation(MODEL, DISK, td.Numerics(mesh_size=0.4, step=0.01, order=order))
    assert [state.t for state in simulation.steps(0.08)] == pytest.approx(np.arange(1, 9) / 100)


@pytest.mark.parametrize("new_mesh", [False, True])
def test_a_jump_in_the_source_is_met_by_rejections(new_mesh):
    def source(x, t):
        return 1.5 if t < 0.37 else 0.2

    simulation = td.Simulation(td.Model(1, 1, source), DISK)
    if new_mesh:
        list(simulation.steps(0.3))
        simulation.remesh()
    *_, last = simulation.steps(1.0)
    at_jump = 3 - 2 * math.exp(-0.37 / 2)
    radius = 0.4 + (at_jump - 0.4) * math.exp(-0.63 / 2)
    assert last.measures["volume"] == pytest.approx(math.pi * radius**2, rel=3e-4)
    assert simulation.rejections > 0


@pytest.mark.parametrize(
    "start", [1.53, *(pytest.param(t, marks=pytest.mark.slow) for t in (1.61, 1.777))]
)
def test_a_short_dose_is_not_stepped_over(start):
    def source(x, t):
        return -3.0 if start < t < start + 0.02 else 1.5

    *_, last = td.Simulation(td.Model(1, 1, source), DISK).steps(2.0)
    dose = -9 * (math.exp((start + 0.02 - 2) / 2) - math.exp((start - 2) / 2))
    radius = 3 - 2 * math.exp(-1) + dose
    assert last.measures["volume"] == pytest.approx(math.pi * radius**2, rel=3e-4)


@pytest.mark.parametrize("numerics", [{}, {"step": 0.02, "order": 4}], ids=str)
def test_slivers_of_steps_do_no_harm(numerics):
    simulation = td.Simulation(MODEL, DISK, td.Numerics(**numerics))
    for end in (0.5, 0.5 + 1e-9, 0.5 + 2e-9, 1.0):
        *_, last = simulation.steps(end)
    radius = 3 - 2 * math.exp(-1 / 2)
    assert last.measures["volume"] == pytest.approx(math.pi * radius**2, rel=3e-4)


def test_the_robust_normal_has_unit_length_and_the_published_one_drifts():
    def drift(scheme):
        numerics = td.Numerics(scheme=scheme, mesh_size=0.25, step=0.01)
        *_, state = td.Simulation(MODEL, td.Ellipsoid(0.5, 1), numerics).steps(0.3)
        return np.abs(np.linalg.norm(state.normal.x.array.reshape(-1, 2), axis=1) - 1).max()

    assert drift("robust") < 1e-14
    assert drift("published") > 1e-4


def test_exact_starting_values_are_taken_as_given():
    def exact(nodes, t):
        return (1 + 7 * t) * nodes, nodes, 1 / (1 + 7 * t)

    simulation = td.Simulation(MODEL, DISK, td.Numerics(step=0.01, order=3), exact=exact)
    radii = [math.sqrt(state.measures["volume"] / math.pi) for state in simulation.steps(0.03)]
    assert radii[:2] == pytest.approx([1.07, 1.14], rel=1e-6)
    assert radii[2] < 1.2


@pytest.mark.parametrize(
    ("exact", "step"), [(lambda x, t: (x, x, 1.0), None), (lambda x, t: x, 0.1), (3, 0.1)]
)
def test_bad_starting_values_are_refused(exact, step):
    with pytest.raises(td.InputError, match="exact"):
        td.Simulation(MODEL, DISK, td.Numerics(step=step), exact=exact)


def test_coarse_runs_warn_through_their_indicators():
    numerics = td.Numerics(mesh_size=0.4, step=0.1, order=1)
    simulation = td.Simulation(td.Model(1, 0.1, 1.5), td.Ellipsoid(0.5, 1), numerics)
    *_, last = simulation.steps(1.0)
    error = last.measures["volume"] / 8.53188470 - 1  # the spectral solver's
    assert 0.3 < last.measures["volume_defect"] / error < 3
    assert any("volume_defect" in sentence for sentence in simulation.warnings())
