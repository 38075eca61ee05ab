"""A tumour must start within its wall. A slight overlap is trimmed, and more is refused."""

from dataclasses import replace

import numpy as np

from ..adaptivity.remeshing import as_meshing_error
from ..errors import InputError, MeshingError
from ..geometry.curved_mesh import CurvedMesh, InitialMesh
from ..geometry.frame import Frame
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..shapes.saved import SavedShape
from ..shapes.shape import Shape
from .wall_intrusion import Intrusion
from .wall_trim import patch_sizes, trimmed

# These are depths in the wall, over the tumour's radius.
_TOUCHING = 2e-3
_RESTING = 7e-3  # a run that presses on its wall lies a little way into it
_SLIGHT = 1.05e-2  # 1%, and a margin for the mesh's own error
_NEARLY_ALL = 0.9  # of the tumour, beyond which the wall is likely to be inside out


def within_wall(
    initial: InitialMesh, shape: Shape, model: Model, numerics: Numerics
) -> InitialMesh:
    frame = shape.frame if isinstance(shape, SavedShape) else None
    if frame and _has_wall_of(frame, model):
        return initial
    found = Intrusion.of(initial.mesh, model, shape.start)
    if found.deepest.size <= (_RESTING if frame else _TOUCHING) * found.radius:
        _require_clear(found, model, _SLIGHT * found.radius)
        return initial
    resolution = max(shape.resolution, model.wall_resolution)
    allowed = max(resolution, _SLIGHT * found.radius)
    of = "the resolution of the files" if allowed == resolution else "1% of its radius"
    cure = f"Only {allowed:.2g} ({of}) is trimmed. Move the wall, or start from a smaller shape."
    _require_clear(found, model, allowed, cure)
    new = _best_trimmed(initial, found, model, numerics)
    lost = 1 - new.mesh.volume_and_area()[0] / initial.mesh.volume_and_area()[0]
    measure = "area" if shape.dim == 2 else "volume"
    note = (
        f"The shape reached {found.deepest.size:.3g} beyond model.wall at {found.deepest.where}, "
        f"and was trimmed to it, which took {100 * max(lost, 0):.2g}% of its {measure}."
    )
    return replace(new, notes=(*new.notes, note))


def require_room(mesh: CurvedMesh, model: Model, t: float) -> None:
    """For a run that goes on with another wall. It has a past, so it cannot be trimmed."""
    found = Intrusion.of(mesh, model, t)
    cure = f"A run goes on from t = {t:.6g} as it is, so give a wall that holds the tumour there."
    _require_clear(found, model, _SLIGHT * found.radius, cure)


def _has_wall_of(frame: Frame, model: Model) -> bool:
    """However hard its run pressed on that wall, the frame is a solution there."""
    points = frame.mesh.points
    with np.errstate(all="ignore"):
        values = model.quantities["wall"].values(points, np.array(frame.t))
        return frame.wall is not None and np.array_equal(frame.wall_at(points), values)


def _require_clear(found: Intrusion, model: Model, allowed: float, cure: str = "") -> None:
    if found.undefined.size:
        raise InputError(
            f"model.wall is not a number at {found.undefined.where}, which is in the tumour. "
            "Keep its roots and logarithms defined there, for example with max(..., 0)."
        )
    if found.share > _NEARLY_ALL:
        hint = (
            "The tumour stays where the formula is negative, so its sign may be wrong."
            if isinstance(model.wall, str)
            else "Check its label, and that its file lies in the coordinates of the shape's."
        )
        raise InputError(f"model.wall leaves {found.share:.0%} of the tumour outside. {hint}")
    if found.deepest.size > allowed:
        raise InputError(
            f"model.wall cuts through the tumour, which reaches {found.deepest.size:.3g} beyond "
            f"it at {found.deepest.where}. {cure}"
        )
    if found.buried.size > 2 * allowed:  # the tip of a ridge lies deeper than its flanks
        raise InputError(
            f"model.wall has a part inside the tumour, {found.buried.size:.3g} below the boundary "
            f"at {found.buried.where}. Move that part out, or start from a shape with a cavity "
            'round it (shape.cavities = "keep").'
        )


def _best_trimmed(
    initial: InitialMesh, found: Intrusion, model: Model, numerics: Numerics
) -> InitialMesh:
    best, least, failure = None, _RESTING * found.radius, "the wall is too sharp there"
    for size in patch_sizes(initial, found.wall):
        try:
            with as_meshing_error():
                new = trimmed(initial, found.wall, size, model, numerics)
        except MeshingError as error:
            failure = str(error)
            continue
        left = Intrusion.of(new.mesh, model, found.wall.t)
        _require_clear(left, model, max(left.deepest.size, _SLIGHT * left.radius))
        if left.deepest.size < least:
            best, least = new, left.deepest.size
        if least <= _TOUCHING * found.radius:
            break
    if best is None:
        raise InputError(
            f"The tumour reaches {found.deepest.size:.3g} beyond model.wall at "
            f"{found.deepest.where}, and cannot be trimmed: {failure}. Move the wall a little, or "
            "start from a smaller shape."
        )
    return best
