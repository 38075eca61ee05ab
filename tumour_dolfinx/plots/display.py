"""Draw a frame that rank 0 holds, or show frames in a notebook."""

import os
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from io import BytesIO
from typing import TYPE_CHECKING, Any

from ..errors import InputError, InstallationError, MeshingError
from ..errors.display import ipython
from ..geometry.frame import Frame
from ..notebook import in_notebook
from .colouring import drawn_fields
from .picture import Picture
from .pictures import at_most, elsewhere, grid
from .style import Look

if TYPE_CHECKING:
    from mpi4py import MPI

_MOST_SLIDER_STOPS = 41
_MOST_STILLS = 4
# A patient's shape must not be one stray click from an upload.
_PLOTLY_CONFIG = {"displaylogo": False, "showSendToCloud": False}


def plot_frame(
    frame: Frame | None,
    comm: "MPI.Comm",
    path: str | os.PathLike[str] | None,
    **options: Any,
) -> Picture:
    """Collective, with the frame on rank 0. The options are those of `grid`."""
    from ..parallel import on_all

    def draw() -> Picture:
        picture = Picture(b"") if frame is None else grid([[frame]], **options)
        return picture if path is None else picture.save(path)

    return on_all(comm, draw)


def frames_bundle(
    frames: Callable[[], Sequence[Frame]], field: str = "pressure", view: str = "cutaway"
) -> dict[str, Any]:
    """A view that can be turned, and a still picture for where that cannot be shown."""
    if ipython() and not in_notebook():  # a terminal would wait for pictures that it cannot show
        return {}
    bundle: dict[str, Any] = {}
    try:
        every = frames()
        others = [name for name in drawn_fields(every[-1]) if name != field]
        looks = [Look(name, view) for name in (field, *others)]
        # A notebook holds all that is shown, and a shape takes as much room as four fields.
        shown = at_most(_MOST_SLIDER_STOPS * 8 // max(4 + len(looks), 8), every)
        if find_spec("plotly") and (len(shown) * len(looks) > 1 or shown[0].mesh.dim == 3):
            figure = elsewhere("viewer.draw_viewer", shown, shown, looks)
            bundle["application/vnd.plotly.v1+json"] = figure | {"config": _PLOTLY_CONFIG}
        still = grid([at_most(_MOST_STILLS, shown)], field=field, view=view)
        # plotly would show a PNG in place of the view, until the mouse came over it.
        bundle |= (_as_jpeg(still) if bundle else still)._repr_mimebundle_()
    except (InputError, InstallationError, MeshingError) as error:
        bundle["text/plain"] = f"No picture: {error}"
    return bundle


def _as_jpeg(picture: Picture) -> Picture:
    from PIL import Image

    file = BytesIO()
    Image.open(BytesIO(picture.data)).convert("RGB").save(file, "JPEG", quality=92, subsampling=0)
    return Picture(file.getvalue(), ".jpeg")
