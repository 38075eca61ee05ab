"""The files of maps and walls: their values, their places, and what is refused."""

import warnings

import nibabel
import numpy as np
import pydicom
import pytest
import pyvista
import tifffile
from map_files import ball_mask, plane_map, sampled, smooth, write_nifti, write_nrrd
from PIL import Image
from scan_files import dicom, pixel_format, planes_of, write_scan, write_series

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.shapes.origin import Origin
from tumour_dolfinx.shapes.placement import placed, read_files
from tumour_dolfinx.shapes.space import Space

pytestmark = pytest.mark.usefixtures("in_process")
IN_RAS = Origin(0.5, None, Space("mm", "RAS"))


def model_of(dim=2, origin=None, **keys):
    model = td.Model(1, 1, 1, **keys)
    return placed(model, read_files(model, origin), origin, dim)


def map_of(file, dim=2, origin=None, **keys):
    return model_of(dim, origin, maps={"m": td.Map(file, **keys)}).placed_maps["m"]


def points_in(dim, reach=1.0, count=500):
    return np.random.default_rng(0).uniform(-reach, reach, (count, dim))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("write", "name"), [(write_nifti, "m.nii"), (write_nrrd, "m.nrrd")])
def test_a_map_lies_where_its_header_says(tmp_path, dim, write, name):
    file, points = write(tmp_path / name, *sampled(smooth, dim, count=41)), points_in(dim)
    assert map_of(file, dim, IN_RAS)(0.5 * points) == pytest.approx(smooth(*points.T), abs=2e-3)


@pytest.mark.parametrize("name", ["m.mha", "m.mgz", "m.tif", "m.ome.tif", "m.nhdr"])
def test_each_format_keeps_its_values(tmp_path, name):
    values = np.random.default_rng(1).normal(size=(5, 6, 7)).astype(np.float32)
    file = write_scan(tmp_path / name, values, np.diag([0.5, 1, 2, 1]))
    origin = None if ".tif" in name else Origin(1, None, Space("mm", "RAS"))
    centres = np.moveaxis(np.indices(values.shape), 0, -1) * [0.5, 1, 2]
    assert map_of(file, 3, origin)(centres) == pytest.approx(values, abs=1e-5)


def test_a_slope_is_applied_and_nothing_is_rounded(tmp_path):
    image = nibabel.Nifti1Image(np.arange(24, dtype=np.int16).reshape(2, 3, 4), np.eye(4))
    image.header.set_slope_inter(0.1, 0.03)
    image.to_filename(tmp_path / "m.nii")
    assert map_of(tmp_path / "m.nii", 3)([[0, 0, 0], [0, 2, 2]]) == pytest.approx([0.03, 1.03])


def test_a_dicom_series_and_a_dose_are_in_their_own_units(tmp_path):
    stored = np.random.default_rng(2).integers(0, 4000, (4, 5, 6))
    affine = np.array([[0, -2, 0, 1], [0.5, 0, 0, 2], [0, 0, 3, 3], [0, 0, 0, 1.0]])
    for path in write_series(tmp_path / "ct", stored, affine).iterdir():
        dataset = pydicom.dcmread(path)
        dataset.RescaleSlope, dataset.RescaleIntercept = 0.5, -1000
        dataset.save_as(path)
    orientation, spacing, place = planes_of(affine)
    dose = dicom("RTDOSE", pydicom.uid.RTDoseStorage, **pixel_format(stored, 16), NumberOfFrames=6)
    dose.ImageOrientationPatient, dose.ImagePositionPatient = orientation, place(0)
    dose.PixelSpacing, dose.GridFrameOffsetVector = spacing, list(range(0, 18, 3))
    dose.DoseGridScaling, dose.PixelData = 0.01, stored.T.astype("<u2").tobytes()
    dose.save_as(tmp_path / "dose.dcm", enforce_file_format=True)
    centres = 0.5 * (np.moveaxis(np.indices(stored.shape), 0, -1) @ affine[:3, :3].T + [1, 2, 3])
    assert map_of(tmp_path / "ct", 3, IN_RAS)(centres) == pytest.approx(stored / 2 - 1000)
    assert map_of(tmp_path / "dose.dcm", 3, IN_RAS)(centres) == pytest.approx(stored / 100)


def test_nan_is_filled_a_few_slices_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr("tumour_dolfinx.shapes.readers.masks.scalars._SEARCHED", 30)
    values = np.full((3, 3, 60), np.nan)
    values[1, 1, 25:30] = range(5)
    file = write_nifti(tmp_path / "m.nii", values, np.zeros(3), np.eye(3))
    heights = np.arange(60)
    assert map_of(file, 3)(np.outer(heights, [0, 0, 1])) == pytest.approx(
        np.clip(heights - 25, 0, 4)
    )


def test_pictures_are_grey_values_by_column_and_row(tmp_path):
    rows = np.array([[0, 10, 20], [200, 210, 220]], dtype=np.uint8)
    Image.fromarray(rows).convert("RGB").save(tmp_path / "grey.png")
    tifffile.imwrite(tmp_path / "grey.tif", rows * np.uint16(100))
    assert map_of(tmp_path / "grey.png")([[2, 0], [0.5, 1]]) == pytest.approx([20, 205])
    assert map_of(tmp_path / "grey.tif", spacing=(2, 4))([[4, 4]]) == pytest.approx([22000])
    assert map_of(tmp_path / "grey.tif", label=1000)([[1, 0], [1, 1]]) == pytest.approx([1, 0])
    Image.fromarray(np.dstack([rows, rows, 0 * rows])).save(tmp_path / "colour.png")
    with pytest.raises(td.InputError, match=r"is in colour.*model\.maps\.m\.label"):
        map_of(tmp_path / "colour.png")


def test_off_the_image_and_at_nan_it_is_the_nearest_value_or_outside(tmp_path):
    values = np.array([[1.0, 1], [2, 2], [np.nan, np.inf]])
    file = write_nifti(tmp_path / "m.nii", values, np.zeros(2), np.eye(2))
    points = np.array([[-9, 0], [-0.5, 0], [0.4, 0], [2, 0], [1e30, 0]])
    assert map_of(file)(points) == pytest.approx([1, 1, 1.4, 2, 2])
    assert map_of(file, outside=7)(points) == pytest.approx([7, 4, 1.4, 7, 7])
    assert list(map_of(file).covers(points)) == [False, True, True, False, False]
    assert np.isnan(map_of(file)([np.nan, 0]))


def test_a_thin_line_hides_between_samples_and_a_smooth_map_does_not(tmp_path):
    def lined(x, y):
        return smooth(x, y) + (abs(x - 0.5) < 0.005) + 1e5 * (y > 1.9)

    file = plane_map(tmp_path / "m.nii", lined, count=401, oblique=False)
    growth = model_of(maps={"m": file}, growth="m").quantities["growth"]
    starts = np.array([[0.47, 0], [-0.53, 0], [0.47, -1]])
    rows = starts[:, None] + np.linspace(0, 1, 5)[:, None] * [0.2, 0.1]
    assert growth.values(rows, np.array(0.0)) == pytest.approx(smooth(*rows.T).T, abs=1e-3)
    assert list(growth.hides(rows, 0.0)) == [True, False, True]


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_wall_from_a_mask_is_a_smooth_distance_with_its_hole(tmp_path, dim):
    def shell(*x):
        return abs(np.linalg.norm(x, axis=0) - 1.1) < 0.5

    file = write_nrrd(tmp_path / "w.nrrd", *sampled(shell, dim, count=101))
    model = model_of(dim, IN_RAS, wall={"file": file})
    assert model.wall_resolution == pytest.approx(0.5 * 4 / (100 if dim == 2 else 96))

    def wall(points):
        return model.quantities["wall"].values(points, np.array(0.0))

    points = np.vstack([points_in(dim, reach) for reach in (0.3, 1, 3, 1e6)])
    exact = abs(np.linalg.norm(points, axis=1) - 0.55) - 0.25
    near, clear = abs(exact) < 0.05, abs(exact) > model.wall_resolution / 2
    assert wall(points[near]) == pytest.approx(exact[near], abs=model.wall_resolution / 2)
    assert (np.sign(wall(points)) == np.sign(exact))[clear].all()
    # A kink between voxels would make second differences grow as their step shrinks.
    rim = 0.8 * points[:500] / np.linalg.norm(points[:500], axis=1)[:, None]
    coarse, fine = (
        sum(wall(rim + s) + wall(rim - s) - 2 * wall(rim) for s in step * np.eye(dim)) / step**2
        for step in (1e-3, 1e-5)
    )
    assert fine == pytest.approx(coarse, abs=0.1)
    assert fine.mean() == pytest.approx((dim - 1) / 0.8, rel=0.1)


def test_a_walls_mask_may_have_specks_and_pinholes(tmp_path):
    mask = np.hypot(*np.indices((120, 120)) - 60) < 30
    mask[2:20:3, 2:100:3], mask[50:70:4, 50:70:4] = True, False
    with warnings.catch_warnings(action="error", category=TumourWarning):
        model = model_of(
            wall={"file": write_nifti(tmp_path / "w.nii", mask, np.zeros(2), np.eye(2))}
        )
    assert any("198 specks and 25 pinholes" in note for note in model.notes)
    assert model.wall.placed([[58, 58], [2, 60]]) == pytest.approx([-27.2, 28], abs=1.5)


def test_a_wall_from_an_outline(tmp_path):
    turn = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    np.savetxt(tmp_path / "w.csv", 2 * np.c_[np.cos(turn), np.sin(turn)] + [1, 0], delimiter=",")
    wall = model_of(wall={"file": tmp_path / "w.csv"}).wall.placed
    assert wall([[3, 0], [1, 1.98], [-1.03, 0]]) == pytest.approx([0, -0.02, 0.03], abs=1e-3)


@pytest.mark.slow
def test_a_wall_from_a_surface(tmp_path):
    pyvista.Sphere(radius=2, center=(1, 0, 0), theta_resolution=60, phi_resolution=60).save(
        tmp_path / "w.stl"
    )
    wall = model_of(3, wall={"file": tmp_path / "w.stl"}).wall.placed
    points = [[3, 0, 0], [1, 1.9, 0], [1, 0, -2.1]]
    assert wall(points) == pytest.approx([0, -0.1, 0.1], abs=5e-3)


def test_one_mask_is_both_a_map_and_a_wall(tmp_path):
    file = ball_mask(tmp_path / "m.nii", 2)
    model = td.Model(1, 1, 1, maps={"m": file}, wall={"file": file})
    again = placed(model, read_files(model, None, read_files(model, None).values()), None, 2)
    assert again.wall.placed([0, 0]) < 0 < again.placed_maps["m"]([0, 0])


def test_files_in_unlike_frames_warn_where_the_shape_has_none(tmp_path):
    grid = sampled(smooth, 2, count=9)
    maps = {
        "a": write_nifti(tmp_path / "a.nii", *grid),
        "b": write_nrrd(tmp_path / "b.nrrd", *grid),
    }
    with pytest.warns(TumourWarning, match=r"states no (frame|unit).*model\.maps\.b in (LPS|µm)"):
        model_of(maps=maps)
    with warnings.catch_warnings(action="error"):
        model_of(origin=IN_RAS, maps=maps)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"maps": {"m": {"file": "gone.nii"}}}, r"model\.maps\.m\.file .*gone\.nii does not exist"),
        ({"maps": {"m": {"file": "cut.nii"}}}, r"model\.maps\.m\.file .*cut\.nii is truncated"),
        ({"maps": {"m": {"file": "huge.nii"}}}, r"model\.maps\.m\.file .*the limit is"),
        ({"maps": {"m": {"file": "nan.nii"}}}, r"model\.maps\.m\.file .*NaN in every voxel"),
        ({"maps": {"m": {"file": "w.csv"}}}, r"model\.maps\.m\.file .*is not an image"),
        ({"maps": {"m": {"file": "cube.nii"}}}, r"model\.maps\.m is 3D, but the tumour is 2D"),
        ({"maps": {"m": {"outside": 0}}}, r"model\.maps\.m\.file is missing"),
        ({"maps": {"m": {"file": "m.nii", "outsde": 0}}}, "Did you mean outside"),
        ({"maps": {"m": {"file": "m.nii", "outside": np.nan}}}, r"m\.outside must be a finite"),
        ({"maps": {"m": {"file": "m.nii", "spacing": 2}}}, r"model\.maps\.m\.spacing must be"),
        ({"maps": {"r": "m.nii"}}, r"model\.maps\.r is a reserved name"),
        ({"maps": {"m": "m.nii"}, "parameters": {"m": 1}}, r"model\.maps\.m is also a parameter"),
        ({"maps": {"m": "m.nii"}, "variables": {"v": {"rate": "m"}}}, "m differs from place"),
        ({"wall": {"file": "gone.stl"}}, r"model\.wall\.file .*does not exist"),
        ({"wall": {"file": "w.csv", "smoothing": -1}}, r"model\.wall\.smoothing must be positive"),
        ({"wall": {"file": "w.csv", "smoothing": 99}}, r"takes a model\.wall\.smoothing from"),
        ({"wall": {"file": "w.csv", "scale": 2}}, r"model\.wall\.scale is not a known key"),
        ({"wall": 3}, r"model\.wall must be a formula"),
    ],
)
def test_bad_input_is_named(tmp_path, monkeypatch, keys, words):
    monkeypatch.chdir(tmp_path)
    plane_map("m.nii", count=9)
    plane_map("nan.nii", lambda x, y: x * np.nan, count=9)
    write_nifti("cube.nii", *sampled(smooth, 3, count=9))
    whole = (tmp_path / "cube.nii").read_bytes()
    (tmp_path / "cut.nii").write_bytes(whole[:-100])
    (tmp_path / "huge.nii").write_bytes(whole[:42] + np.int16([900] * 3).tobytes() + whole[48:])
    (tmp_path / "w.csv").write_text("0,0\n2,0\n2,2\n0,2\n")
    with pytest.raises(td.InputError, match=words):
        model_of(**keys)
