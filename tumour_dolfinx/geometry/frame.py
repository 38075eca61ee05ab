"""A whole state on one process, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Floats
from .curved_mesh import CurvedMesh


@dataclass(frozen=True)
class Frame:
    t: float
    mesh: CurvedMesh
    bulk: dict[str, Floats]  # a row for each node
    boundary: dict[str, Floats]  # a row for each of `mesh.boundary_nodes`
    units: Mapping[str, str] = field(default_factory=dict)  # the model's labels
    origin: Mapping[str, Any] | None = None  # the summary's: the file behind the coordinates
    # These are the model's at time t, since a branch may change them in the middle of a run.
    parameters: Mapping[str, float] = field(default_factory=dict)
    variables: Mapping[str, float] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)  # growth, and Q unless a function
