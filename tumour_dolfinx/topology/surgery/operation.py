"""A whole state before an event becomes one after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...adaptivity.transfer import Fields, carried
from ...arrays import Floats, Ints, Mask, length
from ...errors import MeshingError
from ...geometry import reference
from ...geometry.curved_mesh import CurvedMesh, InitialMesh, Places, boundary_quadrature
from ...geometry.curved_surface import CurvedSurface, with_volume_of
from ...geometry.facets import node_labels, part_labels
from ...meshing.generate import mesh_surface
from ...meshing.sizing import Refinement, Sizing
from ...settings.model import Model
from ...settings.numerics import Numerics
from .patched_surface import PatchedSurface
from .zones import Zone

_MOST_CHANGE = 0.05  # of the volume: a surgery that does more has gone wrong
_DEPOSIT = 5.0  # sizes from the sites, over which a boundary species is made good

type Change = tuple[str, Sequence[float]]  # its kind and its place


@dataclass(frozen=True)
class Whole:
    mesh: CurvedMesh
    fields: Fields


def operated(
    old: Whole,
    changes: Sequence[Change],
    size: float,
    model: Model,
    numerics: Numerics,
    sizing: Sizing,
    finer: Refinement | None,
) -> tuple[Whole, list[Change]]:
    """The state after the `changes`, and what they came to. Those that lie together count as the
    first of them."""
    before = CurvedSurface(old.mesh, old.fields["normal"], old.fields["curvature"])
    surface = PatchedSurface(before, np.array([place for _, place in changes]), size)
    tree = KDTree(before.points)
    if finer is not None:
        nearest = tree.query(surface.triangulation()[0])[1]
        finer = replace(finer, on_boundary=finer.on_boundary[nearest])

    def finish(initial: InitialMesh) -> InitialMesh:
        initial = with_volume_of(surface.feet, initial)
        change = initial.mesh.volume_and_area()[0] / old.mesh.volume_and_area()[0] - 1
        if not abs(change) < _MOST_CHANGE:
            raise MeshingError(f"the mend changes the volume by {change:.1e}")
        return initial

    new = mesh_surface(surface, numerics, sizing=sizing, finer=finer, finish=finish)
    origins = before.locate(new.mesh.points[new.mesh.boundary_nodes], new.normal)
    (fields,) = carried(old.mesh, new.mesh, origins, model.fields, [old.fields], extends=True)
    fields |= {"normal": new.normal, "curvature": new.curvature}
    shells, lasts = _lasting_shells(before, origins)
    for name, species in model.species.items():
        if species.on == "boundary":
            had = np.where(lasts[shells], old.fields[name], 0)
            fields[name] = _conserved(old.mesh, had, new.mesh, fields[name], surface.zones)

    centres = [before.points[shells == gone].mean(axis=0) for gone in np.flatnonzero(~lasts)]
    made: list[Change] = [("vanish", centre.tolist()) for centre in centres]
    for zone in surface.zones:
        own = [changes[seed] for seed in zone.seeds]
        made += [change for change in own if lasts[shells[tree.query(change[1])[1]]]][:1]
    return Whole(new.mesh, fields), made


def without_cells(old: Whole, gone: Mask, model: Model) -> Whole:
    """The cells that are `gone` must make up whole parts."""
    mesh = CurvedMesh.tidy(old.mesh.points, old.mesh.cells[~gone], old.mesh.degree)
    nodes = np.unique(old.mesh.cells[~gone])
    on_boundary = np.searchsorted(old.mesh.boundary_nodes, nodes[mesh.boundary_nodes])
    fields = {f.name: old.fields[f.name][nodes if f.in_bulk else on_boundary] for f in model.fields}
    return Whole(mesh, fields)


def _lasting_shells(before: CurvedSurface, origins: Places) -> tuple[Ints, Mask]:
    """The shell of each old boundary node, and for each shell whether any of it is left."""
    shells = node_labels(before.facets, part_labels(before.facets))
    sources = origins[0][:, 0]
    return shells, np.bincount(shells[sources], minlength=shells.max() + 1) > 0


def _conserved(
    old: CurvedMesh, had: Floats, new: CurvedMesh, values: Floats, zones: list[Zone]
) -> Floats:
    """What lay on the walls that are gone is swept onto the patch that took their place."""

    def distances(mesh: CurvedMesh) -> Floats:
        return np.array([zone.distance(mesh.points[mesh.boundary_nodes], np.inf) for zone in zones])

    def totals(mesh: CurvedMesh, values: Floats) -> Floats:
        """The integral over the boundary, shared smoothly among the zones."""
        nearness = (1 + distances(mesh)) ** -4.0
        return nearness / nearness.sum(axis=0) @ (values * _nodal_areas(mesh))

    bumps = np.maximum(1 - (distances(new) / _DEPOSIT) ** 2, 0) ** 2 * np.abs(values)
    lack, room = totals(old, had) - totals(new, values), bumps @ _nodal_areas(new)
    return values + np.divide(lack, room, out=np.zeros(len(zones)), where=room > 0) @ bumps


def _nodal_areas(mesh: CurvedMesh) -> Floats:
    """The integral of each boundary node's basis function."""
    local = reference.quadrature(mesh.dim - 1, 3 * mesh.degree - 2)[0]
    areas = length(boundary_quadrature(mesh.points, mesh.facets, mesh.degree)[1])
    parts = areas @ reference.tabulate(mesh.degree, local)[0]
    return np.bincount(mesh.facets.ravel(), parts.ravel())[mesh.boundary_nodes]
