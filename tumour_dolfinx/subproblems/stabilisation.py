"""Keep transport stable where it outruns diffusion over a cell.

At each vertex, every cell's gradient is drawn towards the mean of the gradients there. A polynomial
of the mesh's degree has no such jumps, so the order stays, and a constant has no gradient, so the
total does. This is a penalty on the gradient's jumps that needs no neighbours across ranks.

Where the medium flows in, nothing upstream tells a cell what arrives, and Galerkin's method would
extrapolate without bound. There the mean gradient is drawn to that of the boundary condition too.
"""

import numpy as np

from ..arrays import TINY, Floats, Ints, dot, length
from ..domain.cell_maps import CellMaps
from ..domain.domain import Domain
from ..geometry import reference
from ..parallel import summed

# The diffusion that a cell should have, over speed times edge: anywhere, and at an inflow.
_INSIDE, INFLOW = 0.03, 0.3


class Stabilisation:
    """For a bulk species with this diffusion. Call `take` in each step. Collective."""

    def __init__(self, domain: Domain, diffusion: float) -> None:
        self._domain, self._diffusion, bulk = domain, diffusion, domain.bulk
        corners = reference.nodes(bulk.dim, 1)
        self._maps = CellMaps(bulk.cells, bulk.degree, corners)
        self._basis = reference.tabulate(bulk.degree, corners)[1]  # by axis, vertex and node
        self._by_node = self._basis.transpose(0, 2, 1).copy()
        self._vertices: Ints = bulk.cells[:, : bulk.dim + 1].copy()
        self.is_needed = False

    def take(
        self, velocity: Floats, normal: Floats | None, pressure: Floats | None, inflow: Floats
    ) -> None:
        """`velocity` is that of the nodes. The medium rests, or moves down the slope of this
        `pressure`, and enters at the speed `inflow`. `normal` is the boundary's, or None if the
        species is given there."""
        domain, bulk, D = self._domain, self._domain.bulk, self._diffusion
        speeds = np.zeros((len(velocity), 2))
        speeds[:, 0], self._normal = _INSIDE * length(velocity), normal
        if normal is not None:
            speeds[domain.trace, 1] = INFLOW * np.maximum(inflow, 0)
        speeds = bulk.nodes.spread(speeds).take(self._vertices, axis=0)
        if pressure is not None:
            self._follow_mesh()
            drift = self._at_vertices(velocity) + self._gradients(pressure)
            speeds[..., 0] = _INSIDE * np.sqrt(np.einsum("icv,icv->cv", drift, drift))
        edges = bulk.edges
        wanted = speeds * edges[:, None, None]
        lacking = np.maximum(wanted - D, 0)
        self.is_needed = summed(domain.comm, int(lacking.any())) > 0
        if not self.is_needed:
            return
        if pressure is None:
            self._follow_mesh()
        volumes = self._volumes
        self._weights = volumes * np.maximum(lacking[..., 0], lacking[..., 1])
        sums = [self._weights, volumes * lacking[..., 1], self._weights * edges[:, None]]
        totals, inflows, lengths = self._summed(np.array(sums))
        self._totals = totals + TINY
        self._inflows, self._edges = inflows[domain.trace], (lengths / self._totals)[domain.trace]
        self.impose(0.0, 0.0)

    def _follow_mesh(self) -> None:
        bulk = self._domain.bulk
        self._maps.follow(bulk.position, bulk.moves)
        cofactors, determinants = self._maps.cofactors(slice(0, None))
        self._inverses = np.ascontiguousarray(cofactors / determinants)
        self._volumes = np.abs(determinants, order="C") / np.prod(np.arange(1, bulk.dim + 2))

    def _at_vertices(self, vectors: Floats) -> Floats:
        """By axis, cell and vertex."""
        return self._domain.bulk.nodes.spread(vectors).T.take(self._vertices, axis=1)

    def _gradients(self, field: Floats) -> Floats:
        """By axis, cell and vertex."""
        bulk = self._domain.bulk
        slopes = bulk.nodes.spread(field).take(bulk.cells) @ self._by_node
        return np.einsum("ijcv,jcv->icv", self._inverses, slopes)

    def impose(self, intercept: Floats | float, slope: Floats | float) -> Floats:
        """Take the flux at the boundary's nodes as `intercept` + `slope` c. Returns the load."""
        # The mismatch D ∂ₙc − flux is scaled to a gradient, so that a fast exchange gives a value.
        size = (diffusion := self._diffusion or 1.0) + self._edges * np.abs(slope)
        self._by_slope, self._by_value = diffusion / size, -slope / size
        pulls = np.zeros((self._domain.dim, len(self._totals)))
        return self._tested(0.0, pulls, intercept / size * self._inflows)

    def __matmul__(self, trial: Floats) -> Floats:
        trace, gradients = self._domain.trace, self._gradients(trial)
        means, mismatch = self._summed(self._weights * gradients) / self._totals, np.zeros(0)
        if self._normal is not None:
            mismatch = self._by_slope * dot(means.T[trace], self._normal)
            mismatch = self._inflows * (mismatch + self._by_value * trial[trace])
        return self._tested(gradients, -means, mismatch)

    def _tested(self, gradients: Floats | float, pulls: Floats, mismatch: Floats) -> Floats:
        """Σ weight (gradient + pull)·∇φ over all cells' vertices, and the boundary's share."""
        bulk, trace = self._domain.bulk, self._domain.trace
        if self._normal is not None:
            pulls[:, trace] += self._normal.T * self._by_slope * mismatch / self._totals[trace]
        fluxes = self._weights * (gradients + self._at_vertices(pulls.T))
        images = (np.einsum("ijcv,icv->jcv", self._inverses, fluxes) @ self._basis).sum(axis=0)
        local = np.bincount(bulk.cells.ravel(), images.ravel(), len(bulk.nodes.numbers))
        image = bulk.nodes.collect(local.astype(float, copy=False))
        if self._normal is not None:
            image[trace] += self._by_value * mismatch
        return image

    def _summed(self, values: Floats) -> Floats:
        """Over the cells round each owned node, of several values for each cell's vertices."""
        nodes, vertices = self._domain.bulk.nodes, self._vertices.ravel()
        sums = [np.bincount(vertices, one.ravel(), len(nodes.numbers)) for one in values]
        return nodes.collect(np.column_stack(sums).astype(float, copy=False)).T
