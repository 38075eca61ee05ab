"""Physical groups, XDMF, and the unit of a STEP file."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import io, mesh
from shape_files import meshed, read, volume, write_msh

import tumour_dolfinx as td
from tumour_dolfinx.meshing.gmsh_model import gmsh_model

pytestmark = pytest.mark.usefixtures("in_process")

TISSUE = """SetFactory("OpenCASCADE");
Disk(1) = {0.5, 0, 0, 1}; Disk(2) = {0, 0, 0, 3};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("tumour", 7) = {1}; Physical Surface("tissue", 8) = {2};
Physical Curve("rim", 7) = Boundary{Surface{1};};
"""


def tissue(path, **options):
    path.with_suffix(".geo").write_text(TISSUE)
    with gmsh_model({"Mesh.MeshSizeMax": 0.4, **options}) as gmsh:
        gmsh.merge(str(path.with_suffix(".geo")))
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("kind", ["4.1", "2.2", "binary", "one entity", "geo"])
def test_a_physical_group(tmp_path, kind):
    version = 4.1 if kind == "4.1" else 2.2
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": kind == "binary"}
    path = tissue(tmp_path / "a.msh", **options).with_suffix(".geo" if kind == "geo" else ".msh")
    if kind == "one entity":  # as meshio writes it
        path.write_text(re.sub(r"(?m)^(\d+ 9 2 \d+) \d+", r"\1 1", path.read_text()))
    found = read(path)
    assert found.volume == pytest.approx(9 * np.pi, rel=1e-3)
    assert re.search(r'"tumour" \(7\), "tissue" \(8\).*shape\.label', found.warnings)
    for label in "tumour", 7, "rim":
        found = read(path, label=label)
        assert (found.volume, *found.centre) == pytest.approx([np.pi, 0.5, 0], abs=1e-3)
    with pytest.raises(td.InputError, match='Did you mean "tumour"'):
        td.read_shape(path, label="tumor")


def test_a_curved_group_is_used_as_it_is(tmp_path):
    initial, notes = meshed(td.read_shape(tissue(tmp_path / "a.msh"), label="tumour"))
    assert "as it is" in notes
    assert volume(initial) == pytest.approx(np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("cell", "encoding"),
    [
        ("triangle", "HDF5"),
        ("quadrilateral", "ASCII"),
        pytest.param("tetrahedron", "ASCII", marks=pytest.mark.slow),
        pytest.param("hexahedron", "HDF5", marks=pytest.mark.slow),
    ],
)
def test_xdmf_from_dolfinx_with_its_tags(tmp_path, cell, encoding):
    kind, dim = mesh.CellType[cell], 3 if "hedron" in cell else 2
    create = mesh.create_unit_cube if dim == 3 else mesh.create_unit_square
    box = create(MPI.COMM_SELF, *[4] * dim, kind)
    cells = np.arange(box.topology.index_map(dim).size_local, dtype=np.int32)
    box.topology.create_connectivity(dim, dim)
    tags = np.int32(1 + (mesh.compute_midpoints(box, dim, cells)[:, 0] > 0.25))
    path = tmp_path / "a.xdmf"
    with io.XDMFFile(MPI.COMM_SELF, path, "w", io.XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(box)
        file.write_meshtags(mesh.meshtags(box, dim, cells, tags), box.geometry)
    assert (read(path).volume, read(path, label=2).volume) == pytest.approx((1, 0.75))
    assert "shape.label" in read(path).warnings
    if encoding == "HDF5":
        (data := tmp_path / "a.h5").write_bytes(data.read_bytes()[:2000])
        with pytest.raises(td.InputError, match=r"a\.h5 is damaged"):
            td.read_shape(path)


@pytest.mark.parametrize("dim", [2, 3])
def test_curved_xdmf_from_dolfinx_is_used_as_it_is(tmp_path, dim):
    import basix.ufl
    import ufl

    ball = td.Ball(1.0, dim).initial_mesh(td.Numerics(mesh_size=0.6)).mesh
    element = basix.ufl.element("P", ["triangle", "tetrahedron"][dim - 2], 2, shape=(dim,))
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh.create_mesh(MPI.COMM_SELF, ball.cells, ufl.Mesh(element), ball.points))
    initial, _ = meshed(td.read_shape(tmp_path / "a.xdmf"))
    assert volume(initial) == pytest.approx(ball.volume_and_area()[0], rel=1e-12)


def test_xdmf_with_cells_of_several_kinds(tmp_path):
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="Mixed"><DataItem Dimensions="13">'
        "2 2 0 1  5 0 1 2 3  4 1 4 2</DataItem></Topology><Geometry GeometryType='XY'>"
        '<DataItem Dimensions="5 2">0 0 1 0 1 1 0 1 2 0</DataItem></Geometry>'
        "</Grid></Domain></Xdmf>"
    )
    assert read(tmp_path / "a.xdmf").volume == pytest.approx(1.5)


def test_a_step_file_in_metres_says_that_it_was_converted(tmp_path):
    path = write_msh(tmp_path / "a.step", lambda occ: occ.addBox(0, 0, 0, 1, 1, 1), dim=0)
    path.write_text(path.read_text().replace(".MILLI.", "$"))
    found = read(path)
    assert found.volume == pytest.approx(1e9)
    assert "converted from m to mm" in found.notes
