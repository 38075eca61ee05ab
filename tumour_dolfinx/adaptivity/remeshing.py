"""Give a solution a better mesh: move a few of its nodes, or replace it. Nothing given is changed.

The meshers and SciPy load only when they are needed.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast

import numpy as np

from ..diagnostics.indicators import FAR_OFF
from ..diagnostics.measurements import Measurements
from ..errors import InputError, InstallationError, MeshingError, RunStopped
from ..geometry.curved_mesh import CurvedMesh, InitialMesh
from ..geometry.curved_surface import CurvedSurface, with_volume_of
from ..levels.history import Level, Past, shifted
from ..meshing.generate import described, mesh_surface
from ..meshing.sizing import Refinement, Sizing, TooManyUnknowns
from ..parallel import on_root
from ..settings.numerics import Numerics
from ..stepping.discretisation import Discretisation
from ..stepping.solution import Solution
from ..subproblems.limiter import corrections, means_of
from .predicted_sizes import lasting_edges
from .refinement import ERROR_ORDER
from .transfer import Fields, carried, gathered


def remeshed(
    solution: Solution, order: int, sizing: Sizing, finer: Refinement | None, life: float = 0.0
) -> Solution:
    """The solution on a new mesh that should last for the time `life`, or a `MeshingError`."""
    domain, levels, numerics = solution.domain, solution.levels, solution.discretisation.numerics
    old = domain.gather_mesh(solution.level.position)
    whole = [gathered(domain, solution.model.fields, level) for level in levels]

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
            return new.mesh, carried(old, new.mesh, new.origins, solution.model.fields, whole)

    mesh, fields = on_root(domain.comm, work) or (None, None)
    return moved_to(solution, mesh, fields, order)


def moved_to(
    solution: Solution,
    mesh: CurvedMesh | None,
    whole: list[Fields] | None,
    order: int = 1,
    is_whole: bool = True,
) -> Solution:
    """The solution on a new mesh, from that and the fields of its levels on rank 0. If the
    tumour `is_whole`, and has lost no part, the carried species keep their totals."""
    comm, model = solution.domain.comm, solution.model
    new, levels = Discretisation(comm, mesh, model, solution.discretisation.numerics), []
    for i, old in enumerate(solution.levels[: comm.bcast(whole and len(whole))]):
        values = {
            f.name: new.domain.region(f).nodes.scatter(whole[i][f.name] if whole else None)
            for f in model.fields
        }
        level = old.changed(values)
        if model.carried and is_whole:
            solution.domain.move_to(old.position)
            means = means_of(solution.domain.bulk, old, model.carried)
            new.domain.move_to(level.position)
            (level,) = shifted([level], corrections(new.domain.bulk, level, model.carried, means))
        levels.append(level)
    try:
        return _rebased(new, levels, order, solution.measured)
    except RunStopped as stop:
        new.scheme.close()
        raise MeshingError(f"on the new mesh, {stop.reason.rstrip('.')}") from stop


def relaxed(solution: Solution, order: int, quality: float) -> Solution | None:
    """The solution with the inner nodes round poor cells moved. None if a field is tied to them, or
    if the worst cell does not reach this `quality`."""
    from ..meshing.relaxation import relaxing_shift

    if any(field.in_bulk and field.transfer == "value" for field in solution.model.fields):
        return None
    domain = solution.domain
    old = domain.gather_mesh(solution.level.position)
    whole = on_root(domain.comm, lambda: relaxing_shift(cast(CurvedMesh, old)))
    shift = domain.bulk.nodes.scatter(whole)
    levels = [v.changed({"position": v.position + shift}) for v in solution.levels]
    with suppress(RunStopped):  # a cell may have turned inside out between the points looked at
        if Solution.of(solution.discretisation, levels).measured.quality > quality:
            return _rebased(solution.discretisation, levels, order, solution.measured)
    return None


def _rebased(
    discretisation: Discretisation, levels: list[Level], order: int, measured: Measurements
) -> Solution:
    """The levels as this mesh would have had them.

    Each mesh has its own error in space, and the next steps would take the change for an error in
    time. So the last step is taken again here, and the past is shifted by what that has changed.
    """
    now, scheme = levels[0], discretisation.scheme
    if len(levels) == 1:
        given = {name: values for name, values in now.values.items() if name != "pressure"}
        return Solution.of(discretisation, [scheme.level_of(now.t, given, now.limits)])
    order = min(order, len(levels) - 1)
    past = Past(levels[1:], now.t, order, measured.pace, measured.depth, repeats=now)
    changes = {name: new - now.values[name] for name, new in scheme.step(past).values.items()}
    rebased = []
    for level in levels:
        changes["position"] = (level.t - now.t) * changes["velocity"]
        rebased += shifted([level], changes)
    return Solution.bounded(discretisation, rebased)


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
        if not change < max(sizing.angle**ERROR_ORDER / FAR_OFF, FAR_OFF * numerics.tolerance):
            raise MeshingError(f"the new mesh changes volume or area by {change:.1e}")
        return moved

    return mesh_surface(surface, numerics, None, sizing, finer, keep_volume, surface.facets)
