"""A later segmentation, and how far a run's boundary lies from it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats, Mask, length
from ..export.boundary import flat_boundary
from ..export.overlap import read_other
from ..export.source import Source, warn_of
from ..geometry.curved_mesh import CurvedMesh
from ..meshing.sizing import equivalent_radius
from ..shapes.contents import Voxels
from ..shapes.file_options import FileOptions
from ..shapes.imported import ImportedShape
from ..shapes.preparation.bodies import Body, swollen
from ..shapes.preparation.distance import bisected, depths, normals_of
from ..shapes.preparation.prepare import selected
from ..shapes.raster import filled
from ..shapes.readers import blamed_on
from ..shapes.shape import Shape
from ..shapes.space import UNREGISTERED, Space
from .request import ScanFile

# Waves up to the sixth round a circle, and harmonics up to the third on a sphere.
_PATTERNS = {2: 13, 3: 16}
_MOST_PROBES, _CENTRES = 3000, 300
_LOSS = {2: 1e-5, 3: 2e-3}  # of the volume, that a flat boundary must make up for
_THICK = 2.0  # times the shortest side of a voxel


@dataclass(frozen=True)
class Scan:
    """In the coordinates of the shape's own file."""

    file: Path
    t: float  # on the data's clock
    volume: float
    corners: Floats  # (facet, corner, coordinate)
    voxels: Voxels | None
    probes: Floats  # points of the boundary
    shares: Floats  # of the boundary, that each probe stands for. The sharp ones add up to 1
    slack: Floats  # between thick slices, the boundary may lie this far to either side of a probe
    reference: str | None = None  # stands for its DICOM frame of reference

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def radius(self) -> float:
        return equivalent_radius(self.volume, self.probes.shape[1])

    @property
    def voxel(self) -> float:
        """Its shortest side. It is 0 for a surface or an outline."""
        return float(length(self.voxels.axes.T).min()) if self.voxels else 0.0

    @cached_property
    def is_sharp(self) -> Mask:
        return ~self.slack.any(axis=1)

    @cached_property
    def patterns(self) -> Floats:
        """(probe, pattern): an orthonormal basis of the smoothest misfits.

        Neighbouring probes err together, and a key changes the shape smoothly. So it is the error
        in these few patterns that limits a fit, however many probes there are.
        """
        sharp = self.probes[self.is_sharp]
        # A smoother kernel would also vary across the boundary, and so follow the scan's errors.
        near = np.exp(-cdist(self.probes, sharp[:_CENTRES]) / self.radius)
        weighted = np.sqrt(self.shares * self.is_sharp)[:, None] * near
        count = min(_PATTERNS[sharp.shape[1]], len(sharp) // 2)
        return np.linalg.svd(weighted, full_matrices=False)[0][:, :count]

    @property
    def count(self) -> int:
        """The number of measurements that it is worth."""
        return self.patterns.shape[1]

    @property
    def least_noise(self) -> float:
        """Of one such measurement, from the rounding to voxels alone."""
        return self.voxel * float(self.count / 12 * np.sum(self.shares[self.is_sharp] ** 2)) ** 0.5

    def distances(self, corners: Floats) -> Floats:
        """From each probe to a closed surface. Positive where that reaches beyond the scan."""
        is_loose = ~self.is_sharp
        outer, inner = self.probes + self.slack, (self.probes - self.slack)[is_loose]
        found, of_inner = np.split(depths(np.vstack([outer, inner]), corners), [len(outer)])
        found[is_loose] = np.maximum(found[is_loose], 0) + np.minimum(of_inner, 0)
        return found

    def misfits(self, corners: Floats) -> Floats:
        """A rough outline has more probes on its bumps than in its dents. Weights by the volume
        between the two boundaries keep that from swelling the fit."""
        distances, curvature = self.distances(corners), (corners.shape[2] - 1) / self.radius
        weights = 1 + np.clip(curvature * distances, -1, 1) / 6
        return np.sqrt(self.count * self.shares) * weights * distances


def scale_of(shape: Shape) -> float:
    """Model lengths for each length of the data."""
    return shape.scale if isinstance(shape, ImportedShape) else 1.0


def flat_corners(mesh: CurvedMesh, scale: float) -> Floats:
    points, facets = flat_boundary(mesh, _LOSS[mesh.dim])
    return swollen(points, facets, mesh.volume_and_area()[0])[facets] / scale


def read_scans(wanted: Iterable[ScanFile], shape: Shape) -> list[Scan]:
    scans = [read_scan(one, shape) for one in wanted]
    # Each was compared with the shape's frame of reference, if that has one.
    if not (shape.origin and shape.origin.space and shape.origin.space.reference):
        placed = [scan for scan in scans if scan.reference]
        for scan in placed[1:]:
            if scan.reference != placed[0].reference:
                warn_of([f"it and {placed[0].name} {UNREGISTERED}"], scan.name)
    return scans


def read_scan(wanted: ScanFile, shape: Shape) -> Scan:
    name, options = wanted.file.name, wanted.options
    if isinstance(shape, ImportedShape):
        earlier = shape.origin.space or shape.space  # a run's frame remembers that run's scan
        source = Source(replace(shape.space, reference=earlier.reference), 1.0, shape.file)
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
    corners, voxels = (body.points / factors)[body.facets], None
    volume = body.volume / abs(float(np.prod(factors)))
    if isinstance(read := contents.geometry, Voxels):
        indices = np.linalg.solve(read.axes, (body.points - read.origin).T).T
        chosen = filled(indices[body.facets], read.inside.shape)
        voxels = Voxels(chosen, read.origin / factors, read.axes / factors[:, None])
    probes, areas, slack = _faces(voxels) if voxels else _vertices(corners)
    kept = np.random.default_rng(0).permutation(len(probes))
    is_loose = slack[kept].any(axis=1)
    # The many faces between thick slices tell little, so they are thinned out by themselves.
    sharp, loose = kept[~is_loose][:_MOST_PROBES], kept[is_loose][: _MOST_PROBES // 3]
    shares = areas / areas[kept[~is_loose]].sum()
    for some, whole in (sharp, kept[~is_loose]), (loose, kept[is_loose]):
        shares[some] *= shares[whole].sum() / shares[some].sum() if len(some) else 1
    kept = np.r_[sharp, loose]
    probed = probes[kept], shares[kept], slack[kept]
    return Scan(wanted.file, wanted.t, volume, corners, voxels, *probed, contents.space.reference)


def _faces(voxels: Voxels) -> tuple[Floats, Floats, Floats]:
    """Between a voxel that is tumour and one that is not, the boundary passes somewhere."""
    inside, sides, found = np.pad(voxels.inside, 1).astype(np.int8), length(voxels.axes.T), []
    for axis, (step, side) in enumerate(zip(voxels.axes.T, sides, strict=True)):
        falls = -np.diff(inside, axis=axis)
        middles = voxels.origin + (np.argwhere(falls) - 1) @ voxels.axes.T + step / 2
        slack = (side > _THICK * sides.min()) * (1 - sides.min() / side) / 2 * step
        found.append((middles, np.full(len(middles), 1 / side), np.outer(falls[falls != 0], slack)))
    probes, areas, slack = map(np.concatenate, zip(*found, strict=True))
    return probes, areas, slack


def _vertices(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """The corners of the facets, which lie on the true boundary where their middles do not."""
    dim = corners.shape[2]
    corners = bisected(corners, float(length(np.ptp(corners, axis=(0, 1)))) / 10)
    points, owners = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    areas = np.bincount(owners.ravel(), np.repeat(length(normals_of(corners)), dim))
    return points, areas, np.zeros_like(points)
