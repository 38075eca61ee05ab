"""Outlines from napari, Cellpose, QuPath and ImageJ, and outlines traced by hand."""

import json

import numpy as np
import pytest
import roifile
from shape_files import meshed, read, volume

import tumour_dolfinx as td

pytestmark = pytest.mark.usefixtures("in_process")

ANGLES = np.linspace(0, 2 * np.pi, 60, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
ELLIPSE, SPOT = (200, 100) + CIRCLE * (80, 50), (400, 100) + 30 * CIRCLE
UNIT = 30 * np.sin(np.pi / 30)  # the area of CIRCLE
AREA = 4000 * UNIT


def lines(pattern, points):
    return "".join(pattern.format(x=x, y=y, n=n) + "\n" for n, (x, y) in enumerate(points))


def text(path, content):
    path.write_text(content)
    return path


def feature(*loops, **properties):
    rings = [np.vstack([loop, loop[:1]]).tolist() for loop in loops]
    geometry = {"type": "Polygon", "coordinates": rings}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def cellpose(*loops):
    return "".join(",".join(f"{value:.0f}" for value in loop.flat) + "\n" for loop in loops)


NAPARI = "index,shape-type,vertex-index,axis-0,axis-1\n"
BOX = [(120, 50), (280, 50), (280, 150), (120, 150)]
ELLIPSES = {
    "napari.csv": NAPARI + lines("0,polygon,{n},{y},{x}", ELLIPSE),
    "napari ellipse.csv": NAPARI + lines("0,ellipse,{n},{y},{x}", BOX),
    "napari slice.csv": NAPARI[:-1] + ",axis-2\n" + lines("0,polygon,{n},7,{y},{x}", ELLIPSE),
    "napari points.csv": "index,axis-0,axis-1\n" + lines("{n},{y},{x}", ELLIPSE),
    "scikit-image.csv": "row,col\n" + lines("{y},{x}", ELLIPSE),
    "twice.csv": 2 * lines("{x},{y}", ELLIPSE),
    "wide.csv": lines("{n},{x},{y}" + 13 * ",0", ELLIPSE),
    "total.csv": "roi,x,y\n" + lines("1,{x},{y}", ELLIPSE) + "Total,12000,6000\n",
    "remark.csv": 'note,x,y\n"two\nlines"' + lines(",{x},{y}", ELLIPSE),
    "cellpose.txt": cellpose(ELLIPSE),
    "qupath.geojson": json.dumps(feature(ELLIPSE)),
    "list.json": json.dumps([feature(ELLIPSE), {"type": "Point", "coordinates": [0, 0]}]),
    "overshoot.csv": lines("{x},{y}", [*ELLIPSE, (281, 99), (278, 106), (276, 109)]),
    "again.csv": lines("{x},{y}", [*ELLIPSE, *ELLIPSE[:4]]),
    "spur.csv": lines("{x},{y}", [(280, 100), (283, 100), *ELLIPSE]),
    "quadrants.csv": "x,y,part\n"
    + "".join(lines(f"{{x}},{{y}},{q}", ELLIPSE[15 * q :][:15]) for q in range(4)),
}


@pytest.mark.parametrize("name", ELLIPSES)
def test_the_ellipse(tmp_path, name):
    found = read(text(tmp_path / name, ELLIPSES[name]))
    assert (found.volume, found.parts) == (pytest.approx(AREA, rel=3e-3), 1)
    assert (*found.centre, *found.extent) == pytest.approx([200, 100, 160, 100], abs=1.1)


TWO = {
    "named.csv": "roi,x,y\n" + lines("1,{x},{y}", ELLIPSE) + lines("2,{x},{y}", SPOT),
    "any column.csv": "x,y,k\n" + lines("{x},{y},1", ELLIPSE) + lines("{x},{y},2", SPOT),
    "empty line.txt": lines("{x} {y}", ELLIPSE) + "\n" + lines("{x} {y}", SPOT),
    "napari.csv": NAPARI
    + lines("1,polygon,{n},{y},{x}", ELLIPSE)
    + lines("2,path,{n},{y},{x}", SPOT),
    "cellpose.txt": cellpose(ELLIPSE, SPOT),
    "a.geojson": json.dumps({"features": [feature(ELLIPSE), feature(SPOT)]}),
}


@pytest.mark.parametrize("name", TWO)
def test_two_outlines_are_two_parts_and_a_label_takes_one(tmp_path, name):
    found = read(text(tmp_path / name, TWO[name]))
    assert (found.volume, found.parts) == (pytest.approx(4900 * UNIT, rel=3e-3), 2)
    assert read(tmp_path / name, label=2, spacing=[2, 1]).centre == pytest.approx([800, 100])


def test_classes_of_annotations_are_chosen_and_holes_are_cavities(tmp_path):
    tumour = feature(ELLIPSE, (200, 100) + 10 * CIRCLE, classification={"name": "Tumor"})
    path = text(tmp_path / "a.geojson", json.dumps([tumour, feature(SPOT, name="Stroma")]))
    with pytest.raises(td.InputError, match=r'"Tumor", "Stroma".*shape\.label'):
        td.read_shape(path)
    assert read(path, label="tumor", cavities="keep").volume == pytest.approx(3900 * UNIT)


def test_outlines_with_different_names_in_a_table(tmp_path):
    rows = "name,x,y\n" + lines("tumour,{x},{y}", ELLIPSE) + lines("stroma,{x},{y}", SPOT)
    assert "shape.label" in read(path := text(tmp_path / "a.csv", rows)).warnings
    assert read(path, label="tumour").volume == pytest.approx(AREA)


def test_overlapping_outlines_are_joined_with_a_warning(tmp_path):
    squares = [feature(np.add(BOX, shift)) for shift in (0, 50)]
    found = read(text(tmp_path / "a.geojson", json.dumps(squares)))
    assert found.volume == pytest.approx(2 * 16_000 - 110 * 50, rel=1e-5)
    assert "shape.label" in found.warnings


def test_imagej_selections(tmp_path):
    box = {"left": 120, "top": 50, "right": 280, "bottom": 150}
    kinds, spline = roifile.ROI_TYPE, roifile.ImagejRoi.frompoints(ELLIPSE[::5])
    spline.options |= roifile.ROI_OPTIONS.SPLINE_FIT
    for roi, area in [
        (roifile.ImagejRoi.frompoints(ELLIPSE), AREA),
        (spline, 4000 * np.pi),
        (roifile.ImagejRoi(roitype=kinds.OVAL, **box), 4000 * np.pi),
        (roifile.ImagejRoi(roitype=kinds.RECT, **box), 16_000),
        (roifile.ImagejRoi(roitype=kinds.RECT, rounded_rect_arc_size=60, **box), 15_227.4),
    ]:
        (tmp_path / "a.roi").write_bytes(roi.tobytes())
        found = read(tmp_path / "a.roi")
        assert (found.volume, *found.centre) == pytest.approx([area, 200, 100], rel=2e-3)


def test_a_set_of_imagej_selections(tmp_path):
    for name, slices in ("a.zip", (1, 1)), ("b.zip", (1, 2)):
        rois = [roifile.ImagejRoi.frompoints(loop) for loop in (ELLIPSE, SPOT)]
        for roi, position, title in zip(rois, slices, ("0100-0200", "0100-0400"), strict=True):
            roi.position, roi.name = position, title
        roifile.roiwrite(tmp_path / name, rois)
    assert read(tmp_path / "a.zip").parts == 2
    assert read(tmp_path / "b.zip", label="0100-0400").volume == pytest.approx(900 * UNIT, 1e-5)
    with pytest.raises(td.InputError, match="several slices"):
        td.read_shape(tmp_path / "b.zip")


@pytest.mark.parametrize("overlay", ["TEXT", "IMAGE"])
def test_a_text_or_an_image_among_imagej_selections_is_left_out(tmp_path, overlay):
    box = roifile.ImagejRoi(roitype=roifile.ROI_TYPE.RECT, right=60, bottom=20, name="0010-0030")
    box.subtype = roifile.ROI_SUBTYPE[overlay]
    roifile.roiwrite(tmp_path / "a.zip", [roifile.ImagejRoi.frompoints(ELLIPSE), box])
    found = read(tmp_path / "a.zip")
    assert (found.volume, found.parts) == (pytest.approx(AREA), 1)
    assert "1 selection without an area" in found.notes


def test_an_outline_that_touches_itself_is_meshed(tmp_path):
    points = [(0, 0), (40, 0), (40, 40), (20, 40), (25, 30), (15, 30), (20, 40), (0, 40)]
    initial, _ = meshed(td.read_shape(text(tmp_path / "a.csv", lines("{x},{y}", points))))
    assert volume(initial) == pytest.approx(1600, rel=1e-3)


def test_a_shaking_hand_leaves_no_specks(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 500)
    for seed in range(5):
        points = 40 * np.column_stack([np.cos(angles), np.sin(angles)])
        points += np.random.default_rng(seed).normal(0, 0.6, points.shape)
        found = read(text(tmp_path / "a.csv", lines("{x},{y}", points)))
        assert (found.volume, found.parts) == (pytest.approx(1600 * np.pi, rel=0.01), 1)


ROI = roifile.ImagejRoi.frompoints(ELLIPSE).tobytes()
BAD = {
    "short.geojson": (json.dumps(feature(ELLIPSE))[:900], "truncated"),
    "other.json": ('{"alpha": 1}', "no GeoJSON polygon"),
    "short.roi": (ROI[:200], "truncated"),
    "other.roi": ("x,y", "no ImageJ ROI"),
    "other.zip": ("x,y", "damaged"),
    "line.roi": (roifile.ImagejRoi(roitype=roifile.ROI_TYPE.LINE).tobytes(), "only lines"),
    "odd.txt": (cellpose(ELLIPSE)[:-4], "truncated"),
    "short.txt": (cellpose(ELLIPSE[:35]), "truncated"),
    "rows.txt": (cellpose(*ELLIPSE.T), "x in one row"),
    "times.csv": ("frame,x,y\n" + lines("1,{x},{y}", ELLIPSE) + lines("2,{x},{y}", SPOT), "times"),
    "no x.csv": ("roi,x,y\n" + lines("{n},,{y}", ELLIPSE), "lacks a column"),
    "shuffled.csv": (lines("{x},{y}", np.random.default_rng(0).permutation(ELLIPSE)), "crosses"),
}


@pytest.mark.parametrize("name", BAD)
def test_refusals(tmp_path, name):
    content, cause = BAD[name]
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(td.InputError, match=f"{name} .*{cause}"):
        td.read_shape(tmp_path / name)
