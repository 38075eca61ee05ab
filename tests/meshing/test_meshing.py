"""Meshes of the built-in shapes, and the test for inverted cells."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tumour_dolfinx as td
from tumour_dolfinx.arrays import label_rows
from tumour_dolfinx.geometry import reference
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh, boundary_quadrature
from tumour_dolfinx.geometry.quality import cell_quality
from tumour_dolfinx.meshing.corners import without_corners
from tumour_dolfinx.meshing.ellipsoid import EllipsoidSurface
from tumour_dolfinx.meshing.generate import curve
from tumour_dolfinx.meshing.harmonics import harmonic
from tumour_dolfinx.meshing.untangle import untangle


def quality(mesh):
    return cell_quality(mesh.points, mesh.cells, mesh.degree)


@settings(max_examples=12)
@given(
    st.lists(st.floats(1, 3), min_size=2, max_size=3), st.sampled_from([2, 3]), st.integers(-6, 6)
)
def test_any_ellipsoid_gets_a_valid_mesh_of_the_right_volume(radii, degree, decade):
    radii = np.array(radii) * 10.0**decade
    initial = td.Ellipsoid(*radii).initial_mesh(td.Numerics(degree=degree, tolerance=1e-3))
    volume = math.pi * radii.prod() * (4 / 3 if len(radii) == 3 else 1)
    assert quality(initial.mesh).min() > 0.1
    assert initial.mesh.volume_and_area()[0] == pytest.approx(volume, rel=1.5e-3)
    gradient = initial.mesh.points[initial.mesh.boundary_nodes] / radii**2
    slope = np.linalg.norm(gradient, axis=1)
    normal = gradient / slope[:, None]
    assert initial.normal == pytest.approx(normal, abs=1e-12)
    assert initial.curvature == pytest.approx((1 - normal**2) @ radii**-2 / slope, rel=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_perturbed_ball_satisfies_minkowskis_identity(dim):
    """∫ H x·n = (d − 1) |Γ| ties curvature and normal to the positions."""
    initial = td.PerturbedBall(2, [(3, 0.25, 2), (4, 0.1, -1)], dim).initial_mesh(td.Numerics())
    mesh = initial.mesh
    field = np.zeros((len(mesh.points), dim))
    field[mesh.boundary_nodes] = initial.curvature[:, None] * mesh.points[mesh.boundary_nodes]
    weighted, _ = boundary_quadrature(field, mesh.facets, mesh.degree)
    _, areas = boundary_quadrature(mesh.points, mesh.facets, mesh.degree)
    assert (weighted * areas).sum() == pytest.approx(
        (dim - 1) * mesh.volume_and_area()[1], rel=5e-4
    )


def test_harmonics_are_the_documented_ones():
    x, y, z = directions = np.array([[0.6, 0.0, 0.48], [0.0, 1.0, 0.64], [0.8, 0.0, 0.6]])
    assert harmonic(directions.T, 2)[0] == pytest.approx((3 * z**2 - 1) / 2)
    assert harmonic(directions.T, 2, -2)[0] == pytest.approx(2 * x * y)
    assert harmonic(directions.T, 2, 1)[0] == pytest.approx(2 * x * z)
    assert harmonic(np.array([[math.cos(1), math.sin(1)]]), 3)[0] == pytest.approx(math.cos(3))


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_cells_inverted_inside_are_found(dim, degree):
    random, nodes = np.random.default_rng(0), reference.nodes(dim, degree)
    points = nodes + random.normal(size=(3000, *nodes.shape)) * 0.2 / degree**2
    cells = np.arange(3000 * len(nodes)).reshape(3000, -1)

    def least_determinant(density):
        _, gradients = reference.tabulate(degree, reference.nodes(dim, density))
        return np.linalg.det(np.einsum("ipn,cnj->cpij", gradients, points)).min(axis=1)

    found, truth = cell_quality(points.reshape(-1, dim), cells, degree), least_determinant(10)
    assert (found[truth < -0.02] < 0).all()
    assert (found[truth > 0.02] > 0).all()
    assert (truth < -0.02).sum() > 10


def test_a_cell_can_be_inverted_with_all_its_vertices_sound():
    points = reference.nodes(2, 2).copy()
    points[3:] = [[0.9, 0.7], [0.1, 0.4], [0.9, 0.6]]
    _, gradients = reference.tabulate(2, reference.nodes(2, 1))
    assert (np.linalg.det(np.einsum("ipn,nj->pij", gradients, points)) > 0).all()
    assert cell_quality(points, np.arange(6)[None], 2)[0] < 0


@pytest.mark.parametrize("dim", [2, 3])
def test_no_cell_keeps_two_boundary_facets(dim):
    cell = CurvedMesh(reference.nodes(dim, 1), np.arange(dim + 1)[None], 1)
    split = without_corners(cell)
    assert sorted(split.facet_cells) == list(range(dim + 1))
    assert split.volume_and_area() == pytest.approx(cell.volume_and_area())
    assert quality(split).min() > 0


def test_a_sliver_on_the_boundary_is_peeled_off():
    square = [[1, 0, 0.01], [-1, 0, 0.01], [0, 1, 0], [0, -1, 0]]
    points = np.array([*square, [0, 0, -0.7], [0, 0, -2]], dtype=float)
    below = [[2, 3, tip, 4] for tip in (0, 1)] + [[i, j, 4, 5] for i in (0, 1) for j in (2, 3)]
    mesh = CurvedMesh.tidy(points, np.array([[0, 1, 2, 3], *below]), 1)
    mended = without_corners(mesh)
    assert quality(mesh).min() < 0.05 < 0.2 < quality(mended).min()
    assert len(mended.facets) == len(mesh.facets)
    assert np.bincount(mended.facet_cells).max() == 1


def test_a_node_whose_foot_lies_to_one_side_does_not_fold_its_facet():
    class Kinked(EllipsoidSurface):
        def project(self, points, normals=None):
            return super().project(points + np.outer(np.arange(len(points)) == middle, aside))

    numerics = td.Numerics(mesh_size=0.4)
    straight = td.Ball(1.0).initial_mesh(numerics).mesh.with_degree(1)
    true = curve(straight, EllipsoidSurface((1, 1, 1)), numerics).mesh
    middle = np.flatnonzero(true.boundary_nodes == true.facets[0, 3])[0]
    aside = 0.4 * (true.points[true.facets[0, 2]] - true.points[true.facets[0, 1]])
    found = curve(straight, Kinked((1, 1, 1)), numerics).mesh
    assert quality(found).min() > 0.19
    assert np.linalg.norm(found.points[found.boundary_nodes], axis=1) == pytest.approx(1, abs=0.02)


def test_a_loose_tolerance_buys_fewer_facets_on_a_bumpy_shape():
    shape = td.PerturbedBall(1, [(8, 0.12, 4)])
    tight, loose = (shape.initial_mesh(td.Numerics(tolerance=t)).mesh for t in (1e-3, 1e-2))
    assert len(loose.facets) < 0.8 * len(tight.facets)
    assert loose.volume_and_area() == pytest.approx(tight.volume_and_area(), rel=5e-3)


def test_untangling_mends_a_cell_and_leaves_the_boundary():
    mesh = td.Ball(1.0).initial_mesh(td.Numerics(mesh_size=0.5)).mesh
    node = np.setdiff1d(mesh.cells[:, 4:], mesh.boundary_nodes)[0]
    points = mesh.points.copy()
    points[node] += 0.12
    assert quality(mesh.moved(points)).min() < 0
    mended = untangle(mesh.moved(points))
    assert quality(mended).min() > 0.1
    assert (mended.points[mesh.boundary_nodes] == mesh.points[mesh.boundary_nodes]).all()


@pytest.mark.parametrize(
    "shape",
    [td.Ball(1.0), td.Ball(1.0, 2), td.Ellipsoid(1, 1, 0.2), td.PerturbedBall(1, [(3, 0.1)])],
)
@pytest.mark.parametrize(
    "numerics", [{"mesh_size": 1e-5}, {"mesh_size": 1e-300, "max_unknowns": 10**18}]
)
def test_a_mesh_that_cannot_fit_is_refused_before_it_is_made(shape, numerics):
    with pytest.raises(td.InputError, match="mesh_size"):
        shape.initial_mesh(td.Numerics(**numerics))


@pytest.mark.parametrize(
    ("name", "radii"), [("spheroid", (0.5, 0.5, 1)), ("ball", (1.5,) * 3), ("ellipse", (0.5, 1))]
)
def test_the_recipes_make_meshes_of_their_shapes(launch, repository, tmp_path, name, radii):
    recipe, path = repository / "meshes" / f"{name}.geo", tmp_path / "mesh.msh"
    launch("gmsh", f"-{len(radii)}", recipe, "-o", path)
    mesh = td.Ellipsoid(*radii, mesh=path).initial_mesh(td.Numerics()).mesh
    volume = math.pi * math.prod(radii) * (4 / 3 if len(radii) == 3 else 1)
    assert mesh.volume_and_area()[0] == pytest.approx(volume, rel=2e-4)
    with pytest.raises(td.InputError, match="from the ellipsoid"):
        td.Ellipsoid(*(1.1 * r for r in radii), mesh=path).initial_mesh(td.Numerics())


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_basis_is_that_of_basix(dim, degree):
    points = np.random.default_rng(0).uniform(-1, 2, (20, dim))
    values, gradients = reference.tabulate(degree, points)
    expected = reference.element(dim, degree).tabulate(1, points)[..., 0]
    assert np.array([values, *gradients]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("least", [0, -3])
@pytest.mark.parametrize("stride", [1, 2**15, 2**16, 2**47, 0.5])
def test_rows_are_labelled_as_numpy_would(least, stride):
    rows = stride * np.random.default_rng(0).integers(least, 5, (300, 3))
    _, first, labels = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    assert all(map(np.array_equal, label_rows(rows), (first, labels)))
