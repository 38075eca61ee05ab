"""Pictures: what is in them, and what happens where none can be drawn."""

import sys
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from runs import run

import tumour_dolfinx as td
from tumour_dolfinx import isolation
from tumour_dolfinx.errors import InstallationError
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.plots.cutaway import cut_open
from tumour_dolfinx.plots.middle import middle_of
from tumour_dolfinx.plots.pictures import grid
from tumour_dolfinx.plots.style import Look, colour_map

OLD = Path(__file__).parents[1] / "data" / "format_1"


def ball(dim, degree=2):
    return td.Ball(1.0, dim=dim).initial_mesh(td.Numerics(degree=degree, mesh_size=0.6)).mesh


def frame_of(mesh, scale=1.0, pressure=lambda x: x.sum(axis=1)):
    mesh = CurvedMesh(scale * mesh.points, mesh.cells, mesh.degree)
    values = pressure(mesh.points)
    boundary = {"pressure": values[mesh.boundary_nodes], "curvature": values[mesh.boundary_nodes]}
    return Frame(t=scale, mesh=mesh, bulk={"pressure": values}, boundary=boundary)


def bodies(picture):
    """The picture's pixels, and its large patches of colour from left to right."""
    from skimage.measure import label, regionprops

    pixels = np.asarray(Image.open(BytesIO(picture.data)).convert("RGB")).astype(int)
    patches = regionprops(label(pixels.min(axis=2) < 235))
    patches = [patch for patch in patches if patch.axis_minor_length > 100]
    return pixels, sorted(patches, key=lambda patch: patch.centroid[1])


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(("view", "kept"), [("boundary", 1), ("cutaway", 0.75), ("cut", 0.5)])
def test_the_cut_follows_the_curved_cells(degree, view, kept):
    """Straight cells of this size would miss the areas by 4%."""
    body = cut_open(frame_of(ball(3, degree)), Look("pressure", view), triangles=40_000)
    assert body.boundary.area == pytest.approx(4 * np.pi * kept, rel=6e-3)
    assert sum(cut.area for cut in body.cuts) == pytest.approx(np.pi * (kept < 1), rel=6e-3)
    for cut in body.cuts:
        assert cut["values"] == pytest.approx(cut.points.sum(axis=1), abs=1e-12)


@pytest.mark.parametrize("shift", [(3, 3, 0), (-3, 3, 0), (3, 0, 0), (0, 3, 0)])
def test_the_cut_does_not_pass_between_two_parts(shift):
    one = ball(3)
    points = np.vstack([one.points, one.points + shift])
    two = CurvedMesh(points, np.vstack([one.cells, one.cells + len(one.points)]), 2)
    for view in ("cut", "cutaway"):
        assert sum(cut.area for cut in cut_open(frame_of(two), Look(view=view), 1000).cuts) > 0.3


@pytest.mark.parametrize("dim", [2, 3])
def test_a_grid_has_one_scale_of_lengths_and_of_colours(dim):
    mesh = ball(dim)
    frames = [frame_of(mesh, r, lambda x, r=r: np.full(len(x), r)) for r in (0.5, 1.0)]
    pixels, (small, large) = bodies(grid([frames], view="boundary"))
    assert large.area_filled / small.area_filled == pytest.approx(4, rel=0.03)
    assert large.eccentricity < 0.1
    for patch, end in ((small, 0.0), (large, 1.0)):
        colour = np.median(pixels[tuple(patch.coords.T)], axis=0)
        expected = np.array(colour_map()(end)[:3])
        assert colour / colour.max() == pytest.approx(expected / expected.max(), abs=0.06)


def test_a_cut_that_would_pass_between_two_parts_goes_through_the_larger():
    one = ball(3)
    points = np.vstack([one.points + np.array([0, 3, 0]), 0.9 * one.points])
    both = CurvedMesh(points, np.vstack([one.cells, one.cells + len(one.points)]), one.degree)
    assert middle_of(both) == pytest.approx([0, 3, 0], abs=0.01)


def test_a_vanishing_dot_does_not_take_the_colour_scale():
    frames = [frame_of(ball(2), r, lambda x, r=r: np.full(len(x), 1 / r)) for r in (1, 0.5, 1e-3)]
    assert Look().limits(frames) == (1, 2)


def test_a_picture_is_not_mirrored():
    frame = frame_of(ball(3), pressure=lambda x: x[:, 0] + x[:, 2])
    pixels, (patch,) = bodies(grid([[frame]], view="cut"))
    (row, column), reach = map(round, patch.centroid), round(patch.axis_minor_length / 4)
    green = pixels[..., 1]  # it rises along the colour map
    assert green[row, column + reach] > green[row, column - reach] + 20
    assert green[row - reach, column] > green[row + reach, column] + 20


@pytest.mark.slow
def test_the_command_draws_shapes_history_and_an_animation(cli, tmp_path):
    run(tmp_path / "out")
    assert len(cli("plot", "out").stdout.splitlines()) == 3
    assert Image.open(tmp_path / "out/plots/animation.gif").n_frames == 5
    for name in ("shapes.png", "history.png"):
        assert np.asarray(Image.open(tmp_path / "out/plots" / name)).std() > 10
    mistakes = ("out", "nowhere", "--field", "presure", "--times", "nan")
    complaint = cli("plot", *mistakes, status=2).stderr
    assert "3 mistakes" in complaint and 'Did you mean "pressure"' in complaint
    run(tmp_path / "out", end=0.01, overwrite=True)
    assert not list((tmp_path / "out/plots").iterdir())  # they showed the old run


@pytest.mark.slow
def test_results_shapes_and_states_draw_themselves(tmp_path):
    result = run(end=0.01)
    assert len(bodies(result.plot())[1]) == 2
    assert len(bodies(result.plot(times=0, field="normal_speed"))[1]) == 1
    with pytest.raises(td.InputError, match=r"ends in \.png"):
        result.plot(tmp_path / "shapes.jpg")
    shape = td.Ellipsoid(1.0, 0.5)
    (patch,) = bodies(shape.plot(tmp_path / "shape.png"))[1]
    top, left, bottom, right = patch.bbox
    assert (right - left) / (bottom - top) == pytest.approx(2, rel=0.03)
    simulation = td.Simulation(td.Model(1, 1, 1), shape)
    assert len(bodies(simulation.state.plot(tmp_path / "state.png"))[1]) == 1
    simulation.close()
    assert {path.name for path in tmp_path.iterdir()} == {"shape.png", "state.png"}


@pytest.mark.skipif(sys.platform != "linux", reason="it hides libraries as Linux finds them")
@pytest.mark.slow
def test_without_opengl_there_is_a_plain_message(monkeypatch, tmp_path):
    frame = frame_of(ball(3))
    isolation.release()
    monkeypatch.delenv("DISPLAY", raising=False)
    for name in ("EGL.so", "EGL.so.1", "OSMesa.so", "OSMesa.so.6", "OSMesa.so.8"):
        (tmp_path / f"lib{name}").touch()
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path), prepend=":")
    with pytest.raises(InstallationError, match="apt-get install libosmesa6"):
        grid([[frame]])
    assert len(bodies(grid([[frame_of(ball(2))]]))[1]) == 1  # the plane needs none
    isolation.release()


def words_in(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


@pytest.mark.parametrize(
    ("method", "words"),
    [("plot", "t = 0.1"), pytest.param("plot_history", "time step", marks=pytest.mark.slow)],
)
def test_a_still_picture_is_also_a_pdf_and_an_svg(tmp_path, method, words):
    getattr(td.load(OLD / "fixed"), method)(tmp_path / "a.PDF").save(tmp_path / "a.svg")
    assert (tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")
    assert words in words_in(tmp_path / "a.svg")


def test_runs_are_compared_on_one_scale_with_the_branch_marked(tmp_path):
    def result(growth, end, **summary):
        times = np.arange(end + 1.0)
        frames = [replace(frame_of(ball(2), 1 + growth * t), t=t) for t in times]
        history = {"t": times, "volume": np.pi * (1 + growth * times) ** 2}
        return td.Result(history, {"dim": 2, "scale": 1, **summary}, times, frames)

    runs = {"control": result(0.5, 2), "$1 drug": result(0.25, 1, branched_from={"t": 0.5})}
    picture = td.compare(runs, tmp_path / "a.svg", times=[1, 2])
    assert {"control", "$1 drug", "branch at t = 0.5"} <= set(words_in(tmp_path / "a.svg"))
    radii = sorted(p.area_filled**0.5 for p in bodies(picture)[1] if p.eccentricity < 0.1)
    assert np.divide(radii, radii[-1]) == pytest.approx([1.25 / 2, 1.5 / 2, 1], rel=0.02)
    with pytest.raises(td.InputError, match=r"(?s)2 mistakes.*not a folder.*labels"):
        td.compare(OLD / "fixed", tmp_path / "nowhere", labels=["one"])


@pytest.mark.slow
def test_the_command_compares_old_folders_and_spares_other_files(cli, tmp_path):
    command = "plot", OLD / "fixed", OLD / "adaptive", "-o", "pictures", "--format", "svg"
    for _ in range(2):
        assert cli(*command).stdout.strip() == "pictures/comparison.svg"
    path = tmp_path / "pictures/comparison.svg"
    assert {"fixed", "adaptive"} <= set(words_in(path))
    path.write_text("mine")
    assert "not a picture of ours" in cli(*command, status=2).stderr
    cli("plot", OLD / "fixed", "-o", "pictures", "--format", "pdf", "--no-animation")
    assert {path.name for path in path.parent.glob("*.pdf")} == {"shapes.pdf", "history.pdf"}
