"""The source Q on the boundary, where that is now."""

import numpy as np

from ..arrays import Floats, Mask, length
from ..domain.domain import Domain
from ..errors import SourceNotFinite
from ..meshing.detail import Detail, integrate
from ..parallel import on_all
from ..settings.model import Model


class Source:
    """Every method is collective."""

    def __init__(self, domain: Domain, model: Model, tolerance: float) -> None:
        self._boundary, self._comm, self._model = domain.boundary, domain.comm, model
        self._tolerance = tolerance if model.source_varies_with("xyz") else None

    def at_nodes(self, t: float) -> Floats:
        points = self._boundary.position[: self._boundary.nodes.owned]
        return on_all(self._comm, lambda: _finite(self._model.source(points, t), points, t))

    def detail(self, t: float) -> Detail | None:
        """Q on this rank's facets, or None if the values at the nodes say all."""
        if (tolerance := self._tolerance) is None:
            return None

        def survey(points: Floats) -> tuple[Floats, Mask]:
            values, hidden = self._model.survey(points, t)
            return _finite(values, points, t), hidden

        boundary, size = self._boundary, self.size(t)
        nodes = boundary.position[boundary.cells]
        return on_all(
            self._comm, lambda: integrate(survey, nodes, boundary.degree, tolerance, size)
        )

    def size(self, t: float) -> float:
        return self._boundary.nodes.root_mean_square(self.at_nodes(t))

    def slopes(self, t: float, shift: Floats) -> tuple[Floats, Floats]:
        """The slopes of Q behind and ahead of each node, over its row of `shift`."""
        points, here = self._boundary.position[: self._boundary.nodes.owned], self.at_nodes(t)
        behind, ahead = on_all(
            self._comm, lambda: [self._model.source(points + s, t) for s in (-shift, shift)]
        )
        changes = np.nan_to_num([here - behind, ahead - here], posinf=0, neginf=0)
        return changes[0] / length(shift), changes[1] / length(shift)

    def braking(self, t: float, normal: Floats, radius: float) -> Floats | None:
        """How fast Q falls along the normal at each node, but 0 at a jump. None as for `detail`."""
        if self._tolerance is None:
            return None
        return np.maximum(-np.maximum(*self.slopes(t, 1e-6 * radius * normal)), 0)

    def load(self, t: float) -> Floats | None:
        """∫_Γ Q φ, or None as for `detail`."""
        if (detail := self.detail(t)) is None:
            return None
        nodes, cells = self._boundary.nodes, self._boundary.cells
        return nodes.collect(
            np.bincount(cells.ravel(), detail.loads.ravel(), len(nodes.numbers)).astype(float)
        )


def _finite(values: Floats, points: Floats, t: float) -> Floats:
    if not (finite := np.isfinite(values)).all():
        reason = f"the source Q is not finite there at t = {t:.6g}. Check its formula."
        raise SourceNotFinite("diverged", reason, place=points[~finite][0].tolist())
    return values
