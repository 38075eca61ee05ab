"""Species that move with the cells, against the reference table and the exact laws."""

import math

import numpy as np
import pytest
from cases import advance, finished, largest_error, on_two_ranks, table
from hypothesis import given
from hypothesis import strategies as st

import tumour_dolfinx as td
from tumour_dolfinx import Species, Variable
from tumour_dolfinx.subproblems.integrals import share_above_zero

CELLS = table("cells")
QUICK = ["radiation", "2D body"]
ELLIPSE, SPHEROID = td.Ellipsoid(0.7, 1.3), td.Ellipsoid(0.8, 0.8, 1.2)
slow = pytest.mark.slow
SHAPES = [
    pytest.param(ELLIPSE, 1e-3, id="plane"),
    pytest.param(ELLIPSE, 1e-4, id="plane, default", marks=slow),
    pytest.param(SPHEROID, 1e-4, id="3D, default", marks=slow),
]


def cells(reaction, initial, **keys):
    return Species(carried=True, reaction=reaction, initial=initial, **keys)


def raw(simulation, name):
    """The solver's own values, which no cut-off for display has touched."""
    return simulation._stepper.solution.level.values[name]


def clones(edge, a=1.0, b=-0.3, beta=2):
    return td.Model(
        10, beta, 0, 0, f"{a}*s + {b}*(1 - s)",
        species={"s": cells(f"{a}*s", edge)},
        variables={"one": Variable(integral="s"), "other": Variable(integral="1 - s")},
    )  # fmt: skip


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[slow] * (not any(w in n for w in QUICK))) for n in CELLS]
)
def test_reference_cases(name):
    error, simulation = largest_error(CELLS[name], least_size=1)
    assert error < 1e-3 and simulation.warnings() == []


@pytest.mark.slow
@pytest.mark.parametrize("names", [list(CELLS)])
def test_reference_cases_on_two_ranks(python, names):
    assert on_two_ranks(python, "cells", names, 1e-4, 1)[0] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "tolerance"), [(2, 1e-3), (2, 1e-4), (3, 1e-3)])
def test_two_clones_keep_their_laws_through_remeshes_and_a_merge(dim, tolerance):
    formula = "min(hypot(x - 0.6, 0.8*y, z), hypot(x + 0.6, y, z)) - 0.5"
    formula = formula if dim == 3 else formula.replace(", z", "")
    shape = td.read_shape(formula=formula, bounds=[[-1.3, 1.3], [-0.8, 0.8], [-0.8, 0.8]][:dim])
    numerics = td.Numerics(tolerance=tolerance, topology="continue")
    simulation = td.Simulation(clones("step(y - 0.3*x)", 1, 0.3, 0.5), shape, numerics)
    first, errors = simulation.state.measures, []
    for t in np.linspace(0.25, 1.25, 5):
        simulation.remesh()
        now = advance(simulation, t)
        errors += [now[n] / first[n] / math.exp(k * t) - 1 for n, k in (("one", 1), ("other", 0.3))]
        assert raw(simulation, "s").min() > -1e-6 and raw(simulation, "s").max() < 1 + 1e-6
    assert np.abs(errors).max() < 3e-3
    assert [event["kind"] for event in simulation.events] == ["merge"]


def test_a_remesh_keeps_a_total_and_a_sharp_clone_starts_with_its_own():
    simulation = td.Simulation(clones("step(x - 0.35)"), ELLIPSE, td.Numerics(tolerance=1e-2))
    first = simulation.state.measures
    assert first["mean_s"] == pytest.approx(1 / 3 - 3**0.5 / 4 / math.pi, rel=1e-3)
    simulation.remesh()
    assert simulation.state.measures["mean_s"] == pytest.approx(first["mean_s"], rel=1e-10)


@pytest.mark.parametrize(("width", "tolerance"), [(0.05, 1e-2), (0.1, 1e-3)])
def test_a_narrow_clone_starts_with_its_peak_or_a_note(width, tolerance):
    model = clones(f"exp(-((x - 0.4)^2 + y^2)/{width}^2)")
    simulation = td.Simulation(model, td.Ball(1.0, dim=2), td.Numerics(tolerance=tolerance))
    assert simulation.state.measures["one"] == pytest.approx(math.pi * width**2, rel=tolerance)
    peak, notes = raw(simulation, "s").max(), "".join(simulation.notes)
    assert (peak < 0.9) == (width == 0.05) == ("species.s.initial has a spot" in notes)


@pytest.mark.slow
@pytest.mark.parametrize("third", ["(1 - s - p)", "q"])
def test_three_clones_stay_shares(third):
    species = {"s": cells("s", "step(x - 0.2)"), "p": cells("-0.3*p", "step(0.2 - x)*step(y)")}
    if third == "q":
        species["q"] = cells("0.4*q", "1 - step(x - 0.2) - step(0.2 - x)*step(y)")
    variables = {"rest": Variable(integral=third)}
    model = td.Model(10, 2, 0, 0, f"s - 0.3*p + 0.4*{third}", species=species, variables=variables)
    simulation = td.Simulation(model, ELLIPSE, td.Numerics(tolerance=1e-3))
    first = simulation.state.measures["rest"]
    assert advance(simulation, 1)["rest"] == pytest.approx(first * math.exp(0.4), rel=3e-3)
    shares = np.array([raw(simulation, name) for name in species])
    assert shares.min() > -1e-3 and shares.sum(axis=0).max() < 1 + 2e-3
    assert third != "q" or shares.sum(axis=0).min() > 1 - 2e-3


@pytest.mark.parametrize(("shape", "tolerance"), SHAPES)
@pytest.mark.parametrize("profile", ["1 + step(y - x)", "1.5 + sin(3*x + 2*y)/2"])
def test_a_label_keeps_its_range(shape, tolerance, profile):
    model = td.Model(10, 5, 0, 0, 0.5, species={"label": cells("0.5*label", profile)})
    label = raw(finished(model, 1, shape, tolerance=tolerance), "label")
    assert 0.95 < np.ptp(label) < 1.02 and label.min() > 0.99


def test_a_label_in_a_ball_is_its_first_profile_stretched():
    model = td.Model(10, 50, 0, 0, 1.0, species={"label": cells("label", "cos(2*x)*y")})
    frame = finished(model, 1).state.frame()
    x, y = frame.mesh.points.T * math.exp(-0.5)
    assert frame.bulk["label"] == pytest.approx(np.cos(2 * x) * y, abs=2e-3)


@pytest.mark.parametrize(("shape", "tolerance"), SHAPES)
@pytest.mark.parametrize("mu", [0, 1])
def test_old_cells_die_out_exactly(shape, tolerance, mu):
    model = td.Model(10, 1, 1.5, mu, species={"old": cells("-old", 1, boundary=0)})
    simulation = td.Simulation(model, shape, td.Numerics(tolerance=tolerance))
    first, last = simulation.state.measures["volume"], advance(simulation, 1)
    assert last["mean_old"] * last["volume"] == pytest.approx(first / math.e, rel=3e-3)
    assert simulation.warnings() == []


def test_cells_born_in_the_rim_are_like_their_neighbours():
    model = td.Model(10, 50, 1, 0, 0, species={"label": cells(0, "r^2*(2 - r^2)")})
    inner = 2 / 2 - 1 / 3
    mean = finished(model, 1).state.measures["mean_label"]
    assert mean == pytest.approx((inner + 3) / 4, rel=1e-3)


def test_cells_that_diffuse_are_carried_too():
    """In a disk that grows evenly, the first mode fades at D j²/R(t)²."""
    j = 1.8411837813  # the first root of the slope of J₁
    mode = f"x*(1 - ({j}*r)^2/8 + ({j}*r)^4/192 - ({j}*r)^6/9216 + ({j}*r)^8/737280)"
    species = {"c": cells("c", mode, diffusion=0.2)}
    model = td.Model(10, 50, 0, 0, 1.0, species=species, variables={"m": Variable(integral="c*x")})
    simulation = td.Simulation(model, td.Ball(1.0, 2))
    exact = simulation.state.measures["m"] * math.exp(1.5 - 0.2 * j**2 * (1 - math.exp(-1)))
    assert advance(simulation, 1)["m"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_cells_that_were_killed_to_a_trace_grow_back():
    model = td.Model(
        10, 50, 0, 0, "2*live",
        species={"live": cells("2*live", 1)},
        doses=[td.Dose(at=0, set={"live": "1e-7*live*(1 + x/2)"})],
    )  # fmt: skip
    exact = math.pi * (1 + 1e-7 * math.expm1(16))
    assert finished(model, 8).state.measures["volume"] == pytest.approx(exact, rel=1e-3)


def test_competition_across_a_sharp_edge_warns():
    """The clones never meet, so only the blur competes."""
    species = {"s": cells("s + 2*s*(1 - s)", "step(0.6 - r)")}
    model = td.Model(10, 2, 0, 0, "s", species=species)
    simulation = td.Simulation(model, td.Ball(1.0, 2), td.Numerics(mesh_size=0.1))
    advance(simulation, 0.3)
    assert "too sharply" in simulation.warnings()[0]


@pytest.mark.slow
def test_other_units_give_the_same():
    def share(L, T):
        species = {"s": cells(f"s/{T}", f"0.4 + 0.3*x/{L}", boundary=1)}
        model = td.Model(10 / L, 2 * L**2 / T, 0.5 * L / T, 0.3 * L, f"s/{T}", species=species)
        shape = td.Ellipsoid(0.7 * L, 1.3 * L)
        return finished(model, 0.5 * T, shape, tolerance=1e-3).state.measures["mean_s"]

    assert share(1e-4, 1e5) == pytest.approx(share(1, 1), rel=1e-4)


@given(st.lists(st.integers(-3, 3), min_size=2, max_size=4))
def test_the_share_of_a_simplex_beyond_a_plane(corners):
    points = np.random.default_rng(0).dirichlet(np.ones(len(corners)), 20_000)
    share = share_above_zero(np.array([corners], dtype=float))
    assert share == pytest.approx(np.mean(points @ corners >= 0), abs=0.015)


def resting(cells, end, Q=0, **keys):
    variables = {"total": Variable(integral="s")}
    model = td.Model(10, 50, Q, 0, 0, species={"s": cells}, variables=variables, **keys)
    simulation = td.Simulation(model, td.Ball(1.0, 2), td.Numerics(tolerance=1e-3))
    return advance(simulation, end), simulation.warnings()


@pytest.mark.parametrize(
    ("kill", "left"),
    [pytest.param("300*r^2", 1 / 300, marks=slow), ("5*(1 + tanh((r - 0.2)/0.05))", 0.0183464)],
)
def test_the_few_cells_that_a_kill_spares_are_counted(kill, left):
    """Nothing moves, so the cells at each place fall as exp(−kill × t)."""
    row, warnings = resting(cells(f"-{kill}*s", 1), 1)
    assert (row["total"], warnings) == (pytest.approx(math.pi * left, rel=5e-3), [])


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.01, 0.2])
def test_a_shelter_with_a_sharp_edge_loses_a_little_and_says_so(radius):
    row, warnings = resting(cells(f"-30*s*step(r - {radius})", 1), 0.6)
    assert row["total"] == pytest.approx(math.pi * radius**2, rel=0.03)
    assert "too sharply" in warnings[0]


@pytest.mark.slow
def test_a_dose_that_spares_a_small_spot_is_no_cure():
    row, _ = resting(cells(0, 1), 0.1, doses=[td.Dose(0.05, {"s": "s*step(0.05 - r)"})])
    assert row["total"] == pytest.approx(math.pi * 0.05**2, rel=1e-3)


@slow
@pytest.mark.parametrize(
    ("Q", "species", "radius"),
    [
        ("0.5*s", cells(0, 0.1, boundary=1), 1.25),
        ("-0.5*s", cells(0, "step(r - 0.9)"), 0.9),
    ],
)
def test_a_rim_that_depends_on_its_cells_is_right_or_warns(Q, species, radius):
    row, warnings = resting(species, 0.5, Q)
    assert warnings or row["volume"] == pytest.approx(math.pi * radius**2, rel=5e-3)
