"""What makes a mesh last, and a new one cheap. Work is counted here, and never timed."""

import math

import numpy as np
import pytest
from cases import advance

import tumour_dolfinx as td
from tumour_dolfinx.adaptivity.predicted_sizes import lasting_edges
from tumour_dolfinx.arrays import length
from tumour_dolfinx.geometry.curved_surface import CurvedSurface
from tumour_dolfinx.geometry.facets import side_lengths
from tumour_dolfinx.geometry.quality import cell_quality
from tumour_dolfinx.levels import bdf
from tumour_dolfinx.levels.history import Level, Past
from tumour_dolfinx.meshing import generate
from tumour_dolfinx.meshing.relaxation import relaxing_shift
from tumour_dolfinx.meshing.resample import resample
from tumour_dolfinx.meshing.sizing import Sizing
from tumour_dolfinx.simulation import stepper

UNSTABLE = td.Model(1, 0.1, 1.5)
TO_RADIUS_2_8 = (math.sqrt(10 * 2.8**3) - 3) / (math.sqrt(10 * 2**3) - 3)  # more ripples, from 2


def worst(mesh):
    return cell_quality(mesh.points, mesh.cells, mesh.degree).min()


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_relaxing_mends_an_inner_edge_whose_nodes_have_slid_along_it(dim, degree):
    mesh = td.Ball(1.0, dim).initial_mesh(td.Numerics(mesh_size=0.4, degree=degree)).mesh
    is_inner = ~np.isin(mesh.cells, mesh.boundary_nodes)
    cell = mesh.cells[is_inner[:, dim + 1] & ~is_inner[:, : dim + 1].all(axis=1)][0]
    end, points = cell[dim], mesh.points.copy()  # of the edge that holds the first other node
    while worst(mesh.moved(points)) > 0.1:
        points[cell[dim + 1]] += 0.005 * (points[end] - points[cell[dim + 1]])
    mended = mesh.moved(points + relaxing_shift(mesh.moved(points)))
    assert 0 < worst(mesh.moved(points)) < 0.1 < 0.2 < worst(mended)
    assert (mended.points == mesh.points)[mesh.boundary_nodes].all()


@pytest.mark.parametrize(
    ("earlier", "instability", "finer"),
    [(1.0, 0, 1), (1.1, 10, 1), (0.9, 0, 1), (0.9, 10, TO_RADIUS_2_8 / 1.35), (0.5, 10, 1.5)],
)
def test_a_mesh_is_made_finer_only_for_a_rule_that_is_closing_in(earlier, instability, finer):
    """A ball's mesh grows with it, and keeps up with every rule but that for ripples."""
    initial = td.Ball(2.0).initial_mesh(td.Numerics(mesh_size=0.3))
    now, before = (
        CurvedSurface(initial.mesh.moved(scale * initial.mesh.points), initial.normal, None)
        for scale in (1, earlier)
    )
    sizing = Sizing(0.28, 0.28, 0.6, instability, 100)
    rule = sizing.edges(now.bends, 2.0)
    assert rule / lasting_edges(now, before, 4, sizing, 1.35) == pytest.approx(finer, rel=0.02)


@pytest.mark.slow
def test_looking_ahead_saves_a_remesh_but_gives_way_to_the_cap(monkeypatch):
    def at_first_remesh(cap=10**6):
        simulation = td.Simulation(UNSTABLE, td.Ball(1.5), td.Numerics(max_unknowns=cap))
        state = next(state for state in simulation.steps(3) if state.measures["remeshes"])
        return simulation, state.measures["dofs"]

    free, dofs = at_first_remesh()
    _, capped_dofs = at_first_remesh(cap=dofs - 1)
    radius = 4.5 - 3 * math.exp(-0.5)
    assert advance(free, 1.5)["volume"] == pytest.approx(4 / 3 * math.pi * radius**3, rel=1e-4)
    monkeypatch.setattr(stepper, "_LIFE", 0)
    shortsighted, least_dofs = at_first_remesh()
    advance(shortsighted, 1.5)
    assert capped_dofs == least_dofs < dofs
    assert free.remeshes < shortsighted.remeshes


@pytest.mark.parametrize("seed", range(5))
def test_a_calm_guess_is_the_least_squares_cubic_and_amplifies_less_noise(seed):
    random = np.random.default_rng(seed)
    t, *times = 100 + 1e-3 * np.cumsum(random.uniform(0.5, 1, 6))[::-1]
    values = random.normal(size=5)
    levels = [Level(*pair) for pair in zip(times, ({"u": u} for u in values), strict=True)]
    past = Past(levels, t, 2, 1, 1)
    for degree, changes_fast in ((3, False), (4, True)):
        fit = np.polynomial.Polynomial.fit(times, values, degree)
        assert past.guess("u", changes_fast) == pytest.approx(fit(t), rel=1e-6)
    calm, exact = bdf.smoothed_extrapolation(times, t), bdf.extrapolation(times, t)
    assert np.linalg.norm(calm) < 0.6 * np.linalg.norm(exact)


@pytest.mark.parametrize("dip", [1, 0.1])
def test_starting_from_the_old_facets_gives_as_many_and_misses_no_dip(dip):
    initial = td.Ball(1.0).initial_mesh(td.Numerics(mesh_size=0.25))
    surface = CurvedSurface(initial.mesh, initial.normal, initial.curvature)
    points, facets = surface.triangulation()
    edges, middle = np.full(len(points), 0.2), surface.facets[0, 3]
    edges[middle] *= dip
    (_, usual), (corners, quick) = (
        resample(points, facets, edges, start) for start in (None, surface.facets)
    )
    assert len(quick) == pytest.approx(len(usual), rel=0.15)
    assert np.array_equal(quick, usual) == (dip < 1)
    nearest = length(corners[quick].mean(axis=1) - points[middle]).argmin()
    assert side_lengths(corners, quick)[:, nearest].mean() < 1.7 * edges[middle]


@pytest.mark.slow
@pytest.mark.parametrize("after", [0.2, 0.5])
def test_a_jump_in_the_source_is_followed_while_the_mesh_keeps_being_replaced(after):
    model = td.Model(1, 1, lambda x, t: 1.5 if t < 0.7 else after)
    simulation = td.Simulation(model, td.Ball(1.0, 2))
    for state in simulation.steps(1.2):
        if 0.5 < state.t < 0.75:
            simulation.remesh()
    radius = 2 * after + (3 - 2 * math.exp(-0.35) - 2 * after) * math.exp(-0.25)
    assert state.measures["volume"] == pytest.approx(math.pi * radius**2, rel=3e-4)


@pytest.mark.slow
def test_a_solve_that_starts_far_off_is_still_accurate(monkeypatch):
    calm, wild = (td.Simulation(UNSTABLE, td.Ellipsoid(0.7, 1, 0.8)) for _ in range(2))
    expected = next(calm.steps(1)).frame().bulk["pressure"]
    guess = Past.guess
    monkeypatch.setattr(
        Past,
        "guess",
        lambda past, name, *fast: guess(past, name, *fast) + 100 * (name == "pressure"),
    )
    assert next(wild.steps(1)).frame().bulk["pressure"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    ["x^2/4 + y^2 + z^2/2 - 1", "abs(sqrt(x^2 + y^2 + z^2) - 1.2) - 0.4"],
    ids=["solid", "hollow"],
)
@pytest.mark.parametrize("size", [{"tolerance": 3e-5}, {"mesh_size": 0.2}], ids=["graded", "even"])
def test_the_quick_ways_give_much_the_same_mesh_as_the_usual_ones(monkeypatch, formula, size):
    shape, found = td.read_shape(formula=formula, bounds=[(-2.2, 2.2)] * 3), []
    for fewest in (0, 10**9):
        monkeypatch.setattr(generate, "_WORTH_HURRYING", fewest)
        monkeypatch.setattr(generate, "_ATTEMPTS", generate._ATTEMPTS[:1])
        simulation = td.Simulation(UNSTABLE, shape, td.Numerics(**size))
        simulation.remesh()
        found.append(advance(simulation, 0.02))
    quick, usual = found
    assert quick["min_quality"] > 0.1
    assert 0 < abs(quick["dofs"] / usual["dofs"] - 1) < 0.1
    for name in ("volume", "area", "mean_boundary_pressure"):
        assert quick[name] == pytest.approx(usual[name], rel=3e-5)


@pytest.mark.slow
def test_the_cleft_needs_few_meshes():
    simulation = td.Simulation(UNSTABLE, td.Ellipsoid(0.5, 0.5, 1))
    measures = advance(simulation, 11)
    assert [measures["volume"], measures["area"]] == pytest.approx([457.2331, 351.8966], rel=3e-4)
    assert simulation.remeshes <= 4
    assert simulation.step_count + simulation.rejections <= 100
