"""Find the parts of a surface that a surgery must replace."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...arrays import Floats, Ints, Mask, label_rows, length, unit
from ...geometry import reference
from ...geometry.curved_surface import CurvedSurface

_SPACING = 0.6  # of the samples
REACH = 8.0  # of a zone, from its sites
_BALL = 1.2  # the radius of a ball that must fit on both sides of the surface outside a zone


@dataclass(frozen=True)
class Samples:
    points: Floats
    normals: Floats

    @classmethod
    def of(cls, surface: CurvedSurface, size: float) -> "Samples":
        dim = surface.points.shape[1]
        corners = surface.points[surface.facets[:, :dim]]
        edges = length(corners - np.roll(corners, 1, axis=1)).max(axis=1)
        cuts, found = np.ceil(edges / (_SPACING * size)).astype(int), []
        fields = np.hstack([surface.points, surface.normal])
        for count in np.unique(cuts):
            lattice = [p for p in product(range(count), repeat=dim - 1) if sum(p) < count]
            basis = reference.tabulate(surface.degree, (np.array(lattice) + 1 / dim) / count)[0]
            found.append((basis @ fields[surface.facets[cuts == count]]).reshape(-1, 2 * dim))
        points, normals = np.hsplit(np.vstack(found), 2)
        return cls(points, unit(normals))

    def within(self, low: Floats, high: Floats) -> "Samples":
        inside = ((low < self.points) & (self.points < high)).all(axis=1)
        return Samples(self.points[inside], self.normals[inside])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False)

    def are_tight(self, size: float) -> Mask:
        """Where the surface is too sharp or too near to itself for a grid to hold it."""
        radius = _BALL * size
        nearest = [
            self.tree.query(self.points + way * self.normals, distance_upper_bound=0.95 * radius)[0]
            for way in (radius, -radius)
        ]
        return np.asarray(np.isfinite(nearest).any(axis=0))


@dataclass(frozen=True)
class Zone:
    """The space round some tight points of the surface, its `sites`."""

    sites: Floats
    size: float
    seeds: Ints  # which of the events lie in it

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    def distance(self, points: Floats, within: float = 2 * REACH) -> Floats:
        """From the nearest site, in sizes, and cut off at `within`."""
        found = self._tree.query(points, distance_upper_bound=within * self.size)[0]
        return np.minimum(found / self.size, within)


def zones_round(seeds: Floats, samples: Samples, size: float) -> list[Zone]:
    """Zones that lie apart, and take in whatever is tight within their reach."""
    tight = _thinned(samples.points[samples.are_tight(size)], size / 2)
    sites = np.vstack([seeds, tight])
    chain = _clusters(sites, REACH * size)
    sites = sites[np.isin(chain, chain[: len(seeds)])]
    zone = _clusters(sites, 2 * REACH * size)
    return [
        Zone(sites[zone == one], size, np.flatnonzero(zone[: len(seeds)] == one))
        for one in np.unique(zone)
    ]


def _thinned(points: Floats, spacing: float) -> Floats:
    return points[label_rows(np.floor(points / spacing).astype(np.int64))[0]]


def _clusters(points: Floats, link: float) -> Ints:
    """Label the points that are joined by steps of about `link`."""
    first, cell = label_rows(np.floor(points / (link / 6)).astype(np.int64))
    pairs = KDTree(points[first]).query_pairs(link, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(first),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][cell])
