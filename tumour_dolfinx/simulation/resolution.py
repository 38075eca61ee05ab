"""How well a mesh resolves the species and the growth, and how long its edges should be for them.

A gradient jumps from cell to cell by about its own error. The error of a mean, or of an uptake,
goes as the square of that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..domain.domain import Domain
from ..domain.region import Region
from ..levels.history import Level
from ..meshing import reference
from ..parallel import summed
from ..settings.model import Model
from ..settings.quantity import PLACE
from ..subproblems.surroundings import rows_for
from .hidden_data import hidden_errors

_SPECIES_ERROR = 3.0  # over the estimate from the jumps; fitted against independent solvers
_DRIVING = 1.3  # likewise, for a species whose error the volume adds up
_QUADRATURE_NOISE = 0.007  # over the jump in the growth's gradient, times the edge
_AIM = 0.5  # a new mesh has room to grow
_POWER = 4
_MOST_REFINEMENT = 3.0  # in one remesh


@dataclass(frozen=True)
class Resolution:
    """Of one region, with an entry for each of this rank's cells."""

    region: Region
    shares: Floats  # of the error that the tolerance allows
    edges: Floats

    def total(self) -> float:
        return summed(self.region.nodes.comm, float(self.shares.sum()))

    def wanted_edges(self) -> Floats:
        """At each node. With these, the fewest cells share the allowed error equally."""
        region, order = self.region, 2 * self.region.degree
        nodes, power = region.nodes, 1 / (order + region.dim)
        cost = summed(nodes.comm, float(np.sum(self.shares ** (region.dim * power))))
        refinement = np.minimum((cost / _AIM) ** (1 / order) * self.shares**power, _MOST_REFINEMENT)
        # Of the cells round a node, the finest count most.
        unit = summed(nodes.comm, self.edges.sum()) / summed(nodes.comm, len(self.edges))
        terms = np.column_stack([(unit * refinement / self.edges) ** _POWER, self.edges**0])
        sums = np.zeros((len(nodes.numbers), 2))
        np.add.at(sums, region.cells, terms[:, None])
        total, count = nodes.collect(sums).T
        return unit / np.maximum(total / count, 1e-60) ** (1 / _POWER)


def resolutions(
    domain: Domain,
    model: Model,
    levels: Sequence[Level],
    scales: Mapping[str, float],
    effects: Mapping[str, float],
    tolerance: float,
    rate: float,
    depth: float,
) -> dict[str, Resolution]:
    """For "bulk" and "boundary", if anything there needs resolving. `rate` is the run's own.
    `effects` turn an error in the mean of each of some quantities into a relative error."""
    found, growth, level = {}, model.quantities["growth"], levels[0]
    for on, region in (("bulk", domain.bulk), ("boundary", domain.boundary)):
        names = [name for name, species in model.species.items() if species.on == on]
        placed = [
            k for k in effects if model.lives_on(k) == on and model.quantities[k].uses(*PLACE)
        ]
        with_growth = on == "bulk" and not growth.is_uniform
        if not (names or placed or with_growth):
            continue
        cells = _Cells(region, level.position if on == "bulk" else level.position[domain.trace])
        shares: Floats = np.zeros(len(cells.edges))
        for name in names:
            weight = 1 + _DRIVING * _sensitivity(domain, model, level, name, depth) / rate
            weight /= 1 + _haste(region, levels, name) / rate * (not model.species[name].steady)
            shares += weight * cells.errors(level.values[name], scales[name]) / tolerance
        for key in placed:
            rows = rows_for(model.quantities[key], on, domain, model, level.values)
            errors = hidden_errors(model.quantities[key], region, rows, level.t)
            shares += (effects[key] * cells.shares * errors / tolerance) ** 2
        if with_growth:
            values = growth(rows_for(growth, on, domain, model, level.values), level.t)
            noise = cells.variances(np.nan_to_num(values, posinf=0, neginf=0))
            shares += noise / (tolerance * rate) ** 2
        found[on] = Resolution(region, shares, cells.edges)
    return found


def _haste(region: Region, levels: Sequence[Level], name: str) -> float:
    """The species' relative rate of change. While that is high, as a dose sets in, an error is
    no worse than a slight delay, and the layer that causes it is soon wider."""
    if len(levels) < 2:
        return 0.0
    new, old = (level.values[name] for level in levels[:2])
    change, size = map(region.nodes.root_mean_square, (new - old, new))
    return change / size / (levels[0].t - levels[1].t) if size else 0.0


def _sensitivity(domain: Domain, model: Model, level: Level, name: str, depth: float) -> float:
    """The change in the volume's relative rate, over a relative change in the species."""
    total = 0.0
    for key, region, weight in (("growth", domain.bulk, 1), ("Q", domain.boundary, 1 / depth)):
        if (quantity := model.quantities[key]).uses(name):
            rows = rows_for(quantity, model.lives_on(key), domain, model, level.values)
            before = quantity(rows, level.t)
            rows[:, domain.dim + quantity.extras.index(name)] *= 0.9
            change = np.nan_to_num(quantity(rows, level.t) - before, posinf=0, neginf=0)
            total += weight * region.nodes.root_mean_square(change) / 0.1
    return total


class _Cells:
    """Arrays have the cells along their last axis, which is several times faster."""

    def __init__(self, region: Region, position: Floats) -> None:
        self._region, self._vertices = region, region.cells.T[: region.dim + 1]
        self._gradients = reference.tabulate(region.degree, reference.nodes(region.dim, 1))[1]
        nodes = region.nodes.spread(position).T.take(region.cells.T, axis=1)
        tangents = list(self._gradients[:, None] @ nodes)  # each (coordinate, vertex, cell)
        if region.dim < len(nodes):
            across = _across(*tangents)
            tangents.append(across / np.sqrt((across**2).sum(axis=0)))
        if len(tangents) == 2:
            duals = [_across(tangents[1]), -_across(tangents[0])]
        else:
            duals = [_across(tangents[i - 2], tangents[i - 1]) for i in range(3)]
        determinants = (duals[0] * tangents[0]).sum(axis=0)
        self._duals = np.array(duals[: region.dim]) / determinants
        volumes = np.abs(determinants).mean(axis=0)
        self.shares = volumes / summed(region.nodes.comm, volumes.sum())
        sides = nodes[:, : region.dim + 1] - np.roll(nodes[:, : region.dim + 1], 1, axis=1)
        self.edges = np.sqrt((sides**2).sum(axis=0)).mean(axis=0)

    def errors(self, values: Floats, scale: float) -> Floats:
        """Each cell's share of the relative error in a species of this size."""
        at_nodes, comm = self._in_cells(values), self._region.nodes.comm
        jumps, slopes = self._jumps(at_nodes)
        mean = summed(comm, at_nodes.mean(axis=0) @ self.shares)
        mine = np.array([((at_nodes - mean) ** 2).mean(axis=0), slopes]) @ self.shares
        variance, slope = summed(comm, mine)
        size = slope * max(mean**2 + variance, 0.01 * scale**2)
        return self.shares * jumps * (_SPECIES_ERROR * variance / size if size else 0)

    def variances(self, values: Floats) -> Floats:
        """Each cell's share of the squared error in a mean by quadrature, if it is random."""
        jumps, _ = self._jumps(self._in_cells(values))
        return (_QUADRATURE_NOISE * self.shares * self.edges) ** 2 * jumps

    def _in_cells(self, values: Floats) -> Floats:
        return self._region.nodes.spread(values).take(self._region.cells.T)

    def _jumps(self, at_nodes: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean square of the gradient's jump, and of the gradient itself."""
        nodes, vertices = self._region.nodes, self._vertices
        gradients = ((self._gradients @ at_nodes)[:, None] * self._duals).sum(axis=0)
        columns = [*gradients, np.ones(vertices.shape)]
        sums = [np.bincount(vertices.ravel(), c.ravel(), len(nodes.numbers)) for c in columns]
        totals = nodes.spread(nodes.collect(np.column_stack(sums).astype(float))).T.take(
            vertices, 1
        )
        gaps = gradients - totals[:-1] / totals[-1]
        return (gaps**2).sum(axis=0).mean(axis=0), (gradients**2).sum(axis=0).mean(axis=0)


def _across(a: Floats, b: Floats | None = None) -> Floats:
    """At right angles to one vector in the plane, or to two in space."""
    if b is None:
        return np.array([a[1], -a[0]])
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
