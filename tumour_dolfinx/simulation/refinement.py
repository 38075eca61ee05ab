"""What Q, the growth and the species ask of a new mesh, beyond what its shape asks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask
from ..domain.domain import Domain
from ..levels.history import Level
from ..meshing.curved_mesh import CurvedMesh
from ..meshing.detail import integrate, longest_edges, lost_speeds
from ..meshing.sizing import Refinement
from ..parallel import on_root
from ..settings.model import Model
from ..settings.quantity import Quantity
from ..subproblems.surroundings import rows_for
from .gauges import Reading
from .resolution import Resolution

_MOMENTS = 5
# The radius over the shortest edge for a species, at a tolerance of 1e-4. A thinner layer would
# need millions of unknowns, and gets a warning instead.
_FINEST = {2: 300, 3: 24}


def refinement(
    domain: Domain,
    model: Model,
    level: Level,
    reading: Reading,
    resolutions: Mapping[str, Resolution],
    tolerance: float,
    end: float,
) -> Refinement | None:
    """On rank 0. Collective."""
    Q = model.quantities["Q"]
    if Q.is_uniform and not resolutions:
        return None
    whole, finest = domain.gather_mesh(level.position), _FINEST[domain.dim]
    shortest = reading.radius / finest * (tolerance / 1e-4) ** 0.25
    wanted = {
        on: np.clip(one.region.nodes.gather(one.wanted_edges()), shortest, 2 * reading.radius)
        for on, one in resolutions.items()
    }
    rows = domain.boundary.nodes.gather(rows_for(Q, "boundary", domain, model, level.values))
    velocity = domain.boundary.nodes.gather(level.velocity[domain.trace])
    # About as far as a mesh lasts. A user's function need not be defined beyond the end.
    ahead = 1 / max(reading.speed / (0.2 * reading.radius), 2 * reading.pace, 1e-300)
    ahead = ahead if Q.function is None else min(ahead, max(end - level.t, 0))
    times = level.t + np.linspace(0, ahead, _MOMENTS)

    def work() -> Refinement:
        assert whole is not None
        limits = [wanted.get("boundary", np.full(len(rows), np.inf))]
        limits += [wanted["bulk"][whole.boundary_nodes]] if "bulk" in wanted else []
        if not Q.is_uniform:
            drift = np.pad(velocity, [(0, 0), (0, len(Q.extras))])
            path = [(t, rows + (t - level.t) * drift) for t in times.tolist()]
            limits.append(_edges_for_source(whole, Q, path, model, reading, tolerance))
        return Refinement(np.min(limits, axis=0), whole, wanted.get("bulk"))

    return on_root(domain.comm, work)


def _edges_for_source(
    mesh: CurvedMesh,
    Q: Quantity,
    path: list[tuple[float, Floats]],
    model: Model,
    reading: Reading,
    tolerance: float,
) -> Floats:
    """The longest edge at each boundary node that serves along the path of Q's rows."""
    facets, details = np.searchsorted(mesh.boundary_nodes, mesh.facets), []
    for t, rows in path:

        def survey(rows: Floats, t: float = t) -> tuple[Floats, Mask]:
            values, hidden = Q.survey(rows, t)
            return np.nan_to_num(values, posinf=0, neginf=0), hidden  # the run may never get there

        size = reading.source_size
        details.append(integrate(survey, rows[facets], mesh.dim - 1, mesh.degree, tolerance, size))
    mean = replace(details[0], squares=np.mean([detail.squares for detail in details], axis=0))
    losses = lost_speeds(mean, model, size, reading.pace)
    wanted = longest_edges(mean, losses, tolerance * reading.pace * reading.depth, mesh.degree)
    edges = np.full(len(mesh.boundary_nodes), np.inf)
    np.minimum.at(edges, facets, wanted[:, None])
    return edges
