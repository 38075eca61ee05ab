"""The solution at one time, as users see it."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from dolfinx import fem, mesh

from ..arrays import Floats, dot
from ..domain.functions import Functions
from ..errors.public import public
from ..errors.spelling import Named
from ..geometry.frame import Frame
from ..levels.history import Level
from ..settings.fields import NORMAL_SPEED
from ..settings.maps import WallFile
from ..settings.model import Model

if TYPE_CHECKING:
    from ..plots.picture import Picture


@public
class State:
    """The time `t`, the row `measures` of the history, and the solution as DOLFINx functions.

    The functions and the meshes move on with the simulation, so a form compiled from them stays
    good until a remesh replaces `mesh`. `t`, `measures` and `frame()` never change.
    """

    pressure: fem.Function
    velocity: fem.Function
    normal: fem.Function
    curvature: fem.Function
    boundary_pressure: fem.Function

    def __init__(
        self,
        functions: Functions,
        level: Level,
        measures: dict[str, float],
        model: Model,
        origin: dict[str, Any] | None,
    ) -> None:
        self.t, self.measures = level.t, Named(measures)
        self.mesh: mesh.Mesh = functions.domain.bulk.mesh
        self.boundary: mesh.Mesh = functions.domain.boundary.mesh
        vars(self).update(functions.by_name)
        self.species = Named({name: functions.by_name[name] for name in model.species})
        functions.cut_off(level.limits)
        self._units, self._origin = dict(model.units), origin
        self._parameters = dict(model.parameters)
        self._variables = {n: measures[n] for n in model.variables}
        given = {"growth": model.growth, "Q": model.Q}
        self._formulas = {key: str(one) for key, one in given.items() if not callable(one)}
        self._maps = model.placed_maps
        self._wall: Any = model.wall.placed if isinstance(model.wall, WallFile) else model.wall
        self._domain, self._fields, self._level = functions.domain, functions.fields, level

    def frame(self) -> Frame | None:
        """The whole mesh and its fields as arrays on rank 0, and None elsewhere. Collective."""
        domain, level = self._domain, self._level
        whole = domain.gather_mesh(level.position)
        bulk, boundary = dict[str, Floats](), dict[str, Floats]()
        shown = domain.without_slide(level.values)
        for field in self._fields:
            values = domain.region(field).nodes.gather(shown[field.name])
            values = (
                level.limits[field.name].shown(values) if field.name in level.limits else values
            )
            (bulk if field.in_bulk else boundary)[field.name] = values
        if whole is None:
            return None
        boundary = {name: values[whole.boundary_nodes] for name, values in bulk.items()} | boundary
        normal = boundary["normal"]
        boundary[NORMAL_SPEED.name] = dot(boundary["velocity"], normal) / dot(normal, normal)
        of_model = dict(self._parameters), dict(self._variables), dict(self._formulas)
        around = dict(self._maps), self._wall
        return Frame(self.t, whole, bulk, boundary, self._units, self._origin, *of_model, *around)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        field: str = "pressure",
        view: str = "cutaway",
        contours: float | Iterable[float] | None = None,
        mesh: bool = True,
        cmap: str | None = None,
        background: str | None = None,
    ) -> "Picture":
        """Draw the state, as `Result.plot` draws a frame. Collective."""
        from ..plots.display import plot_frame

        look = {"field": field, "view": view, "contours": contours, "mesh": mesh, "cmap": cmap}
        return plot_frame(self.frame(), self._domain.comm, path, background=background, **look)

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        from ..plots.display import frames_bundle

        if self._domain.comm.size > 1 or (frame := self.frame()) is None:
            return {}
        return frames_bundle(lambda: [frame])

    def __repr__(self) -> str:
        return f"State(t={self.t:.6g}, volume={self.measures['volume']:.6g})"
