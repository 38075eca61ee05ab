"""What a scan says of a boundary, without any run."""

import nrrd
import numpy as np
import pytest
from phantoms import Phantom, ball_corners
from scipy import ndimage
from scipy.optimize import minimize_scalar

import tumour_dolfinx as td
from tumour_dolfinx.fitting.request import ScanFile
from tumour_dolfinx.fitting.scan_fit.checks import about_scan
from tumour_dolfinx.fitting.scan_fit.scores import body_of, scan_score
from tumour_dolfinx.fitting.scans import read_scan
from tumour_dolfinx.shapes.file_options import FileOptions
from tumour_dolfinx.shapes.preparation.redrawing import OutlineError


@pytest.fixture
def scan_of(tmp_path, in_process):
    """Of a ball round the origin, whose outline errs by so many voxels."""

    def scan_of(spacing, radius=1.0, error=0.0, seed=0):
        spacing, random = np.array(spacing), np.random.default_rng(seed)
        counts = (3.4 * radius / spacing).astype(int)
        origin = (random.random(len(counts)) - counts / 2) * spacing
        places = np.moveaxis(np.indices(counts), 0, -1) * spacing + origin
        noise = ndimage.gaussian_filter(random.normal(size=counts), 2 * spacing[0] / spacing)
        inside = np.linalg.norm(places, axis=-1) < radius + error * spacing[0] * noise / noise.std()
        header = {"space directions": np.diag(spacing), "space origin": origin}
        header["space dimension"] = len(counts)
        nrrd.write(str(path := tmp_path / "ball.nrrd"), inside.astype(np.uint8), header)
        return read_scan(ScanFile(1, path, FileOptions()), td.Ball(1.0, len(counts)))

    return scan_of


def best_radius(scan):
    unit = ball_corners(scan.probes.shape[1])
    cost = lambda radius: np.sum(scan.misfits(radius * unit) ** 2)  # noqa: E731
    return minimize_scalar(cost, (0.98, 1.02), tol=1e-4).x


def test_thick_slices_are_no_misfit(scan_of):
    scan = scan_of([0.05, 0.05, 0.4])
    distances = scan.distances(ball_corners(3))
    assert np.abs(distances).max() < 0.026
    assert best_radius(scan) == pytest.approx(1, abs=0.003)
    # A boundary that passes the next slice is one.
    flat = scan.distances(ball_corners(3) * [1, 1, 1.6])
    assert flat[~scan.is_sharp].max() > 0.1


def test_a_rough_outline_does_not_swell_the_fit(scan_of):
    scans = [scan_of([0.05, 0.05], error=1.5, seed=seed) for seed in range(12)]
    gaps = [best_radius(scan) - scan.radius for scan in scans]
    assert abs(np.mean(gaps)) < 0.075**2 / 4  # unweighted, it would be twice that


def test_the_noise_in_the_patterns_gives_the_error_of_the_size(scan_of):
    """However many voxels err together. The truth is the scatter between 60 scans."""
    means, errors = [], []
    for seed in range(60):
        scan = scan_of([0.04, 0.04], error=1, seed=seed)
        broad = scan.misfits(ball_corners(2)) @ scan.patterns
        means.append(scan.shares @ scan.distances(ball_corners(2)))
        errors.append(np.mean(broad**2) / scan.count)
    assert np.mean(errors) ** 0.5 == pytest.approx(np.std(means), rel=0.25)


@pytest.mark.parametrize("spacing", [(0.04, 0.04), (0.06, 0.06, 0.24)])
@pytest.mark.parametrize("error", [0, 1])
def test_a_shift_and_a_wrong_shape_are_told_from_an_outlines_errors(spacing, error, scan_of):
    scan, ball = scan_of(spacing, error=error), ball_corners(len(spacing))
    assert not list(about_scan(scan, ball, 2))
    (shifted,) = about_scan(scan, ball + 3 * spacing[0] * np.eye(len(spacing))[1], 2)
    assert "shifted" in shifted and ", -0.1" in shifted.replace("-0.2", "-0.1")
    (wrong,) = about_scan(scan, ball * [1.25, 0.8, 1][: len(spacing)], 2)
    assert "model may be wrong" in wrong


def test_the_rivals_of_a_forecast_have_their_exact_scores(scan_of):
    scan, disk = scan_of([0.01, 0.01]), ball_corners(2)
    forecast, last = (body_of(radius * disk, np.pi * radius**2) for radius in (0.9, 0.5))
    score = scan_score(scan, forecast, last)
    for found, radius in (score, 0.9), (score["no_change"], 0.5), (score["even_margin"], 0.9):
        assert found["dice"] == pytest.approx(2 * radius**2 / (1 + radius**2), abs=0.003)
        assert found["mean_distance"] == pytest.approx(1 - radius, abs=0.006)


def test_a_redrawn_outline_errs_as_much_as_it_is_told_to(tmp_path, in_process):
    phantom = Phantom(bumps=(), times=(0.0,), voxel=0.01)
    shape = td.read_shape(phantom.save(tmp_path / "disk.nrrd", phantom.mask(0)))
    centre = np.argwhere(phantom.mask(0)).mean(axis=0) * 0.01
    gaps = []
    for seed in range(20):
        voxels = shape.redrawn(OutlineError(seed, 0.04, 0.3)).voxels
        rim = np.argwhere(voxels.inside ^ ndimage.binary_erosion(voxels.inside))
        gaps += list(np.linalg.norm(voxels.origin + rim @ voxels.axes - centre, axis=1) - 1)
    assert np.std(gaps) == pytest.approx(0.04, rel=0.15)
    assert abs(np.mean(gaps)) < 0.01
