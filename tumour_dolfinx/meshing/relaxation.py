"""Move the inner vertices round poor cells, so that a mesh lasts longer.

The sum over the cells of 1/quality², at each of their corners, is made smaller by L-BFGS. A vertex
drags the nodes of its cells along, so that no edge bends further.
"""

import numpy as np
from scipy import optimize, sparse

from ..arrays import Floats
from . import reference
from .curved_mesh import CurvedMesh
from .jacobians import cofactors, determinant
from .quality import cell_quality, regular_gradients

_POOR = 0.25
_ITERATIONS = 12


def relaxed(mesh: CurvedMesh) -> CurvedMesh:
    """The cells must not be inverted. The boundary stays as it is."""
    dim, vertices = mesh.dim, mesh.cells[:, : mesh.dim + 1]
    free = np.zeros(len(mesh.points), dtype=bool)
    free[vertices[cell_quality(mesh.points, mesh.cells, mesh.degree) < _POOR]] = True
    free[mesh.boundary_nodes] = False
    if not free.any():
        return mesh
    cells, movers = mesh.cells[free[vertices].any(axis=1)], np.flatnonzero(free)
    nodes = mesh.points.T.take(cells.T, axis=1)
    # Indexed by coordinate, direction, corner and cell.
    at_rest = np.array([regular_gradients(dim, mesh.degree, 1) @ one for one in nodes])

    # Each vertex moves in units of the height of its flattest cell.
    widest_faces = (at_rest**2).sum(axis=(0, 1)).max(axis=0) ** ((dim - 1) / 2)
    heights = determinant(at_rest).min(axis=0) / widest_faces
    units = np.full(len(free), np.inf)
    np.minimum.at(units, cells[:, : dim + 1], heights[:, None])
    corner, cell = np.nonzero(free[cells[:, : dim + 1].T])
    mover, hats = cells[cell, corner], regular_gradients(dim, 1, 1)[:, 0]
    rows = np.arange(dim)[:, None] * len(cells) + cell
    columns = np.broadcast_to(np.searchsorted(movers, mover), rows.shape)
    strain = sparse.csr_array(
        ((hats[:, corner] * units[mover]).ravel(), (rows.ravel(), columns.ravel())),
        shape=(dim * len(cells), len(movers)),
    )

    def energy(flat: Floats) -> tuple[float, Floats]:
        change = (strain @ flat.reshape(-1, dim)).T.reshape(dim, dim, 1, -1)
        total, slopes = _energy(at_rest + change)
        return total, (strain.T @ slopes.reshape(dim, -1).T).ravel()

    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS}
    found = optimize.minimize(
        energy, np.zeros(dim * len(movers)), jac=True, method="L-BFGS-B", options=options
    )
    shift = np.zeros_like(mesh.points)
    shift[movers] = found.x.reshape(-1, dim) * units[movers, None]
    shift[cells] = reference.lattice(dim, mesh.degree) / mesh.degree @ shift[cells[:, : dim + 1]]
    return mesh.moved(mesh.points + shift)


def _energy(j: Floats) -> tuple[float, Floats]:
    """With its derivative by each cell's Jacobian. It is finite, but huge, for an inverted cell."""
    dim, (volume_slopes, volume) = len(j), cofactors(j)
    squares = np.einsum("ij...,ij...->...", j, j)
    size = (squares / dim) ** (dim / 2)
    quality = volume / size
    root = np.sqrt(quality**2 + 1e-5)
    terms = 4 / (quality + root) ** 2
    factor = -2 * terms / root
    slopes = np.einsum("ijpc,pc->ijc", volume_slopes, factor / size)
    slopes -= np.einsum("ijpc,pc->ijc", j, factor * quality * dim / squares)
    return float(terms.sum()), slopes
