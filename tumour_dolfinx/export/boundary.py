"""A curved boundary as flat facets that enclose the same volume."""

from ..arrays import Floats, Ints
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import volume_shares
from ..plots.subdivision import subdivide

_LOSS = 3e-4  # of the volume
_FINEST = 64


def flat_boundary(mesh: CurvedMesh, loss: float = _LOSS) -> tuple[Floats, Ints]:
    """The points, and the outward facets. Each edge is cut into as few pieces as will do."""
    volume, level = mesh.volume_and_area()[0], mesh.degree
    while True:
        flat = subdivide(mesh, mesh.facets, mesh.dim - 1, mesh.points[:, 0], level)
        lost = abs(volume_shares(flat.points, flat.cells).sum() / volume - 1)
        if lost <= loss or level >= _FINEST:
            return flat.points, flat.cells
        level = min(int(level * (lost / loss) ** 0.5) + 1, _FINEST)


def stretched(mesh: CurvedMesh, factors: Floats) -> CurvedMesh:
    """A mirror image has its cells turned, so that the facets still face outward."""
    return CurvedMesh.tidy(mesh.points * factors, mesh.cells, mesh.degree)
