"""Nodes that slide along with a crease must leave the shape, and all that users see, as it is."""

import json

import numpy as np
import pytest
from cases import advance
from reference.spectral import Spectral
from scipy.special import eval_legendre

import tumour_dolfinx as td
from tumour_dolfinx.arrays import length, tangential
from tumour_dolfinx.meshing.node_motion import NodeMotion
from tumour_dolfinx.stepping import schemes

CLOSING = td.Model(1, 0.02, 0.3, growth=0.2)
WAISTED = td.PerturbedBall(1, [(2, 0.5), (4, -0.25)])

ON_RANKS = """
import json
import tumour_dolfinx as td

model, shape = td.Model(1, 0.02, 0.3, growth=0.2), td.PerturbedBall(1, [(2, 0.5), (4, -0.25)])
simulation = td.Simulation(model, shape, td.Numerics(tolerance=1e-2))
*_, state = simulation.steps(0.3)
simulation.remesh()
*_, state = simulation.steps(0.4)
if simulation.comm.rank == 0:
    print(json.dumps([state.measures[key] for key in ("volume", "area")]))
"""


def slide_of(simulation):
    solution = simulation._stepper.solution
    return length(tangential(solution.level.velocity[solution.domain.trace], solution.level.normal))


@pytest.mark.parametrize(("degree", "size"), [(2, 0.3), (3, 0.5), (2, 2.0)])
def test_a_body_that_only_travels_takes_its_mesh_along(degree, size):
    initial = td.Ellipsoid(0.8, 1, 1.2).initial_mesh(td.Numerics(mesh_size=size, degree=degree))
    mesh, normal, travel = initial.mesh, initial.normal, np.array([0.6, 0, 0.8])
    motion, speed = NodeMotion(mesh), normal @ travel
    slide = motion.slide(mesh.points[mesh.boundary_nodes], normal, speed, np.ones(len(speed)))
    on_boundary = speed[:, None] * normal + slide
    velocity = motion.extension(mesh.points, on_boundary, np.zeros_like(mesh.points))
    assert length(velocity - travel).max() < 0.1


def test_the_velocity_of_the_boundary_is_normal_while_its_nodes_slide():
    simulation = td.Simulation(CLOSING, WAISTED, td.Numerics(tolerance=1e-2))
    *_, state = simulation.steps(0.05)
    fields, domain = state.frame().boundary, simulation._stepper.domain
    speed = CLOSING.normal_speed(fields["pressure"], fields["curvature"])
    assert slide_of(simulation).max() > 0.02
    assert fields["velocity"] == pytest.approx(speed[:, None] * fields["normal"], abs=1e-12)
    in_bulk = domain.bulk.nodes.scatter(state.frame().bulk["velocity"])
    assert np.array_equal(state.velocity.x.array, domain.bulk.at_dofs(in_bulk))


def test_nodes_do_not_slide_on_a_convex_tumour():
    simulation = td.Simulation(CLOSING, td.Ellipsoid(0.5, 0.7, 1), td.Numerics(tolerance=1e-2))
    advance(simulation, 0.05)
    assert slide_of(simulation).max() < 1e-12


def waisted_outline(angle):
    radius = 1 + 0.5 * eval_legendre(2, np.cos(angle)) - 0.25 * eval_legendre(4, np.cos(angle))
    return radius * np.sin(angle), radius * np.cos(angle)


@pytest.mark.parametrize(
    ("tolerance", "degree"),
    [
        (1e-3, 2),
        *(pytest.param(*one, marks=pytest.mark.slow) for one in [(1e-4, 2), (2e-5, 2), (1e-4, 3)]),
    ],
)
def test_a_sliding_waist_follows_the_spectral_solver(tolerance, degree):
    spectral = Spectral(3, 1, 0.03, 0.05, lambda p, z, t: 1 + 0.3 * z, n=80)
    (exact,) = spectral.solve(waisted_outline, [0.6])
    model = td.Model(1, 0.03, "1 + 0.3*z", mu=0.05)
    simulation = td.Simulation(model, WAISTED, td.Numerics(tolerance=tolerance, degree=degree))
    assert max(slide_of(simulation).max() for _ in simulation.steps(0.6)) > 0.2
    found = simulation.state.measures
    for key in ("volume", "area"):
        assert found[key] == pytest.approx(exact[key], rel=tolerance)
    assert found["centroid_z"] == pytest.approx(exact["centroid"], abs=tolerance)


@pytest.mark.slow
def test_species_keep_their_totals_on_a_creased_tumour():
    """The equations of species hold only if their nodes do not slide."""
    species = {
        "label": td.Species(carried=True, reaction="0.2*label", initial=1),
        "coat": td.Species(on="boundary", diffusion=0.01, initial="2 + z*z"),
    }
    model = td.Model(1, 0.02, 0, growth=0.2, species=species)
    simulation = td.Simulation(model, WAISTED, td.Numerics(tolerance=1e-3))
    start, end = simulation.state.measures, advance(simulation, 0.5)
    assert slide_of(simulation).max() < 1e-12
    assert end["mean_label"] == pytest.approx(1, abs=1e-3)
    totals = [row["mean_coat"] * row["area"] for row in (start, end)]
    assert totals[1] == pytest.approx(totals[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [2, 3])
def test_sliding_saves_remeshes_and_changes_no_result(monkeypatch, degree):
    numerics = td.Numerics(degree=degree, tolerance=1e-4 if degree == 2 else 1e-3)
    sliding = td.Simulation(CLOSING, WAISTED, numerics)
    found = advance(sliding, 1.2)
    monkeypatch.setattr(schemes, "may_slide", lambda *_: False)
    resting = td.Simulation(CLOSING, WAISTED, numerics)
    expected = advance(resting, 1.2)
    for key in ("volume", "area"):
        assert found[key] == pytest.approx(expected[key], rel=numerics.tolerance)
    assert sliding.remeshes < resting.remeshes
    assert not sliding.warnings()


@pytest.mark.slow
def test_a_resumed_run_slides_on_as_before():
    simulation = td.Simulation(CLOSING, WAISTED, td.Numerics(tolerance=1e-2))
    advance(simulation, 0.2)
    resumed = td.Simulation.restore(CLOSING, simulation.numerics, simulation.snapshot())
    assert advance(resumed, 0.4)["area"] == pytest.approx(advance(simulation, 0.4)["area"], 1e-6)


@pytest.mark.slow
def test_nodes_slide_alike_on_any_number_of_ranks(python):
    serial, parallel = (json.loads(python(ON_RANKS, ranks=ranks).stdout) for ranks in (1, 5))
    assert parallel == pytest.approx(serial, rel=1e-4)
