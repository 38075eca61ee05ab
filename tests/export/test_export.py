"""Shapes out of a run, in the coordinates of the scan, and their overlap with other files."""

import json
import shutil
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import pytest
import pyvista
import SimpleITK
import tifffile
from PIL import Image
from scan_files import PATIENT, TO_LPS, write_scan, write_series
from shape_files import Blob, balls, read, unrun, voxelised

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning

pytestmark = pytest.mark.usefixtures("in_process")

BLOB = Blob(2)
MASK, AFFINE = voxelised(BLOB.level, BLOB.centre, 16, (0.8, 1, 2), seed=5, mirrored=True)
DISK = balls((60, 80), ((25, 50), 18))
SCANS = [".nii.gz", ".nrrd", ".mha", ".mgz"]
OLD = Path(__file__).parents[1] / "data" / "format_1" / "adaptive"


@pytest.fixture(scope="module")
def blob(tmp_path_factory):
    path = write_scan(tmp_path_factory.mktemp("blob") / "a.nii.gz", MASK, AFFINE)
    return unrun(td.read_shape(path, scale=0.1))


@cache
def ball(dim):
    return unrun(td.Ball(1.0, dim), td.Numerics(degree=3, mesh_size=0.3))


def dice(first, second):
    return 2 * np.sum((first > 0) & (second > 0)) / (np.sum(first > 0) + np.sum(second > 0))


def opened(path):
    """The voxels and the affine to RAS, by another program's reader."""
    if ".mg" in path.name:
        return np.asarray(nibabel.load(path).dataobj), nibabel.load(path).affine
    image, affine = SimpleITK.ReadImage(path), np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    return SimpleITK.GetArrayFromImage(image).T, TO_LPS @ affine


@pytest.mark.parametrize(
    ("like", "name"),
    [
        pytest.param(f"a{first}", f"b{second}", marks=[pytest.mark.slow] * (j != (i + 1) % 4))
        for (i, first), (j, second) in product(enumerate(SCANS), repeat=2)
    ],
)
def test_an_oblique_left_handed_mask_comes_out_on_its_own_grid(blob, tmp_path, like, name):
    grey = np.random.default_rng(0).integers(0, 200, MASK.shape, dtype=np.uint8)
    scan = write_scan(tmp_path / like, grey, AFFINE)
    mask, affine = opened(blob.export(tmp_path / name, 0, like=scan))
    assert affine == pytest.approx(AFFINE, abs=1e-4)
    assert dice(mask, MASK) >= 0.95


def test_a_run_overlaps_its_own_mask_in_another_frame(blob, tmp_path):
    path = blob.export(tmp_path / "b.mha", like=write_scan(tmp_path / "a.nrrd", MASK, AFFINE))
    assert blob.overlap(path).dice == pytest.approx(1, abs=1e-3)


def test_the_sarcoma_comes_out_on_its_own_grid(samples, tmp_path):
    scan = samples / "sarcoma_mask.nii.gz"
    path = unrun(td.read_shape(scan, scale=0.05)).export(tmp_path / "a.nii.gz", like=scan)
    given, made = nibabel.load(scan), nibabel.load(path)
    assert np.array_equal(made.affine, given.affine)
    assert dice(made.get_fdata(), given.get_fdata()) >= 0.95


def test_a_mask_on_a_dicom_series_says_nothing_of_the_patient(blob, tmp_path):
    folder = write_series(tmp_path / "ct", MASK, AFFINE)
    mask, affine = opened(path := blob.export(tmp_path / "a.nrrd", like=folder))
    assert affine == pytest.approx(
        AFFINE @ [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, mask.shape[2] - 1], [0, 0, 0, 1]], abs=1e-4
    )
    assert dice(mask[..., ::-1], MASK) >= 0.95
    assert PATIENT["PatientID"].encode() not in path.read_bytes()
    (folder / "IM3").unlink()
    with pytest.raises(td.InputError, match="some are missing"):
        blob.export(tmp_path / "b.nrrd", like=folder)


@pytest.mark.parametrize("suffix", [".stl", ".obj", ".ply", ".vtk", ".vtp"])
def test_a_surface_is_closed_keeps_the_volume_and_names_its_frame(blob, tmp_path, suffix):
    surface = pyvista.read(path := blob.export(tmp_path / f"a{suffix}"))
    assert surface.n_open_edges == 0
    corners = surface.points[surface.regular_faces].astype(float) - BLOB.centre
    volume = 1000 * blob.frames[0].mesh.volume_and_area()[0]
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(volume, rel=1e-3)
    assert np.abs(BLOB.level(surface.points)).max() < 1
    if suffix == ".vtp":
        assert list(surface.field_data["SPACE"]) == ["RAS"]
    else:
        assert b"SPACE=RAS" in path.read_bytes()[:200]


@pytest.mark.parametrize("name", ["a.vtu", "a.msh"])
def test_a_mesh_stays_curved_in_the_frame_of_another_scan(blob, tmp_path, name):
    path = blob.export(tmp_path / name, like=write_scan(tmp_path / "a.nrrd", MASK, AFFINE))
    shape, mesh = td.read_shape(path, scale=0.1), blob.frames[0].mesh
    again = shape._contents.geometry
    assert (shape.space.frame, again.degree) == ("LPS", 2)
    assert np.sort(again.points, 0) == pytest.approx(np.sort(mesh.points * (-10, -10, 10), 0))
    assert again.volume_and_area()[0] == pytest.approx(1000 * mesh.volume_and_area()[0])
    if name == "a.vtu":
        assert pyvista.read(path)["velocity"] == pytest.approx(pyvista.read(path).points)


@pytest.mark.parametrize("dim", [2, 3])
def test_dolfinx_reads_an_exported_mesh(tmp_path, dim):
    from mpi4py import MPI

    from dolfinx.io.gmsh import read_from_msh

    path = ball(dim).export(tmp_path / "a.msh")
    found = read_from_msh(path, MPI.COMM_SELF, gdim=dim)
    assert len(found.mesh.geometry.x) == len(ball(dim).frames[0].mesh.points)
    assert len(found.facet_tags.values) == len(ball(dim).frames[0].mesh.facets)


@pytest.mark.parametrize("name", ["b.csv", "b.geojson", "b.png", "b.tif", "b.ome.tif", "b.nrrd"])
def test_a_plane_shape_with_a_hole_and_two_parts(tmp_path, name):
    mask = DISK - balls(DISK.shape, ((25, 50), 7)) + balls(DISK.shape, ((45, 15), 9))
    Image.fromarray(255 * mask).save(scan := tmp_path / "a.png")
    result = unrun(td.read_shape(scan, scale=0.1, cavities="keep"))
    found = read(result.export(tmp_path / name, like=scan), cavities="keep")
    assert (found.volume, found.parts) == (pytest.approx(mask.sum(), rel=0.01), 2)
    centre = np.argwhere(mask).mean(axis=0)[::-1] + 0.5 * (name == "b.geojson")
    assert found.centre == pytest.approx(centre, abs=0.2)
    assert result.overlap(scan).dice > 0.99
    if name == "b.geojson":
        polygons = json.loads((tmp_path / name).read_text())["geometry"]["coordinates"]
        assert sorted(map(len, polygons)) == [1, 2]


@pytest.mark.parametrize("spacing", ["file", [0.5, 0.75]])
def test_the_spacing_of_a_run_holds_for_its_picture(tmp_path, spacing):
    calibration = {"imagej": True, "resolution": (2, 4 / 3), "metadata": {"unit": "um"}}
    tifffile.imwrite(scan := tmp_path / "a.tif", DISK, **(calibration if spacing == "file" else {}))
    result = unrun(td.read_shape(scan, spacing=spacing))
    with warnings.catch_warnings(action="error", category=TumourWarning):
        assert dice(tifffile.imread(result.export(tmp_path / "b.tif", like=scan)), DISK) > 0.99
        assert result.overlap(tmp_path / "b.tif").dice == 1
        assert read(result.export(tmp_path / "a.csv")).centre == pytest.approx([25, 18.75], abs=0.1)
        pixels = read(result.export(tmp_path / "b.csv", like=scan))
    assert pixels.centre == pytest.approx([50, 25], abs=0.1)


@pytest.mark.slow
def test_a_scan_in_another_unit_is_converted(tmp_path):
    stack = balls((20, 20, 20), ((9, 10, 11), 6))
    result = unrun(td.read_shape(write_scan(tmp_path / "mm.tif", stack, np.eye(4))))
    later = write_scan(tmp_path / "microns.ome.tif", stack, 1000 * np.eye(4))
    overlap = result.overlap(later)
    assert overlap.dice > 0.98
    assert 0.01 < overlap.mean_distance < overlap.largest_distance < 1
    assert read(result.export(tmp_path / "b.ome.tif", like=later)).volume == pytest.approx(
        1e9 * stack.sum(), rel=0.03
    )


def two_balls(radius, gap):
    """Dice, and the mean and the largest distance, for the unit ball and another."""
    if gap <= abs(1 - radius):
        shared = 4 / 3 * min(radius, 1) ** 3
    else:
        lens = gap**2 + 2 * gap * (1 + radius) - 3 * (1 - radius) ** 2
        shared = (1 + radius - gap) ** 2 * lens / (12 * gap)
    cosines = np.linspace(-1, 1, 20_001)
    means = [
        np.trapezoid(np.abs(np.sqrt(a**2 + gap**2 + 2 * a * gap * cosines) - b), cosines) / 2
        for a, b in ((1, radius), (radius, 1))
    ]
    return {
        "dice": 1.5 * shared / (1 + radius**3),
        "mean_distance": np.average(means, weights=[1, radius**2]),
        "largest_distance": gap + abs(1 - radius),
    }


@pytest.mark.parametrize(
    ("radius", "gap"),
    [(1.3, 0.6), *(pytest.param(*x, marks=pytest.mark.slow) for x in [(1, 0.5), (0.7, 0), (1, 0)])],
)
def test_the_overlap_of_two_balls(tmp_path, radius, gap):
    pyvista.Icosphere(radius, gap * np.array([2, 1, 2]) / 3, nsub=5).save(tmp_path / "a.ply")
    assert ball(3).overlap(tmp_path / "a.ply", 0) == pytest.approx(two_balls(radius, gap), abs=5e-4)


@pytest.mark.slow
def test_the_overlap_with_the_mask_of_a_ball_that_the_shape_outgrows(tmp_path):
    centre = np.array([0.4, 0.2, 0.4])
    scan = voxelised(
        lambda x: np.linalg.norm(x - centre, axis=-1) - 0.8, centre, 0.82, [0.02] * 3, 1
    )
    found, exact = ball(3).overlap(write_scan(tmp_path / "a.nii", *scan)), two_balls(0.8, 0.6)
    assert found.dice == pytest.approx(exact["dice"], abs=5e-4)
    assert found == pytest.approx(exact, abs=0.01)  # half a voxel


def test_an_old_folder_is_exported_and_compared(tmp_path):
    result, radius = td.load(OLD), 3 - 2 * np.exp(-0.05)
    assert read(result.export(tmp_path / "end.csv")).volume == pytest.approx(
        np.pi * radius**2, 1e-3
    )
    exact = {
        "dice": 2 / (1 + radius**2),
        "mean_distance": radius - 1,
        "largest_distance": radius - 1,
    }
    assert result.overlap(tmp_path / "end.csv", 0) == pytest.approx(exact, abs=1e-3)


def test_an_old_run_learns_its_frame_from_its_file(tmp_path):
    scan = write_scan(tmp_path / "a.nii", DISK[..., None], np.diag([0.05, 0.05, 1, 1]))
    case = shutil.copytree(OLD, tmp_path / "old") / "case.toml"
    case.write_text(case.read_text().replace("radius = 1.0", f'file = "{scan}"'))
    assert read(td.load(case.parent).export(tmp_path / "a.vtu")).space.frame == "RAS"


def test_a_frame_of_another_time_never_passes_unsaid(tmp_path):
    result = td.load(OLD)
    with pytest.warns(TumourWarning, match=r"that of t = 0\.1 was taken"):
        result.export(tmp_path / "a.csv", 0.07)
    with pytest.raises(td.InputError, match="not within the run"):
        result.overlap(tmp_path / "a.csv", 30)


@pytest.mark.slow
def test_doubtful_placements_are_said(blob, tmp_path):
    with pytest.warns(TumourWarning, match=r"reaches beyond the scan, and the mask holds \d\d%"):
        blob.export(tmp_path / "a.nii", like=write_scan(tmp_path / "half.nii", MASK[:20], AFFINE))
    with pytest.raises(td.InputError, match="covers no voxel"):
        blob.export(
            tmp_path / "b.nii", like=write_scan(tmp_path / "far.nii", MASK, np.eye(4) * 1e-2)
        )
    BLOB.surface().save(tmp_path / "a.stl")
    with pytest.warns(TumourWarning, match="only the run says its frame"):
        assert blob.overlap(tmp_path / "a.stl").dice > 0.97


def test_nothing_is_replaced_unasked(blob, tmp_path):
    (mine := tmp_path / "a.stl").write_text("mine")
    scan = write_scan(tmp_path / "a.nii", MASK, AFFINE)
    for path, options, cause in [
        (mine, {}, "--overwrite"),
        (scan, {"like": scan, "overwrite": True}, "never replaced"),
        (tmp_path / "b.nii", {}, "--like"),
        (tmp_path / "b.nii", {"like": mine}, "not an image"),
        (tmp_path / "b.csv", {}, "Choose from: surface .stl"),
        (mine / "b.stl", {}, "cannot write"),
    ]:
        with pytest.raises(td.InputError, match=cause):
            blob.export(path, **options)
    assert (mine.read_text(), sorted(tmp_path.iterdir())) == ("mine", [scan, mine])
    assert pyvista.read(blob.export(mine, overwrite=True)).n_cells > 100


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_from_a_scan_to_a_prediction_on_that_scan(cli, tmp_path, ranks):
    write_scan(tmp_path / "a.nrrd", MASK, AFFINE)
    (tmp_path / "case.toml").write_text(
        'model = {alpha = 1, beta = 0.5, Q = 1}\nshape = {file = "a.nrrd", scale = 0.1}\n'
        "numerics = {tolerance = 1e-3}\nrun = {end = 0.1}"
    )
    cli("run", "case.toml", "-o", "out", ranks=ranks)
    assert "t = 0 " in cli("export", "out", "--time", 0, "-o", "first.nii.gz", ranks=ranks).stdout
    cli("export", "out", "-o", "last.mha", "--like", "first.nii.gz", ranks=ranks)
    assert dice(opened(tmp_path / "first.nii.gz")[0], MASK) >= 0.95
    grown = 1000 * td.load(tmp_path / "out").history["volume"][-1]
    assert read(tmp_path / "last.mha").volume == pytest.approx(grown, rel=0.01)
    assert (
        cli("export", "out", "-o", "last.mha", "--time", 0, ranks=ranks, status=2).stderr.count(
            "exists"
        )
        == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("output", ['"out"', "None"])
def test_a_script_exports_and_compares_on_all_ranks(python, tmp_path, output):
    Image.fromarray(DISK).save(tmp_path / "a.png")
    (tmp_path / "mine.csv").write_text("mine")
    script = f"""
from mpi4py import MPI
import contextlib, pytest, tumour_dolfinx as td
shape = td.read_shape("a.png", scale=0.05)
result = td.simulate(td.Model(1, 0.5, 1), shape, end=0.02, output={output})
for name in "b.png", "b.tif", "b.ome.tif", "b.nii.gz", "b.nrrd", "b.mha", "b.csv", "b.msh", "b.vtu":
    MPI.COMM_WORLD.barrier()
    if MPI.COMM_WORLD.rank == 1:
        MPI.COMM_WORLD.recv()  # and so finds the file there
    result.export(name, like="a.png")
    if MPI.COMM_WORLD.rank == 0:
        MPI.COMM_WORLD.send(None, 1)
with pytest.raises(td.InputError) if {output} else contextlib.nullcontext():
    result.export("mine.csv")
with pytest.raises(td.InputError):
    result.overlap("mine.csv")
td.compare([result, result], "both.svg")
dice = MPI.COMM_WORLD.allgather(result.overlap("a.png", 0).dice)
assert dice[0] > 0.99 and (dice[1] == dice[0]) == bool({output})
"""
    python(script, ranks=2)
    assert (tmp_path / "mine.csv").read_text() == "mine"
    assert read(tmp_path / "b.png").volume >= DISK.sum()
    assert (tmp_path / "both.svg").exists()
