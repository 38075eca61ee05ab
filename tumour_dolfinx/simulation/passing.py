"""Take a run past an event that is due."""

from typing import TYPE_CHECKING

from ..errors import MeshingError, RunStopped
from ..meshing.sizing import TooManyUnknowns
from ..parallel import from_root, on_root
from .events import Event
from .mesh_changes import start_again, wanted_refinement
from .surgery.mending import Change, Whole, mended, without_cells
from .topology import mend_size
from .transfer import as_meshing_error, gathered

if TYPE_CHECKING:
    from .stepper import Stepper

_WIDENINGS = (1.0, 1.15, 1.5, 2.0)  # of a mend that fails


def get_past(stepper: "Stepper", events: list[Event]) -> None:
    """Or raise `RunStopped`, and leave the run as it is. The first of the `events` is due,
    or a fixed step would pass it."""
    domain, model, numerics, first = stepper.domain, stepper.model, stepper.numerics, events[0]
    comm, level = domain.comm, stepper.levels[0]
    mesh, fields = domain.gather_mesh(level.position), gathered(domain, model, level)
    old = Whole(mesh, fields)  # type: ignore[arg-type]
    remedy = from_root(
        comm, lambda: stepper.topology.remedy(first, old.mesh, numerics, stepper.reading)
    )

    if remedy.mend and not first.due:  # a fixed step would pass it, but it is too far to mend
        return stepper.restart(adapts=True)

    def adopt(outcome: tuple[Whole, list[Change]] | None) -> None:
        new, changes = outcome or (None, None)
        start_again(stepper, new.mesh if new else None, new.fields if new else None)
        stepper.topology.record(level.t, comm.bcast(changes))

    failure: Exception | None = None
    if remedy.mend:
        wanted = [(event.kind, event.place) for event in events if event.status != "extinct"]
        finer, size = wanted_refinement(stepper), mend_size(numerics, stepper.reading)
        for widening in _WIDENINGS:

            def work(size: float = widening * size) -> tuple[Whole, list[Change]]:
                with as_meshing_error():
                    return mended(old, wanted, size, model, numerics, stepper.watch.sizing, finer)

            try:
                return adopt(on_root(comm, work))
            except (MeshingError, TooManyUnknowns) as error:
                failure = error
    if (removed := remedy.removed) is not None:
        try:
            vanishes: list[Change] = [("vanish", first.place)]
            return adopt(on_root(comm, lambda: (without_cells(old, removed, model), vanishes)))
        except MeshingError as error:
            failure = error
    reason = f"{first.description}, and that could not be mended: {failure}"
    raise RunStopped("mesh_failure", reason, place=first.place)
