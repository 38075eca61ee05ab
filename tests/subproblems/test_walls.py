"""Rigid walls: against the spectral solver, exact shapes, and the balance of forces."""

import json
import math

import numpy as np
import pytest
from cases import advance, largest_error, table
from map_files import write_nifti

import tumour_dolfinx as td

WALLS = table("walls")
TOLERANCE = td.Numerics().tolerance
DISK = td.Ball(0.8, 2)


def growing(wall, growth=1.5, **keys):
    return td.Model(**{"alpha": 2, "beta": 1, "Q": 0} | keys, growth=growth, wall=wall)


def outline(frame):
    return frame.mesh.points[frame.mesh.boundary_nodes]


def followed(model, shape, end, **numerics):
    """The simulation at its end, and the history of its columns and of its depth in the wall."""
    simulation, rows = td.Simulation(model, shape, td.Numerics(**numerics)), []
    for state in simulation.steps(end):
        frame, volume = state.frame(), state.measures["volume"]
        points, dim = outline(frame), frame.mesh.dim
        nudges = 1e-6 * np.eye(dim)
        slopes = np.array([frame.wall_at(points + n) - frame.wall_at(points - n) for n in nudges])
        depths = frame.wall_at(points) * 2e-6 / np.maximum(np.linalg.norm(slopes, axis=0), 1e-30)
        radius = (volume / (math.pi if dim == 2 else 4 * math.pi / 3)) ** (1 / dim)
        rows.append(state.measures | {"depth": depths.max() / radius})
    return simulation, {name: np.array([row[name] for row in rows]) for name in rows[0]}


def assert_sound(history, tolerance=TOLERANCE):
    assert history["contact_area"].max() > 0
    assert history["depth"].max() < 0.01
    assert np.abs(history["volume_defect"]).max() < 10 * tolerance


def allowed(case):
    return max(3e-3, 2 * case["rows"][0]["uncertainty"])


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if "plates" in n else pytest.mark.slow) for n in WALLS]
)
def test_a_wall_meets_the_spectral_solver_in_few_more_steps(name):
    case = WALLS[name]
    (row,), shape = case["rows"], td.Ball(**case["shape"])
    walled, history = followed(td.Model(**case["model"]), shape, row["t"])
    free = td.Simulation(td.Model(**case["model"] | {"wall": None}), shape)
    advance(free, row["t"])
    for column in row.keys() - {"t", "uncertainty"}:
        assert history[column][-1] == pytest.approx(row[column], allowed(case), allowed(case))
    assert_sound(history)
    assert walled.step_count <= 4 * free.step_count and not walled.warnings()
    assert "contact_area" not in free.state.measures


ON_RANKS = """
import json, sys
from cases import largest_error, table

error, simulation = largest_error(table("walls")[sys.argv[1]], 1)
if simulation.comm.rank == 0:
    print(json.dumps([error, simulation.state.measures]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ranks"), [*((name, 2) for name in WALLS), (next(iter(WALLS)), 5)]
)
def test_a_wall_is_the_same_on_several_ranks(python, name, ranks):
    error, measures = json.loads(python(ON_RANKS, name, ranks=ranks, timeout=900).stdout)
    alone = largest_error(WALLS[name], 1)[1].state.measures
    assert error < allowed(WALLS[name])
    for column, share in {"area": 3 * TOLERANCE, "contact_area": 0.03, "wall_force": 0.01}.items():
        assert measures[column] == pytest.approx(alone[column], share)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_tense_tumour_in_a_duct_is_a_cylinder_with_two_hemispheres(dim):
    model = growing("hypot(y, z) - 1" if dim == 3 else "abs(y) - 1", 1, alpha=2, beta=400)
    simulation, history = followed(model, td.Ball(0.9, dim), 1.2)
    section, caps = (2, math.pi) if dim == 2 else (math.pi, 4 * math.pi / 3)
    length = (caps * 0.9**dim * math.exp(1.2) - caps) / section
    points = outline(simulation.state.frame())
    points[:, 0] = np.maximum(np.abs(points[:, 0]) - length / 2, 0)
    assert np.abs(np.linalg.norm(points, axis=1) - 1).max() < 0.01

    # The wall bears the jump in the curvature, which is 1 in either dimension.
    contact = (2 if dim == 2 else 2 * math.pi) * length
    assert history["contact_area"][-1] == pytest.approx(contact, 0.03)
    assert history["wall_force"][-1] == pytest.approx(200 * contact, 0.03)
    assert_sound(history)


@pytest.mark.slow
def test_a_tumour_leaves_a_wall_with_all_its_volume():
    history = followed(growing("abs(y) - 0.9", "1.5*cos(2*t)"), DISK, 2.5)[1]
    volume = math.pi * 0.8**2 * math.exp(0.75 * math.sin(5))
    assert_sound(history)
    assert history["contact_area"][-1] == history["wall_force"][-1] == 0
    assert history["volume"][-1] == pytest.approx(volume, 10 * TOLERANCE)


@pytest.mark.slow
def test_a_tumour_at_rest_in_a_box_takes_long_steps():
    """The pressure settles at 2, so the corners are arcs of radius β/(2 α)."""
    model = growing("max(abs(x), abs(y)) - 1", "2 - pressure")
    history = followed(model, DISK, 1000)[1]
    assert history["volume"][-1] == pytest.approx(4 - (4 - math.pi) / 16, 3e-3)
    assert history["contact_area"][-1] == pytest.approx(6, 0.02)
    assert history["wall_force"][-1] == pytest.approx(2 * 6, 0.01)
    assert history["step"][history["t"] > 10].min() > 1  # while growing, it doubled in 0.7


@pytest.mark.slow
def test_a_wall_is_the_same_however_thin_and_however_written():
    wall = followed(growing("-y - 0.9", alpha=4), DISK, 1)[1]
    thin = followed(growing("0.01 - abs(y + 0.91)", alpha=4), DISK, 1)[1]
    scaled = followed(growing("tanh(-3*y - 2.7)*(5 + x)", alpha=4), DISK, 1)[1]
    for other in (thin, scaled):
        assert other["centroid_y"][-1] == pytest.approx(wall["centroid_y"][-1], abs=1e-3)
        assert other["contact_area"][-1] == pytest.approx(wall["contact_area"][-1], 0.02)


@pytest.mark.parametrize(
    ("growth", "wall", "room"),
    [
        (1.5, "r - 1", math.pi),
        pytest.param(1.5, "max(abs(x), abs(y)) - 1", 4, marks=pytest.mark.slow),
        pytest.param(
            "1 + exp(-pressure)", "hypot(x/1.2, y) - 1", 1.2 * math.pi, marks=pytest.mark.slow
        ),
    ],
)
def test_a_tumour_that_fills_its_wall_stops_by_name(growth, wall, room):
    with pytest.warns(UserWarning, match="confined"):
        result = td.simulate(growing(wall, growth), td.Ball(0.9, 2), end=5)
    assert result.status == "confined" and "model.wall" in result.summary["reason"]
    assert result.history["volume"][-1] == pytest.approx(room, 0.005 if growth == 1.5 else 0.025)


@pytest.mark.slow
def test_a_tumour_closes_round_an_obstacle():
    model = growing("0.3 - hypot(x - 1.2, y)", beta=0.1)
    simulation, history = followed(model, DISK, 1.5, topology="continue")
    assert_sound(history)
    assert history["cavities"][-1] == 1 and [e["kind"] for e in simulation.events] == ["merge"]
    assert history["contact_area"][-1] == pytest.approx(2 * math.pi * 0.3, 0.05)


@pytest.mark.slow
def test_a_needle_that_is_finer_than_the_mesh_is_not_passed():
    needle = np.array([1.2, 0.03])
    simulation = td.Simulation(growing("0.01 - hypot(x - 1.2, y - 0.03)"), DISK)
    measures = advance(simulation, 0.7)  # by when the free disk has a radius of 1.35
    nearest = np.linalg.norm(outline(simulation.state.frame()) - needle, axis=1).min()
    assert nearest == pytest.approx(0.01, abs=0.005) and measures["wall_force"] > 0.1


@pytest.mark.slow
def test_a_brief_push_by_a_moving_wall_is_not_stepped_over():
    model = growing("-y - 1.5 + 1.1*exp(-((t - 4.37)/0.1)^2)", growth=0)
    history = followed(model, DISK, 10)[1]
    assert 0.1 < history["centroid_y"][-1] < 0.4  # a rigid disk would have moved by 0.4
    assert_sound(history)


@pytest.mark.slow
@pytest.mark.parametrize("slant", [-0.68, 0, 0.6])
def test_a_tumour_folds_over_a_sharp_edge_in_few_steps(slant):
    model = growing(f"min(x - 0.9, y - 0.06 + {slant}*(x - 1))", beta=0.3)
    simulation, history = followed(model, DISK, 0.8)
    assert_sound(history)
    assert simulation.step_count < 100 and not simulation.warnings()


def drawn_wall(seed, folder):
    """Planes, wedges, ducts, wavy walls, bowls and masks, turned at random."""
    random, dim = np.random.default_rng(seed), 3 if seed % 5 in (1, 3) else 2
    axes = np.linalg.qr(random.normal(size=(dim, dim)))[0]
    a, b, *c = (
        "(" + " + ".join(f"{w:.6f}*{x}" for w, x in zip(row, "xyz"[:dim], strict=True)) + ")"
        for row in axes
    )
    gap, bend, c = random.uniform(0.85, 1.05), random.uniform(0.1, 0.3), c[0] if c else "0"
    formulas = [
        f"{a} - {gap}",
        f"max({a}, {b} - {bend}*{a}) - {gap}",
        f"hypot({a}/{1 + bend}, {c}) - {gap}",
        f"{a} - {gap} - {bend}*sin(2*{b} + 1)^2",
        f"{a} + {bend}*({b}^2 + {c}^2) - {gap}",
        f"{gap} - hypot({a} - {2 * gap}, {b}, {c})",
    ]
    if seed < 2 * len(formulas) + 2:
        return dim, formulas[seed % len(formulas)]
    count, spacing = (90, 0.08) if dim == 2 else (48, 0.14)
    local = spacing * (np.moveaxis(np.indices((count,) * dim), 0, -1) - (count - 1) / 2)
    radii, centre = np.array([1.6 + bend, 3, 3])[:dim], np.eye(dim)[0] * (1.5 + bend - gap)
    mask = np.linalg.norm((local - centre) / radii, axis=-1) < 1
    grid = axes.T @ local[(0,) * dim], spacing * axes.T
    return dim, {"file": write_nifti(folder / "wall.nii.gz", mask, *grid)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_drawn_wall_is_followed_to_the_end(seed, tmp_path):
    (dim, wall), random = drawn_wall(seed, tmp_path), np.random.default_rng(100 + seed)
    alpha, growth = 10 ** random.uniform(0, 1.5), ["1.5", "2 - 0.5*pressure", "-1"][seed % 3]
    keys = {"alpha": alpha, "beta": alpha * random.uniform(0.1, 0.5), "Q": 1.2 * (growth == "-1")}
    shape = td.Ellipsoid(*random.uniform(0.65, 0.8, dim))
    simulation, history = followed(growing(wall, growth, **keys), shape, 1.2)
    assert history["t"][-1] == 1.2 and not simulation.warnings()
    assert_sound(history)
