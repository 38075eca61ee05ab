"""Surfaces, outlines and level-set functions as initial shapes."""

import numpy as np
import pytest
import pyvista
from shape_files import COARSE, Blob, boundary_points, meshed, volume

import tumour_dolfinx as td
from tumour_dolfinx.errors import TumourWarning

ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
OUTLINE = np.round(np.column_stack([1100 + 300 * np.cos(ANGLES), 200 * np.sin(ANGLES) - 50.25]), 2)


def ball(radius=1.0, centre=(0, 0, 0)):
    return pyvista.Icosphere(radius, centre, nsub=2)


def test_smoothing_makes_no_hole_in_a_thin_plate():
    cell = pyvista.Icosphere(nsub=3)
    squares = 1 - cell.points[:, 2] ** 2
    cell.points[:, 2] *= 0.035 + 1.0 * squares - 0.56 * squares**2
    assert td.read_shape(cell).report.genus == (0, 0)


@pytest.mark.slow
def test_the_same_blob_in_every_format_has_the_same_volume(tmp_path):
    surface, volumes = Blob(3).surface(), []
    for suffix in ".stl", ".obj", ".ply", ".vtk", ".vtp":
        for binary in True, False:
            surface.save(tmp_path / f"a{suffix}", binary=binary)
            path = (tmp_path / f"a{suffix}").rename(tmp_path / f"é {binary}{suffix.upper()}")
            volumes.append(td.read_shape(path, smoothing=3).report.volume[1])
    volumes.append(td.read_shape(surface, smoothing=3).report.volume[1])
    assert volumes == pytest.approx([volumes[0]] * 11, rel=1e-5)
    assert volumes[0] == pytest.approx(surface.volume, rel=1e-4)


@pytest.mark.parametrize("suffix", [".stl", ".obj", ".ply", ".vtk"])
def test_a_text_surface_as_a_windows_editor_saves_it(tmp_path, suffix):
    ball().save(path := tmp_path / f"a{suffix}", binary=False)
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    assert td.read_shape(path, smoothing=0.4).report.volume[0] == pytest.approx(ball().volume, 1e-5)


def test_a_soup_of_facets_is_welded_and_oriented():
    surface, random = Blob(4).surface(), np.random.default_rng(0)
    corners = surface.points[surface.regular_faces].astype(float)
    corners = np.concatenate([corners, corners[:3], corners[:2, [0, 0, 1]]])
    corners[::3] = corners[::3, ::-1]
    corners += random.normal(scale=1e-6, size=corners.shape)
    faces = np.arange(3 * len(corners)).reshape(-1, 3)
    soup = pyvista.PolyData.from_regular_faces(corners.reshape(-1, 3), faces)
    initial, notes = meshed(td.read_shape(soup))
    assert volume(initial) == pytest.approx(surface.volume, rel=2e-3)
    assert "were turned" in notes
    assert "3 repeated facets" in notes


def test_the_reported_distance_is_the_true_one():
    cube = pyvista.Cube()
    shape = td.read_shape(cube, smoothing=0.1)
    initial, _ = meshed(shape, td.Numerics(tolerance=1e-3))
    from_corner = np.linalg.norm(boundary_points(initial) - 0.5, axis=1).min()
    assert shape.report.moved == pytest.approx(from_corner, rel=0.05)
    assert volume(initial) == pytest.approx(1, rel=1e-3)


@pytest.mark.slow
def test_nested_shells_are_cavities_and_islands_however_they_face():
    shells = ball(3) + ball(2) + ball(1)
    with pytest.warns(TumourWarning, match="1 cavity"):
        filled = td.read_shape(shells).initial_mesh(COARSE)
    assert volume(filled) == pytest.approx(27 * ball().volume, rel=3e-3)
    kept, notes = meshed(td.read_shape(shells, cavities="keep"))
    assert volume(kept) == pytest.approx(20 * ball().volume, rel=3e-3)
    assert "parts 2 to 2, cavities 1 to 1" in notes


@pytest.mark.slow
def test_close_parts_stay_apart_and_touching_ones_are_reported():
    assert "parts 2 to 2" in meshed(td.read_shape(ball() + ball(centre=(2.1, 0, 0))))[1]
    for centre in (1, 1, 1), (1, 1, 0):
        touching = pyvista.Cube().triangulate() + pyvista.Cube(center=centre).triangulate()
        initial, notes = meshed(td.read_shape(touching, smoothing=0.12))
        assert volume(initial) == pytest.approx(2, rel=3e-3)
        assert "touches itself" in notes


def test_a_closed_handle_is_reported():
    ring = pyvista.ParametricTorus(1.0, 0.93, u_res=40, v_res=30)
    with pytest.warns(TumourWarning) as caught:
        td.read_shape(ring, smoothing=0.3).initial_mesh(COARSE)
    assert any("genus from 1 to 0" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_a_level_set_function_in_space():
    blob = Blob(5)
    bounds = np.column_stack([blob.centre - 40, blob.centre + 30])
    initial, _ = meshed(td.read_shape(lambda x: blob.level(x.T), bounds=bounds), td.Numerics())
    assert volume(initial) == pytest.approx(blob.volume(), rel=2e-4)
    assert np.abs(blob.level(boundary_points(initial))).max() < 0.005 * blob.size


def test_a_level_set_function_in_the_plane():
    shape = td.read_shape(lambda x, y: x**2 / 4 + y**2 - 1, bounds=[(-3, 3), (-3, 3)])
    initial, _ = meshed(shape)
    x, y = boundary_points(initial).T
    assert initial.curvature == pytest.approx(2 / (4 * y**2 + x**2 / 4) ** 1.5, rel=0.01)
    assert volume(initial) == pytest.approx(2 * np.pi, rel=1e-4)


def rows(pattern, points=OUTLINE):
    return "".join(pattern.format(x=x, y=y, n=n) for n, (x, y) in enumerate(points, 1))


def with_commas(text):
    return text.translate(str.maketrans(".,", ",."))


SPREADSHEETS = {
    "bare": rows("{x},{y}\n"),
    "backwards and closed": rows("{x},{y}\r\n", OUTLINE[[0, *range(47, -1, -1)]]),
    "title": "Spheroid 3, day 12\n\nX (µm),Y (µm)\n" + rows("{x},{y}\n") + ",\nEnd of data\n",
    "german": "sep=;\nx;y\n" + with_commas(rows("{x};{y}\n")),
    "thousands": with_commas(rows("{x:,.2f};{y:,.2f}\n")),
    "quoted commas": with_commas(rows('"{x}"."{y}"\n')),
    "tabs": with_commas(rows("{x}\t{y}\t\n")),
    "spaces": "# x y\n" + rows("  {x:.8e}   {y:.8e}\n"),
    "numbered": rows("{n},{x},{y},0\n"),
    "named": "id,pos_y,area,pos_x\n" + rows("p{n},{y},{n}.5,{x}\n"),
    "row names": '"x","y"\n' + rows('"{n}",{x},{y}\n'),
}


@pytest.mark.parametrize("kind", SPREADSHEETS)
def test_an_outline_as_spreadsheets_save_it(tmp_path, kind):
    encodings = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]
    encoding = encodings[list(SPREADSHEETS).index(kind) % 4]
    (tmp_path / "a.CSV").write_text(SPREADSHEETS[kind], encoding=encoding)
    initial, _ = meshed(td.read_shape(tmp_path / "a.CSV"))
    assert volume(initial) == pytest.approx(24 * np.sin(np.pi / 24) * 300 * 200, rel=1e-4)
    assert initial.mesh.points.max(axis=0) == pytest.approx([1400, 150], abs=3)
