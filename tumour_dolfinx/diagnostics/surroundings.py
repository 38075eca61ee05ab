"""Measure how a level meets its surroundings."""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Floats, Mask, dot
from ..domain.domain import Domain
from ..geometry import reference
from ..levels.history import Level
from ..parallel import extremes, summed
from ..settings.model import Model
from ..subproblems.contact import Contact
from ..subproblems.surroundings import Surroundings
from .amplification import wavenumbers

DEEPEST = 0.01  # of the radius, that a tumour may go into a wall
# Layers by which the wall may be nearer between the points of a facet. Plane meshes are cheap.
_UNSEEN = {2: 3, 3: 6}
_SIGHT = 0.25  # of the radius, within which obstacles are looked for
_SAMPLES = 6  # along each edge of a facet, in that search
_REACH = 12  # layers; further from the wall its pressure is too small to count
_FAINT = 0.02  # of the usual pressure: a patch that would bear less is hardly in contact
_MOST_SHARE = 2  # the discrete pressure overshoots at the edge of a contact
_NOTABLE = 0.01  # of the tolerance: a lower ripple marks no edge
_JOLT = 4  # layers of the wall
_EDGE_JOLT = 10  # tolerances, for the edge in a formula
_PATCH = 0.5  # of the depth: the cells beneath a patch resist as a layer so thick would
_BY_SLOPE = 2.0  # the error in the mean push over its estimate; fitted to finer runs


@dataclass(frozen=True)
class WallMeasures:
    contact_area: float
    force: float
    depth: float  # of the deepest point
    mean_depth: float  # over the whole boundary
    time_to_obstacle: float  # that is too small for the facet before it
    layer: float  # as in `Contact`
    room: float  # the mean gap between the boundary and the wall
    steepness: float  # about the gradient of its formula
    coarseness: Floats  # of each of this rank's facets, over what the wall allows


@dataclass(frozen=True)
class SurroundingsMeasures:
    """The arrays hold this rank's facets."""

    mobility: float  # the mean of 1/drag
    stiffness: float  # the mean rise of the outside pressure along the normal
    yielding: float  # the speed at which a patch gives way to a unit of outside pressure
    lost_flux: Floats  # the error in ∫ V, from detail that the facets cannot follow
    # By how much the boundary is jolted as the edge of a wall, a gel or a tissue passes over the
    # mesh. None if there is no such edge.
    jolts: Floats | None
    may_have_edges: bool
    wall: WallMeasures | None


def measure_surroundings(
    domain: Domain, model: Model, level: Level, tolerance: float
) -> SurroundingsMeasures:
    """The mesh must be at the level. Collective."""
    found, wall = Surroundings(domain, model, level, tolerance), None
    tangent = found.tangent(np.zeros_like(level.curvature))
    yielding = 1 / (1 / (model.alpha * found.mobility) + _PATCH * found.depth)
    speed = dot(level.velocity.take(domain.trace, axis=0), level.normal)
    # A change in the drag pushes as this much outside pressure would.
    pushes = {"drag": domain.boundary.cell_means(speed)[:, None] / model.alpha}
    lost, heights = np.zeros((2, len(domain.boundary.cells)))
    for key, detail in found.details.items():
        k, squares = wavenumbers(detail), pushes.get(key, 1) ** 2 * detail.squares
        tension = model.beta / model.alpha * k**2
        stiffness = tension + tangent.slope.mean(axis=1, keepdims=True)
        # The ripple that a push raises meets that push's own slope.
        lost += _BY_SLOPE * yielding * detail.areas * np.sum(k * squares / stiffness, axis=1)
        heights += np.sqrt(np.sum(squares / tension**2, axis=1, where=k > k[:, :1]))
    unit = tolerance * found.depth
    jolts = _around(domain, heights > _NOTABLE * unit, _EDGE_JOLT * unit, found.depth)
    if (contact := found.contact) is not None:
        wall = _measure_wall(domain, model, level, found, contact, tangent.intercept)
        if wall.depth > -_REACH * contact.layer:
            nearness = np.exp(np.minimum(contact.depth.max(axis=1), 0) / found.depth)
            jolts = _JOLT * contact.layer * nearness + (0 if jolts is None else jolts)
    may_have_edges = wall is not None or any(
        model.quantities[key].formula.has_features for key in found.details
    )
    return SurroundingsMeasures(
        found.mobility, found.mean(tangent.slope), yielding, lost, jolts, may_have_edges, wall
    )


def _around(domain: Domain, chosen: Mask, height: float, depth: float) -> Floats | None:
    """The height on the chosen facets, fading with the distance from them."""
    if not summed(domain.comm, int(chosen.any())):
        return None
    from scipy.spatial import KDTree

    centres = domain.boundary.position[domain.boundary.cells].mean(axis=1)
    tree = KDTree(np.vstack(domain.comm.allgather(centres[chosen])))
    return height * np.exp(-tree.query(centres)[0] / depth)


def _measure_wall(
    domain: Domain,
    model: Model,
    level: Level,
    surroundings: Surroundings,
    contact: Contact,
    outside: Floats,
) -> WallMeasures:
    """The pressure fades over a few layers, and so over a wide strip beside the contact. So each
    point counts by its share of the pressure that it would bear if it lay on the wall.
    Collective."""
    layers, pressure = contact.depth / contact.layer, contact.pressure()
    pressure *= (is_near := layers > -_REACH)
    inside = domain.boundary.at_data_points(level.pressure[domain.trace])
    resting: Floats = inside - outside
    curvature, speed = contact.wall.curvature_and_speed(contact.points[is_near])
    resting[is_near] -= (model.beta * curvature + surroundings.drag[is_near] * speed) / model.alpha
    shares = np.minimum(pressure / np.fmax(resting, _FAINT * contact.usual), _MOST_SHARE)
    gaps, edges = -contact.depth, domain.boundary.edges
    is_through = (contact.facing == 0) & (gaps < _JOLT * contact.layer)
    is_lost = is_through | (contact.depth > DEEPEST * contact.wall.length)
    missed, ahead = _unseen(domain, contact)
    speed = dot(level.velocity.take(domain.trace, axis=0), level.normal)
    times = np.maximum(ahead, edges / 2) / (np.abs(domain.boundary.cell_means(speed)) + TINY)
    values = contact.wall.wall.values(contact.points, np.array(level.t))
    return WallMeasures(
        steepness=surroundings.mean(np.abs(values)) / (surroundings.mean(np.abs(gaps)) + TINY),
        coarseness=np.maximum(missed * np.exp(-ahead / edges), 2 * is_lost.any(axis=1)),
        time_to_obstacle=extremes(domain.comm, times[missed > 1])[0],
        mean_depth=surroundings.mean(np.clip(contact.depth, 0, 3 * DEEPEST * contact.wall.length)),
        contact_area=min(surroundings.integral(shares), surroundings.area),
        force=surroundings.integral(pressure),
        depth=extremes(domain.comm, contact.depth)[1],
        layer=contact.layer,
        room=surroundings.mean(np.maximum(-contact.depth, 0)),
    )


def _unseen(domain: Domain, contact: Contact) -> tuple[Floats, Floats]:
    """For each facet: how much of the wall its quadrature points miss, as they would a needle or an
    edge, over what they may. Also its least gap."""
    boundary = domain.boundary
    basis = reference.tabulate(boundary.degree, reference.nodes(boundary.dim, _SAMPLES))[0]
    missed, deepest = np.zeros(len(boundary.cells)), contact.depth.max(axis=1)
    near = np.flatnonzero(deepest > -_SIGHT * contact.wall.length)
    points = np.hstack([basis @ boundary.position[boundary.cells[near]], contact.points[near]])
    depths, seen = np.split(contact.wall.in_groups(points), [len(basis)], axis=1)
    misfits = depths - seen @ np.linalg.pinv(boundary.data_basis) @ basis.T
    # The corner of a room is a misfit too, but there the wall is nearest at the facet's vertices.
    deepest[near], at_vertices = depths.max(axis=1), depths[:, : domain.dim].max(axis=1)
    missed[near] = np.minimum(misfits.max(axis=1), deepest[near] - at_vertices)
    return np.maximum(missed, 0) / (_UNSEEN[domain.dim] * contact.layer), np.maximum(-deepest, 0)
