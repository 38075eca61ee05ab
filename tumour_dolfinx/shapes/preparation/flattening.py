"""The boundary of any mesh, as flat facets."""

import numpy as np

from ...arrays import Floats, Ints, label_rows
from ...geometry import reference
from ..contents import Facets

_ENOUGH_FACETS = {2: 2000, 3: 20_000}


def is_plane(points: Floats) -> bool:
    """Whether z is the same everywhere."""
    extent = np.ptp(points, axis=0)
    return bool(extent[2] <= 1e-9 * extent.max())


def outer_facets(sides: list[Ints]) -> Ints:
    """Of blocks of segments, triangles or quadrilaterals, those that occur once, as simplices."""
    facets = []
    for count in {block.shape[1] for block in sides if len(block)}:
        polygons = np.vstack([block for block in sides if block.shape[1] == count])
        first, labels = label_rows(np.sort(polygons, axis=1))
        polygons = polygons[first[np.bincount(labels) == 1]]
        facets += [polygons[:, :3], polygons[:, [0, 2, 3]]] if count == 4 else [polygons]
    return np.vstack(facets)


def flatten(points: Floats, facets: Ints, degree: int, *, oriented: bool = False) -> Facets:
    """Split curved facets into flat ones that follow them closely."""
    dim = points.shape[1]
    straight = reference.lattice(dim - 1, degree) / degree @ points[facets[:, :dim]]
    if np.abs(points[facets] - straight).max() <= 1e-6 * np.ptp(straight, axis=(0, 1)).max():
        return Facets(points, facets[:, :dim], oriented=oriented)
    splits = int(np.clip((_ENOUGH_FACETS[dim] / len(facets)) ** (1 / (dim - 1)), degree, 16))
    pieces = _pieces(dim, splits) / splits

    def placed(local: Floats) -> Floats:
        basis, _ = reference.tabulate(degree, local.reshape(-1, dim - 1))
        return (basis @ points[facets]).reshape(-1, dim)

    corners = placed(pieces)
    flat = np.arange(len(corners)).reshape(-1, dim)
    return Facets(corners, flat, placed(pieces.mean(axis=1)), oriented)


def _pieces(dim: int, splits: int) -> Ints:
    """The corners (piece, corner, axis) of a facet's pieces, on a lattice of whole numbers."""
    if dim == 2:
        return np.array([[[i], [i + 1]] for i in range(splits)])
    cells = [(i, j) for i in range(splits) for j in range(splits - i)]
    upright = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in cells]
    between = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in cells if i + j < splits - 1]
    return np.array(upright + between)
