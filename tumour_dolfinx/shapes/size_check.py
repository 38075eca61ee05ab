"""A warning for a shape whose file units were taken for the model's."""

from typing import TYPE_CHECKING

import numpy as np

from ..geometry.curved_mesh import CurvedMesh
from ..meshing.sizing import equivalent_radius

if TYPE_CHECKING:
    from ..settings.model import Model

# Of the steady radius. Tumours start well below it and grow, so the range is lopsided.
_SMALLEST, _LARGEST = 1 / 50, 4


def size_warning(name: str, scale: float, model: "Model", mesh: CurvedMesh) -> str | None:
    """A sentence for the user, if the shape is far from the radius that a ball tends to."""
    growth = model.quantities["growth"].constant or 0
    if growth >= 0 or model.quantities["Q"].extras:
        return None
    boundary = mesh.points[mesh.boundary_nodes].astype(float)
    steady = mesh.dim * float(model.source(boundary, 0.0).mean()) / -growth
    radius = equivalent_radius(mesh.volume_and_area()[0], mesh.dim)
    if not 0 < steady < np.inf or _SMALLEST <= radius / steady <= _LARGEST:
        return None
    formula = "dQ" if growth == -1 else "dQ/|growth|"
    return (
        f"{name} has a radius of about {radius:.3g} at shape.scale = {scale:g}, far "
        f"{'larger' if radius > steady else 'smaller'} than the model's own length {formula} = "
        f"{steady:.3g}. Was scale forgotten? It turns the file's units into model lengths."
    )
