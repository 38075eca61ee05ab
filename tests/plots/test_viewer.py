"""The notebook's viewer, worked with the mouse in Chromium. Screenshots go to `tmp_path`."""

import json
from base64 import b64decode
from dataclasses import replace
from importlib.resources import files
from io import BytesIO

import numpy as np
import pytest
from browser import chromium
from matplotlib.colors import to_rgb
from PIL import Image

import tumour_dolfinx as td
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.plots.display import frames_bundle
from tumour_dolfinx.plots.style import PLAIN, Look, colour_map
from tumour_dolfinx.plots.viewer import draw_viewer

pytest.importorskip("plotly")

VIEWER = "application/vnd.plotly.v1+json"
TIMES = 0, 1, 2
# They are linear, so that the cells hold them exactly. A branch added `late` at t = 1.
BULK = {"pressure": lambda x, y, t: x + t, "c": lambda x, y, t: 10 + y - t}
BOUNDARY = {"w": lambda x, y, t: 20 + x - y + t, "late": lambda x, y, t: 30 + x + y + t}
FIELDS = BULK | BOUNDARY

PAGE = """<!doctype html><meta charset="utf-8"><script src="{library}"></script>
<div id="view"></div><script>
const figure = {figure};
var busy = true;
Plotly.react(view, figure.data, figure.layout, figure.config)
  .then(() => Plotly.addFrames(view, figure.frames))
  .then(() => {{ busy = false; view.on("plotly_animated", () => busy = false); }});
</script>"""
# These are the traces that the WebGL scene holds, and not those that it was asked for.
DRAWN = """view._fullData.map(({uid}) => view._fullLayout.scene._scene.traces[uid]?.data)
  .filter(trace => trace?.x.length).map(trace => {
    const owner = trace.line ?? trace, values = trace.intensity ?? owner.color;
    const coloured = owner.coloraxis == "coloraxis" && typeof values != "string";
    return {type: trace.type, x: [...trace.x], y: [...trace.y], values: coloured && [...values]};
  })"""


def frame_at(t, dim):
    """Each has a mesh of its own, as after a remesh."""
    mesh = td.Ball(1.0, dim=dim).initial_mesh(td.Numerics(mesh_size=0.6 - 0.1 * t)).mesh
    mesh = CurvedMesh((1 + t / 4) * mesh.points, mesh.cells, mesh.degree)
    values = {name: field(*mesh.points.T[:2], t) for name, field in FIELDS.items()}
    boundary = {n: v[mesh.boundary_nodes] for n, v in values.items() if t or n != "late"}
    return Frame(t, mesh, {name: values[name] for name in BULK}, boundary)


class Viewer:
    def __init__(self, page, figure, folder):
        library = (files("plotly") / "package_data" / "plotly.min.js").as_uri()
        (folder / "view.html").write_text(PAGE.format(library=library, figure=json.dumps(figure)))
        page.open((folder / "view.html").as_uri())
        page.wait_for("busy === false")
        self.page = page

    def slide_to(self, t):
        self._use("document.querySelector('.slider-rail-touch-rect')", 0.02 + 0.96 * t / TIMES[-1])

    def pick(self, field):
        self.page.click("document.querySelector('.updatemenu-header')")
        buttons = "[...document.querySelectorAll('.updatemenu-dropdown-button')]"
        self.page.wait_for(f"{buttons}.length")
        self._use(f"{buttons}.find(button => button.textContent == '{field}')")
        self.page.wait_for(f"!{buttons}.length")

    def text(self, selector):
        return self.page.run(f"document.querySelector('{selector}')?.textContent")

    def limits(self):
        return self.page.run("['cmin', 'cmax'].map(end => view._fullLayout.coloraxis[end])")

    def _use(self, control, along=0.5):
        self.page.run("busy = true")
        self.page.click(control, along)
        self.page.wait_for("!busy")


def assert_shows(viewer, field, t, dim):
    assert viewer.text(".slider-label") == f"t = {t}"
    assert viewer.text(".updatemenu-header .updatemenu-item-text") == field
    traces = viewer.page.run(DRAWN)
    assert np.nanmax(np.array(traces[0]["y"], float)) == pytest.approx(1 + t / 4, abs=0.02)
    # In the plane they are the inside and the rim. In space: the boundary, the cuts and their rims.
    expected = [field in BULK, field in BOUNDARY] if dim == 2 else [True, field in BULK, False]
    if (field, t) == ("late", 0):
        expected = [False] * dim
    assert [bool(trace["values"]) for trace in traces] == expected
    for trace in (trace for trace in traces if trace["values"]):
        x, y, values = (np.array(trace[key], float) for key in ("x", "y", "values"))
        drawn = np.isfinite(x)
        assert values[drawn] == pytest.approx(FIELDS[field](x, y, t)[drawn], abs=1e-4)
        low, high = viewer.limits()
        assert low - 0.1 < values[drawn].min() < values[drawn].max() < high + 0.1 < low + 8
        assert viewer.text(".cbtitle").split()[0] == field


def assert_middle_is_coloured_as(viewer, field, t, screenshot):
    """In the plane no light changes the colours."""
    box = viewer.page.run("document.querySelector('#scene').getBoundingClientRect().toJSON()")
    place = box["x"] + box["width"] / 2, box["y"] + 0.45 * box["height"]
    expected = to_rgb(PLAIN)
    if field in BULK:
        low, high = viewer.limits()
        expected = colour_map()((BULK[field](0, 0, t) - low) / (high - low))[:3]
    pixel = Image.open(screenshot).convert("RGB").getpixel(place)
    assert np.array(pixel) / 255 == pytest.approx(expected, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_the_values_are_the_frames_own_and_the_time_stays(dim, tmp_path):
    with chromium(tmp_path / "profile") as page:
        figure = frames_bundle(lambda: [frame_at(t, dim) for t in TIMES])[VIEWER]
        viewer, field, t = Viewer(page, figure, tmp_path), "pressure", TIMES[-1]
        assert_shows(viewer, field, t, dim)
        # JupyterLab stores such a picture, and a reopened notebook shows it.
        stored = page.run("Plotly.toImage(view, {format: 'png', width: 900, height: 540})")
        pixels = np.asarray(Image.open(BytesIO(b64decode(stored.split(",")[1]))).convert("RGB"))
        assert (np.ptp(pixels[:, 800:], axis=2) > 60).any(axis=1).sum() > 200  # the colour bar
        for number, move in enumerate([1, "w", 0, "c", 2, "late", 0, 1, "pressure", "w", 2]):
            if isinstance(move, str):
                viewer.pick(field := move)
            else:
                viewer.slide_to(t := move)
            page.screenshot(screenshot := tmp_path / f"{number:02}_{field}_at_{t}.png")
            assert_shows(viewer, field, t, dim)
            if dim == 2:
                assert_middle_is_coloured_as(viewer, field, t, screenshot)


@pytest.mark.slow
def test_a_model_without_species_has_a_menu():
    result = td.simulate(td.Model(1, 1, 1), td.Ball(1.0, dim=2), end=0.1, save_every=0.1)
    (menu,) = result._repr_mimebundle_()[VIEWER]["layout"]["updatemenus"]
    labels = [button["label"] for button in menu["buttons"]]
    assert labels == ["pressure", "velocity", "curvature", "normal_speed"]


def test_close_times_have_labels_of_their_own():
    frame = frame_at(0, 2)
    figure = draw_viewer([replace(frame, t=t) for t in (1000, 1000.2)], [Look()])
    assert [step["label"] for step in figure["layout"]["sliders"][0]["steps"]] == ["1000", "1000.2"]
