"""Decide when a mesh has served its time."""

from dataclasses import dataclass, field, replace

from mpi4py import MPI

import numpy as np

from ..domain.domain import Domain
from ..meshing.sizing import Sizing
from ..parallel import summed
from ..settings.model import Model
from ..settings.numerics import Numerics
from .amplification import DEGREES
from .gauges import Reading

_WORTH_COARSENING = 6000  # unknowns
_MOST_OVERDRAFT = 0.2
_LIFE = 16  # steps, or about twice what a remesh costs
# A new mesh's largest ratio of an edge to its rule, over the mean. It is luck, so both are watched.
_SCATTER = {2: 1.0, 3: 1.55}


@dataclass
class Limits:
    least_quality: float = 0.0
    quality: float = 0.0  # after the last step
    decline: float = 0.0  # of that, in the last step
    most_stretch: float = 0.0
    least_need: float = 0.0
    # Errors from what the mesh does not resolve, each over the tolerance.
    coarseness: float = 0.0  # in the species and the growth, when last surveyed
    most_loss: float = 0.0  # with that in Q
    least_loss: float = 0.0
    overdraft: float = 0.0  # the loss beyond that, over time


@dataclass
class MeshWatch:
    """Limits are set from the mesh as it was made, so that no new mesh is too poor at once."""

    sizing: Sizing
    slack: float  # how much longer than at first an edge may get, against the rule
    poor_quality: float
    tolerance: float | None  # unless the size of the cells is the user's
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

    def accept(self, domain: Domain, reading: Reading) -> None:
        """Take this mesh as new."""
        self.limits.overdraft = 0.0
        stretch, need = self._fit(domain, reading)
        self.limits.least_quality = min(0.4 * self.poor_quality, 0.4 * reading.quality)
        self.limits.quality, self.limits.decline = reading.quality, 0.0
        self.limits.most_stretch, self.limits.least_need = (
            self.slack * max(stretch, _SCATTER[domain.dim], 1.2),
            0.55 * need,
        )

    def put_up_with(self, domain: Domain, reading: Reading) -> None:
        """No better mesh could be made: ask again when this one is a little worse."""
        stretch, need = self._fit(domain, reading)
        self.limits.least_quality = min(self.limits.least_quality, 0.7 * reading.quality)
        self.limits.most_stretch = max(self.limits.most_stretch, 1.1 * stretch)
        self.limits.least_need = min(self.limits.least_need, 0.8 * need)
        self.limits.least_loss = self.limits.decline = 0.0
        self.limits.most_loss = max(self.limits.most_loss, 2 * self.loss(reading))
        self.limits.overdraft = 0.0

    def life(self, domain: Domain, step: float) -> float:
        """The time for which a new mesh should last. Plane ones are cheap, and need not."""
        return _LIFE * step if domain.dim == 3 and self.tolerance is not None else 0.0

    def wants_survey(self, steps: int) -> bool:
        """Of how well the species are resolved. It costs a tenth of a step."""
        return steps % (8 if self.limits.coarseness < 1 else 4) == 0

    def loss(self, reading: Reading) -> float:
        if self.tolerance is None:
            return 0.0
        allowed = reading.depth * reading.pace * self.tolerance
        return self.limits.coarseness + (reading.lost_speed and reading.lost_speed / allowed)

    def note_gain(self, before: float, after: float) -> None:
        """A loss that a new mesh hardly lessened is no reason for another."""
        self.limits.most_loss = 1.5 * after if after > 0.6 * before else 0.0
        self.limits.least_loss = 0.03 * min(after, 1)

    def note_step(self, step: float, reading: Reading, rate: float, model: Model) -> None:
        """A front in Q passes a facet in a moment, and a new layer soon widens. So only a loss that
        lasts asks for a new mesh."""
        limits = self.limits
        limits.quality, limits.decline = reading.quality, max(limits.quality - reading.quality, 0)
        excess = self.loss(reading) - max(limits.most_loss, 2)
        excess -= max(limits.coarseness - max(limits.most_loss, 2) - 4, 0)
        limits.overdraft = max(limits.overdraft + step * rate * excess, 0.0)
        self.follow(reading, model)

    def follow(self, reading: Reading, model: Model) -> None:
        """With a growth that varies, so does the length of the ripples that it amplifies."""
        if self.tolerance is not None and model.quantities["growth"].constant is None:
            last = DEGREES[reading.ripple_rates(model) > 0].max(initial=0)
            self.sizing = replace(self.sizing, instability=last**2 / reading.radius**3)

    def is_poor(self, quality: float) -> bool:
        """Whether it would be after another step."""
        return quality - self.limits.decline < self.limits.least_quality

    def misfits(self, domain: Domain, reading: Reading) -> bool:
        """Whether the cells have the wrong sizes, whatever their shapes."""
        stretch, need = self._fit(domain, reading)
        idle = self.loss(reading) < self.limits.least_loss  # the detail has gone
        idle = idle and summed(domain.comm, len(reading.edges)) > 3 * need
        wasteful = (
            idle or need < self.limits.least_need
        ) and domain.bulk.nodes.total > _WORTH_COARSENING
        return (
            stretch > self.limits.most_stretch
            or wasteful
            or self.limits.overdraft > _MOST_OVERDRAFT
        )

    def _fit(self, domain: Domain, reading: Reading) -> tuple[float, float]:
        """The largest ratio of an edge to its rule, or what their mean amounts to, and about how
        many facets the rule asks for. Errors go as the fourth power, and so does the mean."""
        ratios = reading.edges / self.sizing.edges(reading.bends, reading.radius)
        largest = domain.comm.allreduce(float(ratios.max(initial=0)), op=MPI.MAX)
        areas = reading.edges ** (domain.dim - 1)
        sums = [areas @ ratios**4, areas.sum(), np.sum(ratios ** (domain.dim - 1))]
        error, area, need = summed(domain.comm, np.array(sums)).tolist()
        return max(largest, _SCATTER[domain.dim] * (error / area) ** 0.25), need
