"""Where two files meet: half pixels, frames of reference, and the rules of other programs."""

import json
import warnings

import nibabel
import numpy as np
import pytest
import roifile
from PIL import Image
from scan_files import (
    contours_of,
    saved,
    segmentation,
    structures,
    write_scan,
    write_series,
)
from shape_files import balls, in_slicer, read, unrun, write_mask

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.fitting.request import ScanFile
from tumour_dolfinx.fitting.scans import read_scan, read_scans
from tumour_dolfinx.shapes.file_options import FileOptions
from tumour_dolfinx.shapes.placement import read_files

pytestmark = [
    pytest.mark.usefixtures("in_process"),
    pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning"),
]

ROUGH = td.Numerics(tolerance=1e-2)
DISK, CENTRE = balls((40, 50), ((20, 30), 12.1)), np.array([30, 20])
ANGLES = np.linspace(0, 2 * np.pi, 81)
RING = CENTRE + np.sqrt(DISK.sum() / np.pi) * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
BALL = balls((13, 13, 13), ((6, 6, 6), 4.2))


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def run_from(file, **keys):
    return unrun(td.read_shape(file, **keys), ROUGH, has_origin=True)


def with_origin(result, origin):
    return td.Result({}, result.summary | {"origin": origin}, np.zeros(1), result.frames)


def as_stored_without(result, key):
    origin = result.summary["origin"]
    space = dict(origin["space"])
    del space[key]
    return with_origin(result, origin | {"space": space})


@pytest.fixture(scope="module")
def disks(tmp_path_factory):
    """One disk, as a picture and as ImageJ, QuPath and napari outline it."""
    folder = tmp_path_factory.mktemp("disks")
    Image.fromarray(255 * DISK).save(folder / "a.png")
    roifile.ImagejRoi.frompoints(RING[:-1] + 0.5).tofile(folder / "a.roi")
    polygon = {"type": "Polygon", "coordinates": [(RING + 0.5).tolist()]}
    (folder / "a.geojson").write_text(json.dumps(polygon))
    np.savetxt(folder / "a.csv", RING[:, ::-1], delimiter=",", header="axis-0,axis-1", comments="")
    return folder


@pytest.mark.parametrize("spacing", [slow(None), [0.5, 0.75]])
@pytest.mark.parametrize("first", ["a.png", "a.roi", *map(slow, ["a.geojson", "a.csv"])])
def test_outlines_lie_on_their_picture(disks, tmp_path, first, spacing):
    shape, pixel = td.read_shape(disks / first, spacing=spacing), np.array(spacing or 1)
    own = pixel * (CENTRE + 0.5 * (first in ("a.roi", "a.geojson")))
    assert read(disks / first, spacing=spacing).centre == pytest.approx(own, abs=0.01)
    for other in disks.iterdir():
        scan = read_scan(ScanFile(1, other, FileOptions(spacing=spacing)), shape)
        assert scan.shares @ scan.probes == pytest.approx(own, abs=0.02)
    result, picture = unrun(shape, ROUGH, has_origin=True), disks / "a.png"
    for name, centre in ("b.png", CENTRE), ("b.csv", CENTRE), ("b.geojson", CENTRE + 0.5):
        found = read(result.export(tmp_path / name, like=picture))
        assert found.centre == pytest.approx(centre, abs=0.1)


@pytest.mark.parametrize("names", [("a.png", "a.roi"), slow(("a.geojson", "a.png"))])
def test_an_overlap_with_the_same_disk_also_for_a_run_that_stored_no_anchor(disks, names):
    result = run_from(disks / names[0])
    found = result.overlap(disks / names[1])
    assert found.dice > 0.99
    assert as_stored_without(result, "anchor").overlap(disks / names[1]) == found


@pytest.mark.parametrize(
    ("first", "spacing"), [("a.geojson", [0.5, 0.75]), ("a.roi", [2, 2]), ("a.png", None)]
)
def test_geojson_goes_out_in_pixels(disks, tmp_path, first, spacing):
    result = run_from(disks / first, spacing=spacing, scale=0.1)
    found = read(path := result.export(tmp_path / "b.geojson"))
    assert found.centre == pytest.approx(CENTRE + 0.5, abs=0.05)
    assert found.volume == pytest.approx(DISK.sum(), rel=0.01)
    assert result.overlap(path).dice > 0.999


def test_a_map_lies_under_an_outline_of_its_picture(disks):
    model = td.Model(1, 1, "m", maps={"m": td.Map(disks / "a.png")})
    (loaded,) = read_files(model, td.read_shape(disks / "a.roi", spacing=[2, 4]).origin).values()
    assert loaded.image.origin == pytest.approx([1, 2])


def segment(path, reference, mask=BALL):
    dataset = segmentation({"a": mask}, np.eye(4))
    dataset.FrameOfReferenceUID = reference
    return saved(dataset, path)


@pytest.fixture(scope="module")
def lesion(tmp_path_factory):
    return run_from(segment(tmp_path_factory.mktemp("lesion") / "a.dcm", "1.2.5"))


def test_another_frame_of_reference_gives_a_warning(lesion, tmp_path):
    assert "1.2.5" not in json.dumps(lesion.summary)
    assert lesion.export(tmp_path / "b.nrrd", like=segment(tmp_path / "same.dcm", "1.2.5")).exists()
    other = segment(tmp_path / "other.dcm", "1.2.6")
    traced = saved(structures({"a": contours_of(BALL, np.eye(4))}, "1.2.6"), tmp_path / "rt.dcm")
    series = write_series(tmp_path / "ct", BALL, np.eye(4), FrameOfReferenceUID="1.2.6")
    old = as_stored_without(lesion, "reference")
    model = td.Model(1, 1, "m", maps={"m": td.Map(series)})
    for meet in (
        lambda: lesion.overlap(other),
        lambda: old.export(tmp_path / "a.stl", like=traced),
        lambda: lesion.export(tmp_path / "a.nrrd", like=series),
        lambda: read_files(model, td.read_shape(tmp_path / "same.dcm").origin),
    ):
        with pytest.warns(TumourWarning, match="different DICOM frames of reference"):
            meet()


def test_the_scans_of_a_fit_are_in_one_frame_of_reference(tmp_path):
    files = [segment(tmp_path / f"{n}.dcm", f"1.2.{n}") for n in (5, 6)]
    scans = [ScanFile(t, file, FileOptions()) for t, file in enumerate(files, 1)]
    for first in files[0], write_scan(tmp_path / "a.nii", BALL, np.eye(4)):
        with pytest.warns(TumourWarning, match=r"^6\.dcm: .* frames of reference") as caught:
            read_scans(scans, td.read_shape(first))
        assert sum(one.category is TumourWarning for one in caught) == 1


@pytest.mark.slow
def test_a_fit_keeps_the_warning_of_another_frame_of_reference(tmp_path):
    first, later = (
        segment(tmp_path / f"{r}.dcm", f"1.2.{r}", balls((40, 40), ((20, 20), r))[..., None])
        for r in (10, 13)
    )
    case = {
        "model": {"alpha": 1, "beta": 1, "Q": 0.2, "growth": 0},
        "shape": {"file": str(first), "scale": 0.1},
        "numerics": {"tolerance": 1e-2},
    }
    with warnings.catch_warnings(action="ignore"):
        fit = td.fit(case, free=["model.Q"], scans=[{"t": 1, "file": later}], jobs=1)
    assert "frames of reference" in fit.summary["warnings"][0]


def test_a_tilted_gantry_points_to_nrrd(lesion, tmp_path):
    tilted = np.eye(4)
    tilted[1:3, 1] = np.cos(0.3), np.sin(0.3)
    folder = write_series(tmp_path / "ct", np.zeros((13, 14, 13)), tilted)
    with pytest.warns(TumourWarning, match=r"sheared.*\.nrrd"):
        lesion.export(tmp_path / "a.nii.gz", like=folder)
    path = lesion.export(tmp_path / "a.nrrd", like=folder)
    assert in_slicer(path) == pytest.approx([-6, -6, 6], abs=0.1)


def test_a_surface_needs_no_grid(lesion, tmp_path):
    (write_series(tmp_path / "ct", BALL, np.eye(4)) / "IM3").unlink()
    traced = saved(structures({"a": contours_of(BALL, np.eye(4))}), tmp_path / "rt.dcm")
    for like in tmp_path / "ct", traced:
        path = lesion.export(tmp_path / "a.stl", like=like, overwrite=True)
        assert in_slicer(path) == pytest.approx([-6, -6, 6], abs=0.1)


def test_a_mask_that_a_cropped_segmentation_cuts_names_like(lesion, tmp_path):
    cropped = segment(tmp_path / "cropped.dcm", "1.2.5", BALL * (np.arange(13) < 9))
    with pytest.warns(TumourWarning, match="reaches beyond.*--like"):
        with_origin(lesion, td.read_shape(cropped).origin.table()).export(tmp_path / "a.nrrd")


def write_in(path, word):
    affine = np.eye(4)
    affine[:3, 3] = -12, -12, 0  # which puts the ball where the lesion's mesh is
    if path.suffix == ".nrrd":
        return write_mask(path, BALL, affine, **word)
    image = nibabel.Nifti1Image(BALL, affine)
    image.header.set_xyzt_units(word)
    image.to_filename(path)
    return path


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("a.nrrd", {"space": "left-anterior-superior"}),
        ("a.nrrd", {"space units": ["um"] * 3}),
        ("a.nii", "micron"),
        ("a.nii", "meter"),
    ],
)
def test_a_surface_lies_on_its_scan_in_slicer(lesion, tmp_path, name, word):
    scan = write_in(tmp_path / name, word)
    result = with_origin(lesion, td.read_shape(scan).origin.table())
    for path, like in (tmp_path / "b.stl", None), (tmp_path / "b.vtp", scan):
        assert in_slicer(result.export(path, like=like)) == pytest.approx(in_slicer(scan), rel=0.02)


def test_a_mask_that_slicer_would_misplace_is_named(lesion, tmp_path):
    scan = write_in(tmp_path / "a.nii", "micron")
    result = with_origin(lesion, td.read_shape(scan).origin.table())
    with pytest.warns(UserWarning, match="heed that unit only in NIfTI"):
        result.export(tmp_path / "b.nrrd")
