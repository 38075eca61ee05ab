"""One body in every 3D format, whole and damaged."""

from functools import cache

import numpy as np
import pytest
import pyvista
from scan_files import write_scan
from scipy.spatial.transform import Rotation
from shape_files import Blob, read, voxelised

import tumour_dolfinx as td
from tumour_dolfinx.export import meshes, surfaces
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.meshing.gmsh_model import gmsh_model
from tumour_dolfinx.shapes.contents import Request, Unusable
from tumour_dolfinx.shapes.readers import read_scan
from tumour_dolfinx.shapes.space import Space

BLOB, SPACING = Blob(11), (0.7, 0.9, 1.6)
MASK, AFFINE = voxelised(BLOB.level, BLOB.centre, 15, SPACING, seed=11, mirrored=True)
SCANS = (
    "a.nii a.nii.gz a.nrrd raw.nrrd a.nhdr a.mha raw.mha a.mhd a.mgz a.mgh a.tif a.ome.tif "
    "seg.dcm rtstruct.dcm"
).split()
SURFACES = ["a.stl", "a.obj", "a.ply", "a.vtk", "a.vtp"]
MESHES = ["a.vtu", "a.msh", "a.xdmf"]


@cache
def fan():
    """The blob in LPS, as tetrahedra round its centre."""
    surface = BLOB.surface(4)
    cells = np.pad(surface.regular_faces, [(0, 0), (0, 1)], constant_values=surface.n_points)
    return CurvedMesh.tidy(np.vstack([surface.points, BLOB.centre]) * (-1, -1, 1), cells, 1)


def write_xdmf(path, mesh):
    def data(values):
        text = " ".join(map(str, values.ravel()))
        return f'<DataItem Dimensions="{len(values)} {values.shape[1]}">{text}</DataItem>'

    topology = f'<Topology TopologyType="Tetrahedron">{data(mesh.cells)}</Topology>'
    grid = f"<Grid>{topology}<Geometry>{data(mesh.points * (-1, -1, 1))}</Geometry></Grid>"
    path.write_text(f"<Xdmf><Domain>{grid}</Domain></Xdmf>")


def write(path):
    mesh, space = fan(), Space("mm", "LPS")
    if path.name in SCANS:
        write_scan(path, MASK, AFFINE)
    elif path.name in SURFACES:
        surfaces.write_surface(path, mesh.points, mesh.facets, space)
    elif path.suffix == ".xdmf":
        write_xdmf(path, mesh)
    elif path.suffix == ".msh":
        meshes.write_msh(path, Frame(0.0, mesh, {}, {}), space)
    else:
        grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: mesh.cells}, mesh.points)
        grid.field_data["SPACE"] = ["LPS"]
        grid.save(path)
    return path


def in_ras(found, name):
    """A TIFF stack has neither a place nor directions."""
    if ".tif" in name:
        return (AFFINE @ [*found.centre / SPACING, 1])[:3]
    return found.centre * found.space.factors_to(Space(frame="RAS"), 3)


@pytest.mark.parametrize("name", [*SCANS, *SURFACES, *MESHES])
def test_one_body_has_one_volume_and_centre(tmp_path, in_process, name):
    found = read(write(tmp_path / name))
    assert found.volume == pytest.approx(BLOB.volume(), rel=5e-3)
    assert in_ras(found, name) == pytest.approx(BLOB.centroid(), abs=min(SPACING) / 10)
    assert not found.warnings
    if name in SCANS and name != "rtstruct.dcm":
        assert found.volume == pytest.approx(MASK.sum() * np.prod(SPACING), rel=1e-6)
        voxels = (AFFINE @ [*np.argwhere(MASK).mean(axis=0), 1])[:3]
        assert in_ras(found, name) == pytest.approx(voxels, abs=0.01)


@pytest.mark.slow
def test_a_modelled_body_has_the_volume_and_centre_of_its_mask(tmp_path):
    """The blob has no exact form in a geometry file, but an oblique ellipsoid has."""
    radii, centre, turn = np.array([6.0, 9, 13]), np.array([20.0, -7, 31]), [0.4, 0.8, 0.8]
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};'
        "Dilate {{0, 0, 0}, {6, 9, 13}} {Volume{1};}"
        "Rotate {{1, 2, 2}, {0, 0, 0}, 1.2} {Volume{1};}"
        "Translate {20, -7, 31} {Volume{1};}\n"
    )
    with gmsh_model() as gmsh:
        gmsh.merge(str(tmp_path / "a.geo"))
        gmsh.write(str(tmp_path / "a.step"))

    def level(x):
        own = (x - centre) @ Rotation.from_rotvec(turn).as_matrix()
        return np.linalg.norm(own / radii, axis=-1) - 1

    write_scan(tmp_path / "a.nii", *voxelised(level, centre, 14, SPACING, seed=11))
    for name in "a.geo", "a.step", "a.nii":
        found = read(tmp_path / name)
        assert found.volume == pytest.approx(4 / 3 * np.pi * radii.prod(), rel=5e-3)
        assert found.centre == pytest.approx(centre, abs=min(SPACING) / 10)


def data_of(path):
    return max(path.parent.iterdir(), key=lambda file: (file.stat().st_size > 0, file != path))


@pytest.mark.parametrize(
    "name", [*SCANS, *(pytest.param(n, marks=pytest.mark.slow) for n in (*SURFACES, *MESHES))]
)
def test_a_file_that_is_cut_short_or_is_noise_is_refused(tmp_path, request, name):
    if name in SCANS:  # VTK and gmsh can crash
        request.getfixturevalue("in_process")
    data = (source := data_of(write(tmp_path / name))).read_bytes()
    noise = np.random.default_rng(0).bytes(len(data) // 2)
    for damaged in (*(data[: int(share * len(data))] for share in (0.03, 0.5, 0.9)), noise):
        source.write_bytes(damaged)
        with pytest.raises(td.InputError, match=f"{name} .*(truncated|damaged|complete|not a)"):
            td.read_shape(tmp_path / name)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nrrd", "a.mha", "a.mgz"])
def test_packed_data_with_wrong_bytes_is_refused(tmp_path, in_process, name):
    data = bytearray(write(tmp_path / name).read_bytes())
    data[-300:-292] = b"mistaken"
    (tmp_path / name).write_bytes(data)
    with pytest.raises(td.InputError, match=r"damaged|truncated"):
        td.read_shape(tmp_path / name)


@pytest.mark.parametrize("name", ["a.nhdr", "a.mhd"])
def test_a_missing_data_file_is_named(tmp_path, in_process, name):
    (data := data_of(write(tmp_path / name))).unlink()
    with pytest.raises(td.InputError, match=f"{data.name}, which is missing"):
        td.read_shape(tmp_path / name)


def test_a_huge_claim_is_refused_before_any_reading(tmp_path, in_process):
    header = "DimSize = 9000 9000 9000\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    (tmp_path / "a.mha").write_text(header)
    data = bytearray(write(tmp_path / "a.mgh").read_bytes())
    data[4:16] = np.full(3, 9000, ">i4").tobytes()
    (tmp_path / "a.mgh").write_bytes(data)
    for name in "a.mha", "a.mgh":
        with pytest.raises(td.InputError, match="limit is"):
            td.read_shape(tmp_path / name)


def test_ome_zarr_is_refused_by_name(tmp_path, in_process):
    (store := tmp_path / "labels").mkdir()
    (store / "zarr.json").write_text('{"zarr_format": 3}')
    (tmp_path / "a.ome.zarr").mkdir()
    (tmp_path / "a.zarr.zip").write_text("PK")
    for path in store, store / "zarr.json", tmp_path / "a.ome.zarr", tmp_path / "a.zarr.zip":
        with pytest.raises(td.InputError, match=r"is OME-Zarr.*OME-TIFF"):
            td.read_shape(path)
    with pytest.raises(Unusable, match="is OME-Zarr"):
        read_scan(store, Request())


def test_keys_that_cannot_apply_are_refused(tmp_path, in_process):
    for name, keys, cause in [
        ("a.stl", {"spacing": [1, 1, 2]}, "has no pixels"),
        ("a.vtp", {"label": 1}, "no physical groups"),
        ("a.nii", {"label": "tumour"}, "has no names"),
        ("a.nii", {"spacing": [1, 2]}, "list of 3 sizes"),
        ("a.nii", {"spacing": 0.5}, "must be the size"),
        ("a.nii", {"spacing": [1, 0, 1]}, "spacing must be"),
        ("rtstruct.dcm", {"spacing": [1, 1, 1]}, "does not apply"),
    ]:
        with pytest.raises(td.InputError, match=cause):
            td.read_shape(write(tmp_path / name), **keys)
