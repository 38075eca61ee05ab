"""How well a mesh resolves the species and the growth, and how long its edges should be for them.

A gradient jumps from cell to cell by about its own error. The error of a mean, or of an uptake,
goes as the square of that.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, dot, length
from ..domain.domain import Domain
from ..domain.region import Region
from ..levels.history import Level
from ..meshing import reference
from ..meshing.curved_mesh import area_vectors
from ..settings.model import Model
from ..subproblems.surroundings import rows_for

_SPECIES_ERROR = 3.0  # over the estimate from the jumps; fitted against independent solvers
_QUADRATURE_NOISE = 0.007  # over the jump in the growth's gradient, times the edge
_AIM = 0.5  # a new mesh has room to grow
_MOST_REFINEMENT = 3.0  # in one remesh


@dataclass(frozen=True)
class Resolution:
    """Of one region, with an entry for each of this rank's cells."""

    region: Region
    shares: Floats  # of the error that the tolerance allows
    edges: Floats

    def total(self) -> float:
        return self.region.nodes.comm.allreduce(float(self.shares.sum()))

    def wanted_edges(self) -> Floats:
        """At each node. With these, the fewest cells share the allowed error equally."""
        region, order = self.region, 2 * self.region.degree
        nodes, power = region.nodes, 1 / (order + region.dim)
        cost = nodes.comm.allreduce(float(np.sum(self.shares ** (region.dim * power))))
        refinement = np.minimum((cost / _AIM) ** (1 / order) * self.shares**power, _MOST_REFINEMENT)
        sums = np.zeros((len(nodes.numbers), 2))
        np.add.at(
            sums, region.cells, np.column_stack([refinement / self.edges, self.edges**0])[:, None]
        )
        density, count = nodes.collect(sums).T
        return count / np.maximum(density, 1e-300)


def resolutions(
    domain: Domain,
    model: Model,
    level: Level,
    scales: Mapping[str, float],
    tolerance: float,
    rate: float,
) -> dict[str, Resolution]:
    """For "bulk" and "boundary", if anything there needs resolving. `rate` is the run's own."""
    found, growth = {}, model.quantities["growth"]
    for on, region in (("bulk", domain.bulk), ("boundary", domain.boundary)):
        names = [name for name, species in model.species.items() if species.on == on]
        with_growth = on == "bulk" and not growth.is_uniform
        if not (names or with_growth):
            continue
        cells = _Cells(region, level.position if on == "bulk" else level.position[domain.trace])
        shares: Floats = np.zeros(len(cells.edges))
        for name in names:
            shares += cells.errors(level.values[name], scales[name]) / tolerance
        if with_growth:
            values = growth(rows_for(growth, on, domain, model, level.values), level.t)
            noise = cells.variances(np.nan_to_num(values, posinf=0, neginf=0))
            shares += noise / (tolerance * rate) ** 2
        found[on] = Resolution(region, shares, cells.edges)
    return found


class _Cells:
    def __init__(self, region: Region, position: Floats) -> None:
        self._region, self._vertices = region, region.cells[:, : region.dim + 1]
        self._gradients = reference.tabulate(region.degree, reference.nodes(region.dim, 1))[1]
        local = region.nodes.spread(position)
        tangents = list(self._gradients[:, None] @ local[region.cells])
        if region.dim < position.shape[1]:
            across = area_vectors(np.array(tangents))
            tangents.append(across / length(across)[..., None])
        if len(tangents) == 2:
            duals = [area_vectors(tangents[1][None]), -area_vectors(tangents[0][None])]
        else:
            duals = [np.cross(tangents[i - 2], tangents[i - 1]) for i in range(3)]
        determinants = dot(duals[0], tangents[0])
        self._duals = np.array(duals[: region.dim]) / determinants[..., None]
        volumes = np.abs(determinants).mean(axis=1)
        self._shares = volumes / region.nodes.comm.allreduce(volumes.sum())
        corners = local[self._vertices]
        self.edges = length(corners - np.roll(corners, 1, axis=1)).mean(axis=1)

    def errors(self, values: Floats, scale: float) -> Floats:
        """Each cell's share of the relative error in a species of this size."""
        at_nodes = self._region.nodes.spread(values)[self._region.cells]
        jumps, slopes = self._jumps(at_nodes)
        comm = self._region.nodes.comm
        mean = comm.allreduce(self._shares @ at_nodes.mean(axis=1))
        mine = np.array([((at_nodes - mean) ** 2).mean(axis=1), slopes]) @ self._shares
        variance, slope = comm.allreduce(mine)
        size = max(mean**2 + variance, 0.01 * scale**2)
        return (
            _SPECIES_ERROR * self._shares * jumps * (variance / slope / size if slope * size else 0)
        )

    def variances(self, values: Floats) -> Floats:
        """Each cell's share of the squared error in a mean by quadrature, if it is random."""
        jumps, _ = self._jumps(self._region.nodes.spread(values)[self._region.cells])
        return (_QUADRATURE_NOISE * self._shares * self.edges) ** 2 * jumps

    def _jumps(self, at_nodes: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean square of the gradient's jump, and of the gradient itself."""
        nodes, vertices = self._region.nodes, self._vertices
        along = at_nodes @ self._gradients.transpose(0, 2, 1)
        gradients = (along[..., None] * self._duals).sum(axis=0)
        columns = [*np.moveaxis(gradients, 2, 0), np.ones(vertices.shape)]
        sums = [np.bincount(vertices.ravel(), c.ravel(), len(nodes.numbers)) for c in columns]
        sums = nodes.spread(nodes.collect(np.column_stack(sums).astype(float)))[vertices]
        gaps = gradients - sums[..., :-1] / sums[..., -1:]
        return dot(gaps, gaps).mean(axis=1), dot(gradients, gradients).mean(axis=1)
