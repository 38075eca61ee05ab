"""How far a meshed tumour reaches beyond its wall."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, length, unit
from ..geometry.curved_mesh import CurvedMesh, boundary_quadrature
from ..meshing.sizing import equivalent_radius
from ..settings.model import Model
from ..settings.wall_distance import WallDistance
from ..shapes.raster import filled

_LATTICE = 250_000  # points in the tumour's box, among which an obstacle is sought
_NEWTON_STEPS = 8
_JUST_BEYOND = 1e-4  # of the radius


@dataclass(frozen=True)
class Extreme:
    size: float
    place: Floats

    @classmethod
    def of(cls, sizes: Floats, places: Floats) -> "Extreme":
        return cls(float(sizes.max()), places[sizes.argmax()])

    @property
    def where(self) -> str:
        scale = 10.0 ** np.floor(np.log10(np.abs(self.place).max() or 1))
        rounded = scale * np.round(self.place / scale, 3) + 0.0  # rounding errors are no news
        return f"({', '.join(f'{c:.4g}' for c in rounded)})"


@dataclass(frozen=True)
class Intrusion:
    wall: WallDistance
    deepest: Extreme  # of the tumour's boundary, in the wall
    buried: Extreme  # of the wall, in the tumour
    share: float  # of the tumour that lies in the wall
    undefined: Extreme  # its size is 1 if the wall is NaN there

    @property
    def radius(self) -> float:
        return self.wall.length

    @classmethod
    def of(cls, mesh: CurvedMesh, model: Model, t: float) -> "Intrusion":
        radius = equivalent_radius(mesh.volume_and_area()[0], mesh.dim)
        wall = WallDistance(model.quantities["wall"], t, radius)
        places, areas = (
            one.reshape(-1, mesh.dim)
            for one in boundary_quadrature(mesh.points, mesh.facets, mesh.degree)
        )
        rim = np.vstack([places, mesh.points[mesh.boundary_nodes]])
        inner, spacing = _lattice_within(mesh)
        everywhere = np.vstack([rim, inner])
        values = _values(wall, everywhere)
        depths = depths_and_feet(wall, rim)[0]

        # An obstacle may be thinner than the lattice, so the points near one step into it.
        depth, direction = depth_at(wall, inner)
        near = (-spacing < depth) & (depth <= 0)
        steps = (_JUST_BEYOND * radius - depth[near, None]) * direction[near]
        found = np.vstack([inner, inner[near] + steps, mesh.points[mesh.cells[:, 0]]])
        found = np.vstack([found[_values(wall, found) > 0], places[:1]])
        nearest = KDTree(places).query(found)[1]
        below = ((places[nearest] - found) * unit(areas[nearest])).sum(axis=1)
        return cls(
            wall,
            Extreme.of(depths, rim),
            Extreme.of(below, found),
            float(np.mean(values[len(rim) if len(inner) else 0 :] > 0)),
            Extreme.of(np.isnan(values).astype(float), everywhere),
        )


def depth_at(wall: WallDistance, points: Floats) -> tuple[Floats, Floats]:
    """As `wall.at`, but finite. Where the formula has no slope, the wall counts as far away."""
    depth, direction = wall.at(points)
    far = np.where(_values(wall, points) > 0, wall.length, -wall.length)
    return np.where(np.isnan(depth), far, depth), np.nan_to_num(direction)


def depths_and_feet(wall: WallDistance, points: Floats) -> tuple[Floats, Floats]:
    """Points in the wall are led back to its face, since a formula need not be a distance."""
    depths, feet = depth_at(wall, points)[0], points.copy()
    beyond = depths > 0
    for _ in range(_NEWTON_STEPS):
        left, direction = depth_at(wall, feet[beyond])
        feet[beyond] -= left[:, None] * direction
    depths[beyond] = length(points - feet)[beyond] + np.maximum(left, 0)
    return depths, feet


def _values(wall: WallDistance, points: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return wall.wall.values(points, np.array(wall.t))


def _lattice_within(mesh: CurvedMesh) -> tuple[Floats, float]:
    """Points of the tumour, and how far one of its places can be from the nearest."""
    low, extent = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    spacing = float(extent.prod() / _LATTICE) ** (1 / mesh.dim)
    shape = tuple(int(count) + 1 for count in extent / spacing)
    inside = filled((mesh.points[mesh.facets[:, : mesh.dim]] - low) / spacing, shape)
    return low + spacing * np.argwhere(inside), spacing
