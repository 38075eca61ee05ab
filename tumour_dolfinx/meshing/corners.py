"""Cells with two boundary facets. Bent onto one smooth surface, they are flat where those meet."""

import numpy as np

from ..arrays import Ints, dot, unit
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import facet_areas

_PEELINGS = 4
_FLAT = 0.4  # the least cosine between the normals that a flip takes away and those that it makes


def without_corners(straight: CurvedMesh) -> CurvedMesh:
    for _ in range(_PEELINGS if straight.dim == 3 else 0):
        if not len(slivers := _slivers(straight)):
            break
        straight = CurvedMesh(straight.points, np.delete(straight.cells, slivers, axis=0), 1)
    return _split(straight)


def _slivers(mesh: CurvedMesh) -> Ints:
    """Flat cells that lie on the boundary. Taking one away flips a boundary edge ab to cd."""
    pairs = np.flatnonzero(np.bincount(mesh.facet_cells) == 2)
    slivers, touched = [], set[int]()
    for cell in pairs:
        outer = mesh.facets[mesh.facet_cells == cell]
        (c,), (d,) = set(outer[0]) - set(outer[1]), set(outer[1]) - set(outer[0])
        _, a, b = np.roll(outer[0], -list(outer[0]).index(c))
        before, after = (
            unit(facet_areas(mesh.points, facets))
            for facets in (outer, np.array([[c, a, d], [d, b, c]]))
        )
        is_edge = ((mesh.facets == c).any(axis=1) & (mesh.facets == d).any(axis=1)).any()
        if not is_edge and touched.isdisjoint((c, d)) and dot(before[:, None], after).min() > _FLAT:
            slivers.append(cell)
            touched.update((a, b, c, d))
    return np.array(slivers, dtype=int)


def _split(mesh: CurvedMesh) -> CurvedMesh:
    """At its centre, so that each piece has one boundary facet at most."""
    cells, dim = mesh.cells, mesh.dim
    cornered = np.bincount(mesh.facet_cells, minlength=len(cells)) > 1
    if not cornered.any():
        return mesh
    parents = cells[cornered]
    children = np.repeat(parents[:, None], dim + 1, axis=1)
    diagonal = np.arange(dim + 1)
    children[:, diagonal, diagonal] = len(mesh.points) + np.arange(len(parents))[:, None]
    points = np.vstack([mesh.points, mesh.points[parents].mean(axis=1)])
    return CurvedMesh(points, np.vstack([cells[~cornered], children.reshape(-1, dim + 1)]), 1)
