"""Files of clinics and viewers, where they are read and where they meet. They may be absent."""

import pytest
from shape_files import in_slicer, meshed, read, unrun, volume

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore::tumour_dolfinx.errors.TumourWarning")
@pytest.mark.parametrize(
    ("name", "expected", "parts"),
    [
        ("rt_plain", 7529, 1),
        ("seg_two_lesions_no_spacing", 128, 2),
        ("seg_sparse_stated_spacing", 128, 2),
        ("rt_overlapping_contours", 9779, 1),
        ("rt_repeated_contour", 7529, 1),
        ("rt_interpolated_planar", 7417, 1),
        ("rt_one_wide_gap", 7400, 1),
        ("seg_fractional_ones", 7584, 1),
        ("seg_two_thicknesses", 7590, 1),  # with each frame reaching half way to the next
        ("rt_oblique_one_decimal", 7529, 1),
    ],
)
def test_the_volume_and_the_parts(samples, name, expected, parts):
    shape = td.read_shape(samples / "dicom" / f"{name}.dcm")
    assert volume(meshed(shape)[0]) == pytest.approx(expected, rel=3e-3)
    assert shape.report.parts == (parts, parts)


def test_a_run_meets_other_scans(samples, tmp_path):
    folder = samples / "dicom"
    result = unrun(td.read_shape(folder / "rt_plain.dcm", scale=0.08), has_origin=True)
    with pytest.warns(TumourWarning, match="frames of reference"):
        result.overlap(folder / "rt_followup_other_frame.dcm")
    with pytest.warns(TumourWarning, match=r"\.nrrd"):
        result.export(tmp_path / "a.nii.gz", like=folder / "ct_tilted")
    for name, like in ("a.nrrd", "ct_tilted"), ("a.stl", "ct_two_thicknesses"):
        path = result.export(tmp_path / name, like=folder / like)
        assert in_slicer(path) == pytest.approx([20, -30, 40], abs=0.2)
        assert read(path).volume == pytest.approx(7529, rel=0.02)


@pytest.mark.parametrize("names", [("disk.png", "disk.roi"), ("disk.roi", "disk.png")])
def test_a_picture_and_its_roi_are_one_disk(samples, names):
    first, second = (samples / "awkward" / name for name in names)
    assert unrun(td.read_shape(first), has_origin=True).overlap(second).dice > 0.995


@pytest.mark.parametrize("name", ["las.nrrd", "microns.nii.gz"])
def test_a_surface_lies_on_its_scan_in_slicer(samples, tmp_path, name):
    result = unrun(td.read_shape(scan := samples / "awkward" / name), has_origin=True)
    assert in_slicer(result.export(tmp_path / "a.stl")) == pytest.approx(in_slicer(scan), rel=0.01)
