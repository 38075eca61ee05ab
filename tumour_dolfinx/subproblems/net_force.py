"""Hold the curvature to ∮ H n = 0, which is true of every closed surface.

A mesh's own curvature misses it slightly, and surface tension then pushes the whole tumour along.
That matters where β H is far larger than the speed, as on a tiny tumour.
"""

import numpy as np

from ..algebra.assembly import Assembled
from ..arrays import Floats, dot
from ..domain.domain import Domain


class NetForce:
    """A penalty on that integral over each shell of the boundary, as a term in the H equation."""

    def __init__(self, domain: Domain, mass: Assembled) -> None:
        self._domain, self._mass, self._shell = domain, mass, domain.shell_of_node

    def assemble(self, normal: Floats, rate: float) -> None:
        areas = self._mass @ np.ones(len(normal))
        vectors = self._mass @ normal
        sums = self._per_shell(np.column_stack([areas, vectors]))
        # A constant H must give no force, though the nodal normal's own mean is not quite zero.
        self._vectors = vectors - areas[:, None] * sums[:, 1:] / sums[:, :1]
        self._factor = rate * self._domain.dim / sums[:, 0]

    def __matmul__(self, curvature: Floats) -> Floats:
        force = self._per_shell(curvature[:, None] * self._vectors)
        return self._factor * dot(self._vectors, force)

    def _per_shell(self, rows: Floats) -> Floats:
        """For each node, the sum of the rows over its shell."""
        sums = [np.bincount(self._shell, column, self._domain.shells) for column in rows.T]
        return self._domain.comm.allreduce(np.column_stack(sums)).take(self._shell, axis=0)
