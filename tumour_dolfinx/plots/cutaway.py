"""The visible surfaces of a 3D body that is cut open. This needs vtk, but no OpenGL."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista

from ..arrays import Floats, Ints
from ..geometry.curved_mesh import CurvedMesh, boundary_quadrature
from ..geometry.facets import part_labels
from ..geometry.frame import Frame
from .style import Look
from .subdivision import Flat, edges_of, level_for, subdivide

_X, _Y = 0, 1


@dataclass(frozen=True)
class Cutaway:
    """pyvista surfaces and lines, with the field as the point array "values"."""

    boundary: Any
    edges: Any
    cuts: list[Any]


def cut_open(frame: Frame, look: Look, triangles: int) -> Cutaway:
    """Remove the half y < 0, or its quarter x > 0, measured from the middle of the body."""
    mesh, values = frame.mesh, look.on_boundary(frame)
    level = level_for(mesh.facets, 2, triangles)
    boundary = _polydata(subdivide(mesh, mesh.facets, 2, values, level))
    boundary = boundary.compute_normals(cell_normals=False, consistent_normals=False)
    edges = _polydata(subdivide(mesh, edges_of(mesh.facets, mesh.degree), 1, values, level))
    if look.view == "boundary":
        return Cutaway(boundary, edges, [])

    middle = _middle(mesh)
    inside = look.inside(frame)
    inside = np.zeros(len(mesh.points)) if inside is None else inside

    def side(surface: Any, axis: int, sign: int) -> Any:
        if surface.n_cells == 0:
            return surface
        return surface.clip(sign * np.eye(3)[axis], origin=middle, invert=False)

    def remainder(surface: Any) -> Any:
        back = side(surface, _Y, 1)
        if look.view == "cut":
            return back
        return back.append_polydata(side(side(surface, _Y, -1), _X, -1))

    cuts = [_slice(mesh, inside, _Y, middle, triangles)]
    if look.view == "cutaway":
        cuts = [side(cuts[0], _X, 1), side(_slice(mesh, inside, _X, middle, triangles), _Y, -1)]
    return Cutaway(remainder(boundary), remainder(edges), [cut for cut in cuts if cut.n_cells])


def rim_of(cut: Any) -> Any:
    return cut.extract_feature_edges(feature_edges=False, manifold_edges=False)


def _middle(mesh: CurvedMesh) -> Floats:
    """The centroid. If the cut through it misses the largest cavity, then that one's, and if it
    misses the body, the nearest cell's."""
    middle, shells = _centroid(mesh, mesh.facets), part_labels(mesh.facets)
    volumes = np.bincount(shells, mesh.volume_shares())
    if volumes.min() < 0:
        wall = mesh.facets[shells == volumes.argmin()]
        offsets = mesh.points[wall.ravel()] - middle
        low, high = np.quantile(offsets, [0.2, 0.8], axis=0)
        if not (low[_Y] < 0 < high[_Y] and high[_X] > 0):
            return _centroid(mesh, wall)
    corners = mesh.points[mesh.cells[:, :4]]
    centres = corners.mean(axis=1)
    heights = corners[..., _Y] - middle[_Y]
    if ((heights.min(axis=1) < 0) & (heights.max(axis=1) > 0)).any():
        return middle
    return centres[np.abs(centres[:, _Y] - middle[_Y]).argmin()]


def _centroid(mesh: CurvedMesh, facets: Ints) -> Floats:
    origin = mesh.points[facets[0, 0]]
    x, normal = boundary_quadrature(mesh.points - origin, facets, mesh.degree)
    return origin + (x**2 * normal).sum(axis=(0, 1)) / (2 * x * normal).sum(axis=(0, 1))


def _slice(mesh: CurvedMesh, values: Floats, axis: int, middle: Floats, triangles: int) -> Any:
    heights = mesh.points[mesh.cells, axis] - middle[axis]
    low, high = heights.min(axis=1), heights.max(axis=1)
    bulge = (high - low) / 4  # a curved cell reaches beyond its nodes
    near = mesh.cells[(low - bulge <= 0) & (high + bulge >= 0)]
    if len(near) == 0:
        return pyvista.PolyData()
    # Inner cells are far larger than the boundary's, and few of their pieces meet the plane.
    flat = subdivide(mesh, near, 3, values, level_for(near, 3, 4 * triangles))
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: flat.cells}, flat.points)
    grid.point_data["values"] = flat.values
    return grid.slice(np.eye(3)[axis], origin=middle, generate_triangles=True)


def _polydata(flat: Flat) -> Any:
    cells = pyvista.CellArray.from_regular_cells(flat.cells)
    if flat.cells.shape[1] == 2:
        surface = pyvista.PolyData(flat.points, lines=cells)
    else:
        surface = pyvista.PolyData(flat.points, faces=cells)
    surface.point_data["values"] = flat.values
    return surface
