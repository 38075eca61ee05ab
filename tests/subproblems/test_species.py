"""Growth laws and species, against independent solvers and solutions in closed form."""

import json
import math

import numpy as np
import pytest
from cases import advance, largest_error, on_two_ranks, table
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import ive, jn_zeros

import tumour_dolfinx as td
from tumour_dolfinx import Species
from tumour_dolfinx.verification.norms import Quadrature

TABLES = {name: table(name) for name in ("nutrient", "species")}
QUICK = ["plane", "spheroid fed through its surface", "a boundary faster than diffusion"]
DISK = td.Ball(1.0, 2)
slow = pytest.mark.slow


def resting(**species):
    """The unit disk keeps its shape in this model."""
    return td.Model(1, 1, 0.5, species=species)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        pytest.param(kind, name, marks=[slow] * (name not in QUICK))
        for kind, cases in TABLES.items()
        for name in cases
    ],
)
def test_reference_cases(kind, name):
    error, simulation = largest_error(TABLES[kind][name])
    assert error < 3e-4
    assert simulation.warnings() == []


@slow
@pytest.mark.parametrize("kind", TABLES)
def test_reference_cases_on_two_ranks(python, kind):
    assert on_two_ranks(python, kind, list(TABLES[kind]), 1e-4)[0] < 3e-4


def nutrient_rates(dim, R, degree, alpha, beta, mu, G, A):
    """The ball's speed, and the growth rate of a harmonic on it, for Δc = c and c = 1 on Γ."""
    c0, cl = (ive(k + dim / 2, R) / ive(k + dim / 2 - 1, R) for k in (0, degree))
    speed, eigenvalue = G * (c0 - A * R / dim), degree * (degree + dim - 2)
    feed = G * (1 - A - c0 * cl) - (degree + dim - 1) * speed / R
    spread, tension = degree / R + mu * eigenvalue / R**2, beta * (eigenvalue - dim + 1) / R**2
    return speed, (alpha * feed - tension * spread) / (alpha + spread)


def amplitude(frame, degree):
    """Of the harmonic about the last axis in 3D, and of cos lφ in the plane."""
    x, boundary = frame.mesh.points, Quadrature.on_boundary(frame.mesh)
    r = np.linalg.norm(x, axis=1) + 1e-300
    if frame.mesh.dim == 2:
        harmonic = np.cos(degree * np.arctan2(x[:, 1], x[:, 0]))
    else:
        harmonic = np.polynomial.Legendre.basis(degree)(x[:, 2] / r)
    return boundary.mean((r - boundary.mean(r)) * harmonic) / boundary.mean(harmonic**2)


@pytest.mark.parametrize(
    ("dim", "degree", "beta", "mu", "A"),
    [
        (2, 3, 0.2, 0, 0.7),
        (2, 4, 8.0, 0.3, 0.7),
        pytest.param(3, 3, 0.2, 0, 1.0, marks=slow),  # with A = 0.7 it neither grows nor fades
        pytest.param(3, 4, 8.0, 0.3, 0.7, marks=slow),
    ],
)
def test_ripples_with_a_nutrient(dim, degree, beta, mu, A):
    nutrient = Species(1, "-c", boundary=1, steady=True)
    model = td.Model(10, beta, 0, mu, "G*(c - A)", {"G": 5, "A": A}, {"c": nutrient})
    shape = td.PerturbedBall(2.0, [(degree, 0.02)], dim)
    result = td.simulate(model, shape, td.Numerics(tolerance=3e-5), end=0.3)

    def rates(t, y):
        return nutrient_rates(dim, y[0], degree, 10, beta, mu, 5, A)

    exact = solve_ivp(rates, (0, 0.3), [2.0, 0.0], rtol=1e-10).y[1, -1]
    first, last = (amplitude(result.frames[i], degree) for i in (0, -1))
    assert math.log(last / first) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("radii", "degree"),
    [
        ((0.7, 1), 2),
        pytest.param((0.7, 1), 3, marks=slow),
        pytest.param((0.7, 1, 0.8), 2, marks=slow),
    ],
)
def test_a_wave_stays_in_place_as_the_mesh_moves_and_is_replaced(radii, degree):
    wave = "2 + exp(-0.45*t)*cos(1.5*x)"
    model = td.Model(
        1, 0.5, "1.5 + 0.5*y", species={"c": Species(0.2, boundary=wave, initial=wave)}
    )
    simulation = td.Simulation(model, td.Ellipsoid(*radii), td.Numerics(degree=degree))
    for end in np.linspace(0.1, 0.6, 6):
        advance(simulation, end)
        simulation.remesh()
    advance(simulation, 0.7)
    frame = simulation.state.frame()
    error = frame.bulk["c"] - 2 - math.exp(-0.45 * 0.7) * np.cos(1.5 * frame.mesh.points[:, 0])
    assert simulation.remeshes >= 6
    assert np.sqrt(np.mean(error**2)) < 1e-3
    assert abs(Quadrature.in_bulk(frame.mesh).mean(error)) < 3e-4


@pytest.mark.parametrize("diffusion", [0, 0.3])
def test_a_boundary_species_is_conserved(diffusion):
    model = td.Model(
        1, 0.3, "1.5 + 0.5*x", species={"w": Species(diffusion, on="boundary", initial="2 + y")}
    )
    simulation = td.Simulation(model, td.Ellipsoid(0.6, 1))
    totals = [simulation.state.measures]
    for end in (0.4, 0.8):
        totals.append(advance(simulation, end))
        simulation.remesh()
    totals = [row["mean_w"] * row["area"] for row in totals]
    assert totals == pytest.approx([totals[0]] * 3, rel=3e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_harmonic_on_a_growing_ball_fades_at_its_rate(dim):
    model = td.Model(1, 1, 1.5, species={"w": Species(0.2, on="boundary", initial="x*y")})
    frame = td.simulate(model, td.Ball(1.0, dim), end=0.5).frames[-1]
    radius = td.RadialSolution(model, 1.0, dim).radius
    decay = math.exp(-0.2 * 2 * dim * quad(lambda t: radius(t) ** -2, 0, 0.5)[0])
    x, y = frame.mesh.points[frame.mesh.boundary_nodes, :2].T / radius(0.5)
    found = frame.boundary["w"] @ (x * y) / np.sum((x * y) ** 2)
    assert found == pytest.approx(decay / radius(0.5) ** (dim - 1), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("Q", ["1.5/(1 + volume/10)", "1.5/(1 + area*r/20)"])
def test_feedback_from_the_size(Q):
    volume = advance(td.Simulation(td.Model(1, 1, Q), DISK), 3)["volume"]
    assert volume == pytest.approx(8.031953, rel=3e-4)


@pytest.mark.parametrize("scheme", ["robust", "published"])
@pytest.mark.parametrize(("Q", "growth"), [(0.5, 0), (0, 0.8), (-0.2, "g"), (0, 0)])
def test_a_constant_growth(Q, growth, scheme):
    model = td.Model(1, 1, Q, growth=growth, parameters={"g": 2})
    volume = advance(td.Simulation(model, DISK, td.Numerics(scheme, 2, None, 2, 0.02)), 0.5)[
        "volume"
    ]
    rate = (2 if growth == "g" else growth) / 2
    radius = math.exp(rate / 2) + Q * (math.expm1(rate / 2) / rate if rate else 0.5)
    assert volume == pytest.approx(math.pi * radius**2, rel=1e-3)
    assert td.RadialSolution(model, 1, 2).radius(0.5) == pytest.approx(radius)


def test_the_wall_of_a_cavity_is_not_outer():
    ring = td.read_shape(lambda x: abs(np.hypot(x[0], x[1]) - 1.5) - 0.5, bounds=[(-3, 3)] * 2)
    model = td.Model(1, 1, "outer", growth=0, species={"w": Species(1, "outer", on="boundary")})
    simulation = td.Simulation(model, ring, td.Numerics(tolerance=1e-3))
    start, end = simulation.state.measures, advance(simulation, 1e-3)
    assert (end["volume"] - start["volume"]) / 1e-3 == pytest.approx(4 * math.pi, rel=0.01)
    assert end["mean_w"] / 1e-3 == pytest.approx(2 / 3, rel=0.01)


@pytest.mark.slow
def test_stiff_exchange_between_the_bulk_and_the_boundary_takes_long_steps():
    model = resting(
        a=Species(1, "1e6*(b - 2*a) - a", initial=1),
        b=Species(0.1, "1e6*(2*a - b)"),
        w=Species(0.1, "1e5*(b^2 - w)", on="boundary"),
    )
    simulation = td.Simulation(model, DISK)
    measures = advance(simulation, 1)
    a, b = expm(np.array([[-2e6 - 1, 1e6], [2e6, -1e6]])) @ [1, 0]
    assert [measures[f"mean_{name}"] for name in "abw"] == pytest.approx([a, b, b**2], rel=3e-4)
    assert simulation.step_count < 250


def uptake(t):
    """The mean in a unit disk with D = 1, a time t after its boundary has gone from 0 to 1."""
    zeros = jn_zeros(0, 200)
    return 1 - 4 * np.sum(np.exp(-(zeros**2) * t) / zeros**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("boundary", "exact"),
    [
        (1, uptake(0.5)),
        ("step(t - 0.3)", uptake(0.2)),
        ("step(t - 0.3)*step(0.301 - t)", uptake(0.2) - uptake(0.199)),
    ],
)
def test_a_boundary_value_may_jump(boundary, exact):
    simulation = td.Simulation(resting(c=Species(1, boundary=boundary)), DISK)
    assert advance(simulation, 0.5)["mean_c"] == pytest.approx(exact, rel=5e-4)
    assert simulation.warnings() == []


@pytest.mark.parametrize(
    ("key", "exact"), [pytest.param("reaction", 0.1, marks=slow), ("flux", 0.2)]
)
def test_a_brief_dose_of_a_species_is_not_stepped_over(key, exact):
    dose = Species(1, **{key: "1000*step(t - 0.77)*step(0.7701 - t)"})
    model = resting(c=dose, d=Species(1, "c"))
    measures = advance(td.Simulation(model, DISK, td.Numerics(tolerance=1e-3)), 1.5)
    assert measures["mean_c"] == pytest.approx(exact, rel=3e-3)
    assert measures["mean_d"] == pytest.approx(exact * 0.73, rel=3e-3)


@pytest.mark.slow
def test_a_brief_dose_in_the_growth_is_not_stepped_over():
    model = td.Model(1, 1, 0, growth="0.1 - 500*step(t - 0.77)*step(0.771 - t)")
    volume = advance(td.Simulation(model, DISK), 2)["volume"]
    assert volume == pytest.approx(math.pi * math.exp(0.2 - 0.5), rel=3e-4)


def test_a_thin_layer_gets_small_cells_from_the_start():
    model = resting(c=Species(1, "-900*c", boundary=1, steady=True))
    exact = 2 * ive(1, 30) / ive(0, 30) / 30
    assert td.Simulation(model, DISK).state.measures["mean_c"] == pytest.approx(exact, rel=3e-4)
    coarse = td.Simulation(model, DISK, td.Numerics(mesh_size=0.2))
    advance(coarse, 0.5)
    assert any("too sharply for the mesh" in sentence for sentence in coarse.warnings())


@pytest.mark.slow
def test_fine_detail_in_the_growth_is_resolved():
    model = td.Model(1, 10, 0, growth="step(r - 0.6) - 0.5 + cos(30*r)")

    def speed(t, R):
        inside = quad(lambda r: r * math.cos(30 * r), 0, R[0], limit=200)[0]
        return ((R**2 - 0.36) / 2 - R**2 / 4 + inside) / R

    radius = solve_ivp(speed, (0, 0.5), [1.0], rtol=1e-9).y[0, -1]
    volume = advance(td.Simulation(model, DISK, td.Numerics(tolerance=1e-3)), 0.5)["volume"]
    assert volume == pytest.approx(math.pi * radius**2, rel=3e-3)


def scaled(L, T, dim):
    """One case with every kind of term, in other units."""
    model = td.Model(
        alpha=2 / L,
        beta=0.5 * L**2 / T,
        mu=0.1 * L,
        Q="L/T*(0.8*c + 0.2*w*cos(3*x/L))",
        growth="(2*(c - 0.6) - m)/T",
        parameters={"L": L, "T": T},
        species={
            "c": Species(L**2 / T, "-c/T", flux="2*L/T*(1 - c)", steady=True),
            "m": Species(0.3 * L**2 / T, "-0.5*m/T", flux="3*L/T*(step(t/T - 0.4) - m)"),
            "w": Species(0.1 * L**2 / T, "(c - w)/T", initial="1 + 0.1*y/L", on="boundary"),
        },
    )
    shape = td.Ellipsoid(*(L * radius for radius in (0.8, 1.2, 1.0)[:dim]))
    simulation = td.Simulation(model, shape, td.Numerics(tolerance=1e-3))
    row = advance(simulation, T)
    assert simulation.warnings() == []
    sizes = [row["volume"] / L**dim, row["area"] / L ** (dim - 1)]
    return [*sizes, *(row[f"mean_{name}"] for name in "cmw")], simulation.step_count


def test_an_ellipsoid_has_one_mesh_in_any_units():
    counts = set()
    for L in (1, 250, 3e-4):
        model, shape = td.Model(2 / L, 0.5 * L**2, 1.5 * L), td.Ellipsoid(0.5 * L, 0.5 * L, L)
        counts.add(td.Simulation(model, shape, td.Numerics(tolerance=1e-3)).state.measures["dofs"])
    assert len(counts) == 1


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_units_change_nothing(dim):
    answer, steps = scaled(1, 1, dim)
    for L, T in [(250, 1e-3), (3e-4, 2e5), *[(250, 2e5), (3e-4, 1e-3)] * (dim == 3)]:
        found = scaled(L, T, dim)
        assert found[0] == pytest.approx(answer, rel=1e-3)
        assert found[1] == pytest.approx(steps, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "step"),
    [(Species(1, "drug^2", initial=1), None), (Species(1, "drug^2", initial=1), 0.01)],
)
def test_a_species_that_blows_up_stops_the_run_by_name(species, step):
    numerics = td.Numerics(tolerance=1e-3, step=step)
    simulation = td.Simulation(resting(c=Species(1), drug=species), DISK, numerics)
    with pytest.raises(td.RunStopped, match=r"species drug.* blows? up") as stop:
        advance(simulation, 2)
    assert (stop.value.status, stop.value.t) == ("diverged", pytest.approx(1, abs=0.05))


def test_a_formula_that_is_not_finite_is_named():
    simulation = td.Simulation(resting(c=Species(1, flux="sqrt(0.1 - t)")), DISK)
    with pytest.raises(td.RunStopped, match=r"model\.species\.c\.flux is not finite"):
        advance(simulation, 1)


@pytest.mark.parametrize(
    "species",
    [
        {"c": Species(1, "-0*c", steady=True)},
        {"c": Species(1, "d - c", steady=True), "d": Species(1, "c - d", steady=True)},
    ],
)
def test_a_steady_species_whose_level_is_free_is_refused(species):
    with pytest.raises(td.InputError, match=r"model\.species\.c.*no unique solution"):
        td.Simulation(resting(**species), DISK)


@pytest.mark.parametrize(
    ("reaction", "level"), [("-log(c/3)", 3), ("4 - c^2", 2), ("1 - 9*c/(0.01 + c)", 0.00125)]
)
def test_a_nonlinear_steady_species_is_found(reaction, level):
    simulation = td.Simulation(resting(c=Species(1, reaction, steady=True)), DISK)
    assert simulation.state.measures["mean_c"] == pytest.approx(level, rel=1e-5)


COMPILES = """
import os, pathlib
import tumour_dolfinx as td

def run(k, D, number):
    nutrient = td.Species(D, f"-k*c^2 + {number}*sin(k*t)", flux="k*(1 - c)", initial=1)
    model = td.Model(1, 1, "k*c", 0, f"k*c - {number}", {"k": k}, {"c": nutrient})
    td.simulate(model, td.Ball(1, 2), td.Numerics(tolerance=1e-2), end=0.01)

run(0.5, 1.0, 0.3)
import ffcx.compiler
ffcx.compiler.compile_ufl_objects = None
run(2.0, 0.7, 1.1)
"""


def test_other_parameters_compile_nothing(python):
    assert "Traceback" not in python(COMPILES).stderr


RANKS = """
import json
import tumour_dolfinx as td

species = {
    "c": td.Species(1, "-c*(1 + m)", boundary="1/(1 + 0.1*w)", steady=True),
    "m": td.Species(0.3, "c - m^2", flux="w - m + step(t - 0.03)", initial="0.5 + 0.1*x"),
    "w": td.Species(0.1, "m - w*volume", initial="1 + 0.2*y", on="boundary"),
}
model = td.Model(1, 0.5, "c + 0.2*w*outer", growth="c - m*area/5", species=species)
numerics = td.Numerics(tolerance=1e-2)
simulation = td.Simulation(model, td.Ellipsoid(0.7, 1), numerics)
rows = [state.measures for state in simulation.steps(0.05)]
simulation = td.Simulation.restore(model, numerics, simulation.snapshot())
simulation.remesh()
rows += [state.measures for state in simulation.steps(1.0, until="mean_m - 0.7")]
if simulation.comm.rank == 0:
    print(json.dumps(rows))
"""


@pytest.mark.parametrize("ranks", [2, pytest.param(5, marks=slow)])
def test_ranks_agree(python, ranks):
    serial, parallel = (json.loads(python(RANKS, ranks=count).stdout) for count in (1, ranks))
    assert serial[-1]["mean_m"] == pytest.approx(0.7)
    for row, expected in zip(parallel, serial, strict=True):
        assert row == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "column", "exact"),
    [
        (resting(c=Species(0.01, initial="exp(-((x - 0.2)^2 + y^2)/0.03^2)")), "mean_c", 0.03**2),
        (
            td.Model(1, 10, 0, growth="200*exp(-((x - 0.2)^2 + y^2)/0.02^2)"),
            "volume",
            1.04 * math.pi,
        ),
    ],
)
def test_a_spot_that_is_smaller_than_a_cell_is_found(model, column, exact):
    simulation = td.Simulation(model, DISK, td.Numerics(tolerance=1e-3))
    assert advance(simulation, 0.5)[column] == pytest.approx(exact, rel=3e-3)


@pytest.mark.slow
def test_a_sharp_patch_is_right_or_warns():
    simulation = td.Simulation(
        resting(c=Species(1, flux="step(y - 0.99)")), DISK, td.Numerics(tolerance=1e-3)
    )
    error = advance(simulation, 0.2)["mean_c"] / (0.4 * math.acos(0.99) / math.pi) - 1
    assert abs(error) < 3e-3 or "too sharply" in simulation.warnings()[0]
    assert abs(error) < 0.05


@pytest.mark.slow
def test_a_tumour_that_is_held_at_a_switch_on_its_size_stops():
    model = td.Model(1, 1, "1.5 - 1.5*step(volume - 5)")
    with pytest.raises(td.RunStopped, match=r"stalled.*model\.Q switches"):
        advance(td.Simulation(model, DISK, td.Numerics(tolerance=1e-3)), 2)
