"""How well a run's shape agrees with the shape in a file."""

import math
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import part_labels, volume_shares
from ..shapes.contents import Contents, Voxels
from ..shapes.file_options import FileOptions
from ..shapes.preparation.bodies import Body
from ..shapes.preparation.distance import distances_from
from ..shapes.preparation.prepare import selected
from ..shapes.raster import crossings, filled
from ..shapes.readers import blamed_on, read_file, request_for
from ..shapes.space import Space
from .boundary import flat_boundary, stretched
from .source import Source, warn_of

_RAYS = {2: 20_000, 3: 400}  # across the box that both shapes share
_MOST_COUNTED = 2**27  # voxels


class Overlap(dict[str, float]):
    """`dice`, `mean_distance` and `largest_distance`, as keys and as attributes."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(f"an overlap has {', '.join(self)}, but no {name}")
        return self[name]


def read_other(file: Path, options: FileOptions, source: Source, dim: int) -> Contents:
    with blamed_on(f"the file {file}"):
        contents = read_file(file, request_for(options, source.space))
    if (found := contents.dim) != dim:
        raise InputError(f"{file} holds a {found}D shape, and the run is {dim}D.")
    of_run = contents.origin and contents.origin.space
    warn_of([*contents.doubts, *source.space.doubts_of_reference(of_run or Space())], file.name)
    return contents


def overlap(
    mesh: CurvedMesh, source: Source, other: Contents, options: FileOptions, name: str
) -> Overlap:
    """All is measured in the other file's coordinates, and lengths are then converted back."""
    # A frame of a run is in that run's model lengths.
    place = Source.of(other.origin) if other.origin else Source(other.space, 1.0, None)
    factors = source.factors_to(place.space, mesh.dim, name) * place.scale
    points, facets = flat_boundary(stretched(mesh, factors), 2e-4)
    if mesh.dim == 2:
        points = points + source.space.shift_to(place.space) * place.scale
    shells = np.bincount(part_labels(facets), volume_shares(points, facets))
    ours = Body(points, facets, float(shells.sum()))
    cavities = options.cavities or ("keep" if shells.min() < 0 else None)
    with blamed_on(name):
        selection, _ = selected(other, FileOptions(parts=options.parts, cavities=cavities))
    theirs = Body.joined(selection.bodies)
    voxels = other.geometry if isinstance(other.geometry, Voxels) else None
    found = overlap_of(ours, theirs, voxels, 1 / abs(factors[0] * source.scale))
    if found.dice == 0:
        warn_of(["it shares nothing with the run. Check its unit, and that it is registered"], name)
    return found


def overlap_of(ours: Body, theirs: Body, voxels: Voxels | None, unit: float = 1.0) -> Overlap:
    """Volumes are counted in their `voxels`, if they have any. Distances are times `unit`."""
    if voxels:
        dice = _dice_of_voxels(ours, theirs, voxels)
    else:
        dice = min(2 * _shared_volume(ours, theirs) / (ours.volume + theirs.volume), 1)
    first, second = ours.points[ours.facets], theirs.points[theirs.facets]
    sums, areas, farthest = np.transpose(
        [distances_from(first, second), distances_from(second, first)]
    )
    return Overlap(
        dice=float(dice),
        mean_distance=float(unit * sums.sum() / areas.sum()),
        largest_distance=float(unit * farthest.max()),
    )


def _dice_of_voxels(ours: Body, theirs: Body, voxels: Voxels) -> float:
    """On the mask's own grid, which goes on beyond the edge of its image."""
    first, second = (
        np.linalg.solve(voxels.axes, (body.points - voxels.origin).T).T[body.facets]
        for body in (ours, theirs)
    )
    inside = filled(second, voxels.inside.shape)
    shared = np.count_nonzero(inside & filled(first, inside.shape))
    low, high = np.floor(first.min(axis=(0, 1))), np.ceil(first.max(axis=(0, 1)))
    if math.prod(high - low + 1) <= _MOST_COUNTED:
        own = float(np.count_nonzero(filled(first - low, tuple(int(n) for n in high - low + 1))))
    else:
        own = ours.volume / abs(np.linalg.det(voxels.axes))
    return min(2 * shared / (own + np.count_nonzero(inside)), 1)


def _shared_volume(first: Body, second: Body) -> float:
    """The lengths along parallel rays that lie within both."""
    low = np.maximum(first.points.min(axis=0), second.points.min(axis=0))
    high = np.minimum(first.points.max(axis=0), second.points.max(axis=0))
    if (high <= low).any():
        return 0.0
    step, rays = (high - low) / _RAYS[first.dim], (_RAYS[first.dim],) * (first.dim - 1)
    found = [crossings(((b.points - low) / step - 0.5)[b.facets], rays) for b in (first, second)]
    ray = np.concatenate([np.ravel_multi_index(tuple(own.T), rays) for own, _ in found])
    along: Floats = np.concatenate([own for _, own in found])
    order = np.lexsort([along, ray])
    of_first = order < len(found[0][1])
    within_both = (np.cumsum(of_first) & np.cumsum(~of_first) & 1)[:-1] == 1
    return float(np.diff(along[order])[within_both].sum() * step.prod())
