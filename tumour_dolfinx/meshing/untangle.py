"""Mend the few poor cells of a curved mesh by moving their inner nodes."""

import numpy as np

from ..arrays import length
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.quality import cell_quality

_POOR = 0.2
_SWEEPS = 40


def untangle(mesh: CurvedMesh) -> CurvedMesh:
    """A seeded random search: a node's move is kept if it improves the worst cell round it."""
    points, cells = mesh.points.copy(), mesh.cells
    quality = cell_quality(points, cells, mesh.degree)
    if quality.min() >= _POOR:
        return mesh
    free = np.ones(len(points), dtype=bool)
    free[mesh.boundary_nodes] = False
    # A vertex drags the nodes of its cells along, so that straight edges stay straight.
    drag = np.zeros((cells.shape[1],) * 2)
    np.fill_diagonal(drag, 1)
    drag[: mesh.dim + 1] = reference.lattice(mesh.dim, mesh.degree).T / mesh.degree
    by_node, can_move = np.ascontiguousarray(cells.T), free[cells].any(axis=1)
    random = np.random.default_rng(0)
    for _ in range(_SWEEPS):
        poor = np.flatnonzero((quality < _POOR) & can_move)
        if not len(poor):
            break
        choice = (random.random(cells[poor].shape) * free[cells[poor]]).argmax(axis=1)
        chosen = np.zeros(len(points), dtype=bool)
        chosen[cells[poor, choice]] = True
        near = np.flatnonzero(chosen.take(by_node).any(axis=0))
        # Nodes that share a cell cannot be judged apart, so all but one of them wait.
        ranks = random.random(len(points))[cells[near]] * chosen[cells[near]]
        chosen[cells[near][ranks < ranks.max(axis=1, keepdims=True)]] = False
        row, column = np.nonzero(chosen[cells[near]])
        near, node = near[row], cells[near[row], column]
        movers, mover = np.unique(node, return_inverse=True)
        size = np.full(len(movers), np.inf)
        np.minimum.at(size, mover, length(points[cells[near, 0]] - points[cells[near, 1]]))
        weights = (drag[column] * free[cells[near]])[..., None]
        for stride in (0.2, 0.2, 0.08, 0.08, 0.03):
            shift = stride * size[:, None] * random.normal(size=(len(movers), mesh.dim))
            trial = points[cells[near]] + weights * shift[mover, None]
            separate = np.arange(trial[..., 0].size).reshape(len(near), -1)
            outcome = cell_quality(trial.reshape(-1, mesh.dim), separate, mesh.degree)
            before, after = np.ones((2, len(movers)))
            np.minimum.at(before, mover, quality[near])
            np.minimum.at(after, mover, outcome)
            kept = (after > before)[mover]
            points[cells[near[kept]]], quality[near[kept]] = trial[kept], outcome[kept]
    return mesh.moved(points)
