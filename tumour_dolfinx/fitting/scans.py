"""A later segmentation, and how far a run's boundary lies from it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, dot, length
from ..export.boundary import flat_boundary
from ..export.overlap import read_other
from ..export.source import Source
from ..geometry.curved_mesh import CurvedMesh, area_vectors
from ..shapes.file_options import FileOptions
from ..shapes.imported import ImportedShape
from ..shapes.preparation.bodies import Body
from ..shapes.preparation.distance import bisected, distance_to_facet
from ..shapes.preparation.prepare import selected
from ..shapes.readers import blamed_on
from ..shapes.shape import Shape
from ..shapes.space import Space
from .request import ScanFile

# Neighbouring points of a segmentation err together, so they are far from independent.
SCAN_COUNTS_AS = 30
_MOST_PROBES = 3000
_LOSS = {2: 1e-5, 3: 2e-4}  # of the volume, when a curved boundary is made flat
_NEAREST = 8


@dataclass(frozen=True)
class Scan:
    """In the coordinates of the shape's own file."""

    name: str
    t: float  # on the data's clock
    volume: float
    corners: Floats  # (facet, corner, coordinate)
    probes: Floats  # points of the boundary
    shares: Floats  # of the boundary, that each probe stands for

    def distances(self, corners: Floats) -> Floats:
        """From each probe to a closed surface. Positive where that reaches beyond the scan."""
        near = KDTree(corners.mean(axis=1)).query(self.probes, k=min(_NEAREST, len(corners)))[1]
        distances = distance_to_facet(self.probes[:, None], corners[near])
        facets = corners[near[np.arange(len(near)), distances.argmin(axis=1)]]
        return np.sign(dot(facets[:, 0] - self.probes, _normals(facets))) * distances.min(axis=1)


def scale_of(shape: Shape) -> float:
    """Model lengths for each length of the data."""
    return shape.scale if isinstance(shape, ImportedShape) else 1.0


def flat_corners(mesh: CurvedMesh, scale: float) -> Floats:
    points, facets = flat_boundary(mesh, _LOSS[mesh.dim])
    return points[facets] / scale


def read_scan(wanted: ScanFile, shape: Shape) -> Scan:
    name, options = wanted.file.name, wanted.options
    if isinstance(shape, ImportedShape):
        source = Source(shape.space, 1.0, shape.file)
        cavities = options.cavities or shape.table().get("cavities")
    else:
        source, cavities = Source(Space(), 1.0, None, is_built_in=True), options.cavities
    contents = read_other(wanted.file, options, source, shape.dim)
    with blamed_on(name):
        selection, _ = selected(contents, FileOptions(parts=options.parts, cavities=cavities))
    body, factors = (
        Body.joined(selection.bodies),
        source.factors_to(contents.space, shape.dim, name),
    )
    corners = (body.points / factors)[body.facets]
    volume = body.volume / abs(float(np.prod(factors)))
    return Scan(name, wanted.t, volume, corners, *_probes(corners))


def _probes(corners: Floats) -> tuple[Floats, Floats]:
    """The corners of the facets, which lie on the true boundary where their middles do not."""
    dim = corners.shape[2]
    corners = bisected(corners, float(length(np.ptp(corners, axis=(0, 1)))) / 10)
    points, owners = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    areas = np.bincount(owners.ravel(), np.repeat(length(_normals(corners)), dim))
    kept = np.random.default_rng(0).permutation(len(points))[:_MOST_PROBES]
    return points[kept], areas[kept] / areas[kept].sum()


def _normals(corners: Floats) -> Floats:
    return area_vectors(np.moveaxis(corners[:, 1:] - corners[:, :1], 1, 0))
