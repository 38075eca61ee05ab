"""Fits to later shapes, which the spectral solver makes."""

import json

import nibabel
import numpy as np
import pytest
import shapely
from phantoms import Outlines
from reference.spectral import spheroid
from scipy.special import stdtr

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.fitting.request import ScanFile
from tumour_dolfinx.fitting.scans import flat_corners, read_scan
from tumour_dolfinx.shapes.file_options import FileOptions

TRUTH = {"model.Q": 1.5, "model.beta": 0.3}


def later(dim, t):
    return Outlines(dim, 1, 0.3, 0, 1.5, n=40).solve(spheroid(0.6, 1.0), [t])[0]


def save_outline(path, points):
    np.savetxt(path, points, delimiter=",", header="x,y", comments="")
    return path


def save_mask(path, outline, voxel):
    axis = np.arange(-2.2, 2.2, voxel) + 0.013
    x, y, z = np.meshgrid(axis, axis, axis, indexing="ij")
    inside = shapely.contains_xy(shapely.Polygon(outline), np.hypot(x, y), z)
    affine = np.diag([voxel, voxel, voxel, 1])
    affine[:3, 3] = axis[0]
    nibabel.save(nibabel.Nifti1Image(inside.astype(np.uint8), affine), path)
    return path


def circle(radius):
    s = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    return radius * np.c_[np.cos(s), np.sin(s)]


def fitted(shape, t, file, **more):
    case = {"model": {"alpha": 1, "beta": 0.8, "Q": 0.7}, "shape": shape}
    fit = td.fit(case, free=list(TRUTH), scans=[{"t": t, "file": file}], jobs=1, **more)
    print(fit)
    return fit


def assert_recovered(fit, tolerance):
    assert fit.status == "converged"
    for key, value in TRUTH.items():
        assert fit.parameters[key]["value"] == pytest.approx(value, rel=tolerance)
        assert fit.parameters[key]["low"] < value < fit.parameters[key]["high"]


@pytest.mark.parametrize("radius", [0.8, 1.3])
def test_distances_are_signed(radius, tmp_path, in_process):
    file, disk = save_outline(tmp_path / "c.csv", circle(radius)), td.Ball(1.0, 2)
    scan = read_scan(ScanFile(1, file, FileOptions()), disk)
    ours = flat_corners(disk.initial_mesh(td.Numerics()).mesh, 1.0)
    np.testing.assert_allclose(scan.distances(ours), 1 - radius, atol=1e-4)


@pytest.mark.slow
def test_one_later_outline_gives_the_source_and_the_tension(tmp_path):
    file = save_outline(tmp_path / "later.csv", later(2, 1.0))
    assert_recovered(fitted({"radii": [0.6, 1.0]}, 1.0, file, output=tmp_path / "out"), 0.02)


@pytest.mark.slow
def test_scans_and_sizes_are_in_the_units_of_the_shapes_file(tmp_path):
    first = save_outline(tmp_path / "first.csv", 20 * circle(np.array([0.6, 1.0])))
    file = save_outline(tmp_path / "later.csv", 20 * later(2, 1.0))
    areas = [f"{5 + t},{shapely.Polygon(20 * later(2, t)).area}" for t in (0.25, 0.5)]
    (tmp_path / "areas.csv").write_text("\n".join(["t,volume", *areas]))
    shape = {"file": str(first), "scale": 0.05}
    fit = fitted(shape, 6.0, file, start=5, data=tmp_path / "areas.csv")
    for key, value in TRUTH.items():
        assert fit.parameters[key]["value"] == pytest.approx(value, rel=0.02)


@pytest.mark.slow
def test_a_later_mask_gives_the_source_and_the_tension(tmp_path):
    file = save_mask(tmp_path / "later.nii.gz", later(3, 0.5), 0.08)
    assert_recovered(fitted({"radii": [0.6, 0.6, 1.0]}, 0.5, file, output=tmp_path / "out"), 0.1)


@pytest.mark.slow
def test_a_round_scan_leaves_the_tension_open(tmp_path):
    file = save_outline(tmp_path / "later.csv", circle(3 - 2 * np.exp(-0.5)))
    with pytest.warns(TumourWarning, match="model.beta undetermined"):
        fit = fitted({"radius": 1.0, "dim": 2}, 1.0, file)
    assert fit.undetermined == ["model.beta"]
    assert fit.parameters["model.Q"]["value"] == pytest.approx(1.5, rel=1e-3)


@pytest.mark.slow
def test_two_ranks_share_the_runs_of_a_fit_to_a_scan(tmp_path, cli):
    save_outline(tmp_path / "later.csv", later(2, 0.5))
    (tmp_path / "case.toml").write_text(
        "model = {alpha = 1, beta = 0.8, Q = 0.7}\nshape = {radii = [0.6, 1.0]}\n"
        f"fit = {{free = {list(TRUTH)}, scans = [{{t = 0.5, file = 'later.csv'}}]}}\n"
    )
    cli("fit", "case.toml", "--output", "out", ranks=2)
    found = json.loads((tmp_path / "out/fit.json").read_text())["parameters"]
    assert {key: found[key]["value"] for key in TRUTH} == pytest.approx(TRUTH, rel=0.02)


def test_a_disk_is_forecast_from_one_later_picture(tmp_path, in_process):
    affine = np.diag([0.05, 0.05, 1, 1])
    affine[:2, 3] = -2.23
    radii = np.hypot(*(0.05 * np.indices((90, 90)) - 2.23))
    nibabel.save(nibabel.Nifti1Image((radii < 1.4).astype(np.uint8), affine), tmp_path / "a.nii")
    case = {
        "model": {"alpha": 1, "beta": 1, "Q": 0.2, "growth": 0},
        "shape": {"radius": 1, "dim": 2},
        "numerics": {"tolerance": 1e-3},
    }
    fit = td.fit(case, free=["model.Q"], scans=[{"t": 1, "file": tmp_path / "a.nii"}], jobs=1)
    found = fit.parameters["model.Q"]
    assert 0.39 < found["low"] < 0.4 < found["high"] < 0.41 and not fit.summary["warnings"]
    chances = nibabel.load(fit.export(tmp_path / "b.nii", 2, jobs=1)).get_fdata()
    scores = (1 + 2 * found["value"] - radii) / (2 * found["standard_error"])
    np.testing.assert_allclose(chances, stdtr(12, scores), atol=0.05)
