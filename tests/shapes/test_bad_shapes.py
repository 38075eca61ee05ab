"""Files that are no shape are refused by their cause."""

import gzip

import nibabel
import numpy as np
import pytest
import pyvista
from PIL import Image
from shape_files import balls, unit_ball, write_mask, write_msh

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.shapes import readers

MASK = balls((16, 16, 16), ((8, 7, 7), 5))
NOISE = np.random.default_rng(0).random(MASK.shape)


def sphere(**options):
    return pyvista.Icosphere(nsub=2, **options)


def pierced():
    surface = sphere()
    surface.points[0] *= -2
    return surface


def with_fin():
    surface = sphere()
    faces = np.vstack([surface.regular_faces, [*surface.regular_faces[0, :2], surface.n_points]])
    return pyvista.PolyData.from_regular_faces(np.vstack([surface.points, [3, 0, 0]]), faces)


def text(content):
    return lambda path: path.write_text(content)


def huge_nifti(path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    path.write_bytes(gzip.compress(header.binaryblock + bytes(1000)))


ARC = "".join(f"{np.cos(t)},{np.sin(t)}\n" for t in np.linspace(0, 3, 30))
NRRD = "NRRD0004\ntype: uchar\ndimension: 3\nencoding: raw\nsizes: "
BAD = {
    "open.stl": (
        lambda p: sphere().clip("x", origin=(0.5, 0, 0)).save(p),
        "is open: it has 1 boundary",
    ),
    "flat.ply": (lambda p: pyvista.Plane().save(p), "is open"),
    "overlap.stl": (lambda p: (sphere() + sphere(center=(1.7, 0, 0))).save(p), "crosses itself"),
    "pierced.vtp": (lambda p: pierced().save(p), "crosses itself"),
    "fin.obj": (lambda p: with_fin().save(p), "non-manifold"),
    "cloud.vtp": (lambda p: pyvista.PolyData(sphere().points).save(p), "point cloud"),
    "nan.obj": (text("v 0 0 0\nv nan 0 0\nv 0 1 0\nf 1 2 3\n"), "not finite|damaged"),
    "index.obj": (text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n"), "damaged"),
    "empty.nii": (lambda p: write_mask(p, 0 * MASK), "empty mask"),
    "full.nii": (lambda p: write_mask(p, 0 * MASK + 1), "whole image"),
    "grey.nii": (lambda p: write_mask(p, NOISE), "grey-value scan"),
    "grey.nrrd": (lambda p: write_mask(p, (200 * NOISE).astype(np.uint8)), "grey-value scan"),
    "grey.png": (lambda p: Image.fromarray(np.uint8(255 * NOISE[0])).save(p), "grey-value"),
    "times.nii": (lambda p: write_mask(p, np.stack([MASK, MASK], -1)), "several images"),
    "squashed.nrrd": (lambda p: write_mask(p, MASK, np.diag([1.0, 1, 0, 1])), "span no volume"),
    "huge.nii.gz": (huge_nifti, "limit is"),
    "huge.nrrd": (text(NRRD + "99999 99999 99999\n\nabc"), "limit is"),
    "huge.stl": (lambda p: p.write_bytes(bytes(80) + b"\xff" * 4 + bytes(500)), "limit is"),
    "huge.ply": (text("ply\nformat ascii 1.0\nelement vertex 4000000000\nend_header\n"), "limit"),
    "huge.vtk": (text("# vtk DataFile Version 3.0\n\nPOINTS 4000000000 float\n"), "limit is"),
    "huge.msh": (text("$MeshFormat\n2.2 0 8\n$Nodes\n4000000000\n$EndNodes\n"), "limit is"),
    "script.msh": (text("Point(1) = {0, 0, 0};"), "not a gmsh mesh"),
    "typo.geo": (text("Sphre(1) = {0, 0, 0, 1};"), "syntax error"),
    "eight.csv": (text("0,0\n2,1\n2,0\n0,1.5\n"), "crosses itself"),
    "line.csv": (text("0,0\n1,1\n2,2\n"), "encloses nothing"),
    "arc.csv": (text(ARC), "is open"),
    "word.csv": (text("x,y\n0,0\n1,0\n1,n/a\n1,1\n0,1\n"), "'n/a' on line 4"),
    "first.csv": (text("NaN,0\n1,0\n1,1\n0,1\n"), "'NaN' on line 1"),
    "last.csv": (text("x,y\n0,0\n1,0\n1,1\n#REF!,1\n"), "'#REF!' on line 5"),
    "commas.csv": (text("x,y\n0,5,0,1\n1,5,0,2\n1,0,1,5\n"), "semicolons"),
    "grouped.csv": (text("900;0\n1.200;0\n1.200;300\n"), "thousands"),
    "space.csv": (text("x,y,z\n0,0,0\n1,0,1\n1,1,0\n"), "z varies"),
    "nothing.stl": (text(""), "is empty"),
    "scan.dcm": (text("DICM"), "not a DICOM file|damaged"),
    "scan.xyz": (text("DICM"), "no known kind"),
}


@pytest.mark.parametrize("name", BAD)
def test_the_refusal_names_the_file_and_the_cause(tmp_path, request, name):
    if not name.endswith(".geo"):  # a syntax error leaves gmsh unable to read the next script
        request.getfixturevalue("in_process")
    write, cause = BAD[name]
    write(tmp_path / name)
    with pytest.raises(td.InputError, match=f"{name} .*({cause})"):
        td.read_shape(tmp_path / name)


WHOLE = {
    **{f"a{kind}": lambda p: write_mask(p, MASK) for kind in (".nii", ".nii.gz", ".nrrd")},
    **{f"a{kind}": lambda p: Image.fromarray(MASK[8]).save(p) for kind in (".png", ".tif")},
    **{f"a{kind}": lambda p: sphere().save(p) for kind in (".stl", ".obj", ".ply", ".vtk", ".vtp")},
    **{f"b{kind}": lambda p: sphere().save(p, binary=False) for kind in (".stl", ".ply", ".vtk")},
    **{f"a{kind}": lambda p: write_msh(p, unit_ball, size=1) for kind in (".msh", ".step")},
}


@pytest.mark.parametrize(
    "name",
    [n if n in ("a.nii.gz", "a.msh") else pytest.param(n, marks=pytest.mark.slow) for n in WHOLE],
)
@pytest.mark.parametrize("share", [0.05, 0.7])
def test_a_truncated_file_is_refused(tmp_path, name, share):
    WHOLE[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(td.InputError, match=r"truncated|is complete"):
        td.read_shape(path)


def test_a_reader_that_hangs_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(readers, "_SECONDS", 1)
    (tmp_path / "slow.geo").write_text("For i In {1:1e12}\n a = i;\nEndFor\n")
    with pytest.raises(td.InputError, match="no answer in 1 seconds"):
        td.read_shape(tmp_path / "slow.geo")


def test_all_mistakes_in_the_keys_come_together():
    with pytest.raises(td.InputError) as caught:
        td.read_shape("absent.stl", scale=0, label="two", smoothing=np.nan, parts="large")
    assert len(caught.value.problems) == 5


def test_a_smoothing_that_does_not_fit_the_shape():
    with pytest.raises(td.InputError, match=r"takes a shape\.smoothing from 0.0\d+ to 1.9"):
        td.read_shape(sphere(), smoothing=5).initial_mesh(td.Numerics())
    with pytest.warns(TumourWarning, match=r"cut to 0\.9"):
        mesh = td.read_shape(sphere(), smoothing=1.5).initial_mesh(td.Numerics()).mesh
    assert mesh.volume_and_area()[0] == pytest.approx(sphere().volume, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "bounds", "cause"),
    [
        (lambda x, y: x**2 + y**2 - 1, None, "needs bounds"),
        (lambda x, y: 1 - x**2 - y**2, [-2, 2, -2, 2], "edge of its bounds"),
        (lambda x, y: x**2 + y**2 + 1, [-2, 2, -2, 2], "negative nowhere"),
        (lambda x, y: np.sqrt(x), [-2, 2, -2, 2], "NaN"),
        (lambda x, y: x < y, [-2, 2, -2, 2], "one real number"),
        (lambda x, y, z: x, [-2, 2, -2, 2], "takes 3 coordinates"),
    ],
)
def test_a_bad_level_set_function(function, bounds, cause):
    with pytest.raises(td.InputError, match=cause):
        td.read_shape(function, bounds=bounds)
