"""Volume meshes and geometries as initial shapes."""

import numpy as np
import pytest
import pyvista
from shape_files import boundary_points, meshed, unit_ball, volume, write_msh

import tumour_dolfinx as td
from tumour_dolfinx.geometry.recovery import recover
from tumour_dolfinx.meshing.gmsh_model import gmsh_model
from tumour_dolfinx.results.vtu import Grid, write_grid

BALL = 4 * np.pi / 3


def write_vtu(path, mesh):
    with path.open("wb") as file:
        write_grid(file, Grid(0.0, mesh.points, mesh.cells, mesh.dim, mesh.degree, {}))
    return path


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_recovery_converges_on_a_surface_that_is_no_quadric(dim, degree):
    def normal(x):  # of the unit ball, sheared by 0.3 sin 2y
        gradient = x.copy()
        gradient[:, 0] -= 0.3 * np.sin(2 * x[:, 1])
        gradient[:, 1] -= 0.6 * np.cos(2 * x[:, 1]) * gradient[:, 0]
        return gradient / np.linalg.norm(gradient, axis=1)[:, None]

    errors = []
    for size in 0.3, 0.15:
        mesh = td.Ball(1.0, dim).initial_mesh(td.Numerics(degree=degree, mesh_size=size)).mesh
        points = mesh.points.copy()
        points[:, 0] += 0.3 * np.sin(2 * points[:, 1])
        found = recover(mesh.moved(points), degree)
        x = boundary_points(found)
        curvature = sum((normal(x + h) - normal(x - h)) @ h / 2e-10 for h in 1e-5 * np.eye(dim))
        errors.append([np.std(found.normal - normal(x)), np.std(found.curvature - curvature)])
    assert (np.log2(np.divide(*errors)) > [3, 2.5]).all()
    assert (np.array(errors[1]) < [1e-4, 1e-3]).all()


@pytest.mark.parametrize(
    ("version", "binary"), [(1, False), (2.2, False), (2.2, True), (4.1, False), (4.1, True)]
)
def test_a_curved_mesh_is_used_as_it_is(tmp_path, version, binary):
    path = write_msh(tmp_path / "ball.msh", unit_ball, version=version, binary=binary)
    with gmsh_model() as gmsh:
        gmsh.merge(str(path))
        nodes = gmsh.model.mesh.getNodes()[1].reshape(-1, 3)
    initial, notes = meshed(td.read_shape(path.rename(tmp_path / "Bäll 1.MSH"), scale=2))
    assert np.sort(initial.mesh.points, axis=0) == pytest.approx(2 * np.sort(nodes, axis=0))
    assert initial.curvature == pytest.approx(1, abs=1e-7)
    assert initial.normal == pytest.approx(boundary_points(initial) / 2, abs=1e-7)
    assert "as it is" in notes


@pytest.mark.parametrize(("given", "wanted"), [(2, 3), (3, 2), (4, 3)])
def test_another_degree_is_converted(tmp_path, given, wanted):
    shape = td.read_shape(write_msh(tmp_path / "ball.msh", unit_ball, degree=given))
    initial, notes = meshed(shape, td.Numerics(degree=wanted))
    assert initial.mesh.degree == wanted
    assert np.linalg.norm(boundary_points(initial), axis=1) == pytest.approx(1, abs=1e-5)
    assert f"converted from degree {given} to {wanted}" in notes


def test_a_mesh_size_remeshes_without_smoothing(tmp_path):
    shape = td.read_shape(write_msh(tmp_path / "ball.msh", unit_ball))
    initial, _ = meshed(shape, td.Numerics(mesh_size=0.2))
    assert len(initial.mesh.facets) > 2 * len(meshed(shape)[0].mesh.facets)
    assert np.linalg.norm(boundary_points(initial), axis=1) == pytest.approx(1, abs=1e-3)
    assert initial.curvature == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"degree": 1}, "straight"), ({"SecondOrderLinear": 1}, "flat facets")],
)
def test_a_faceted_mesh_is_smoothed(tmp_path, options, reason):
    path = write_msh(tmp_path / "ball.msh", unit_ball, size=0.3, **options)
    initial, notes = meshed(td.read_shape(path))
    assert reason in notes
    assert 0.95 * BALL < volume(initial) < BALL
    assert initial.curvature == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("options", [{}, {"RecombineAll": 1}], ids=["triangles", "quadrilaterals"])
def test_corners_are_rounded_and_reported(tmp_path, options):
    path = write_msh(tmp_path / "a.msh", lambda occ: occ.addRectangle(0, 0, 0, 2, 1), **options)
    initial, notes = meshed(td.read_shape(path))
    assert initial.mesh.dim == 2
    assert volume(initial) == pytest.approx(2, rel=1e-4)
    assert "corners rounded" in notes


@pytest.mark.slow
def test_an_inverted_cell_is_never_used(tmp_path):
    mesh = td.read_shape(write_msh(tmp_path / "a.msh", unit_ball)).initial_mesh(td.Numerics()).mesh
    inner = np.setdiff1d(mesh.cells[:, 4:], mesh.boundary_nodes)[0]
    mesh.points[inner] += 0.4
    initial, notes = meshed(
        td.read_shape(write_vtu(tmp_path / "bent.vtu", mesh), smoothing=0.3), td.Numerics()
    )
    assert "inverted" in notes
    assert volume(initial) == pytest.approx(mesh.volume_and_area()[0], rel=5e-4)


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_a_curved_vtu_is_used_as_it_is(tmp_path, dim, degree):
    numerics = td.Numerics(degree=degree, tolerance=1e-3)
    exact = td.Ellipsoid(*[1.0, 0.8, 1.3][:dim]).initial_mesh(numerics)
    initial, _ = meshed(td.read_shape(write_vtu(tmp_path / "a.vtu", exact.mesh)), numerics)
    assert volume(initial) == pytest.approx(volume(exact), rel=1e-12)
    assert np.sort(initial.curvature) == pytest.approx(np.sort(exact.curvature), rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_vtu_of_boxes(tmp_path, dim):
    grid = pyvista.ImageData(dimensions=(3, 3, 3 if dim == 3 else 1)).cast_to_unstructured_grid()
    grid.save(tmp_path / "boxes.vtu")
    assert volume(meshed(td.read_shape(tmp_path / "boxes.vtu", smoothing=0.3))[0]) == pytest.approx(
        2**dim, 2e-3
    )


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_surface_mesh_is_filled(tmp_path, degree):
    path = write_msh(tmp_path / "skin.msh", unit_ball, degree=degree, size=0.2, dim=2)
    initial, _ = meshed(td.read_shape(path, smoothing=0.2))
    assert volume(initial) == pytest.approx(BALL, rel=[0.02, 0.002][degree - 1])


@pytest.mark.slow
def test_a_geo_file_keeps_the_hole_that_it_defines(tmp_path):
    (tmp_path / "ring.GEO").write_text(
        'SetFactory("OpenCASCADE");\r\nDisk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};\r\n'
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}",
        encoding="utf-8-sig",
    )
    initial, _ = meshed(td.read_shape(tmp_path / "ring.GEO"))
    radii = np.linalg.norm(boundary_points(initial), axis=1)
    assert volume(initial) == pytest.approx(3 * np.pi, rel=1e-4)
    assert initial.curvature == pytest.approx(np.where(radii > 1.5, 0.5, -1), rel=0.02)
    filled, _ = meshed(td.read_shape(tmp_path / "ring.GEO", cavities="fill"))
    assert volume(filled) == pytest.approx(4 * np.pi, rel=1e-4)


@pytest.mark.slow
def test_a_geo_file_of_gmsh_s_own_kernel(tmp_path):
    corners = (
        "(1)={0,0,0} (2)={1,0,0} (3)={0,1,0} (4)={-1,0,0} (5)={0,-1,0} (6)={0,0,1} (7)={0,0,-1}"
    )
    lines = [f"Point{corner};" for corner in corners.split()]
    for i in range(4):
        ends = {1: 2 + (i + 1) % 4, 5: 6, 9: 7}
        lines += [f"Circle({first + i}) = {{{2 + i}, 1, {end}}};" for first, end in ends.items()]
    for i in range(8):
        lines += [
            f"Curve Loop({1 + i}) = {{{1 + i % 4}, {5 + i // 4 * 4 + (i + 1) % 4}, -{5 + i}}};",
            f"Surface({1 + i}) = {{{1 + i}}} In Sphere {{1}};",
        ]
    (tmp_path / "a.geo").write_text(
        "\n".join([*lines, "Surface Loop(1) = {1:8}; Volume(1) = {1};"])
    )
    shape = td.read_shape(tmp_path / "a.geo", smoothing=0.3)
    assert shape.report.volume[1] == pytest.approx(BALL, rel=3e-4)


@pytest.mark.slow
def test_overlapping_solids_of_a_step_file_are_joined(tmp_path):
    def boxes(occ):
        occ.addBox(0, 0, 0, 2, 1, 1)
        occ.addBox(1, 0, 0, 2, 1, 1)

    shape = td.read_shape(write_msh(tmp_path / "a.step", boxes, dim=0), smoothing=0.4)
    assert shape.report.volume == pytest.approx((3, 3), rel=1e-3)


@pytest.mark.slow
def test_a_step_file_of_a_torus(tmp_path):
    path = write_msh(tmp_path / "ring.step", lambda occ: occ.addTorus(0, 0, 0, 20, 8), dim=0)
    initial, notes = meshed(td.read_shape(path, scale=0.1, smoothing=3))
    assert volume(initial) == pytest.approx(2 * np.pi**2 * 2 * 0.8**2, rel=2e-3)
    assert "genus 1 to 1" in notes
