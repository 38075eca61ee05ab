"""Move the inner nodes round poor cells, so that a mesh lasts longer.

The sum over the cells of 1/quality², at a few points in each, is made smaller by L-BFGS. A vertex
drags the other nodes of its cells along, and these also move by themselves: below a groove, it is
mostly the middles of the inner edges that are out of place.
"""

import numpy as np
from scipy import optimize, sparse

from ..arrays import Floats, Mask, compacted
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.jacobians import cofactors, determinant
from ..geometry.quality import cell_quality, regular_gradients

_POOR = 0.22
_ITERATIONS = 30
_OWN_STRIDE = 0.6  # of a node that is no vertex, against a vertex's


def relaxing_shift(mesh: CurvedMesh) -> Floats:
    """The shift of each node. No cell may be inverted. The boundary stays as it is."""
    dim, quality = mesh.dim, cell_quality(mesh.points, mesh.cells, mesh.degree)
    free = np.zeros(len(mesh.points), dtype=bool)
    free[mesh.cells[quality < _POOR]] = True
    free[mesh.boundary_nodes] = False
    shift = np.zeros_like(mesh.points)
    if not free.any():
        return shift
    near = free[mesh.cells].any(axis=1)
    used, cells = compacted(mesh.cells[near])
    patch, by_node = CurvedMesh(mesh.points[used], cells, mesh.degree), cells.T.ravel()
    gradients = regular_gradients(dim, mesh.degree, mesh.degree - 1).reshape(-1, cells.shape[1])

    def at_points(field: Floats) -> Floats:
        """Gradients by coordinate, direction, point and cell, of a field by coordinate first."""
        return (gradients @ field.reshape(dim, -1, len(cells))).reshape(dim, dim, -1, len(cells))

    at_rest = at_points(patch.points.T.take(by_node, axis=1))
    widest_faces = (at_rest**2).sum(axis=(0, 1)).max(axis=0) ** ((dim - 1) / 2)
    moves = _moves(patch, free[used], determinant(at_rest).min(axis=0) / widest_faces)
    pulls = moves.T

    def shifts(flat: Floats) -> Floats:
        return np.array([moves @ along for along in flat.reshape(dim, -1)])

    def energy(flat: Floats) -> tuple[float, Floats]:
        total, slopes = _energy(at_rest + at_points(shifts(flat).take(by_node, axis=1)))
        forces = gradients.T @ slopes.reshape(dim, len(gradients), -1)
        return total, np.concatenate([pulls @ np.bincount(by_node, f.ravel()) for f in forces])

    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS}
    found = optimize.minimize(
        energy, np.zeros(dim * moves.shape[1]), jac=True, method="L-BFGS-B", options=options
    )
    shift[used] = shifts(found.x).T
    return shift


def _moves(mesh: CurvedMesh, free: Mask, heights: Floats) -> sparse.csr_array:
    """The shift of each node, as each free one moves by about the height of its flattest cell."""
    cells, count, corners = mesh.cells, len(free), mesh.dim + 1
    units = np.full(count, np.inf)
    np.minimum.at(units, cells, heights[:, None])
    means = reference.as_means(reference.lattice(mesh.dim, mesh.degree))[corners:]
    followers, first = np.unique(cells[:, corners:], return_index=True)
    units[followers] *= _OWN_STRIDE
    leaders = cells[:, means].reshape(-1, mesh.degree)[first].ravel()
    pairs = followers.repeat(mesh.degree), leaders
    drag = sparse.csc_array((np.full(len(leaders), 1 / mesh.degree), pairs), shape=(count, count))
    return ((sparse.eye_array(count, format="csc") + drag)[:, free] * units[free]).tocsr()


def _energy(j: Floats) -> tuple[float, Floats]:
    """With its derivative by each Jacobian. It is finite, but huge, for an inverted cell."""
    dim, (volume_slopes, volume) = len(j), cofactors(j)
    squares = np.einsum("ij...,ij...->...", j, j)
    size = (squares / dim) ** (dim / 2)
    quality = volume / size
    root = np.sqrt(quality**2 + 1e-5)
    terms = 4 / (quality + root) ** 2
    factor = -2 * terms / root
    slopes = volume_slopes * (factor / size)
    slopes -= j * (factor * quality * dim / squares)
    return float(terms.sum()), slopes
