"""Segmentations and pictures as initial shapes."""

import tracemalloc

import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scan_files import write_scan
from scipy import ndimage
from shape_files import COARSE, Blob, balls, boundary_points, meshed, volume, voxelised, write_mask

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.geometry.facets import part_labels

BALL = balls((16, 16, 16), ((8, 7, 7), 5))
DISK = balls((60, 80), ((25, 50), 18))
random_scans = given(
    seed=st.integers(0, 10**6),
    spacing=st.tuples(*[st.floats(0.6, 4.0)] * 3),
    mirrored=st.booleans(),
    suffix=st.sampled_from([".nii.gz", ".nrrd"]),
)


def test_a_scan_that_is_read_again_is_smoothed_again_only_if_it_differs(tmp_path):
    def report(mask, affine=None, **keys):
        return td.read_shape(write_mask(tmp_path / "a.nii.gz", mask, affine), **keys).report

    first, dented = report(DISK), DISK.copy()
    dented[25, 33] = 0
    assert report(DISK) is first
    assert report(dented).volume[0] == first.volume[0] - 1
    assert report(dented, np.diag([2, 2, 2, 1])).volume[0] == 4 * (first.volume[0] - 1)
    assert report(dented, np.diag([2, 2, 2, 1]), smoothing=5).smoothing == 5


def check_blob(folder, seed, spacing, mirrored, suffix):
    blob = Blob(seed)
    mask, affine = voxelised(blob.level, blob.centre, 20, spacing, seed, mirrored)
    initial, _ = meshed(td.read_shape(write_mask(folder / f"a{suffix}", mask, affine), scale=0.1))
    assert 1000 * volume(initial) == pytest.approx(mask.sum() * np.prod(spacing), rel=5e-3)
    assert np.abs(blob.level(10 * boundary_points(initial))).max() < 1.5 * max(spacing)


@settings(max_examples=3)
@random_scans
def test_any_blob_in_any_scan_gets_a_valid_mesh_in_its_place(
    tmp_path_factory, seed, spacing, mirrored, suffix
):
    check_blob(tmp_path_factory.mktemp("blob"), seed, spacing, mirrored, suffix)


@pytest.mark.slow
@settings(max_examples=150)
@random_scans
def test_many_more_blobs(tmp_path_factory, seed, spacing, mirrored, suffix):
    check_blob(tmp_path_factory.mktemp("blob"), seed, spacing, mirrored, suffix)


def test_voxel_steps_leave_a_ball_its_normal_and_curvature(tmp_path):
    mask, affine = voxelised(lambda x: np.linalg.norm(x, axis=-1) - 20, 0, 22, (1, 1, 3), seed=1)
    initial, _ = meshed(td.read_shape(write_mask(tmp_path / "ball.nii", mask, affine), scale=0.05))
    # The end slices are flat caps, 15 voxels wide, and smoothing must take them for real.
    assert np.std(initial.normal - boundary_points(initial)) < 0.02
    assert np.std(initial.curvature) < 0.25
    assert initial.curvature.min() > 0


@pytest.mark.parametrize(
    ("name", "value", "header"),
    [
        ("a.nii", np.uint8(255), {}),
        ("Tumeur à gauche.NII.GZ", np.float32(0.25), {}),
        ("a.nii.gz", np.int64(-7), {}),
        ("a.nrrd", np.float64(3), {"encoding": "raw"}),
        ("A.NRRD", np.uint16(1000), {"encoding": "bzip2"}),
        ("a.nrrd", np.int8(1), {"encoding": "ascii"}),
        ("a.nhdr", np.int32(1), {}),
    ],
)
def test_any_label_value_number_type_and_name(tmp_path, name, value, header):
    shape = td.read_shape(write_mask(tmp_path / name, BALL.astype(value.dtype) * value, **header))
    assert shape.report.volume == pytest.approx([BALL.sum()] * 2, rel=1e-3)


def test_a_mask_that_was_scaled_on_saving(tmp_path):
    image = nibabel.Nifti2Image(3.0 * BALL, np.eye(4), dtype=np.int16)
    image.to_filename(tmp_path / "a.nii")
    assert td.read_shape(tmp_path / "a.nii", label=3).report.volume[0] == BALL.sum()


def test_labels_are_chosen_and_never_guessed(tmp_path):
    core = balls(BALL.shape, ((8, 7, 7), 3))
    path = write_mask(tmp_path / "a.nrrd", 2 * BALL + 3 * core)
    with pytest.raises(td.InputError, match=r"several labels: 2 \(.*5 \(.*shape.label"):
        td.read_shape(path)
    with pytest.raises(td.InputError, match=r"no voxel with shape\.label = 4"):
        td.read_shape(path, label=[2, 4])
    assert td.read_shape(path, label=5).report.volume[0] == pytest.approx(core.sum())
    both = td.read_shape(path, label=[2, 5])
    assert both.report.volume[0] == pytest.approx(BALL.sum())
    assert both.table() == {"file": str(path), "scale": 1.0, "label": [2, 5], "parts": "all"}


def test_each_part_keeps_its_own_volume_down_to_one_voxel(tmp_path):
    mask = balls((30, 20, 20), ((9, 10, 10), 7), ((21, 10, 10), 3), ((27, 3, 3), 0.5))
    path = write_mask(tmp_path / "a.nii", mask)
    initial, notes = meshed(td.read_shape(path))
    mesh, found = initial.mesh, []
    for part in range(3):
        cells = mesh.cells[part_labels(mesh.cells) == part]
        found.append(mesh.tidy(mesh.points, cells, 2).volume_and_area()[0])
    assert sorted(found) == pytest.approx([1, mask[17:26].sum(), mask[:17].sum()], rel=5e-3)
    assert "parts 3 to 3" in notes
    with pytest.warns(TumourWarning, match=f"2 parts of volume {mask[17:].sum()} dropped"):
        largest = td.read_shape(path, parts="largest").initial_mesh(COARSE)
    assert volume(largest) == pytest.approx(mask[:17].sum(), rel=5e-3)


def test_a_cavity_is_filled_with_a_warning_or_kept(tmp_path):
    outer, hole = (balls((28,) * 3, ((14, 14, 14), radius)) for radius in (12, 5))
    path = write_mask(tmp_path / "a.nii", outer - hole)
    with pytest.warns(TumourWarning, match=f"1 cavity of volume {hole.sum()} filled"):
        assert volume(td.read_shape(path).initial_mesh(COARSE)) == pytest.approx(outer.sum(), 5e-3)
    kept, _ = meshed(td.read_shape(path, cavities="keep"))
    assert volume(kept) == pytest.approx((outer - hole).sum(), rel=5e-3)
    assert kept.curvature.min() < -0.3


@pytest.mark.slow
def test_a_thin_limb_is_kept_or_its_loss_is_reported(tmp_path):
    mask = balls((60, 30, 30), ((15, 15, 15), 12))
    mask[15:50, 14:17, 14:17] = 1
    path = write_mask(tmp_path / "a.nii", mask)
    assert meshed(td.read_shape(path))[0].mesh.points[:, 0].max() > 48
    with pytest.warns(TumourWarning, match="removed a thin part"):
        td.read_shape(path, smoothing=4).initial_mesh(COARSE)


@pytest.mark.slow
def test_a_ragged_mask_is_not_followed_down_to_its_voxels(tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 40, 40)), 1.2)
    mask = np.linalg.norm(np.indices(noise.shape) - 20, axis=0) + 3 * noise / noise.std() < 9
    shape = td.read_shape(write_mask(tmp_path / "a.nii", np.uint8(mask)), parts="largest")
    initial, notes = meshed(shape, td.Numerics())
    assert len(initial.mesh.points) < 120_000
    assert volume(initial) == pytest.approx(shape.report.volume[0], rel=1e-3)
    assert "removed a thin part" in notes


def test_a_mask_that_touches_the_edge_is_closed_there(tmp_path):
    initial, notes = meshed(td.read_shape(write_mask(tmp_path / "a.nii", BALL[8:])))
    assert volume(initial) == pytest.approx(BALL[8:].sum(), rel=5e-3)
    assert "edge of the image" in notes


def test_a_single_slice_is_a_plane_problem(tmp_path):
    path = write_mask(tmp_path / "a.nii", DISK[..., None], np.diag([0.5, -2, 7, 1]))
    initial, _ = meshed(td.read_shape(path))
    assert volume(initial) == pytest.approx(DISK.sum(), rel=1e-3)
    assert initial.mesh.points.max(axis=0) == pytest.approx([43 / 2, -64], abs=1.5)


def soft_edged():
    fine = balls((240, 320), ((101.5, 201.5), 72))
    return Image.fromarray((255 * fine.reshape(60, 4, 80, 4).mean(axis=(1, 3))).astype(np.uint8))


PICTURES = {
    "grey.png": lambda path: Image.fromarray(255 * DISK).save(path),
    "dark on light.PNG": lambda path: Image.fromarray(DISK == 0).save(path),
    "red.png": lambda path: Image.fromarray(DISK[..., None] * np.uint8([200, 0, 0])).save(path),
    "clear.png": lambda path: Image.fromarray(DISK[..., None] * np.uint8([0, 0, 0, 9])).save(path),
    "soft.png": lambda path: soft_edged().save(path),
    "lzw.tif": lambda path: Image.fromarray(DISK * np.uint16(700)).save(
        path, compression="tiff_lzw"
    ),
    "double.tiff": lambda path: tifffile.imwrite(path, DISK.astype(float)),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_has_x_along_its_rows(tmp_path, name):
    PICTURES[name](tmp_path / name)
    initial, _ = meshed(td.read_shape(tmp_path / name))
    assert volume(initial) == pytest.approx(DISK.sum(), rel=0.015)
    assert np.linalg.norm(boundary_points(initial) - (50, 25), axis=1) == pytest.approx(18, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["large.nii.gz", "large.nrrd", "large.mha", "large.tif"])
def test_a_large_scan_is_never_held_in_memory(tmp_path, in_process, name):
    mask = np.zeros((512, 512, 500), dtype=np.int16, order="F")
    mask[300:316, 100:116, 250:266] = BALL
    write_scan(tmp_path / name, mask, np.eye(4))
    td.read_shape(write_scan(tmp_path / f"small {name}", BALL, np.eye(4)))  # for the imports
    tracemalloc.start()
    shape = td.read_shape(tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shape.report.volume[0] == BALL.sum()
    assert peak < mask.nbytes / 4
