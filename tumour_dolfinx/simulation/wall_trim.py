"""Cut off what lies beyond the wall, and round the cut's edge. The rest keeps its shape."""

from functools import partial

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import erf

from ..arrays import TINY, Floats, dot, length
from ..geometry import reference
from ..geometry.curved_mesh import InitialMesh
from ..geometry.curved_surface import CurvedSurface
from ..geometry.facets import mean_at_nodes, side_lengths, vertex_normals
from ..geometry.locate import locate
from ..meshing.generate import mesh_surface
from ..meshing.sizing import Refinement, Sizing
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.wall_distance import WallDistance
from ..shapes.preparation.spline import SplineLevelSet
from ..topology.surgery.patched_surface import PatchedSurface
from ..topology.surgery.rounding import distance_on_grid
from ..topology.surgery.zones import REACH, Samples, Zone
from .wall_intrusion import depth_at, depths_and_feet

_SIZES = 0.1 * 0.7 ** np.arange(7)  # of a patch, over the radius; a size is two cells of its grid
_ATTEMPTS = 3
_GRAZING = 1e-3  # of the radius: the gap within which a parallel boundary is eased off the wall
# These are in cells.
_ROUNDING = 2.5  # on each side of the cut's edge
_BAND = 3.5  # within which distances count
_WALL_BLUR = 1.0
_LEVELLING = 2.0


def patch_sizes(initial: InitialMesh, wall: WallDistance) -> Floats:
    """Those to try. A wide rounding is cheap to run, but its grid must hold the shape's detail."""
    old = CurvedSurface(initial.mesh, initial.normal, initial.curvature)

    def fits(size: float) -> bool:
        samples = Samples.of(old, size)
        tight = samples.points[samples.are_tight(size)]
        return not (KDTree(_seeds(old, samples, wall)).query(tight)[0] < REACH * size).any()

    sizes = wall.length * _SIZES
    last = len(sizes) - _ATTEMPTS
    first = next((i for i in range(last) if fits(sizes[i])), last)
    return sizes[first : first + _ATTEMPTS]


def trimmed(
    initial: InitialMesh, wall: WallDistance, size: float, model: Model, numerics: Numerics
) -> InitialMesh:
    """With the species that came with the shape."""
    old = CurvedSurface(initial.mesh, initial.normal, initial.curvature)
    seeds = _seeds(old, Samples.of(old, size), wall)
    surface = PatchedSurface(old, seeds, size, partial(_cut, old, wall))
    angle = Sizing.choose(numerics, initial.mesh.dim, wall.length, model).angle
    finer = Refinement(_edges_for_curvature(surface, angle, size), initial.mesh, None)
    new = mesh_surface(surface, numerics, model, finer=None if numerics.mesh_size else finer)
    species = {}
    for name, values in initial.species.items():
        if model.species[name].on == "bulk":  # the cut lays the inside bare
            nodes, basis = locate(initial.mesh, new.mesh.points, clamp=True)
        else:
            nodes, local = old.locate(new.mesh.points[new.mesh.boundary_nodes], new.normal)
            basis = reference.tabulate(old.degree, local)[0]
        species[name] = np.clip(dot(basis, values[nodes]), values.min(), values.max())
    return InitialMesh(
        new.mesh, new.normal, new.curvature, initial.notes, species, variables=initial.variables
    )


def _edges_for_curvature(surface: PatchedSurface, angle: float, size: float) -> Floats:
    """Edges follow the curvature, but at the rim of a shallow cut they must follow its change."""
    points, facets = surface.triangulation()
    curvature = surface.project(points, vertex_normals(points, facets)).curvature
    slopes = np.ptp(curvature[facets], axis=1) / side_lengths(points, facets).max(axis=0)
    edges = 1.5 * angle / np.sqrt(mean_at_nodes(slopes, facets) + TINY)
    return np.maximum(edges, size)


def _seeds(old: CurvedSurface, samples: Samples, wall: WallDistance) -> Floats:
    """The points that go, and those of the wall that take their place."""
    points = np.vstack([samples.points, old.points])
    depths, feet = depths_and_feet(wall, points)
    near = depths >= min(-_GRAZING * wall.length, float(depths.max()))
    return np.vstack([points[near], (points[near] + feet[near]) / 2, feet[near]])


def _cut(
    old: CurvedSurface, wall: WallDistance, zone: Zone, samples: Samples, corners: Floats
) -> tuple[SplineLevelSet, Floats]:
    """A smooth maximum of the distances from the old surface and from the wall."""
    grid, own = distance_on_grid(zone, samples, corners)
    nodes = grid.origin + grid.spacing * np.moveaxis(np.indices(grid.shape), 0, -1)
    # The samples' tangent planes are too rough for a curvature.
    own, band = own.astype(float), np.abs(own) < _BAND
    feet = old.project(nodes[band], samples.normals[samples.tree.query(nodes[band])[1]])
    heights = dot(nodes[band] - feet.position, feet.normal) / grid.spacing
    own[band] = np.where(np.abs(heights - own[band]) < 0.5, heights, own[band])

    depth = _without_creases(depth_at(wall, nodes)[0] / grid.spacing)
    # The rounding is equally wide at any angle, so a shallow cut takes little more than it must.
    angle = np.zeros(grid.shape)
    angle[band] = length(feet.normal - depth_at(wall, nodes[band])[1]) ** 2
    angle = _blur(angle) / np.maximum(_blur(band.astype(float)), 1e-9)
    reach = np.sqrt(_ROUNDING**2 * angle + (_GRAZING * wall.length / grid.spacing) ** 2)
    reach = _BAND * np.tanh(reach / _BAND)
    values = np.maximum(own, depth) + np.maximum(reach - np.abs(own - depth), 0) ** 3 / reach**2 / 6
    # Distances end at the band, and a spline would ring at a kink there.
    values = _LEVELLING * erf(np.clip(values, -_BAND, _BAND) / _LEVELLING)
    return SplineLevelSet(values, grid), values


def _without_creases(depth: Floats) -> Floats:
    """A smooth depth, which leaves a smooth wall where it is and goes round a sharp ridge."""
    depth = np.clip(depth, -2 * _BAND, 2 * _BAND)
    smooth, near = _blur(depth), np.abs(depth) < _ROUNDING
    smooth += _blur(depth - smooth)
    for _ in range(8):
        smooth += _blur(np.maximum(depth - smooth, 0) * near)
    return smooth


def _blur(values: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter(values, _WALL_BLUR, mode="nearest"))
