"""The .vtu and .pvd files, read back by VTK itself."""

import itertools
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from runs import run

import tumour_dolfinx as td
from tumour_dolfinx.geometry.curved_mesh import CurvedMesh
from tumour_dolfinx.geometry.frame import Frame
from tumour_dolfinx.results.series import StoredFrames, read_frame, write_frame, write_indices

DATA = Path(__file__).parents[1] / "data"
CASES = list(itertools.product([2, 3], [2, 3]))


def frame_on(mesh, t=0.25):
    nodes, velocity = mesh.boundary_nodes, np.sin(mesh.points)
    bulk = {"pressure": np.exp(mesh.points[:, 0]), "velocity": velocity}
    return Frame(t=t, mesh=mesh, bulk=bulk, boundary={name: v[nodes] for name, v in bulk.items()})


def read_by_vtk(folder, frame, scale=1.0):
    (folder / "frames").mkdir()
    write_frame(folder, 0, replace(frame, origin={"scale": scale, "file": None, "space": None}))
    write_indices(folder, [frame.t], scale)
    return {path.stem: pyvista.get_reader(path).read()[0] for path in folder.glob("*.pvd")}


def unit_simplex(dim, degree):
    corners = np.vstack([np.zeros(dim), np.eye(dim)])
    return CurvedMesh(corners, np.arange(dim + 1)[None], 1).with_degree(degree)


def map_of(grid, index):
    """VTK's map from the reference cell, and its derivative."""
    cell = grid.GetCell(index)
    count, dim = cell.GetNumberOfPoints(), cell.GetCellDimension()
    nodes = grid.points[[cell.GetPointId(i) for i in range(count)]]

    def evaluate(local):
        weights, slopes = np.zeros(count), np.zeros(dim * count)
        cell.InterpolateFunctions([*local, 0, 0][:3], weights)
        cell.InterpolateDerivs([*local, 0, 0][:3], slopes)
        return weights @ nodes, slopes.reshape(dim, count) @ nodes

    return evaluate


@pytest.mark.parametrize(("dim", "degree"), CASES)
def test_vtk_finds_each_node_where_it_expects_it(tmp_path, dim, degree):
    """Nodes in a wrong order would bend the map of a straight cell."""
    grids = read_by_vtk(tmp_path, frame_on(unit_simplex(dim, degree)))
    for grid, cell_dim in ((grids["bulk"], dim), (grids["boundary"], dim - 1)):
        for index in range(grid.n_cells):
            weights = np.array([0.17, 0.41, 0.29, 0.13][: cell_dim + 1])
            weights /= weights.sum()
            corners = grid.get_cell(index).points[: cell_dim + 1]
            position, _ = map_of(grid, index)(weights[1:])
            assert position == pytest.approx(weights @ corners, abs=1e-14)


@pytest.mark.parametrize(("dim", "degree"), CASES)
def test_curved_cells_have_their_volume_in_vtk(tmp_path, dim, degree):
    import basix

    mesh = td.Ball(1.0, dim=dim).initial_mesh(td.Numerics(degree=degree, mesh_size=0.6)).mesh
    bulk = read_by_vtk(tmp_path, frame_on(mesh))["bulk"]
    kind = basix.CellType.triangle if dim == 2 else basix.CellType.tetrahedron
    points, weights = basix.make_quadrature(kind, dim * (degree - 1))
    volume = 0.0
    for index in range(bulk.n_cells):
        evaluate = map_of(bulk, index)
        volume += weights @ [np.linalg.det(evaluate(point)[1][:, :dim]) for point in points]
    assert volume == pytest.approx(mesh.volume_and_area()[0], rel=1e-12)
    assert volume == pytest.approx(np.pi * (1 if dim == 2 else 4 / 3), rel=3e-3)
    assert bulk["pressure"] == pytest.approx(np.exp(bulk.points[:, 0]))
    assert bulk["velocity"] == pytest.approx(np.sin(bulk.points))


@pytest.mark.parametrize(("dim", "degree"), CASES)
def test_a_frame_comes_back_as_it_was(tmp_path, dim, degree):
    frame = frame_on(unit_simplex(dim, degree), t=0.1 + 0.2)
    read_by_vtk(tmp_path, frame)
    back = read_frame(tmp_path, 0)
    assert (back.t, back.mesh.degree) == (frame.t, degree)
    np.testing.assert_equal(
        [back.mesh.points, back.mesh.cells, back.bulk, back.boundary],
        [frame.mesh.points, frame.mesh.cells, frame.bulk, frame.boundary],
    )


def test_a_scaled_shape_is_also_saved_in_the_units_of_its_file(tmp_path):
    grids = read_by_vtk(tmp_path, frame_on(unit_simplex(3, 2)), scale=0.05)
    assert grids["boundary_in_file_units"].bounds == pytest.approx([0, 20] * 3)
    assert grids["boundary"].bounds == pytest.approx([0, 1] * 3)


@pytest.mark.parametrize("share", [0, 0.2, 0.9])
def test_a_truncated_frame_is_named(tmp_path, share):
    read_by_vtk(tmp_path, frame_on(unit_simplex(3, 3)))
    path = tmp_path / "frames/bulk_00000.vtu"
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(td.InputError, match=r"bulk_00000\.vtu is damaged"):
        StoredFrames.of(tmp_path, 1, {"origin": None})[0]


def test_a_frame_keeps_the_numbers_and_formulas_of_its_model(tmp_path):
    model = {
        "parameters": {"κ": 0.1 + 0.2},
        "variables": {"plasma": np.float64(1e-300), "core": np.nan},
        "formulas": {"growth": "κ\u00b7plasma\n - 1"},
    }
    grids = read_by_vtk(tmp_path, replace(frame_on(unit_simplex(2, 2)), **model))
    back = read_frame(tmp_path, 0)
    np.testing.assert_equal({key: getattr(back, key) for key in model}, model)
    (text,) = grids["boundary"].field_data["tumour_dolfinx_model"]
    np.testing.assert_equal(json.loads(text), model)
    path = tmp_path / "frames/bulk_00000.vtu"
    path.write_bytes(path.read_bytes().replace(b">123 34 112 ", b">91 34 112 "))
    with pytest.raises(td.InputError, match=r"bulk_00000\.vtu is damaged"):
        read_frame(tmp_path, 0)


def test_each_frame_of_a_branch_has_the_model_of_its_own_time(tmp_path):
    model = td.Model(1, 1, lambda x, t: 1.0, growth="-k", parameters={"k": 1})
    run(tmp_path / "parent", model, end=0.01)
    changed = td.Model(1, 1, 0.5, growth="-k*r", parameters={"k": 3})
    td.resume(tmp_path / "parent", end=0.02, model=changed, output=tmp_path / "branch")
    found = [(f.parameters, f.formulas) for f in td.load(tmp_path / "branch").frames]
    before, after = ({"k": 1}, {"growth": "-k"}), ({"k": 3}, {"growth": "-k*r", "Q": "0.5"})
    assert found == [before, before, after]


def test_old_frames_take_the_model_of_their_folder_where_it_is_theirs(tmp_path):
    assert td.load(DATA / "format_1/fixed").frames[0].formulas == {"growth": "-1.0", "Q": "1.5"}
    folder = shutil.copytree(DATA / "format_2/species", tmp_path / "old")
    case = folder / "case.toml"
    case.write_text(case.read_text().replace("k = 2.0", "k = 7.0"))
    assert td.load(folder).frames[0].parameters == {"k": 2}  # the edit changed no result
    shutil.rmtree(folder / "checkpoints")
    summary = td.load(folder).summary | {"branched_from": {"folder": "parent", "t": 0.0}}
    (folder / "summary.json").write_text(json.dumps(summary))
    assert [frame.parameters for frame in td.load(folder).frames[:]] == [{}, {"k": 7}]
    case.write_text("[model")
    assert td.load(folder).frames[-1].formulas == {}
