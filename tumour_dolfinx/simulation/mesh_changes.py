"""What a stepper does about a worn mesh: move a few of its nodes, or replace it.

The meshers and SciPy load only when they are needed.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import MeshingError, RunStopped
from ..levels.history import Level
from ..meshing.curved_mesh import CurvedMesh
from ..meshing.sizing import Refinement, Sizing, TooManyUnknowns
from .discretisation import Discretisation, free_unused_meshes

if TYPE_CHECKING:
    from .stepper import Stepper
    from .transfer import Fields


def may_remesh(stepper: "Stepper") -> bool:
    return stepper.numerics.remeshes and not stepper.fresh_mesh


def renew_if_worn(stepper: "Stepper") -> None:
    watch, reading = stepper.watch, stepper.reading
    if not may_remesh(stepper):
        return
    # Smaller cells would be squeezed out of shape no later, so only outgrown ones look ahead.
    if watch.misfits(stepper.domain, reading):
        try_remesh(stepper, watch.life(stepper.domain, stepper.counts.last_step))
    elif watch.is_poor(reading.quality) and not _try_relaxing(stepper):
        try_remesh(stepper)


def try_remesh(stepper: "Stepper", life: float = 0.0) -> bool:
    """If it fails, the run goes on with the old mesh."""
    try:
        remesh(stepper, worn=True, life=life)
    except TooManyUnknowns as error:
        raise RunStopped("mesh_failure", f"a new mesh is needed, but {error}") from None
    except MeshingError as error:
        stepper.fresh_mesh, stepper.remesh_failure = True, str(error)
        stepper.watch.put_up_with(stepper.domain, stepper.reading)
        return False
    return True


def remesh(
    stepper: "Stepper", worn: bool = False, sizing: Sizing | None = None, life: float = 0.0
) -> None:
    """Move to a new mesh that should last for the time `life`, or raise and keep the old one."""
    from .transfer import remeshed

    watch, run = stepper.watch, (stepper.domain, stepper.model, stepper.levels, stepper.numerics)
    before = watch.loss(stepper.reading)
    _move_to(stepper, *remeshed(*run, sizing or watch.sizing, wanted_refinement(stepper), life))
    watch.note_gain(before, watch.loss(stepper.reading))
    stepper.control.note_new_mesh(worn)


def start_again(stepper: "Stepper", mesh: CurvedMesh | None, fields: "Fields | None") -> None:
    """After an event, from a state on rank 0 that has no past. Raises as `remesh` does."""
    _move_to(stepper, mesh, None if fields is None else [fields], depth=1)
    stepper.restart(adapts=stepper.control.adapts)


def wanted_refinement(stepper: "Stepper") -> Refinement | None:
    """What a new mesh must resolve, beyond the shape. On rank 0."""
    from .refinement import refinement

    if (tolerance := stepper.watch.tolerance) is None:
        return None
    now = stepper.levels[0], stepper.reading, stepper.resolutions()
    return refinement(stepper.domain, stepper.model, *now, tolerance, stepper.end)


def _move_to(
    stepper: "Stepper",
    mesh: CurvedMesh | None,
    whole: "list[Fields] | None",
    depth: int | None = None,
) -> None:
    from .transfer import levels_on

    comm = stepper.domain.comm
    new = Discretisation(comm, mesh, stepper.model, stepper.numerics)
    try:
        levels = levels_on(new.scheme, [level.t for level in stepper.levels[:depth]], whole)
        reading = new.gauges.read(levels[0])
    except RunStopped as stop:
        new.scheme.close()
        raise MeshingError(f"on the new mesh, {stop.reason}") from None
    stepper.move_to(new, levels, reading)
    free_unused_meshes(comm)


def _try_relaxing(stepper: "Stepper") -> bool:
    """Moving a few inner nodes may save a remesh, but not if species are tied to them."""
    from .transfer import relaxing_shift

    if stepper.model.species:
        return False
    shift, quality = relaxing_shift(stepper.domain, stepper.levels[0])
    if stepper.watch.is_poor(quality - 0.02):
        return False
    stepper.levels = [
        Level(level.t, level.values | {"position": level.position + shift})
        for level in stepper.levels
    ]
    stepper.domain.move_to(stepper.levels[0].position)
    columns = stepper.reading.columns | {"min_quality": quality}
    stepper.reading = replace(stepper.reading, quality=quality, columns=columns)
    stepper.watch.limits.quality = quality
    stepper.counts.sound_levels = 0
    stepper.control.note_ripples()
    return True
