"""A saved frame, as the start of a new run."""

from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..geometry.curved_mesh import InitialMesh
from ..geometry.frame import Frame
from ..meshing.sizing import check_affordable
from ..settings.numerics import Numerics
from .origin import Origin
from .shape import Shape

if TYPE_CHECKING:
    from ..settings.model import Model


class SavedShape(Shape):
    """It keeps the frame's time, mesh and origin, and the species and variables of the model."""

    def __init__(self, frame: Frame) -> None:
        if not {"normal", "curvature"} <= frame.boundary.keys():
            raise InputError("shape is a frame with no normal and curvature. Give one of a run.")
        self.frame, self.start = frame, frame.t

    @property
    def dim(self) -> int:
        return self.frame.mesh.dim

    @property
    def origin(self) -> Origin | None:
        return Origin.of_table(self.frame.origin)

    def initial_mesh(self, numerics: Numerics, model: "Model | None" = None) -> InitialMesh:
        frame, species = self.frame, {}
        check_affordable(len(frame.mesh.points), numerics)
        for name, one in model.species.items() if model else ():
            if name in frame.boundary and (name in frame.bulk) == (one.on == "bulk"):
                species[name] = (frame.bulk if one.on == "bulk" else frame.boundary)[name]
        kept = [name for name, one in model.variables.items() if one.has_memory] if model else []
        variables = {n: one for n, one in frame.variables.items() if n in kept}
        note = f"Started from a frame at t = {frame.t:.6g}"
        note += f", with its {', '.join(names)}." if (names := [*species, *variables]) else "."
        normal, curvature = frame.boundary["normal"], frame.boundary["curvature"]
        return InitialMesh(frame.mesh, normal, curvature, (note,), species, variables=variables)

    def table(self) -> dict[str, Any]:
        return {}


def as_shape(given: Any) -> Any:
    return SavedShape(given) if isinstance(given, Frame) else given
