"""Fill a closed surface of flat facets with straight cells, by gmsh."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, compacted, length, stacked
from ..errors import MeshingError
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import encloses, loops, part_labels, snapped, volume_shares
from .gmsh_model import extract_mesh, gmsh_model
from .resample import graded
from .sizing import Refinement, Sizing, equivalent_radius

HXT = 10  # among gmsh's algorithms


@dataclass(frozen=True)
class InnerSizes:
    """Edge lengths at the corners of some straight cells."""

    corners: Floats
    edges: Floats

    @classmethod
    def of(cls, finer: Refinement) -> "InnerSizes | None":
        if (edges := finer.inside) is None:
            return None
        vertices = finer.old.cells[:, : finer.old.dim + 1]
        # Rounded, as `snapped` explains. gmsh's tetrahedra come out longer than it is asked for.
        size = equivalent_radius(finer.old.volume_and_area()[0], finer.old.dim)
        edges = size * 2 ** (np.round(8 * np.log2(edges / size)) / 8)
        corners = snapped(finer.old.points, vertices)[vertices]
        return cls(corners, edges[vertices] / (1.25 if finer.old.dim == 3 else 1))

    def unknowns(self, degree: int) -> float:
        dim = self.corners.shape[2]
        boxes = np.abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1]))
        return float(degree**dim * boxes @ (self.edges**-dim).mean(axis=1) / math.factorial(dim))


def smoothed(finer: Refinement) -> Refinement:
    """gmsh looks only where it has put a node, and would pass over a narrow dip in the sizes. So
    they rise gently from it, up to the boundary too."""
    if finer.inside is None:
        return finer
    old = finer.old
    pairs = old.cells[:, list(combinations(range(old.dim + 1), 2))].reshape(-1, 2)
    inside = graded(old.points, pairs, finer.inside, slope=0.5)
    return Refinement(np.minimum(finer.on_boundary, inside[old.boundary_nodes]), old, inside)


def fill(
    points: Floats,
    facets: Ints,
    sizing: Sizing,
    options: Mapping[str, float] = {},
    inner: InnerSizes | None = None,
    quickly: bool = False,
) -> CurvedMesh:
    """A mesh whose boundary is exactly `facets`. `options` are gmsh's. `quickly` gives much
    the same tetrahedra in a third of the time."""
    labels, shares = part_labels(facets), volume_shares(points, facets)
    volumes = np.bincount(labels, shares)
    shells = [facets[labels == part] for part in range(len(volumes))]
    bodies = {part: [shells[part]] for part in np.argsort(volumes) if volumes[part] > 0}
    for cavity in np.flatnonzero(volumes <= 0):
        place = points[shells[cavity][0, 0]]
        around = [
            part
            for part in bodies
            if volumes[part] > -volumes[cavity] and encloses(points, shells[part], place)
        ]
        if not around:
            raise MeshingError("a part of the boundary is turned inside out")
        bodies[around[0]].append(shells[cavity])

    # gmsh's tolerances suit lengths near one.
    centre, radius = points.mean(axis=0), equivalent_radius(float(shares.sum()), points.shape[1])
    inner = inner and InnerSizes((inner.corners - centre) / radius, inner.edges / radius)
    scaled = (points - centre) / radius
    parts = [_fill_body(scaled, body, sizing, options, inner, quickly) for body in bodies.values()]
    vertices, cells = stacked([(part.points, part.cells) for part in parts])
    mesh = CurvedMesh(centre + radius * vertices, cells, 1)
    if len(mesh.facets) != len(facets):
        raise MeshingError("gmsh did not keep the boundary, which may cross itself")
    return mesh


def _fill_body(
    points: Floats,
    shells: list[Ints],
    sizing: Sizing,
    options: Mapping[str, float],
    inner: InnerSizes | None,
    quickly: bool,
) -> CurvedMesh:
    dim = points.shape[1]
    largest = sizing.longest + sizing.growth
    if quickly:  # HXT's own optimiser can take long over cells that are past help
        factor = 0.5 if sizing.growth else 0.97  # for as many cells as by default
        quick = {"Mesh.Algorithm3D": HXT, "Mesh.Optimize": 0, "Mesh.MeshSizeFactor": factor}
        options = {**quick, **options}
    with gmsh_model({"Mesh.MeshSizeMax": largest, **options}) as gmsh:
        boundary = (_add_curves if dim == 2 else _add_surfaces)(gmsh, points, shells)
        if sizing.growth:
            gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
            field = gmsh.model.mesh.field
            inward = field.add("Extend")
            field.setNumbers(inward, "CurvesList" if dim == 2 else "SurfacesList", boundary)
            field.setNumber(inward, "SizeMax", largest)
            field.setNumber(inward, "DistMax", 1.0)
            field.setAsBackgroundMesh(inward if inner is None else _least(gmsh, inward, inner))
        gmsh.model.mesh.generate(dim)
        if quickly:
            gmsh.model.mesh.optimize("")
        return extract_mesh(gmsh, dim)


def _least(gmsh: Any, other: int, inner: InnerSizes) -> int:
    """A field of sizes that obeys both."""
    count, _, dim = inner.corners.shape
    coordinates = np.pad(inner.corners, [(0, 0), (0, 0), (0, 3 - dim)]).transpose(0, 2, 1)
    view, field = gmsh.view.add("sizes"), gmsh.model.mesh.field
    data = np.hstack([coordinates.reshape(count, -1), inner.edges]).ravel()
    gmsh.view.addListData(view, "ST" if dim == 2 else "SS", count, data)
    given, least = field.add("PostView"), field.add("Min")
    field.setNumber(given, "ViewTag", view)
    field.setNumbers(least, "FieldsList", [other, given])
    return least


def _add_curves(gmsh: Any, points: Floats, shells: list[Ints]) -> list[int]:
    geo, outlines, lines = gmsh.model.geo, [], []
    for shell in shells:
        (loop,) = loops(shell)
        sides = length(points[loop] - points[np.roll(loop, 1)])
        tags = [geo.addPoint(*points[v], 0, side) for v, side in zip(loop, sides, strict=True)]
        outline = [geo.addLine(a, b) for a, b in zip(tags, [*tags[1:], tags[0]], strict=True)]
        outlines.append(geo.addCurveLoop(outline))
        lines += outline
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    geo.addPlaneSurface(outlines)
    geo.synchronize()
    return lines


def _add_surfaces(gmsh: Any, points: Floats, shells: list[Ints]) -> list[int]:
    surfaces = []
    for shell in shells:
        surface, vertices = gmsh.model.addDiscreteEntity(2), compacted(shell)[0]
        gmsh.model.mesh.addNodes(2, surface, vertices + 1, points[vertices].ravel())
        gmsh.model.mesh.addElementsByType(surface, 2, [], shell.ravel() + 1)
        surfaces.append(surface)
    gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([surface]) for surface in surfaces])
    gmsh.model.geo.synchronize()
    return surfaces
