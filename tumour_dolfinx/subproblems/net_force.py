"""Hold the curvature to ∮ H n = 0, which is true of every closed surface.

A mesh's own curvature misses it slightly, and surface tension then pushes the whole tumour along.
That matters where β H is far larger than the speed, as on a tiny tumour.
"""

import numpy as np

from ..algebra.assembly import Assembled
from ..arrays import Floats
from ..domain.domain import Domain
from ..levels.history import Past
from ..parallel import summed
from .anchors import rounding_rate
from .flow import Flow

_PENALTY = 100  # times the rate of the curvature's anchor


class NetForce:
    """A penalty on that integral over each shell of the boundary, as a term in the H equation."""

    def __init__(self, domain: Domain, mass: Assembled) -> None:
        self._domain, self._mass, self._shell = domain, mass, domain.shell_of_node
        self.rate = 0.0

    def assemble(self, past: Past, flow: Flow) -> None:
        """Its `rate` is 0 unless rounding outruns the motion. It is scaled as the anchor is."""
        curvature, speed = map(
            self._domain.boundary.nodes.root_mean_square, (flow.curvature, flow.speed)
        )
        excess = rounding_rate(flow.law, curvature) - 3 * (past.pace + curvature * speed)
        self.rate = _PENALTY * flow.scaling * max(excess, 0)
        if not self.rate:
            return
        normal = past.extrapolated("normal")
        areas, vectors = self._mass @ np.ones(len(normal)), (self._mass @ normal).T
        sums = self._per_shell(np.vstack([areas, vectors]))
        # A constant H must give no force, though the nodal normal's own mean is not quite zero.
        self._vectors = np.ascontiguousarray(vectors - areas * sums[1:] / sums[0])
        self.normal, self._lead = normal.T - sums[1:] / sums[0], past.lead
        self._factor = self.rate * self._domain.dim / sums[0]
        self._inverse: Floats | None = None

    def __matmul__(self, curvature: Floats) -> Floats:
        force = self._per_shell(self._vectors * curvature)
        return self._factor * (self._vectors * force).sum(axis=0)

    def relieved(self, load: Floats) -> Floats:
        """The load that gives the same H without the penalty, in an equation that has no other term
        but `lead` times the mass. This is Woodbury's formula."""
        return load - self.load_of(self.normal * load) if self.rate else load

    def load_of(self, forces: Floats) -> Floats:
        """A smooth load with the net force of these nodal ones, as far as the penalty holds."""
        if self._inverse is None:
            gram = np.array([self._per_shell(self._vectors * one) for one in self.normal]).T
            softness = (self._lead / self._factor)[:, None, None] * np.eye(self._domain.dim)
            self._inverse = np.linalg.inv(gram + softness)
        force = self._inverse @ self._per_shell(forces).T[..., None]
        return (self._vectors * force[..., 0].T).sum(axis=0)

    def _per_shell(self, fields: Floats) -> Floats:
        """For each field and each node, the sum over that node's shell."""
        comm, shells = self._domain.comm, self._domain.shells
        if shells == 1:
            return summed(comm, fields.sum(axis=1, keepdims=True))
        sums = np.array([np.bincount(self._shell, field, shells) for field in fields])
        return summed(comm, sums).take(self._shell, axis=1)
