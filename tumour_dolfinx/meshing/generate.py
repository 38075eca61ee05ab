"""A valid curved mesh of the inside of any smooth closed surface."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats, Ints, along, compacted, dot, length
from ..errors import InputError, InstallationError, MeshingError
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh, InitialMesh
from ..geometry.facets import (
    facet_areas,
    part_labels,
    snapped,
    sum_at_nodes,
    vertex_normals,
    volume_shares,
)
from ..geometry.proximity import facing_points
from ..geometry.quality import cell_quality
from ..geometry.surface import Surface
from ..isolation import IsolatedFailure, isolated
from .corners import without_corners
from .fill import HXT, InnerSizes, fill
from .resample import gradation, resample
from .sizing import Refinement, Sizing, check_affordable, equivalent_radius, estimate_unknowns
from .untangle import untangle

if TYPE_CHECKING:
    from ..settings.model import Model
    from ..settings.numerics import Numerics

USABLE_QUALITY = 0.01
THINNEST = 2e-3  # of the radius: thinner parts and gaps end in an event, and are not resolved
_DELAUNAY_2D = 5
# Each further attempt has other facets, and other algorithms of gmsh's to fill them.
_ATTEMPTS: list[tuple[float, dict[str, float]]] = [
    (1.0, {}),
    (0.95, {"Mesh.OptimizeThreshold": 0.5, "Mesh.Algorithm": _DELAUNAY_2D}),
    (0.85, {"Mesh.OptimizeNetgen": 1}),
    (0.65, {"Mesh.Algorithm3D": HXT}),
]
_ASKEW = 0.5  # the tangent of an angle, far above that of a projection on a smooth surface
_LEAST_SHARE = 0.15  # of the vertices that the inner sizes ask for
_WORTH_HURRYING = 1500  # triangles


def mesh_surface(
    surface: Surface,
    numerics: "Numerics",
    model: "Model | None" = None,
    sizing: Sizing | None = None,
    finer: Refinement | None = None,
    finish: Callable[[InitialMesh], InitialMesh] = lambda initial: initial,
    old_facets: Ints | None = None,
) -> InitialMesh:
    """Mesh the inside of `surface`, by `sizing` or else as `numerics` and `model` ask.

    With `finer`, the surface is the boundary of its old mesh. `finish` may change a mesh, or
    refuse it by raising, which leads to another attempt. `old_facets` are those of the mesh that
    is being replaced, among the points of the triangulation. With them, quicker ways come first.
    """
    points, facets = surface.triangulation()
    dim, volume = points.shape[1], float(volume_shares(points, facets).sum())
    radius = equivalent_radius(volume, dim)
    sizing = sizing or Sizing.choose(numerics, dim, radius, model)
    edges = _wanted_edges(
        surface, points, facets, sizing, radius, finer.on_boundary if finer else None
    )
    if numerics.mesh_size is None:  # Mmg leaves a small part coarser, and it would lose its shape
        as_ball = replace(sizing, angle=min(sizing.angle, 0.8 * numerics.WIDEST_ANGLE))
        edges = np.minimum(edges, as_ball.edges(1 / _part_radii(points, facets), radius))
    edges = radius * 2 ** (np.round(16 * np.log2(edges / radius)) / 16)  # rounded: see `snapped`
    inner = InnerSizes.of(finer) if finer else None
    areas = length(facet_areas(points, facets))
    slope = gradation(sizing, dim)
    old_triangles = 0 if old_facets is None or dim == 2 else len(old_facets)

    def attempt(factor: float, options: Mapping[str, float]) -> InitialMesh:
        at_facets = factor * edges[facets].mean(axis=1)
        unknowns = estimate_unknowns(at_facets, areas, volume, dim, numerics.degree, sizing.growth)
        unknowns = max(unknowns, inner.unknowns(numerics.degree) if inner else 0)
        check_affordable(unknowns, numerics)
        patience = 30 + 1e-3 * unknowns + 2e-4 * len(facets)
        start = old_facets if old_triangles > _WORTH_HURRYING and not options else None
        corners, shell = isolated(
            resample, points, facets, factor * edges, start, slope, timeout=patience
        )
        corners = snapped(surface.project(corners, vertex_normals(corners, shell)).position, shell)
        quickly = old_triangles > 0 and not (options or inner) and len(shell) > _WORTH_HURRYING
        straight = isolated(
            fill, corners, shell, sizing.scaled(factor), options, inner, quickly, timeout=patience
        )
        if inner and len(straight.points) < _LEAST_SHARE * inner.unknowns(1):
            raise MeshingError("gmsh passed over the fine cells that were asked for")
        return finish(curve(straight, surface, numerics))

    return best_attempt(attempt, numerics)


def best_attempt(
    attempt: Callable[[float, Mapping[str, float]], InitialMesh], numerics: "Numerics"
) -> InitialMesh:
    """Call `attempt(size factor, gmsh options)` in several ways, until its mesh is good."""
    best, best_rank, failures = None, (False, 0.0), []
    for factor, options in _ATTEMPTS:
        try:
            initial = attempt(factor, options)
        except (InputError, InstallationError):
            raise
        except Exception as failure:  # meshers, and code that reads their output, fail in many ways
            failures.append(described(failure))
            continue
        mesh = initial.mesh
        quality = float(cell_quality(mesh.points, mesh.cells, mesh.degree).min())
        is_true = _follows_its_normals(initial)
        if is_true and quality >= numerics.GOOD_QUALITY:
            return initial
        failures.append(f"the worst cell had quality {quality:.2g}")
        if quality > USABLE_QUALITY and (is_true, quality) > best_rank:
            best, best_rank = initial, (is_true, quality)
    if best is None:
        raise MeshingError(f"no valid mesh in {len(failures)} attempts ({'; '.join(failures)})")
    return best


def _follows_its_normals(initial: InitialMesh) -> bool:
    """A facet that cuts across a small part does not, and the whole volume would hardly show it."""
    mesh = initial.mesh
    flat = facet_areas(mesh.points, mesh.facets[:, : mesh.dim])
    at_nodes = initial.normal.take(compacted(mesh.facets)[1], axis=0)
    return bool((dot(at_nodes, flat[:, None]) > 0).all())


def described(failure: Exception) -> str:
    expected = isinstance(failure, MeshingError | IsolatedFailure)
    return str(failure) if expected else f"{type(failure).__name__}: {failure}"


def curve(straight: CurvedMesh, surface: Surface, numerics: "Numerics") -> InitialMesh:
    """Raise the degree of a mesh, and put its boundary nodes on `surface`."""
    mesh = without_corners(straight).with_degree(numerics.degree)
    check_affordable(len(mesh.points), numerics)
    boundary = mesh.boundary_nodes
    normals = facet_areas(mesh.points, mesh.facets[:, : mesh.dim])
    normals = sum_at_nodes(normals, mesh.facets, len(mesh.points))[boundary]
    normals /= length(normals)[:, None]
    found = surface.project(mesh.points[boundary], normals)
    if not (dot(found.normal, normals) > 0).all():
        raise MeshingError("the facets fold over")
    shift = np.zeros_like(mesh.points)
    shift[boundary] = _square_on(found.position - mesh.points[boundary], found.normal)
    if mesh.degree == 3:
        _follow_edges(mesh, shift)
    curved = untangle(mesh.moved(mesh.points + shift))
    return InitialMesh(curved, found.normal, found.curvature, origins=found.places)


def _square_on(shift: Floats, normal: Floats) -> Floats:
    """In a crease that an old mesh hardly resolves, a node's foot may lie well to one side, and its
    facet would fold. Such a node moves only along the normal, which rounds the old mesh's kink."""
    upright = along(shift, normal)
    is_askew = length(shift - upright) > _ASKEW * length(upright)
    return np.where(is_askew[:, None], upright, shift)


def _follow_edges(mesh: CurvedMesh, shift: Floats) -> None:
    """Shift each inner face's middle node as a quadratic would, or degree 3 loses an order."""
    for corners in combinations(range(mesh.dim + 1), 3):
        nodes = mesh.cells[:, reference.nodes_of(corners, mesh.dim, 3)]
        nodes = nodes[~np.isin(nodes[:, 9], mesh.boundary_nodes)]
        shift[nodes[:, 9]] = shift[nodes[:, 3:9]].sum(axis=1) / 4 - shift[nodes[:, :3]].sum(1) / 6


def _wanted_edges(
    surface: Surface,
    points: Floats,
    facets: Ints,
    sizing: Sizing,
    radius: float,
    longest: Floats | None,
) -> Floats:
    normal = vertex_normals(points, facets)
    if (bend := getattr(surface, "bends", None)) is None:  # a mesh knows them without a search
        found = surface.project(points, normal)
        normal, bend = found.normal, found.bend
    edges = np.minimum(sizing.edges(bend, radius), np.inf if longest is None else longest)
    sides = length(points[facets[:, 0]] - points[facets[:, 1]])
    spacing = np.zeros(len(points))
    np.maximum.at(spacing, facets, sides[:, None])
    pairs = facing_points(points, normal, spacing, points, normal, 0.3 * radius)
    across = longest_edges_across(pairs.gap, bend[pairs.here], radius)
    edges[pairs.here] = np.minimum(edges[pairs.here], across)
    return edges


def _part_radii(points: Floats, facets: Ints) -> Floats:
    """At each point, the radius of a ball with the volume of its part."""
    labels, parts = part_labels(facets), np.zeros(len(points), dtype=int)
    parts[facets] = labels[:, None]
    volumes = np.bincount(labels, volume_shares(points, facets))
    return np.array([equivalent_radius(one, points.shape[1]) for one in volumes])[parts]


def longest_edges_across(gap: Floats, bend: Floats, radius: float) -> Floats:
    """Cells in a thin part must not be flat, and facets beside a gap must not cut across it."""
    width = np.maximum(np.abs(gap), THINNEST * radius)
    return np.where(gap < 0, 2.5 * width, np.sqrt(2 * width / np.maximum(bend, 1 / radius)))
