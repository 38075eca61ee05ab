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
