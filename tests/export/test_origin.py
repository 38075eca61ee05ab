"""A run that goes on from another's frame still lies over the first one's scan."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista
from scan_files import write_scan
from shape_files import balls, read

import tumour_dolfinx as td
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.shapes.origin import TAG

pytestmark = pytest.mark.usefixtures("in_process")

MODEL, NUMERICS = td.Model(1, 1, 0.5), td.Numerics(tolerance=1e-2)  # the unit disk rests


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    disk = balls((60, 80), ((25, 50), 20))[..., None]
    return write_scan(tmp_path_factory.mktemp("patient") / "a.nii", disk, np.diag([10, 10, 1, 1]))


@pytest.fixture(scope="module")
def first(scan):
    return grown(td.read_shape(scan, scale=0.005), 0.01, output=scan.parent / "first")


def grown(shape, end=0.02, **options):
    return td.simulate(MODEL, shape, NUMERICS, end=end, **options)


def assert_lies_over(result, scan, folder, like=None):
    original, mesh = read(scan), read(result.export(folder / "out.vtu"))
    assert mesh.volume == pytest.approx(original.volume, rel=0.02)
    assert (mesh.space.frame, mesh.space.unit) == (original.space.frame, original.space.unit)
    assert result.overlap(result.export(folder / "out.nii", like=like)).dice > 0.99
    assert result.overlap(scan).dice > 0.98
    assert result.summary["scale"] == pytest.approx(0.005)


def test_results_without_folders_pass_their_scan_on(scan, tmp_path):
    second = grown(grown(td.read_shape(scan, scale=0.005), 0.01).frames[-1])
    assert_lies_over(second, scan, tmp_path)


def test_the_frame_of_a_state_passes_its_scan_on(scan, tmp_path):
    state = td.Simulation(MODEL, td.read_shape(scan, scale=0.005), NUMERICS).state
    assert_lies_over(grown(state.frame()), scan, tmp_path)


def test_a_run_from_a_stored_frame_keeps_the_scan_when_it_is_resumed(first, scan, tmp_path):
    grown(td.load(first.folder).frames[-1], output=tmp_path / "second")
    td.resume(tmp_path / "second", end=0.03)
    assert_lies_over(td.load(tmp_path / "second"), scan, tmp_path)
    assert (tmp_path / "second/boundary_in_file_units.pvd").exists()


@pytest.mark.parametrize("is_copy", [False, True])
@pytest.mark.parametrize(("part", "scale"), [("bulk", 1), ("boundary_in_file_units", 0.005)])
def test_a_case_file_starts_from_a_frames_file(first, scan, tmp_path, part, scale, is_copy):
    file = first.folder / f"frames/{part}_00000.vtu"
    file = shutil.copy(file, tmp_path / "copy.vtu") if is_copy else file
    assert "patient" not in str(pyvista.read(file).field_data[TAG])
    (tmp_path / "a.toml").write_text(
        f'model = {{alpha = 1, beta = 1, Q = 0.5}}\nshape = {{file = "{file}", scale = {scale}}}\n'
        "numerics = {tolerance = 1e-2}\nrun = {end = 0.01}"
    )
    assert main(["run", str(tmp_path / "a.toml"), "-o", str(tmp_path / "second")]) == 0
    second = td.load(tmp_path / "second")
    assert_lies_over(second, scan, tmp_path, like=scan if is_copy else None)
    assert second.overlap(file).dice > 0.99


def test_a_run_that_stored_its_space_in_a_note_passes_it_on(first, scan, tmp_path):
    old = shutil.copytree(first.folder, tmp_path / "old")
    summary = json.loads((old / "summary.json").read_text())
    del summary["origin"]
    (old / "summary.json").write_text(json.dumps(summary))
    assert_lies_over(grown(td.load(old).frames[-1]), scan, tmp_path)
    with np.load(path := max(old.glob("checkpoints/*.npz"))) as archive:
        arrays = dict(archive)
    about = json.loads(arrays["about"].tobytes())
    del about["origin"]
    np.savez(path, **arrays | {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)})
    assert td.resume(old).summary["origin"] == first.summary["origin"]


def test_a_damaged_origin_is_refused_by_name(first):
    grid = pyvista.read(Path(first.folder, "frames/bulk_00000.vtu"))
    grid.field_data[TAG] = ['{"scale": 0, "file": null, "space": null}']
    with pytest.raises(td.InputError, match=f"damaged field data {TAG}"):
        td.read_shape(grid)
