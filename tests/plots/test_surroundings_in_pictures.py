"""Pictures show a run's wall, and a map behind the tumour."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from map_files import plane_map
from matplotlib.colors import to_rgb
from PIL import Image

import tumour_dolfinx as td
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.plots.colouring import Colouring
from tumour_dolfinx.plots.history import draw_history
from tumour_dolfinx.plots.layout import draw_grid
from tumour_dolfinx.plots.pictures import grid
from tumour_dolfinx.plots.style import Look
from tumour_dolfinx.plots.surroundings import WALL
from tumour_dolfinx.plots.viewer import draw_viewer
from tumour_dolfinx.settings.image import Image as Voxels
from tumour_dolfinx.settings.placed import PlacedMap


def ball(dim, wall=None):
    """Its map `w` is x."""
    mesh = td.Ball(1.0, dim).initial_mesh(td.Numerics(mesh_size=0.5)).mesh
    values = 3.0 * np.indices((3,) * dim)[0] - 3
    voxels = Voxels(values, np.full(dim, -3.0), 3 * np.eye(dim), None, None, 0.0, None, ())
    height = mesh.points[:, -1]
    fields = {"pressure": height}, {"pressure": height[mesh.boundary_nodes]}
    return Frame(0.0, mesh, *fields, maps={"w": PlacedMap(voxels, (1.0,) * dim)}, wall=wall)


def pixels(picture):
    return np.asarray(Image.open(BytesIO(picture.data)).convert("RGB")) / 255


def colour_at(picture, *point):
    image, figure = pixels(picture), picture.figure
    panel = next(axes for axes in figure.axes if axes.get_title())
    x, y = figure.transFigure.inverted().transform(panel.transData.transform(point))
    return image[round((1 - y) * len(image)), round(x * image.shape[1])]


def drawn(frame, **look):
    return draw_grid([[frame]], [["title"]], [], Look(mesh=False, **look), "shared")


def test_a_plane_picture_has_its_wall_and_map_behind_the_tumour():
    walled = drawn(ball(2, "x - 2"))  # the picture widens to take it in
    assert colour_at(walled, 2.08, 0) == pytest.approx(to_rgb(WALL), abs=0.01)
    assert colour_at(walled, 1.9, 0) == pytest.approx(1)
    mapped = drawn(ball(2), background="w")
    dark, middle, light = (colour_at(mapped, x, 1.3) for x in (-1.2, 0, 1.2))
    assert np.ptp(dark) < 0.01 and light[0] - middle[0] > 0.15 < middle[0] - dark[0]
    inside = 0, 0.535  # in the middle of a band of colour
    assert colour_at(mapped, *inside) == pytest.approx(colour_at(walled, *inside), abs=0.01)


def test_a_map_is_drawn_by_its_name_and_within_the_growth():
    frame = replace(ball(2), formulas={"growth": "2*w"})
    colouring = Colouring.of("growth + w", frame)
    assert colouring(colouring.rows("bulk")) == pytest.approx(3 * frame.mesh.points[:, 0])


def test_a_background_must_be_a_map_and_needs_a_cut():
    with pytest.raises(td.InputError, match=r"background must name one of model\.maps"):
        grid([[ball(2)]], background="white")
    with pytest.raises(td.InputError, match='Use the view "cut"'):
        grid([[ball(3)]], background="w", view="boundary")


@pytest.mark.slow
def test_outlines_and_the_viewer_trace_the_wall():
    frame = ball(3, "sqrt(y^2 + z^2) - 1.1")
    axes = td.Result({}, {}, np.zeros(1), [frame]).plot_outlines().figure.axes[0]
    face = np.array(axes.collections[-1].get_segments())
    assert np.abs(face[..., 1]) == pytest.approx(1.1, abs=1e-3) and np.ptp(face[..., 0]) > 2
    names = [one.get("name") for one in draw_viewer([ball(2, "x - 1")], [Look()])["data"]]
    assert names.count("wall") == 1


@pytest.mark.slow
def test_the_history_shows_the_contact():
    t = np.array([0.0, 1])
    history = dict.fromkeys(["t", "volume", "area", "dofs", "step"], t + 1)
    history |= {"contact_area": 2 * t, "wall_force": 3 * t}
    panels = {a.get_title("left"): a for a in draw_history(history, {"dim": 3}).figure.axes}
    ends = [
        panels[name].lines[0].get_ydata()[-1] for name in ("area of contact", "force on the wall")
    ]
    assert ends == [2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("view", ["cutaway", "cut", "boundary"])
@pytest.mark.parametrize("wall", ["-z - 1", "-y - 1", "r - 1.05"])
def test_a_solid_wall_shows_and_hides_nothing(view, wall):
    def counts(wall):
        """Of the wall's pixels and the tumour's. One far away leaves the camera as it is."""
        red, green, blue = pixels(grid([[ball(3, wall)]], view=view, cmap="autumn")).T
        return ((blue > red + 0.03) & (green > 0.6)).sum(), (red > blue + 0.25).sum()

    (none, whole), (some, seen) = counts("x - 50"), counts(wall)
    assert some > none + 500 and seen > 0.97 * whole


@pytest.mark.slow
def test_the_command_draws_a_map_whose_file_has_gone(tmp_path, capsys):
    model = td.Model(1, 1, "w", wall="y - 1.2", maps={"w": plane_map(tmp_path / "w.nii")})
    td.simulate(model, td.Ball(1.0, dim=2), end=0.01, output=tmp_path / "run")
    (tmp_path / "w.nii").unlink()
    command, sizes = ["plot", str(tmp_path / "run"), "--outlines", "--field", "w"], []
    for options in [], ["--background", "w"]:
        assert main([*command, *options]) == 0
        for name in "shapes.png", "outlines.png", "animation.gif":
            image = np.asarray(Image.open(tmp_path / "run" / "plots" / name).convert("RGB"))
            sizes.append(np.mean((np.ptp(image, axis=2) < 3) & (image[..., 0] < 240)))
    assert max(sizes[:3]) < 0.05 and min(sizes[3:]) > 0.15
    assert main([*command, "--background", "v"]) == 2
    assert "model.maps" in capsys.readouterr().err
