"""Other programs' files, each meshed. The tests skip without them."""

import math
import warnings

import pytest
from shape_files import meshed, read, volume

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning

pytestmark = pytest.mark.slow

ELLIPSOID, DISK, ELLIPSE, THICK = 7482.5, 11_289, 12_543, {"spacing": [1, 1, 2.5]}
VOLUMES = [
    ("../overlapping_segments.seg.nrrd", {"label": "overlapping sphere"}, 1_776_760),
    ("../overlapping_segments.seg.nrrd", {"label": "right lung"}, 3_198_150),
    ("../liver_segment.dcm", {"label": "Liver"}, 70_362),
    ("../freehand.roi", {}, 2063),
    ("white_is_zero.tif", {"label": 255}, 1245),
    ("dark_one_side_on_white.png", {"label": 0}, 47_046),
    ("red_and_green.png", {"label": "#ff0000"}, DISK),
    ("tumour_in_tissue.msh", {"label": "tumour"}, 3.1416),
    ("near_integer_labels.nii.gz", {"label": [1, 2]}, ELLIPSOID),
    ("traced_spur_at_start.csv", {}, 11_342),
    ("cube.xdmf", {}, 1),
    ("oval_and_text.zip", {}, 1257),
    *(
        (name, THICK, ELLIPSOID)
        for name in ("sform_identity_qform_right.nii.gz", "no_spacing.nrrd")
    ),
    *(
        (name, {}, ELLIPSOID)
        for name in "imagej_stack.tif stack.ome.tif mask.mha mask.mgz probability.nii.gz".split()
    ),
    *((name, {}, DISK) for name in "white_frame.png pyramid.tif mask.jpg was_jpeg.png".split()),
    *((name, {}, ELLIPSE) for name in ("napari_shapes.csv", "cellpose_outlines.txt")),
    *((name, {}, ELLIPSE) for name in ("qupath.geojson", "freehand_overshoot.csv")),
]


@pytest.mark.parametrize(("name", "keys", "expected"), VOLUMES, ids=[row[0] for row in VOLUMES])
def test_the_volume(samples, name, keys, expected):
    with warnings.catch_warnings(action="ignore", category=TumourWarning):
        shape = td.read_shape(samples / "awkward" / name, **keys)
    assert volume(meshed(shape)[0]) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("dark_one_side_on_white.png", "warnings", "shape.label"),
        ("imagej_05x2um.tif", "warnings", "shape.spacing"),
        ("sform_identity_qform_right.nii.gz", "warnings", "shape.spacing"),
        ("no_spacing.nrrd", "warnings", "shape.spacing"),
        ("tumour_in_tissue.msh", "notes", "shape.label"),
        ("imagej_one_ifd.tif", "notes", "48 x 40 x 9 voxels"),
        ("metres.step", "notes", "from m to mm"),
        ("same_ras.nii.gz", "notes", "frame: RAS"),
        ("same_lps.nrrd", "notes", "frame: LPS"),
    ],
)
def test_what_is_said(samples, name, kind, words):
    assert words in getattr(read(samples / "awkward" / name), kind)


def test_the_places_and_the_parts(samples):
    folder = samples / "awkward"
    circle = read(folder / "imagej_05x2um.tif", spacing="file")
    assert circle.extent - (0.5, 2) == pytest.approx(120, abs=0.1)  # between the pixels' centres
    assert read(folder / "no_codes.nii.gz").centre == pytest.approx([20, 24, 40])
    long = read(folder / "axis_mins.nrrd")
    assert (*long.centre, long.extent[2] / long.extent[0]) == pytest.approx([110, 112, 200, 5])
    assert read(folder / "napari_shapes.csv").centre == pytest.approx([200, 100])
    assert (read(folder / "rgb_plane.nrrd").dim, read(folder / "two_rois.csv").parts) == (2, 2)
    with pytest.raises(td.InputError, match=r"shape\.label"):
        td.read_shape(folder / "red_and_green.png")


OTHERS = {
    "awkward/imagej_05x2um.tif": {"spacing": "file"},
    **{
        f"awkward/{name}": {}
        for name in """imagej_one_ifd.tif no_codes.nii.gz axis_mins.nrrd rgb_plane.nrrd metres.step
        same_ras.nii.gz same_lps.nrrd two_rois.csv""".split()
    },
    **{
        name: {}
        for name in """ball_p2_v41_ascii.msh disk_p2_v41_ascii.msh rectangle_p2_v22_ascii.msh
        sphere_surface_p1_v22_binary.msh cube_p2_v41_binary_inverted.msh liver_tumour.vtk
        liver_genus2_binary.stl tumour_nonmanifold_binary.ply sarcoma_mask.nii.gz red_cell.stl
        lung_tumour_label.nrrd brain_tumour_label.nrrd sarcoma_two_parts.nii.gz""".split()
    },
}
CLOSED = [(f"awkward/{name}", keys) for name, keys, _ in VOLUMES] + list(OTHERS.items())


def with_radius_one(path, keys):
    shape = td.read_shape(path, **keys)
    ball = math.pi * (1 if shape.dim == 2 else 4 / 3)
    return td.read_shape(path, scale=(ball / shape.report.volume[0]) ** (1 / shape.dim), **keys)


@pytest.mark.filterwarnings("ignore::tumour_dolfinx.errors.TumourWarning")
@pytest.mark.parametrize(("name", "keys"), CLOSED, ids=[name for name, _ in CLOSED])
def test_a_run_from_it_reaches_its_end(samples, name, keys):
    numerics = td.Numerics(tolerance=1e-3, topology="continue")
    shape = with_radius_one(samples / name, keys)
    result = td.simulate(td.Model(1, 0.5, 1), shape, numerics, end=0.3)
    assert result.status == "finished", result.message
    assert result.summary["indicators"]["volume_defect"] < 5e-3
