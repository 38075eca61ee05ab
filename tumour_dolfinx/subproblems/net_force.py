"""Hold the curvature to ∮ H n = 0, which is true of every closed surface.

A mesh's own curvature misses it slightly, and surface tension then pushes the whole tumour along.
That matters where β H is far larger than the speed, as on a tiny tumour.
"""

import numpy as np

from ..algebra.assembly import Assembled
from ..arrays import Floats
from ..domain.domain import Domain
from ..parallel import summed


class NetForce:
    """A penalty on that integral over each shell of the boundary, as a term in the H equation."""

    def __init__(self, domain: Domain, mass: Assembled) -> None:
        self._domain, self._mass, self._shell = domain, mass, domain.shell_of_node

    def assemble(self, normal: Floats, rate: float) -> None:
        areas, vectors = self._mass @ np.ones(len(normal)), (self._mass @ normal).T
        sums = self._per_shell(np.vstack([areas, vectors]))
        # A constant H must give no force, though the nodal normal's own mean is not quite zero.
        self._vectors = np.ascontiguousarray(vectors - areas * sums[1:] / sums[0])
        self._factor = rate * self._domain.dim / sums[0]

    def __matmul__(self, curvature: Floats) -> Floats:
        force = self._per_shell(self._vectors * curvature)
        return self._factor * (self._vectors * force).sum(axis=0)

    def _per_shell(self, fields: Floats) -> Floats:
        """For each field and each node, the sum over that node's shell."""
        comm, shells = self._domain.comm, self._domain.shells
        if shells == 1:
            return summed(comm, fields.sum(axis=1, keepdims=True))
        sums = np.array([np.bincount(self._shell, field, shells) for field in fields])
        return summed(comm, sums).take(self._shell, axis=1)
