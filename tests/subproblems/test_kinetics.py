"""Textbook kinetics: sharp uptake, slow diffusion, fronts, switches and small values."""

import json
import math

import numpy as np
import pytest
from cases import advance, largest_error, on_two_ranks, table
from scipy.integrate import quad, solve_bvp, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import tumour_dolfinx as td
from tumour_dolfinx import Species
from tumour_dolfinx.verification.norms import Quadrature

KINETICS = table("kinetics")
DEAR = ["Fisher", "Greenspan", "necrotic-core", "injection", "thresholds"]
DISK, ROUGH = td.Ball(1.0, 2), td.Numerics(tolerance=1e-3)
slow = pytest.mark.slow


def run(end, shape=DISK, numerics=ROUGH, Q=0, growth=0, **species):
    """To the end, with no warning."""
    simulation = td.Simulation(td.Model(10, 50, Q, growth=growth, species=species), shape, numerics)
    advance(simulation, end)
    assert simulation.warnings() == []
    return simulation.state


def uniform(reaction, initial, end):
    """The value of a species that is the same everywhere."""
    rate = td.Model(1, 1, 1, 0, reaction, species={"c": Species(1)}).quantities["growth"].formula
    return solve_ivp(lambda t, c: rate({"c": c}), (0, end), [initial], rtol=1e-13, atol=1e-15).y[
        0, -1
    ]


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        pytest.param(
            name, tolerance, marks=[slow] * (tolerance < 1e-3 or any(w in name for w in DEAR))
        )
        for name in KINETICS
        for tolerance in (1e-3, 1e-4)
    ],
)
def test_reference_cases(name, tolerance):
    error, simulation = largest_error(KINETICS[name], least_size=1, tolerance=tolerance)
    assert error < 5 * tolerance
    assert simulation.warnings() == []
    assert simulation.state.frame().bulk["c"].min() >= 0


@slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_reference_cases_on_two_ranks(python, tolerance):
    assert on_two_ranks(python, "kinetics", list(KINETICS), tolerance, 1)[0] < 5 * tolerance


@pytest.mark.parametrize("level", [0, 0.3])
def test_an_uptake_that_stops_sharply_leaves_a_core_at_its_threshold(level):
    def outside(r, core):
        return level + 12 * (r**2 - core**2) / 4 - 12 * core**2 * math.log(r / core) / 2

    core = brentq(lambda core: outside(1, core) - 1, 1e-3, 1)
    exact = level * core**2 + quad(lambda r: 2 * r * outside(r, core), core, 1)[0]
    uptake = f"step(c - {level})"
    state = run(1e-3, growth=uptake, c=Species(1, f"-12*{uptake}", boundary=1, steady=True))
    assert state.measures["mean_c"] == pytest.approx(exact, abs=2e-3)
    assert state.frame().bulk["c"].min() == pytest.approx(level, abs=3e-3)
    # The growth sees the same living rim as the uptake.
    assert (state.measures["volume"] / math.pi - 1) / 1e-3 == pytest.approx(1 - core**2, abs=5e-3)


@pytest.mark.slow
def test_a_species_that_is_used_up_leaves_no_noise_that_holds_the_steps_short():
    drug = Species(832, "-1.67*c/(2.18e-5 + c)", boundary="step(t - 0.05)*step(0.45 - t)")
    model = td.Model(10, 50, 0, growth="0.32 - 0.477*c/(0.273 + c)", species={"c": drug})
    simulation = td.Simulation(model, DISK, ROUGH)
    for _ in simulation.steps(1):
        assert simulation.step_count < 400
    exact = math.pi * math.exp(0.32 - 0.4 * 0.477 / 1.273)
    assert simulation.state.measures["volume"] == pytest.approx(exact, rel=3e-3)


def test_a_root_runs_out_in_a_finite_time():
    measures = run(3, growth="sqrt(c)", c=Species(1, "-sqrt(c)", initial=1)).measures
    assert measures["mean_c"] < 1e-4
    assert measures["volume"] == pytest.approx(math.pi * math.e, rel=5e-3)


@pytest.mark.parametrize(
    ("reaction", "initial"),
    [("-c/(1 + c)", -0.5), ("-0.2 - 0.1*c/(1 + c)", 0.1), ("c - c^3", -0.1)],
)
def test_a_species_that_may_be_negative_is_free_to(reaction, initial):
    exact = uniform(reaction, initial, 2)
    state = run(2, c=Species(1, reaction, initial=initial))
    assert state.measures["mean_c"] == pytest.approx(exact, abs=3e-3)
    assert state.frame().bulk["c"].max() < 0


@pytest.mark.parametrize(
    ("diffusion", "degree"), [(1e-8, 2), (1e-2, 2), pytest.param(1e-8, 3, marks=slow)]
)
def test_a_wave_stays_in_place_at_any_diffusion(diffusion, degree):
    wave = f"2 + exp(-4*{diffusion}*t)*cos(2*x)"
    numerics = td.Numerics(tolerance=1e-3, degree=degree)
    species = Species(diffusion, boundary=wave, initial=wave)
    frame = run(1, td.Ellipsoid(0.7, 1), numerics, "1 + 0.5*y", c=species).frame()
    error = frame.bulk["c"] - 2 - math.exp(-4 * diffusion) * np.cos(2 * frame.mesh.points[:, 0])
    assert Quadrature.in_bulk(frame.mesh).mean(error**2) ** 0.5 < 5e-3


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=slow)])
def test_an_advancing_boundary_takes_in_medium_at_its_own_value(dim):
    state = run(1, td.Ball(1.0, dim), Q=1, c=Species(1e-8, "-0.5*c", initial="2 - r^2"))
    exact = math.exp(-0.5) * (1 + (1 - dim / (dim + 2)) / 2**dim)
    assert state.measures["mean_c"] == pytest.approx(exact, abs=5e-3)


def test_a_retreating_boundary_lets_the_medium_out():
    state = run(1, Q=-0.5, c=Species(1e-8, initial="2 + x + r^2"))
    assert state.measures["mean_c"] == pytest.approx(2 + 0.5**2 / 2, abs=3e-3)


def test_a_drug_acts_far_below_its_peak():
    measures = run(5, growth="-0.3*c/(1e-6 + c)", c=Species(1, "-5*c", initial=1)).measures
    exposure = math.log((1 + 1e-6) / (math.exp(-25) + 1e-6)) / 5
    assert measures["volume"] == pytest.approx(math.pi * math.exp(-0.3 * exposure), rel=5e-3)


@pytest.mark.slow
def test_cells_grow_back_after_a_drug_has_killed_nearly_all():
    species = {"n": Species(1, "n*(1 - n) - 80*m*n", initial=1), "m": Species(1, "-4*m", initial=1)}

    def rate(t, y):
        return 1 - np.exp(y) - 80 * math.exp(-4 * t)

    exact = math.exp(solve_ivp(rate, (0, 20), [0.0], rtol=1e-10, atol=1e-10).y[0, -1])
    assert 0.2 < exact < 0.8
    assert run(20, **species).measures["mean_n"] == pytest.approx(exact, abs=5e-3)


def test_two_states_of_cells_grow_back_together():
    kill = "12*step(1 - t)"
    p = Species(1, f"3*q - p - {kill}*p", initial=1)
    q = Species(1, f"3*p - q - {kill}*q", initial=0.5)
    exact = math.exp(-12) * expm(6 * np.array([[-1, 3], [3, -1]])) @ [1, 0.5]
    assert run(6, p=p, q=q).measures["mean_p"] == pytest.approx(exact[0], rel=1e-2)


def test_a_trace_can_end_a_run():
    model = td.Model(10, 50, 0, growth=0, species={"c": Species(1, "-2*c", initial=1)})
    simulation = td.Simulation(model, DISK, ROUGH)
    *_, last = simulation.steps(20, until="mean_c - 1e-7")
    assert last.t == pytest.approx(math.log(1e7) / 2, rel=3e-3)


@slow
def test_a_front_that_is_taken_beyond_its_first_end_says_so():
    case = KINETICS["a Fisher front"]
    simulation = td.Simulation(td.Model(**case["model"]), td.Ball(**case["shape"]), ROUGH)
    advance(simulation, 2)
    assert simulation.warnings() == []
    advance(simulation, 15)
    assert "in one go" in simulation.warnings()[0]


@pytest.mark.parametrize(
    ("growth", "effect"),
    [
        ("50*step(0.001 - abs(t - 0.7))", 0.1),
        ("50*step(0.001 - abs(abs(t - 0.5) - 0.2))", 0.2),
        ("10*step(0.005 - abs(c - 0.6))", 0.1),
        ("20*exp(-((c - 0.6)/0.002)^2)", 0.04 * math.sqrt(math.pi)),
    ],
)
def test_no_narrow_window_is_stepped_over(growth, effect):
    volume = run(1, growth=growth, c=Species(1, 1)).measures["volume"]
    assert volume == pytest.approx(math.pi * math.exp(effect), rel=3e-3)


@slow
@pytest.mark.parametrize(
    "dose",
    [
        "exp(-((x - 0.313)^2 + (y - 0.177)^2)/0.01^2 - ((t - 0.61)/0.002)^2)/(1e-4*0.002*sqrt(pi))",
        "step(0.004 - hypot(x + 0.52, y - 0.1))*step(0.001 - abs(t - 0.3))/(0.004^2*0.002)",
    ],
)
def test_a_dose_that_is_both_local_and_brief_is_given(dose):
    assert run(1, c=Species(1, dose)).measures["mean_c"] == pytest.approx(1, abs=5e-3)


def logistic_mean(k):
    """Of the positive solution of Δc + k c (1 − c) = 0 in the unit disk, with c = 0 on its edge."""
    r = np.linspace(0, 1, 50)
    found = solve_bvp(
        lambda r, y: [y[1], -k * y[0] * (1 - y[0])],
        lambda inner, outer: [inner[1], outer[0]],
        r,
        [1 - r**2, -2 * r],
        S=np.array([[0, 0], [0, -1]]),
        tol=1e-7,
    )
    return quad(lambda r: 2 * r * found.sol(r)[0], 0, 1)[0]


@pytest.mark.parametrize(("Q", "k", "end"), [(0, 20, 0), (1, 3, 1)])
def test_a_steady_species_that_multiplies_takes_its_stable_solution(Q, k, end):
    """In the second case the disk is too small for it at first."""
    state = run(end, Q=Q, c=Species(1, f"{k}*c*(1 - c)", boundary=0, steady=True))
    exact = logistic_mean(k * (1 + Q * end) ** 2)
    assert exact > 0.2 and state.measures["mean_c"] == pytest.approx(exact, abs=3e-3)


def test_a_species_that_leaves_its_range_says_so():
    model = td.Model(10, 50, 1, growth=0, species={"c": Species(1e-8, initial="step(x - 0.1)")})
    moving = td.Simulation(model, DISK, td.Numerics(mesh_size=0.3, remesh=False))
    advance(moving, 0.5)
    assert any("species c has left the range" in sentence for sentence in moving.warnings())


def test_a_range_outlasts_a_checkpoint():
    model = td.Model(**KINETICS["a drug that is cleared at a fixed rate"]["model"])
    simulation = td.Simulation(model, DISK, ROUGH)
    for _ in simulation.steps(4):
        if simulation.step_count == 30:
            snapshot = simulation.snapshot()
    resumed = advance(td.Simulation.restore(model, ROUGH, snapshot), 4)
    assert resumed == pytest.approx(simulation.state.measures, rel=1e-5, abs=1e-6)


RANKS = """
import json
import tumour_dolfinx as td

species = {
    "c": td.Species(1, "-8*n*c/(1e-3 + c)", boundary=1, steady=True),
    "n": td.Species(1e-6, "n*(1 - n)*c", flux="1e-3*(0.5 - n)", initial="0.5 + 0.2*x*(1 - r^2)"),
}
model = td.Model(10, 50, 0.5, growth="tanh((c - 0.3)/0.1)", species=species)
simulation = td.Simulation(model, td.Ball(1.0, 2), td.Numerics(tolerance=1e-2))
*_, last = simulation.steps(0.5)
if simulation.comm.rank == 0:
    print(json.dumps([last.measures[name] for name in ("volume", "mean_c", "mean_n")]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 5])
def test_ranks_agree_on_sharp_kinetics_and_slow_diffusion(python, ranks):
    serial, parallel = (json.loads(python(RANKS, ranks=count).stdout) for count in (1, ranks))
    assert parallel == pytest.approx(serial, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("initial", "diffusion", "exact"),
    [("r^2", 1e-8, 1 - 0.5 / math.e), ("1 - r^4", 1e-8, 2 / 3 / math.e)],
)
def test_a_slope_at_an_advancing_boundary_leaves_its_value_there(initial, diffusion, exact):
    state = run(1, growth=1, c=Species(diffusion, initial=initial))
    assert state.measures["mean_c"] == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize(
    ("reaction", "initial", "end"),
    [("-2*c*(1 - c)", 1 - 1e-7, 9), ("5*c*(1 - c)*(c - 0.3)", 0.30001, 10)],
)
def test_a_species_leaves_an_unstable_state_on_time(reaction, initial, end):
    exact = uniform(reaction, initial, end)
    assert 0.1 < exact < 0.9
    state = run(end, c=Species(1, reaction, initial=initial))
    assert state.measures["mean_c"] == pytest.approx(exact, abs=1e-2)


@pytest.mark.slow
def test_a_ratio_of_two_traces_drives_the_growth():
    a, b = Species(1, "-3*a", initial=1), Species(1, "-2.5*b", initial=1e-3)
    exact = math.pi * ((1 + 1e-3 * math.exp(8)) / 1.001) ** 0.4
    assert run(16, growth="0.2*b/(a + b)", a=a, b=b).measures["volume"] == pytest.approx(
        exact, 1e-2
    )


def test_a_mean_near_its_plateau_can_end_a_run():
    model = td.Model(10, 50, 0, growth=0, species={"c": Species(1, "1 - c")})
    *_, last = td.Simulation(model, DISK, ROUGH).steps(20, until="mean_c - 0.9999")
    assert last.t == pytest.approx(math.log(1e4), rel=5e-3)


@pytest.mark.parametrize(
    ("reaction", "amount"),
    [
        ("step(0.5*a - t + 0.5)", 1),
        ("10*exp(-((a - 1)/0.03)^2)", 0.3 * math.sqrt(math.pi)),
        ("100*exp(-((volume - 5)/0.01)^2)", math.sqrt(math.pi) / 2.5),
    ],
)
def test_a_switch_in_another_species_or_in_the_size_feeds_one_that_was_nothing(reaction, amount):
    state = run(1.5, growth=0.5, a=Species(1, 1), c=Species(1, reaction))
    assert state.measures["mean_c"] == pytest.approx(amount, abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("base", "rise"), [(310, 1), (7.4, -0.03)])
def test_a_threshold_just_off_a_large_baseline_is_where_it_is(base, rise):
    """Cells die where (R² − r²)/4 is over 0.1, so y = R² obeys y′ = y/2 − 2 max(y − 0.4, 0)."""
    growth, heat = f"0.5 - 2*step((T - {base})/{rise} - 0.1)", Species(1, rise, base, steady=True)
    exact = math.pi * (8 - 2 * math.exp(-1.5 * (2 - 2 * math.log(1.6)))) / 15
    volume = run(2, td.Ball(0.5, 2), growth=growth, T=heat).measures["volume"]
    assert volume == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(("initial", "effect"), [(1, "step(c - 0.2001)"), (0, "step(0.1999 - c)")])
def test_a_species_that_settles_near_a_threshold_passes_it_on_time(initial, effect):
    drug = Species(1, "2*(0.2 - c)", initial=initial)
    exact = math.pi * math.exp(3 - math.log(abs(initial - 0.2) / 1e-4) / 2)
    volume = run(6, growth=f"0.5 - {effect}", c=drug).measures["volume"]
    assert volume == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize(
    "spot",
    ["exp(-(r/0.005)^2)/0.005^2", "step(0.005 - hypot(x - 0.3, y))/0.005^2", "2500*step(0.02 - r)"],
)
def test_a_small_spot_starts_with_its_whole_amount(spot):
    model = td.Model(10, 50, 0, 0, 0, species={"c": Species(1, initial=spot)})
    assert td.Simulation(model, DISK, ROUGH).state.measures["mean_c"] == pytest.approx(1, rel=2e-3)


def test_a_run_can_end_where_a_species_runs_out():
    model = td.Model(10, 50, 0, 0, 0, species={"c": Species(1, "-step(c)", initial=1)})
    result = td.simulate(model, DISK, ROUGH, end=10, until="mean_c")
    assert (result.status, result.summary["t"]) == ("reached", pytest.approx(1, abs=1e-3))


def test_a_steady_species_that_leaps_to_another_state_says_so():
    switch = Species(1, "0.02 + 0.05*t + 3*c^2/(1 + c^2) - c", steady=True)
    simulation = td.Simulation(td.Model(10, 25, 0, 0, "0.3*c", species={"c": switch}), DISK, ROUGH)
    advance(simulation, 2)
    assert "one state, and leapt to another at t = 1.3" in " ".join(simulation.warnings())
