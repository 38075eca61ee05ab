"""A whole state on one process, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..errors.spelling import Named
from ..settings.checks import settle
from ..settings.placed import PlacedMap, PlacedWall
from ..settings.quantity import PLACE, Quantity
from .curved_mesh import CurvedMesh


@dataclass(frozen=True)
class Frame:
    """Its surroundings are those of its own time, and need none of the model's files.

    `maps[name](points)` gives a map at points of shape (..., dim), in model coordinates. Such a map
    also has `covers(points)`, its `corners`, the size of a `voxel`, and a `formula` in x, y and z.
    If `wall` is not None, `wall_at(points)` is negative in free space.
    """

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
    maps: Mapping[str, PlacedMap] = field(default_factory=dict)
    wall: str | PlacedWall | None = None  # a formula, or what a file gave

    def __post_init__(self) -> None:
        tables = "bulk", "boundary", "parameters", "variables", "maps"
        settle(self, **{name: Named(getattr(self, name)) for name in tables})

    def wall_at(self, points: Floats) -> Floats:
        """Negative in free space, so everywhere if there is no wall. NaN if a map of it is lost."""
        if isinstance(self.wall, PlacedWall):
            return self.wall(points)
        numbers = {**self.parameters, **self.variables}
        maps = {name: one.formula for name, one in self.maps.items()}
        try:
            wall = Quantity("model.wall", self.wall or -1.0, (*PLACE, "t", *maps), numbers, maps)
        except InputError:
            return np.full(np.shape(points)[:-1], np.nan)
        return wall.values(np.asarray(points, dtype=float), np.array(self.t))
