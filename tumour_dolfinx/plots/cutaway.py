"""The visible surfaces of a 3D body that is cut open. This needs vtk, but no OpenGL."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista

from ..arrays import Floats
from ..geometry.frame import Frame
from .colouring import Colouring
from .level_sets import level_set
from .middle import X, Y, middle_of
from .style import Look
from .subdivision import Flat, edges_of, level_for, subdivide


@dataclass(frozen=True)
class Cutaway:
    """pyvista surfaces and lines, with the field as the point array "values"."""

    boundary: Any
    edges: Any
    cuts: list[Any]


def cut_open(frame: Frame, look: Look, triangles: int) -> Cutaway:
    """Remove the half y < 0, or its quarter x > 0, measured from the middle of the body."""
    return cut_coloured(look.colouring(frame), look.view, triangles)


def cut_coloured(colouring: Colouring, view: str, triangles: int) -> Cutaway:
    mesh = colouring.frame.mesh
    level = level_for(mesh.facets, 2, triangles)
    boundary = _polydata(colouring.on_cells(mesh.facets, 2, level))
    boundary = boundary.compute_normals(cell_normals=False, consistent_normals=False)
    edges = _polydata(colouring.on_cells(edges_of(mesh.facets, mesh.degree), 1, level))
    if view == "boundary":
        return Cutaway(boundary, edges, [])

    middle = middle_of(mesh)

    def side(surface: Any, axis: int, sign: int) -> Any:
        if surface.n_cells == 0:
            return surface
        return surface.clip(sign * np.eye(3)[axis], origin=middle, invert=False)

    def remainder(surface: Any) -> Any:
        back = side(surface, Y, 1)
        if view == "cut":
            return back
        return back.append_polydata(side(side(surface, Y, -1), X, -1))

    cuts = [_slice(colouring, Y, middle, triangles)]
    if view == "cutaway":
        cuts = [side(cuts[0], X, 1), side(_slice(colouring, X, middle, triangles), Y, -1)]
    return Cutaway(remainder(boundary), remainder(edges), [cut for cut in cuts if cut.n_cells])


def rim_of(cut: Any) -> Any:
    return cut.extract_feature_edges(feature_edges=False, manifold_edges=False)


def contours_of(surface: Any, levels: Iterable[float]) -> Any:
    surface = surface.triangulate()
    flat = Flat(np.asarray(surface.points), surface.regular_faces, np.asarray(surface["values"]))
    ends = np.vstack([level_set(flat, level) for level in levels]).reshape(-1, 3)
    return pyvista.line_segments_from_points(ends) if len(ends) else pyvista.PolyData()


def _slice(colouring: Colouring, axis: int, middle: Floats, triangles: int) -> Any:
    mesh = colouring.frame.mesh
    heights = mesh.points[mesh.cells, axis] - middle[axis]
    low, high = heights.min(axis=1), heights.max(axis=1)
    bulge = (high - low) / 4  # a curved cell reaches beyond its nodes
    near = mesh.cells[(low - bulge <= 0) & (high + bulge >= 0)]
    if len(near) == 0:
        return pyvista.PolyData()
    # Inner cells are far larger than the boundary's, and few of their pieces meet the plane.
    flat = subdivide(mesh, near, 3, colouring.rows("bulk"), level_for(near, 3, 4 * triangles))
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: flat.cells}, flat.points)
    grid.point_data["rows"] = flat.values
    cut = grid.slice(np.eye(3)[axis], origin=middle, generate_triangles=True)
    if cut.n_cells == 0:
        return cut
    return _polydata(colouring.on_flat(np.asarray(cut["rows"]), cut.regular_faces))


def _polydata(flat: Flat) -> Any:
    cells = pyvista.CellArray.from_regular_cells(flat.cells)
    if flat.cells.shape[1] == 2:
        surface = pyvista.PolyData(flat.points, lines=cells)
    else:
        surface = pyvista.PolyData(flat.points, faces=cells)
    surface.point_data["values"] = flat.values
    return surface
