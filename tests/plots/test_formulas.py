"""Formulas as fields, contours, and the options of a picture for a paper."""

from dataclasses import replace
from functools import cache, partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

import tumour_dolfinx as td
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.plots import pictures, plane
from tumour_dolfinx.plots.cutaway import contours_of, cut_open
from tumour_dolfinx.plots.layout import grid_page
from tumour_dolfinx.plots.picture import Picture
from tumour_dolfinx.plots.pictures import grid
from tumour_dolfinx.plots.style import Look

OLD = Path(__file__).parents[1] / "data" / "format_2" / "species"


@cache
def ball(dim):
    return td.Ball(1.0, dim=dim).initial_mesh(td.Numerics(mesh_size=0.6)).mesh


def frame_of(mesh, **changes):
    """Its fields are linear, so that the cells hold them exactly."""
    x, y = mesh.points.T[:2]
    bulk = {"pressure": x + 2, "c": y}
    boundary = {name: v[mesh.boundary_nodes] for name, v in (bulk | {"curvature": x - y}).items()}
    model = {
        "parameters": {"k": 3.0},
        "variables": {"plasma": 0.5},
        "formulas": {"growth": "k*c - plasma", "Q": "k*t"},
    }
    return Frame(2.0, mesh, bulk, boundary, **model | changes)


def drawn(field, frame):
    colouring = Look(field).colouring(frame)
    if colouring.in_bulk:
        return colouring.on_cells(frame.mesh.cells, 2, 6)
    return colouring.on_cells(frame.mesh.facets, 1, 6)


def areas(flat):
    corners = flat.points[flat.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2


def pixels_of(picture):
    return np.asarray(Image.open(BytesIO(picture.data)).convert("RGB")).astype(int)


@pytest.mark.parametrize(
    ("field", "in_bulk", "expected"),
    [
        ("growth", True, lambda x, y: 3 * y - 0.5),
        ("exp(2*c)/pressure + z", True, lambda x, y: np.exp(2 * y) / (x + 2)),
        ("2*growth + t*r", True, lambda x, y: 6 * y - 1 + 2 * np.hypot(x, y)),
        ("Q", False, lambda x, y: 6 + 0 * x),
        ("curvature*outer + growth", False, lambda x, y: x + 2 * y - 0.5),
    ],
)
def test_the_drawn_values_are_the_formula_between_the_nodes_too(field, in_bulk, expected):
    flat = drawn(field, frame_of(ball(2)))
    assert flat.cells.shape[1] == 2 + in_bulk
    assert flat.values == pytest.approx(expected(*flat.points.T), abs=1e-12)


def test_the_sizes_are_the_frames():
    assert drawn("volume + 10*area", frame_of(ball(2))).values == pytest.approx(21 * np.pi, 1e-3)


def test_which_of_two_things_with_one_name_is_drawn():
    formulas = {"growth": "pressure + Q", "Q": "1"}
    frame = frame_of(ball(2), parameters={"pressure": 7, "Q": 4}, formulas=formulas)
    assert drawn("Q", frame).values == pytest.approx(4)
    assert drawn("growth", frame).values == pytest.approx(11)
    flat = drawn("pressure", frame)
    assert flat.values == pytest.approx(flat.points[:, 0] + 2)


def test_outer_is_zero_on_the_wall_of_a_cavity():
    mesh = td.Ball(1.0, dim=2).initial_mesh(td.Numerics(mesh_size=0.2)).mesh
    kept = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1), axis=1) > 0.4
    flat = drawn("outer", frame_of(CurvedMesh.tidy(mesh.points, mesh.cells[kept], 2)))
    assert np.ptp(flat.values) == pytest.approx(1)
    assert flat.values == pytest.approx(1.0 * (np.linalg.norm(flat.points, axis=1) > 0.9))


@pytest.mark.parametrize("field", ["step(0.3 - c)", "floor(3*r)", "0*sqrt(c - 0.3)"])
def test_a_jump_has_a_clean_edge(field):
    """Unsplit, the triangles that it crosses would cover 2% of the disc or more."""
    frame = frame_of(ball(2))
    flat = drawn(field, frame)
    is_mixed = np.ptp(np.nan_to_num(flat.values, nan=-1)[flat.cells], axis=1) > 0
    assert 0 < areas(flat)[is_mixed].sum() < 0.004
    assert areas(flat).min() > -1e-15
    assert areas(flat).sum() == pytest.approx(areas(drawn("c", frame)).sum(), rel=1e-12)


def test_a_species_that_dips_below_zero_between_nodes_has_a_root():
    frame = frame_of(ball(2))
    frame.bulk["c"] = np.maximum(frame.bulk["c"], 0)
    frame.boundary["c"] = np.maximum(frame.boundary["c"], 0)
    assert drawn("c", frame).values.min() < -1e-3
    assert np.isfinite(drawn("sqrt(c)", frame).values).all()


def test_a_formula_and_its_contours_in_3d():
    body = cut_open(frame_of(ball(3)), Look("growth^2 + z", "cut"), 10_000)
    _, y, z = body.cuts[0].points.T
    assert body.cuts[0]["values"] == pytest.approx((3 * y - 0.5) ** 2 + z, abs=1e-12)
    (cut,) = cut_open(frame_of(ball(3)), Look("step(0.5 - r)", "cut"), 10_000).cuts
    assert cut.integrate_data()["values"] == pytest.approx(np.pi / 4, rel=0.01)
    line = contours_of(cut, [0.5])
    assert np.linalg.norm(line.points, axis=1) == pytest.approx(0.5, abs=2e-3)
    whole = cut_open(frame_of(ball(3)), Look("z", "boundary"), 10_000).boundary
    ring = contours_of(whole, [0.6])
    assert ring.compute_cell_sizes()["Length"].sum() == pytest.approx(2 * np.pi * 0.8, rel=5e-3)
    held = cut_open(frame_of(ball(3)), Look("pressure - x", "boundary"), 1000).boundary
    assert contours_of(held, [2]).n_cells == 0


def test_contours_lie_at_their_levels_and_are_marked_on_the_bar():
    look = Look("r", contours=[0.73, 0.33, 5], mesh=False)
    _, panel, bar = grid_page([[frame_of(ball(2))]], [[""]], [], look, "shared").figure.axes
    radii = np.linalg.norm(panel.collections[-1].get_segments(), axis=2)
    assert set(radii.round(2).ravel()) == {0.33, 0.73}
    assert [ends[0, 1] for ends in bar.collections[-1].get_segments()] == [0.33, 0.73]
    assert {0.33, 0.73} <= set(bar.get_yticks())
    axes = Figure().add_subplot()
    plane.draw(axes, frame_of(ball(2)), Look("x + 0*Q", contours=0.6), (-1, 1))
    dots = np.array(sorted(axes.collections[-1].get_offsets().tolist(), key=lambda dot: dot[1]))
    assert dots == pytest.approx(np.array([[0.6, -0.8], [0.6, 0.8]]), abs=2e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_mesh_the_colour_map_and_the_contours_show_in_the_pixels(dim):
    def middle(**options):
        pixels = pixels_of(grid([[frame_of(ball(dim))]], view="boundary", field="x", **options))
        return pixels[220:420, 180:380]

    bare = middle(mesh=False, cmap="winter")  # it has no red
    assert bare[..., 0].max() < 40
    assert np.abs(np.diff(bare, axis=0)).max() < 12
    assert np.abs(np.diff(middle(cmap="winter"), axis=0)).max() > 12
    assert (middle(mesh=False, cmap="winter", contours=[0.2])[..., 0] > 150).any(axis=1).all()


def test_a_colour_map_that_a_script_registers_reaches_the_renderer():
    colormaps.register(colormaps["winter"], name="mine")
    try:
        assert pixels_of(grid([[frame_of(ball(2))]], cmap="mine", mesh=False))[320, 280, 0] == 0
    finally:
        colormaps.unregister("mine")


def test_a_frame_that_lacks_a_name_is_blank_and_sets_no_colours():
    late = frame_of(ball(2))
    frames = [replace(late, variables={}), late]
    Look("growth").require_in(frames)
    assert np.isnan(drawn("growth", frames[0]).values).all()
    assert Look("growth").limits(frames) == pytest.approx((-3.5, 2.5), abs=0.1)
    with pytest.raises(td.InputError, match="needs plasma"):
        Look("growth").require_in(frames[:1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field": "2*plasm"}, 'Did you mean "plasma"'),
        ({"field": "qqq + www"}, "(?s)2 mistakes.*Use pressure, c,"),
        ({"field": "c > 1"}, "Write a switch with step"),
        ({"field": "Q"}, "Python function"),
        ({"field": 3}, "must be a name or a formula"),
        ({"cmap": "virids"}, 'Did you mean "viridis"'),
        ({"contours": "0.1", "mesh": "no"}, "(?s)2 mistakes.*true or false.*must be a number"),
        ({"contours": [np.nan]}, "finite"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(td.InputError, match=words):
        grid([[frame_of(ball(2), formulas={})]], **options)


def test_every_way_to_draw_takes_the_options(monkeypatch):
    result = replace(td.load(OLD), folder=None)
    simulation = td.Simulation(td.Model(1, 1, 1), td.Ball(1.0, dim=2), td.Numerics(mesh_size=0.6))
    looks = []
    monkeypatch.setattr(
        pictures, "elsewhere", lambda _, *given: looks.extend(given) or Picture(b"")
    )
    options = {"field": "growth*x", "contours": [0.5], "mesh": False, "cmap": "winter"}
    for draw in (result.plot, result.animate, simulation.state.plot, partial(td.compare, result)):
        draw(**options)
    assert [look for look in looks if isinstance(look, Look)] == [Look(**options)] * 4
    simulation.close()


@pytest.mark.slow
def test_the_command_writes_nothing_after_a_mistake_and_else_the_outlines(cli, tmp_path):
    mistakes = "--field", "k*cc", "--cmap", "virids", "--contours", "nan", "--outlines"
    assert "4 mistakes" in cli("plot", OLD, OLD, "-o", "out", *mistakes, status=2).stderr
    assert not (tmp_path / "out").exists()
    options = "--field", "k*c", "--contours", "1.77", "--no-mesh", "--cmap", "winter", "--outlines"
    cli("plot", OLD, "-o", "out", *options, "--no-animation", "--format", "svg")
    shapes, outlines = ((tmp_path / f"out/{n}.svg").read_text() for n in ("shapes", "outlines"))
    assert ">k*c<" in shapes and ">1.77<" in shapes and "stroke-width: 0.25" not in shapes
    assert "stroke: #0000ff" in outlines and "stroke: #00ff80" in outlines
