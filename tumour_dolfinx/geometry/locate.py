"""Find points in the cells of a curved mesh."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints
from . import reference
from .curved_mesh import CurvedMesh

_CANDIDATES = (3, 12, 60, 300)  # in rounds, since a large cell's centre can be far from its corner
_INSIDE = 1e-6
_NEAR = 0.02
_BATCH = 200_000


def locate(mesh: CurvedMesh, points: Floats, clamp: bool = False) -> tuple[Ints, Floats]:
    """The nodes of the cell that holds each point, and the basis there. A point just outside the
    mesh gets the cell that it is least outside of. One that no cell comes near, as happens in
    cells that are all but flat, gets the nearest node. With `clamp`, any that is outside does."""
    corners = mesh.points[mesh.cells[:, : mesh.dim + 1]]
    tree = KDTree(corners.mean(axis=1))
    to_local = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    cell, local = np.zeros(len(points), dtype=np.int64), np.zeros_like(points)
    outside = np.full(len(points), np.inf)
    for count in (min(count, len(corners)) for count in _CANDIDATES):
        unsettled = np.flatnonzero(outside > _INSIDE)
        for batch in np.array_split(unsettled, 1 + len(unsettled) * count // _BATCH):
            near = tree.query(points[batch], k=count)[1].reshape(len(batch), count)
            straight = ((points[batch, None] - corners[near, 0])[:, :, None] @ to_local[near])[
                :, :, 0
            ]
            # Cells are curved, so the best few of the straight ones are tried.
            for column in (-reference.least_weight(straight)).argsort(axis=1).T[:3]:
                open_ = np.flatnonzero(outside[batch] > _INSIDE)
                which, trial = batch[open_], near[open_, column[open_]]
                found = _pulled_back(mesh, trial, points[which], straight[open_, column[open_]])
                better = -reference.least_weight(found) < outside[which]
                which = which[better]
                cell[which], local[which], outside[which] = (
                    trial[better],
                    found[better],
                    -reference.least_weight(found)[better],
                )
    if len(far := np.flatnonzero(outside > (_NEAR if clamp else 1))):
        used, first = np.unique(mesh.cells, return_index=True)
        nearest = KDTree(mesh.points[used]).query(points[far])[1]
        cell[far], node = np.divmod(first[nearest], mesh.cells.shape[1])
        local[far] = reference.nodes(mesh.dim, mesh.degree)[node]
    return mesh.cells[cell], reference.tabulate(mesh.degree, local)[0]


def _pulled_back(mesh: CurvedMesh, cells: Ints, points: Floats, local: Floats) -> Floats:
    """By Newton's method. Where that fails the result lies far outside."""
    nodes = mesh.points[mesh.cells[cells]]
    change = np.zeros_like(local)
    for _ in range(4):
        basis, gradients = reference.tabulate(mesh.degree, local)
        gap = points - (basis[:, None] @ nodes)[:, 0]
        jacobians = (gradients.transpose(1, 0, 2) @ nodes).transpose(0, 2, 1)
        change = np.linalg.solve(jacobians, gap[..., None])[..., 0]
        local = np.clip(local + change, -2, 3)
    return np.where(np.abs(change).max(axis=1, initial=0)[:, None] < 1e-3, local, 3.0)
