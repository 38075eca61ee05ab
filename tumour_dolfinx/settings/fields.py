"""The fields of a solution: where each lives, how it moves to a new mesh, and how its error counts.

Levels, checkpoints, remeshing, states, frames and pictures all go through a model's list of them.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Field:
    """
    `transfer` says how the field reaches a new mesh:

    - "value": it is interpolated. Its values are tied to their nodes.
    - "direction": it is interpolated, and then scaled to unit length.
    - "displacement": its change since each past level is interpolated.
    - "guess": it is interpolated, but each step solves for it afresh.

    `error` says how an error in it counts in the error of a step:

    - "lasting": against the field's own size, since later steps inherit it.
    - "passing": likewise, but only for as long as the step lasts.
    - "shift": as a displacement of the boundary.
    - "speed": as the displacement of the boundary that it causes within the step.
    - "mean": by its mean over the boundary, as a curvature.
    - None: only through the fields that it drives.
    """

    name: str
    on: str  # "bulk" or "boundary"
    vector: bool = False
    label: str | None = None  # in pictures; None if it cannot be drawn
    transfer: Literal["value", "direction", "displacement", "guess"] = "value"
    error: Literal["lasting", "passing", "shift", "speed", "mean"] | None = "lasting"

    @property
    def in_bulk(self) -> bool:
        return self.on == "bulk"

    @property
    def has_own_scale(self) -> bool:
        return self.error in ("lasting", "passing")


POSITION = Field("position", "bulk", vector=True, transfer="displacement", error="shift")
PAPERS_FIELDS = (
    POSITION,
    Field("pressure", "bulk", label="pressure $u$", transfer="guess", error=None),
    Field("velocity", "bulk", vector=True, label="speed $|v|$", transfer="guess", error="speed"),
    Field("normal", "boundary", vector=True, transfer="direction", error=None),
    Field("curvature", "boundary", label="mean curvature $H$", error="mean"),
)
NORMAL_SPEED = Field("normal_speed", "boundary", label="normal speed $V$")  # in frames only
