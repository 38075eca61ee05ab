"""What a simulation asks of its initial shape."""

import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from ..errors.public import public
from ..settings.numerics import Numerics

if TYPE_CHECKING:
    from ..geometry.curved_mesh import CurvedMesh, InitialMesh
    from ..plots.picture import Picture
    from ..settings.model import Model
    from .origin import Origin


@public
class Shape(ABC):
    """The tumour at the start."""

    start = 0.0  # the time

    @property
    @abstractmethod
    def dim(self) -> int:
        """2 for a plane problem, or 3."""

    @property
    def origin(self) -> "Origin | None":
        """The file that its coordinates refer to, which `export` and `overlap` go back to."""
        return None

    @property
    def resolution(self) -> float:
        """How closely its file places the boundary, in model lengths. 0 for an exact shape."""
        return 0.0

    @abstractmethod
    def initial_mesh(self, numerics: "Numerics", model: "Model | None" = None) -> "InitialMesh":
        """Mesh the shape. A simulation calls this on one rank, so it must not communicate."""

    @abstractmethod
    def table(self) -> dict[str, Any]:
        """The shape as the `[shape]` table of a case file."""

    def doubt_of_size(self, model: "Model", mesh: "CurvedMesh") -> str | None:
        """A sentence for the user, if the shape may be in other units than the model."""
        return None

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        numerics: "Numerics | None" = None,
        view: str = "boundary",
    ) -> "Picture":
        """Draw the shape as `numerics` would mesh it, coloured by its curvature."""
        from ..plots.pictures import shape_picture

        picture = shape_picture(self.initial_mesh(numerics or Numerics()), view)
        return picture if path is None else picture.save(path)

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        from ..plots.display import frames_bundle
        from ..plots.pictures import shape_frame

        return frames_bundle(
            lambda: [shape_frame(self.initial_mesh(Numerics()))], "curvature", "boundary"
        )
