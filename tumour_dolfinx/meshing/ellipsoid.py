"""Meshes of ellipses and ellipsoids, by gmsh."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints, dot, length, unit
from ..errors import InputError
from ..geometry.curved_mesh import CurvedMesh, InitialMesh
from ..geometry.facets import facet_areas
from ..geometry.level_set import LevelSet
from ..geometry.quality import cell_quality
from .fill import fill
from .generate import best_attempt, curve, mesh_surface
from .gmsh_model import gmsh_model
from .resample import resample
from .sizing import Sizing, check_affordable, estimate_unknowns

if TYPE_CHECKING:
    from ..settings.model import Model
    from ..settings.numerics import Numerics

_MOST_ASPECT = 2.5  # beyond it gmsh's patches mesh badly, and the general mesher takes over


class EllipsoidSurface(LevelSet):
    def __init__(self, radii: Sequence[float]) -> None:
        self.radii = np.array(radii)
        self.radius = math.prod(radii) ** (1 / len(radii))
        self.aspect = max(radii) / min(radii)

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        return ((points / self.radii) ** 2).sum(axis=1) - 1, 2 * points / self.radii**2

    def triangulation(self) -> tuple[Floats, Ints]:
        spacing = np.clip(0.3 / self.aspect, 0.013, 0.1) * (1 if len(self.radii) == 3 else 0.04)
        points, facets = unit_sphere(len(self.radii), spacing)
        return points * self.radii, facets


def unit_sphere(dim: int, spacing: float) -> tuple[Floats, Ints]:
    """A plain triangulation of the unit circle or sphere: a subdivided diamond, pushed outward."""
    if dim == 2:
        angles = np.linspace(0, 2 * np.pi, 4 * math.ceil(np.pi / 2 / spacing), endpoint=False)
        vertices = np.arange(len(angles))
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        return circle, np.column_stack([vertices, np.roll(vertices, -1)])
    octants = [(x, y, z) for x in (0, 3) for y in (1, 4) for z in (2, 5)]
    points = np.vstack([np.eye(3), -np.eye(3)])
    facets = _outward(points, np.array(octants))
    for _ in range(math.ceil(math.log2(np.pi / 2 / spacing))):
        ends = np.sort(facets[:, [[1, 2], [2, 0], [0, 1]]], axis=2)
        edges, middles = np.unique(ends[..., 0] * len(points) + ends[..., 1], return_inverse=True)
        new = points[edges // len(points)] + points[edges % len(points)]
        nodes = np.hstack([facets, len(points) + middles.reshape(-1, 3)])
        facets = nodes[:, [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]].reshape(-1, 3)
        points = np.vstack([points, new / length(new)[:, None]])
    return points, facets


def _outward(points: Floats, facets: Ints) -> Ints:
    inward = dot(facet_areas(points, facets), points[facets[:, 0]]) < 0
    return np.where(inward[:, None], facets[:, ::-1], facets)


def mesh_ellipsoid(
    radii: Sequence[float], numerics: "Numerics", model: "Model | None"
) -> InitialMesh:
    surface, dim = EllipsoidSurface(radii), len(radii)
    if dim == 3 and surface.aspect > _MOST_ASPECT:
        return mesh_surface(surface, numerics, model)
    sizing = Sizing.choose(numerics, dim, surface.radius, model)
    points, facets = surface.triangulation()
    edges = sizing.edges(surface.project(points).bend, surface.radius)
    edges = np.minimum(edges, 3 * min(radii))
    areas = length(facet_areas(points, facets))
    volume = float(dot(facet_areas(points, facets), points[facets[:, 0]]).sum() / dim)

    def attempt(factor: float, options: Mapping[str, float]) -> InitialMesh:
        at_facets = factor * edges[facets].mean(axis=1)
        unknowns = estimate_unknowns(at_facets, areas, volume, dim, numerics.degree, sizing.growth)
        check_affordable(unknowns, numerics)
        if dim == 2:
            corners, shell = resample(points, facets, factor * edges)
        else:
            corners, shell = _triangles(surface, sizing.scaled(factor))
        corners = surface.project(corners).position
        return curve(fill(corners, shell, sizing.scaled(factor), options), surface, numerics)

    return best_attempt(attempt, numerics)


def _triangles(surface: EllipsoidSurface, sizing: Sizing) -> tuple[Floats, Ints]:
    # The last digit can change gmsh's mesh, which must be the same in any units.
    shape = EllipsoidSurface(np.round(surface.radii / surface.radii.max(), 12).tolist())
    a, b, c = (shape.radii / shape.radius).tolist()
    longest = round(sizing.longest_edge(surface.radius) / surface.radius, 12)

    def edge(dim: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        level = math.hypot(x / a, y / b, z / c)
        x, y, z = x / level, y / level, z / level
        support = 1 / math.hypot(x / a**2, y / b**2, z / c**2)
        mean = (a * a + b * b + c * c - x * x - y * y - z * z) * support**3 / 2  # as abc = 1
        bend = mean + math.sqrt(max(mean**2 - support**4, 0))
        return min(sizing.angle / max(bend, 1e-9), longest)

    with gmsh_model(
        {"Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.LcIntegrationPrecision": 1e-3}
    ) as gmsh:
        _add_patches(gmsh.model.geo, np.array([a, b, c]))
        gmsh.model.mesh.setSizeCallback(edge)
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        used, triangles = np.unique(gmsh.model.mesh.getElementsByType(2)[1], return_inverse=True)
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    points = surface.radii * unit(points / surface.radii)
    return points, _outward(points, triangles.reshape(-1, 3))


def _add_patches(geo: Any, radii: Floats) -> None:
    """The six faces of a cube, bent out nearly to the ellipsoid. Unlike a sphere's one chart they
    have no poles, at which gmsh leaves edges of twice the size."""
    corners = {c: geo.addPoint(*radii * c / 3**0.5) for c in product((-1, 1), repeat=3)}
    curves = {}
    for start, end in combinations(corners, 2):
        if np.dot(start, end) == 1:
            arc = radii * unit(np.linspace(start, end, 9)[1:-1])
            through = [corners[start], *(geo.addPoint(*point) for point in arc), corners[end]]
            curves[start, end] = geo.addSpline(through)
            curves[end, start] = -curves[start, end]
    for axis, side in product(range(3), (-1, 1)):
        square = [(*c[:axis], side, *c[axis:]) for c in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
        loop = [curves[pair] for pair in pairwise([*square, square[0]])]
        geo.addSurfaceFilling([geo.addCurveLoop(loop)])
    geo.synchronize()


def adopt_mesh(
    radii: Sequence[float], mesh: CurvedMesh, path: Path, numerics: "Numerics"
) -> InitialMesh:
    """The user's own mesh of this ellipsoid, with the exact normal and curvature."""
    surface = EllipsoidSurface(radii)
    on_boundary = mesh.points[mesh.boundary_nodes]
    found = surface.project(on_boundary)
    if not (gap := length(found.position - on_boundary).max()) < 1e-3 * surface.radius:
        raise InputError(
            f"shape.mesh: the boundary in {path} lies up to {gap:.3g} from the ellipsoid. "
            "Correct shape.radii, or give the mesh alone as shape.file."
        )
    if mesh.degree != numerics.degree:
        initial = curve(mesh.with_degree(1), surface, numerics)
    else:
        check_affordable(len(mesh.points), numerics)
        initial = InitialMesh(mesh, found.normal, found.curvature)
    if cell_quality(initial.mesh.points, initial.mesh.cells, numerics.degree).min() <= 0:
        raise InputError(f"shape.mesh: {path} has inverted cells. Leave it out to get a new mesh.")
    return initial
