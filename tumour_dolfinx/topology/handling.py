"""Take a solution past a change of topology that is due."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..adaptivity.remeshing import as_meshing_error, moved_to
from ..adaptivity.transfer import gathered
from ..errors import MeshingError, RunStopped
from ..meshing.sizing import Refinement, Sizing, TooManyUnknowns
from ..parallel import on_root
from ..stepping.solution import Solution
from .detection import Event, surgery_size
from .parts import Remedy
from .surgery.operation import Change, Whole, operated, without_cells

_WIDENINGS = np.geomspace(1, 2, 4).tolist()  # of a surgery that fails


def after_event(
    solution: Solution,
    events: list[Event],
    remedy: Remedy,
    sizing: Sizing,
    finer: Refinement | None,
) -> tuple[Solution, list[Change]]:
    """A solution without a past, and what has changed. The first of the `events` is due, and the
    others are near. Raises `RunStopped` if no way past is found."""
    domain, model, numerics = solution.domain, solution.model, solution.discretisation.numerics
    mesh, first = domain.gather_mesh(solution.level.position), events[0]
    old = Whole(mesh, gathered(domain, model.fields, solution.level))  # type: ignore[arg-type]
    wanted = [(event.kind, event.place) for event in events if event.status != "extinct"]
    size, failure = surgery_size(numerics, solution.measured), None
    ways: list[Callable[[], tuple[Whole, list[Change]]]] = [
        partial(operated, old, wanted, widening * size, model, numerics, sizing, finer)
        for widening in (_WIDENINGS if remedy.surgery else ())
    ]
    if (removed := remedy.removed) is not None:
        ways.append(lambda: (without_cells(old, removed, model), [("vanish", first.place)]))
    for way in ways:
        try:
            new, changes = on_root(domain.comm, as_meshing_error()(way)) or (None, None)
            mesh, fields = (new.mesh, [new.fields]) if new else (None, None)
            after = moved_to(
                solution, mesh, fields, is_whole=removed is None or way is not ways[-1]
            )
            return after, domain.comm.bcast(changes)
        except (MeshingError, TooManyUnknowns) as error:
            failure = error
    reason = f"{first.description}, and that could not be mended: {failure}"
    raise RunStopped("mesh_failure", reason, place=first.place)
