"""The old surface with rounded patches in it, as the mesher takes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Floats, Ints, unit
from ...errors import MeshingError
from ...geometry.curved_surface import CurvedSurface
from ...geometry.facets import mean_at_nodes, side_lengths, snapped, sum_at_nodes, vertex_normals
from ...geometry.surface import SurfacePoints
from ...isolation import isolated
from ...meshing.resample import resample
from ...shapes.preparation.contour import contour
from ...shapes.preparation.spline import SplineLevelSet
from .rounding import rounded
from .stitching import Piece, clipped, sewn
from .zones import REACH, Samples, Zone, zones_round

_OWN = 5.5  # sizes from its sites, up to which a patch stands for the surface
# Where the seam may run. One that grazes the surface gives rims that do not match.
_SEAMS = (6.0, 6.5, 5.5, 7.0, 5.0, 6.25, 5.75, 6.75)

type Reshape = Callable[[Zone, Samples, Floats], tuple[SplineLevelSet, Floats]]  # as `rounded`


@dataclass(frozen=True)
class _Patch:
    zone: Zone
    level_set: SplineLevelSet
    piece: Piece  # it reaches beyond every seam

    @classmethod
    def of(cls, zone: Zone, samples: Samples, corners: Floats, reshape: Reshape) -> "_Patch":
        level_set, values = reshape(zone, samples, corners)
        # Values kept off zero keep the facets from collapsing onto the grid's nodes.
        values = np.copysign(np.maximum(np.abs(values), 0.01), values)
        if values.min() > 0:
            return cls(zone, level_set, (corners[:0, 0], np.zeros((0, values.ndim), dtype=int)))
        points, facets = contour(np.pad(values, 1, constant_values=1))
        points = level_set.grid.origin + level_set.grid.spacing * (points - 1)
        return cls(zone, level_set, clipped(points, facets, zone.distance(points) - REACH))

    @cached_property
    def _tree(self) -> KDTree:
        normals = unit(self.level_set.derivatives(self.piece[0], 1)[1])
        return KDTree(np.hstack([self.piece[0], self.zone.size * normals]), balanced_tree=False)

    def project(self, points: Floats, normals: Floats) -> SurfacePoints:
        starts = self.piece[0][self._tree.query(np.hstack([points, self.zone.size * normals]))[1]]
        return self.level_set.geometry(self.level_set.nearest(points, starts))


class PatchedSurface:
    """A `meshing.surface.Surface`. Outside its `zones` it is the `old` one, exactly."""

    def __init__(
        self, old: CurvedSurface, seeds: Floats, size: float, reshape: Reshape = rounded
    ) -> None:
        samples = Samples.of(old, size)
        self.old, self.zones, self._size = old, zones_round(seeds, samples, size), size
        points, facets = whole = self._refined()
        self._patches = [_Patch.of(zone, samples, points[facets], reshape) for zone in self.zones]
        for patch in self._patches:
            whole = _with_patch(whole, patch)
        if not len(whole[1]):
            raise MeshingError("nothing is left of the tumour")
        self._whole = self._relaxed(*whole)

    def triangulation(self) -> Piece:
        return self._whole

    def project(self, points: Floats, normals: Floats) -> SurfacePoints:
        owner = np.zeros(len(points), dtype=int)
        for number, zone in enumerate(self.zones, 1):
            owner[zone.distance(points, _OWN) < _OWN] = number
        sources: list[CurvedSurface | _Patch] = [self.old, *self._patches]
        shares = [(owner == number, sources[number]) for number in np.unique(owner)]
        parts = ((own, source.project(points[own], normals[own])) for own, source in shares)
        return SurfacePoints.joined(points, parts)

    def feet(self, points: Floats, normals: Floats) -> Floats:
        return self.project(points, normals).position

    def _distance(self, points: Floats, within: float) -> Floats:
        return np.array([zone.distance(points, within) for zone in self.zones]).min(axis=0)

    def _refined(self) -> Piece:
        """The old surface, with facets along the seams that are about as fine as a patch's."""
        points, facets = self.old.triangulation()
        edges = mean_at_nodes(side_lengths(points, facets).mean(axis=0), facets)
        near = self._distance(points, np.inf) < REACH + edges / self._size
        edges = np.where(near, np.minimum(edges, self._size), edges)
        edges = self._size * 2 ** (np.round(8 * np.log2(edges / self._size)) / 8)
        points, facets = isolated(resample, points, facets, edges, timeout=60 + 1e-3 * len(facets))
        return self.old.feet(points, vertex_normals(points, facets)), facets

    def _relaxed(self, points: Floats, facets: Ints) -> Piece:
        """Even out the slivers of the patches and their seams."""
        near = self._distance(points, REACH) < REACH
        count = np.bincount(facets.ravel())[:, None]
        for _ in range(3):
            means = sum_at_nodes(points[facets].mean(axis=1), facets, len(points)) / count
            points[near] = means[near]
        points[near] = self.feet(points[near], vertex_normals(points, facets)[near])
        return snapped(points, facets), facets


def _with_patch(whole: Piece, patch: _Patch) -> Piece:
    outer, inner = (patch.zone.distance(points) for points, _ in (whole, patch.piece))
    for seam in _SEAMS:
        pieces = clipped(*whole, seam - outer), clipped(*patch.piece, inner - seam)
        try:
            return sewn(*pieces, slack=3 * patch.zone.size)
        except MeshingError as misfit:
            failure = misfit
    raise failure
