"""Decide when a mesh has served its time."""

from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np

from ..domain.domain import Domain
from ..meshing.sizing import Sizing
from ..settings.model import Model
from ..settings.numerics import Numerics
from .gauges import Reading

_WORTH_COARSENING = 6000  # unknowns


@dataclass
class Limits:
    least_quality: float = 0.0
    most_stretch: float = 0.0
    least_need: float = 0.0
    most_loss: float = 0.0  # the share of the volume that detail in Q may cost in a unit of time
    overdraft: float = 0.0  # what it has cost beyond that


@dataclass
class MeshWatch:
    """Limits are set from the mesh as it was made, so that no new mesh is too poor at once."""

    sizing: Sizing
    slack: float  # how much longer than at first an edge may get, against the rule
    poor_quality: float
    tolerance: float | None  # for the detail in Q, unless the size of the cells is the user's
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def choose(cls, model: Model, numerics: Numerics, dim: int, radius: float) -> "MeshWatch":
        sizing = Sizing.choose(
            replace(numerics, mesh_size=None, scheme="robust"), dim, radius, model
        )
        if numerics.mesh_size is None:
            return cls(sizing, numerics.SLACK, numerics.GOOD_QUALITY, numerics.tolerance)
        longest = numerics.mesh_size / radius
        return cls(
            Sizing(max(sizing.angle, min(longest, numerics.WIDEST_ANGLE)), longest, 0.0),
            2.0,
            numerics.GOOD_QUALITY,
            None,
        )

    def accept(self, domain: Domain, reading: Reading, fits_source: bool) -> None:
        """Take this mesh as new. A first mesh is made without a look at the source."""
        self.limits.most_loss = 1.5 * reading.lost_speed / reading.depth if fits_source else 0.0
        self.limits.overdraft = 0.0
        stretch, need = self._fit(domain, reading)
        self.limits.least_quality = min(self.poor_quality, 0.6 * reading.quality)
        self.limits.most_stretch, self.limits.least_need = (
            self.slack * max(stretch, 1.2),
            0.55 * need,
        )

    def put_up_with(self, domain: Domain, reading: Reading) -> None:
        """No better mesh could be made: ask again when this one is a little worse."""
        stretch, need = self._fit(domain, reading)
        self.limits.least_quality = min(self.limits.least_quality, 0.7 * reading.quality)
        self.limits.most_stretch = max(self.limits.most_stretch, 1.1 * stretch)
        self.limits.least_need = min(self.limits.least_need, 0.8 * need)
        self.limits.most_loss = max(self.limits.most_loss, 2 * reading.lost_speed / reading.depth)
        self.limits.overdraft = 0.0

    def note_step(self, step: float, reading: Reading) -> None:
        """A front in Q passes a facet in a moment, so only what adds up asks for a new mesh."""
        if self.tolerance is not None:
            limits, loss = self.limits, reading.lost_speed / reading.depth
            excess = loss - max(limits.most_loss, 2 * self.tolerance)
            limits.overdraft = max(limits.overdraft + step * excess, 0.0)

    def is_worn(self, domain: Domain, reading: Reading) -> bool:
        stretch, need = self._fit(domain, reading)
        wasteful = need < self.limits.least_need and domain.bulk.nodes.total > _WORTH_COARSENING
        return (
            reading.quality < self.limits.least_quality
            or stretch > self.limits.most_stretch
            or wasteful
            or self.limits.overdraft > 0.2 * (self.tolerance or 0)
        )

    def _fit(self, domain: Domain, reading: Reading) -> tuple[float, float]:
        """The largest ratio of an edge to its rule, and about how many facets the rule asks for."""
        ratios = reading.edges / self.sizing.edges(reading.bends, reading.radius)
        stretch = domain.comm.allreduce(float(ratios.max(initial=0)), op=MPI.MAX)
        return stretch, domain.comm.allreduce(float(np.sum(ratios ** (domain.dim - 1))))
