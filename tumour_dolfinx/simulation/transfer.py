"""Carry a run over to a new mesh.

Each new boundary node is a material point of the old boundary, so its past is that point's. So is
each inner node, if there are species. If not, any past that fits the boundary's serves.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, unit
from ..domain.domain import Domain
from ..errors import InputError, InstallationError, MeshingError
from ..levels.history import Level
from ..meshing import reference
from ..meshing.curved_mesh import CurvedMesh, InitialMesh, Places
from ..meshing.curved_surface import CurvedSurface, with_volume_of
from ..meshing.foresight import lasting_edges
from ..meshing.generate import described, mesh_surface
from ..meshing.locate import locate
from ..meshing.sizing import Refinement, Sizing, TooManyUnknowns
from ..parallel import on_root
from ..settings.fields import Field
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..stepping.schemes import PublishedScheme

type Fields = dict[str, Floats]  # of one level, on a whole mesh


def remeshed(
    domain: Domain,
    model: Model,
    levels: list[Level],
    numerics: Numerics,
    sizing: Sizing,
    finer: Refinement | None,
    life: float = 0.0,
) -> tuple[CurvedMesh | None, list[Fields] | None]:
    """A new mesh and the levels on it, both on rank 0. The mesh should last for the time `life`.
    Changes nothing."""
    old = domain.gather_mesh(levels[0].position)
    whole = [gathered(domain, model, level) for level in levels]

    def work() -> tuple[CurvedMesh, list[Fields]]:
        assert old is not None
        with as_meshing_error():
            surface, new = _surface(old, whole[0]), None
            if life and len(levels) > 1:
                before, spans = _surface(old, whole[-1]), life / (levels[0].t - levels[-1].t)
                edges = lasting_edges(surface, before, spans, sizing, numerics.SLACK)
                lasting = finer.within(edges) if finer else Refinement(edges, old, None)
                with suppress(TooManyUnknowns):  # a mesh for the present shape may still fit
                    new = _new_mesh(old, surface, numerics, sizing, lasting)
            new = new or _new_mesh(old, surface, numerics, sizing, finer)
            assert new.origins is not None
            return new.mesh, carried(old, new.mesh, new.origins, model, whole)

    return on_root(domain.comm, work) or (None, None)


def relaxing_shift(domain: Domain, level: Level) -> tuple[Floats, float]:
    """Of this rank's nodes, and the worst cell's quality after it."""
    from ..meshing.relaxation import relaxed  # SciPy's optimisers are slow to load

    old = domain.gather_mesh(level.position)

    def work() -> tuple[Floats, float]:
        assert old is not None
        new, quality = relaxed(old)
        return new.points - old.points, quality

    shift, quality = on_root(domain.comm, work) or (None, None)
    return domain.bulk.nodes.scatter(shift), domain.comm.bcast(quality)


def gathered(domain: Domain, model: Model, level: Level) -> Fields:
    return {f.name: domain.region(f).nodes.gather(level.values[f.name]) for f in model.fields}


@contextmanager
def as_meshing_error() -> Iterator[None]:
    try:
        yield
    except (InputError, InstallationError):
        raise
    except Exception as failure:
        raise MeshingError(described(failure)) from failure


def _surface(mesh: CurvedMesh, level: Fields) -> CurvedSurface:
    return CurvedSurface(mesh.moved(level["position"]), level["normal"], level["curvature"])


def _new_mesh(
    old: CurvedMesh,
    surface: CurvedSurface,
    numerics: Numerics,
    sizing: Sizing,
    finer: Refinement | None,
) -> InitialMesh:
    def keep_volume(initial: InitialMesh) -> InitialMesh:
        moved = with_volume_of(surface.feet, initial)
        change = np.abs(np.divide(moved.mesh.volume_and_area(), old.volume_and_area()) - 1).max()
        if not change < max(0.1 * sizing.angle**4, 10 * numerics.tolerance):
            raise MeshingError(f"the new mesh changes volume or area by {change:.1e}")
        return moved

    return mesh_surface(surface, numerics, None, sizing, finer, keep_volume, surface.facets)


def carried(
    old: CurvedMesh,
    new: CurvedMesh,
    origins: Places,
    model: Model,
    levels: list[Fields],
    is_mended: bool = False,
) -> list[Fields]:
    """`origins` are those of the boundary nodes. Without species, the others are left at zero."""
    points, boundary, (nodes, local) = new.points, new.boundary_nodes, origins
    on_boundary = _weights(nodes, reference.tabulate(old.degree, local)[0], len(old.boundary_nodes))
    inner = np.delete(np.arange(len(points)), boundary)
    inside = None
    if model.species:
        inside = _weights(*locate(old, points[inner], clamp=is_mended), len(old.points))

    def carry(field: Field, values: Floats) -> Floats:
        if not field.in_bulk:
            return on_boundary @ values
        found = np.zeros((len(points), *values.shape[1:]))
        found[boundary] = on_boundary @ values.take(old.boundary_nodes, axis=0)
        if inside is not None:
            found[inner] = inside @ values
        return found

    moved = []
    for level in levels:
        relative = level | {"position": level["position"] - levels[0]["position"]}
        found = {field.name: carry(field, relative[field.name]) for field in model.fields}
        moved.append(
            found | {"position": points + found["position"], "normal": unit(found["normal"])}
        )
    return moved


def _weights(nodes: Ints, basis: Floats, count: int) -> sparse.csr_array:
    """The matrix that evaluates a field on so many nodes, where these have this basis."""
    offsets = np.arange(0, nodes.size + 1, nodes.shape[1])
    return sparse.csr_array((basis.ravel(), nodes.ravel(), offsets), (len(nodes), count))


def levels_on(
    scheme: PublishedScheme, times: list[float], whole: list[Fields] | None
) -> list[Level]:
    """The levels on the scheme's new mesh, from their fields on rank 0."""
    domain, model, levels = scheme.domain, scheme.model, list[Level]()
    now = domain.bulk.position[: domain.bulk.nodes.owned]
    for i, t in enumerate(times):
        values = {
            field.name: domain.region(field).nodes.scatter(whole[i][field.name] if whole else None)
            for field in model.fields
        }
        if not levels:
            given = {name: field for name, field in values.items() if name != "pressure"}
            first = scheme.level_of(t, given | {"position": now})
            values |= {name: first.values[name] for name in ("position", *model.species)}
        levels.append(Level(t, values))
    return levels if model.species else _with_inner_past(scheme, levels, first)


def _with_inner_past(scheme: PublishedScheme, levels: list[Level], first: Level) -> list[Level]:
    """Nothing rests on where the inner nodes have been, as long as they moved smoothly and about
    as the boundary did. So each gets a parabola in time."""
    trace, inner = scheme.domain.trace, scheme.domain.interior
    bend = np.zeros_like(first.position)
    if len(levels) > 1:
        lapse = levels[-1].t - first.t
        missing = levels[-1].position - first.position - lapse * first.velocity
        bend = scheme.extension.solve(missing[trace] / lapse**2, bend)
    for level in levels:
        lapse = level.t - first.t
        level.values["velocity"] = first.velocity + 2 * lapse * bend
        level.position[inner] = (first.position + lapse * (first.velocity + lapse * bend))[inner]
        level.pressure[inner] = first.pressure[inner]  # only a guess
    return levels
