"""The fields of a solution, and where each lives.

Levels, checkpoints, remeshing, states, frames and pictures all go through a model's list of them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Field:
    name: str
    on: str  # "bulk" or "boundary"
    vector: bool = False
    label: str | None = None  # in pictures; None if it cannot be drawn

    @property
    def in_bulk(self) -> bool:
        return self.on == "bulk"


POSITION = Field("position", "bulk", vector=True)
PAPERS_FIELDS = (
    POSITION,
    Field("pressure", "bulk", label="pressure $u$"),
    Field("velocity", "bulk", vector=True, label="speed $|v|$"),
    Field("normal", "boundary", vector=True),
    Field("curvature", "boundary", label="mean curvature $H$"),
)
NORMAL_SPEED = Field("normal_speed", "boundary", label="normal speed $V$")  # in frames only
