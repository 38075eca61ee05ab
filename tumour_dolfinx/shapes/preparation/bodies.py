"""The parts of the input, each a connected body bounded by flat facets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...arrays import Floats, Ints, compacted, dot, length, stacked
from ...geometry.facets import encloses, facet_areas, part_labels, sum_at_nodes, volume_shares
from ..contents import Shells, Unusable, Voxels
from .contour import contour, outward

MOST_PARTS = 100
_SPECK = 1e-6  # of the largest part's volume: too small to mesh beside it


@dataclass(frozen=True)
class Body:
    points: Floats
    facets: Ints  # oriented out of the body, so into its cavities
    volume: float  # for a mask, that of the voxels
    voxel: float | None = None  # the longest side

    @classmethod
    def joined(cls, bodies: "list[Body]") -> "Body":
        points, facets = stacked([(body.points, body.facets) for body in bodies])
        return cls(points, facets, sum(body.volume for body in bodies), bodies[0].voxel)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def girth(self) -> float:
        """The radius of a ball, and near the thickness of a thin body."""
        return float(self.dim * self.volume / length(facet_areas(self.points, self.facets)).sum())

    @cached_property
    def topology(self) -> tuple[int, int, int]:
        """The numbers of parts, cavities and handles."""
        shells = np.bincount(part_labels(self.facets), volume_shares(self.points, self.facets))
        euler = len(self.points) - len(self.facets) // 2
        handles = max(len(shells) - (euler + 1) // 2, 0) if self.dim == 3 else 0
        return int((shells > 0).sum()), int((shells <= 0).sum()), handles


@dataclass(frozen=True)
class Selection:
    bodies: list[Body]
    filled: Floats  # the volume of each cavity that was filled
    dropped: Floats  # the volume of each part that was left out


def select(geometry: Voxels | Shells, *, largest: bool, fill: bool) -> Selection:
    of_kind = _of_voxels if isinstance(geometry, Voxels) else _of_shells
    return of_kind(geometry, largest, fill)  # type: ignore[arg-type]


def _chosen(volumes: Floats, largest: bool) -> tuple[Ints, Floats]:
    """The parts to keep, the largest first, and the volumes of the others."""
    order = np.argsort(-volumes, kind="stable")
    count = 1 if largest else int((volumes > _SPECK * volumes.max()).sum())
    if count > MOST_PARTS:
        raise Unusable(
            f"has {count} separate parts, and the limit is {MOST_PARTS}. "
            'Remove the specks, or set shape.parts = "largest".'
        )
    return order[:count], volumes[order[count:]]


def _of_voxels(voxels: Voxels, largest: bool, fill: bool) -> Selection:
    inside, filled = np.pad(voxels.inside, 1), np.zeros(0)
    voxel_volume = abs(np.linalg.det(voxels.axes))
    if fill:
        labels, _ = ndimage.label(~inside)  # the first is the outside
        filled = voxel_volume * np.bincount(labels[labels > 1])[2:]
        inside = labels != 1
    # Voxels that share an edge are joined, as the contour just below one half joins them.
    labels, _ = ndimage.label(inside, ndimage.generate_binary_structure(voxels.dim, 2))
    volumes = voxel_volume * np.bincount(labels[inside])[1:]
    kept, dropped = _chosen(volumes, largest)
    boxes, bodies = ndimage.find_objects(labels), []
    for part in kept:
        own = np.pad(labels[boxes[part]] == part + 1, 1)
        points, facets = contour(np.float32(0.49) - own)
        # A contour cuts the voxels' corners, which are most of a tiny part.
        points = swollen(points, facets, int(own.sum()))
        points += [side.start - 2 for side in boxes[part]]
        points, facets = outward(voxels.origin + points @ voxels.axes.T, facets)
        bodies.append(Body(points, facets, volumes[part], float(length(voxels.axes.T).max())))
    return Selection(bodies, filled, dropped)


def swollen(points: Floats, facets: Ints, volume: float) -> Floats:
    """The points, moved alike along their normals until the facets enclose that volume."""
    push = sum_at_nodes(facet_areas(points, facets), facets, len(points))
    normals = push / np.maximum(length(push), 1e-12)[:, None]
    for _ in range(3):
        rate = dot(facet_areas(points, facets), normals[facets].mean(axis=1)).sum()
        points = points + (volume - volume_shares(points, facets).sum()) / rate * normals
    return points


def _of_shells(shells: Shells, largest: bool, fill: bool) -> Selection:
    points, depth = shells.points, shells.depth
    order = np.argsort(shells.shell, kind="stable")
    facets = np.split(shells.facets[order], np.cumsum(np.bincount(shells.shell))[:-1])
    volumes = np.bincount(shells.shell, volume_shares(points, shells.facets))
    outer = np.flatnonzero(depth == 0 if fill else depth % 2 == 0)
    members = {shell: [facets[shell]] for shell in outer}
    for cavity in () if fill else np.flatnonzero(depth % 2 == 1):
        point = points[facets[cavity][0]].mean(axis=0)
        for shell in outer[depth[outer] == depth[cavity] - 1]:
            if encloses(points, facets[shell], point):
                members[shell].append(facets[cavity][:, ::-1])
                volumes[shell] -= volumes[cavity]
    kept, dropped = _chosen(volumes[outer], largest)
    bodies = []
    for shell in outer[kept]:
        used, own = compacted(np.vstack(members[shell]))
        bodies.append(Body(points[used], own, volumes[shell]))
    return Selection(bodies, volumes[(depth == 1) & fill], dropped)
