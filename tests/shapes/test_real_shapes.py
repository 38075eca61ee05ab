"""Whole runs from files, the `mesh` command, and other people's files."""

import numpy as np
import pytest
import pyvista
from PIL import Image
from shape_files import COARSE, balls, boundary_points, meshed, volume, voxelised, write_mask
from skimage.measure import marching_cubes

import tumour_dolfinx as td
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.errors import TumourWarning

RADII = np.array([0.5, 0.5, 1.0])
SPECTRAL = {"volume": 22.64136335, "area": 39.08245755}  # α = 10, β = 1, Q = 1.5, at t = 1
TUMOURS = {  # the scale, the volume, and the longest side of a voxel or the median edge
    "sarcoma_mask.nii.gz": (0.05, 53_295, 3.27),
    "liver_tumour.vtk": (0.04, 96_680, 2.54),
    "lung_tumour_label.nrrd": (0.15, 1_361, 5.0),
}


def oblique_mask(folder):
    def level(x):
        return np.linalg.norm(x / (20 * RADII), axis=-1) - 1

    return write_mask(folder / "a.nii.gz", *voxelised(level, 0, 22, (0.8, 1, 2.5), 7, True))


def inside_out_stl(folder):
    sphere = pyvista.Icosphere(nsub=4)
    faces = sphere.regular_faces[:, ::-1]
    pyvista.PolyData.from_regular_faces(20 * RADII * sphere.points, faces).save(folder / "a.stl")
    return folder / "a.stl"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "error"),
    [(oblique_mask, 2e-2), pytest.param(inside_out_stl, 5e-3, marks=pytest.mark.slow)],
)
def test_a_spheroid_from_a_file_follows_the_spectral_solution(tmp_path, write, error):
    shape = td.read_shape(write(tmp_path), scale=0.05)
    history = td.simulate(td.Model(alpha=10, beta=1, Q=1.5), shape, end=1.0).history
    assert {key: history[key][-1] for key in SPECTRAL} == pytest.approx(SPECTRAL, rel=error)


@pytest.mark.parametrize(("scale", "word"), [(1, "larger"), (1e-3, "smaller")])
def test_a_forgotten_scale_is_noticed(scale, word):
    shape = td.read_shape(pyvista.Polygon(radius=25, n_sides=40, fill=False), scale=scale)
    with pytest.warns(TumourWarning, match=f"far {word} than the model's own length dQ = 2"):
        td.Simulation(td.Model(alpha=1, beta=1, Q=1), shape, COARSE).close()


@pytest.mark.slow
def test_the_mesh_command_saves_a_mesh_that_lies_over_the_scan(cli, tmp_path):
    mask = balls((16, 16, 16), ((8, 7, 7), 5))
    affine = np.array([[0, -2, 0, 100], [2, 0, 0, -50], [0, 0, 2, 7], [0, 0, 0, 1.0]])
    write_mask(tmp_path / "lésion 1.nii.gz", 4 * mask + (mask == 0).astype(np.uint8), affine)
    command = "mesh", "lésion 1.nii.gz", "--scale", "0.1", "--label", "4", "--tolerance", "1e-2"
    assert f"volume {8 * mask.sum()} to" in cli(*command).stdout
    folder = tmp_path / "results" / "lésion 1-mesh"
    boundary = pyvista.read(folder / "boundary.vtu")
    radius = 2 * np.cbrt(3 * mask.sum() / (4 * np.pi))
    assert np.linalg.norm(boundary.points - (86, -34, 21), axis=1) == pytest.approx(radius, abs=0.5)
    assert np.median(boundary["curvature"]) == pytest.approx(2, rel=0.1)
    again, notes = meshed(td.read_shape(folder / "mesh.vtu", scale=0.1))
    assert "as it is" in notes
    assert volume(again) == pytest.approx(8e-3 * mask.sum(), rel=5e-3)
    assert "--overwrite" in cli(*command, status=2).stderr


@pytest.mark.slow
def test_the_mesh_command_takes_names_and_sizes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(balls((30, 30), ((15, 15), 9))[..., None] * np.uint8([255, 0, 0])).save("a.png")
    (tmp_path / "a.toml").write_text(
        'model = {alpha = 1, beta = 1, Q = 1}\nshape = {file = "a.png"}\nrun = {end = 1}'
    )
    for file, sizes in ("a.png", ["2", "1.5"]), ("a.toml", ["[2, 1.5]"]):
        options = "--label", "#ff0000", "--format", "svg", "--overwrite", "--tolerance", "1e-2"
        assert main(["mesh", file, *options, "--spacing", *sizes]) == 0
        assert "area 747 to" in capsys.readouterr().out
    assert (tmp_path / "results/a-mesh/shape.svg").exists()
    assert main(["mesh", "a.png", "--overwrite", "--spacing", "2", "1,5"]) == 2
    assert "decimal point" in capsys.readouterr().err


def test_a_bad_file_is_refused_once_on_two_ranks(cli, tmp_path):
    (tmp_path / "eight.csv").write_text("0,0\n2,1\n2,0\n0,1.5\n")
    (tmp_path / "case.toml").write_text(
        'model = {alpha = 1, beta = 1, Q = 1}\nshape = {file = "eight.csv"}\nrun = {end = 1}'
    )
    assert cli("run", "case.toml", ranks=2, status=2).stderr.count("crosses itself") == 1
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_a_script_gets_the_same_shape_and_refusals_on_any_number_of_ranks(python, tmp_path):
    write_mask(tmp_path / "a.nrrd", balls((16, 16, 16), ((8, 7, 7), 5)))
    script = """
from mpi4py import MPI
import pytest, tumour_dolfinx as td
model = td.Model(alpha=1, beta=0.5, Q=1)
with pytest.raises(td.InputError, match="no voxel"):
    td.read_shape("a.nrrd", label=2)
with pytest.raises(td.InputError, match="smoothing"):
    td.Simulation(model, td.read_shape("a.nrrd", smoothing=100))
result = td.simulate(model, td.read_shape("a.nrrd", scale=0.2), td.Numerics(step=0.01), end=0.05)
if MPI.COMM_WORLD.rank == 0:
    print(result.history["volume"][-1])
"""
    one, two = (float(python(script, ranks=ranks).stdout) for ranks in (1, 2))
    assert two == pytest.approx(one, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "expected", "error", "note"),
    [
        ("ball_p2_v41_ascii.msh", 0.523519, 2e-6, "as it is"),
        ("disk_p2_v41_ascii.msh", 0.785389, 2e-6, "as it is"),
        ("rectangle_p2_v22_ascii.msh", 2, 1e-3, "has corners"),
        ("sphere_surface_p1_v22_binary.msh", 4.057, 2e-3, "faced inward"),
        *(
            pytest.param(*row, marks=pytest.mark.slow)
            for row in [
                ("cube_p2_v41_binary_inverted.msh", 1, 1e-3, "6 of its 236 curved cells"),
                ("brain_tumour_label.nrrd", 16_413, 2e-3, "parts 2 to 2"),
                ("liver_genus2_binary.stl", 1_581_320, 1e-3, "genus 2 to"),
                ("tumour_nonmanifold_binary.ply", 5202.5, 2e-3, "pinched points"),
            ]
        ),
    ],
)
def test_sample(samples, name, expected, error, note):
    initial, notes = meshed(td.read_shape(samples / name))
    assert volume(initial) == pytest.approx(expected, rel=error)
    assert note in notes


@pytest.mark.slow
def test_the_red_cell_keeps_its_genus_and_reaches_the_end(samples):
    shape = td.read_shape(samples / "red_cell.stl", scale=0.3892)
    result = td.simulate(td.Model(1, 0.5, 1), shape, end=1)
    assert (shape.report.genus, result.status) == ((0, 0), "finished")


def test_the_open_sample(samples):
    with pytest.raises(td.InputError, match="is open: it has 1 boundary loop of 160 edges"):
        td.read_shape(samples / "liver_patch_open_binary.stl")


def surface_in(path):
    """By pyvista and the plain readers, apart from the code under test."""
    import nibabel
    import nrrd

    if path.suffix == ".vtk":
        return pyvista.read(path)
    if path.suffix == ".nrrd":
        mask, header = nrrd.read(str(path))
        axes, origin = header["space directions"], header["space origin"]
    else:
        image = nibabel.load(path)
        mask, axes, origin = image.get_fdata(), image.affine[:3, :3].T, image.affine[:3, 3]
    points, faces, _, _ = marching_cubes(mask, 0.5)
    return pyvista.PolyData.from_regular_faces(origin + points @ axes, faces)


@pytest.mark.slow
@pytest.mark.parametrize("name", TUMOURS)
def test_a_real_tumour_starts_close_to_its_scan(samples, name):
    scale, expected, resolution = TUMOURS[name]
    initial, _ = meshed(td.read_shape(samples / name, scale=scale), td.Numerics())
    assert volume(initial) / scale**3 == pytest.approx(expected, rel=1e-3)
    given = surface_in(samples / name)
    ours = pyvista.PolyData.from_regular_faces(
        initial.mesh.points / scale, initial.mesh.facets[:, :3]
    )
    for points, surface in (boundary_points(initial) / scale, given), (given.points, ours):
        _, nearest = surface.find_closest_cell(points, return_closest_point=True)
        assert np.linalg.norm(nearest - points, axis=1).max() < resolution


@pytest.mark.slow
@pytest.mark.parametrize("name", TUMOURS)
def test_a_real_tumour_keeps_the_volume_balance(samples, name):
    shape = td.read_shape(samples / name, scale=TUMOURS[name][0])
    result = td.simulate(td.Model(alpha=1, beta=0.5, Q=1), shape, end=1.0)
    t, size, area = (result.history[key] for key in ("t", "volume", "area"))
    assert result.status == "finished"
    assert size[-1] - size[0] == pytest.approx(np.trapezoid(area - size, t), abs=1e-3 * size[0])
