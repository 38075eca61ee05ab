"""How long the edges of a mesh should be, and whether such a mesh is affordable."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..memory import available_memory

if TYPE_CHECKING:
    from ..geometry.curved_mesh import CurvedMesh
    from ..settings.model import Model
    from ..settings.numerics import Numerics

BYTES_PER_UNKNOWN = {2: 4000, 3: 8000}  # by degree
# The angle that an edge spans at a tolerance of 1e-4, by dimension and degree. Fitted against the
# spectral solver; plane meshes are cheap, and get a wide margin for their unstable modes.
_ANGLES = {(2, 2): 0.1, (2, 3): 0.2, (3, 2): 0.28, (3, 3): 0.35}
_INWARD_GROWTH = {2: 0.3, 3: 0.6}
_MOST_RIPPLES = {2: 10.0, 3: 4.0}
_FILLET = 8  # a curvature, times the radius. What is sharper holds little of the volume
_SHARPEST_BEND = 400  # times the radius: what is sharper ends in an event, and is not followed


class TooManyUnknowns(InputError):
    """A mesh would exceed `max_unknowns`, or the machine's memory."""


@dataclass(frozen=True)
class Sizing:
    """A rule for edge lengths. It is relative to the radius, so it follows a growing tumour."""

    angle: float  # edge length times curvature
    longest: float  # on the boundary, as a share of the radius of the ball of equal volume
    growth: float  # of the edge length with the depth below the boundary
    instability: float = 0.0  # times the radius, the last unstable wavenumber squared
    most_ripples: float = 0.0  # caps what instability may ask for, as a curvature times the radius
    widest: float = (
        0.0  # the angle in a groove or on a fillet, if they may be coarser than the rest
    )

    @classmethod
    def choose(
        cls, numerics: "Numerics", dim: int, radius: float, model: "Model | None" = None
    ) -> "Sizing":
        if numerics.mesh_size is not None:
            return cls(0.85, numerics.mesh_size / radius, 0.0)
        # Errors in volume and area fall like the fourth power of the edge length.
        angle = _ANGLES[dim, numerics.degree] * (numerics.tolerance / 1e-4) ** 0.25
        angle = min(angle, numerics.WIDEST_ANGLE)
        if numerics.scheme == "published":
            return cls(1.5 * angle, 0.6 * angle, 0.0)
        death = max(-(model.quantities["growth"].constant or 0), 0) if model else 0.0
        instability = model.alpha * death / (model.beta * dim) if model else 0.0
        saves = dim == 3 or numerics.topology == "continue"  # plane meshes are cheap until then
        widest = min(2.2 * angle, numerics.WIDEST_ANGLE) if saves else 0.0
        return cls(angle, angle, _INWARD_GROWTH[dim], instability, _MOST_RIPPLES[dim], widest)

    def scaled(self, factor: float) -> "Sizing":
        names = "angle", "longest", "widest"
        return replace(self, **{name: factor * getattr(self, name) for name in names})

    def edges(self, bend: Floats, radius: float) -> Floats:
        """Edge lengths where the boundary's largest principal curvature is `bend`."""
        bend = np.clip(bend, 1e-12 / radius, _SHARPEST_BEND / radius)
        angle = self.angle * bend * radius / _FILLET
        angle = np.clip(angle, self.angle, max(self.angle, self.widest))
        return np.minimum(angle / bend, self.longest_edge(radius))

    def longest_edge(self, radius: float) -> float:
        """A large tumour amplifies ripples, so the mesh's own must be too short to grow."""
        last_unstable_degree = math.sqrt(self.instability * radius) * radius
        ripples = (last_unstable_degree - 3) / 2
        return self.longest * radius / max(1.0, min(ripples, self.most_ripples))


@dataclass(frozen=True)
class Refinement:
    """Limits on the edges of a new mesh, given at the nodes of the `old` one."""

    on_boundary: Floats
    old: "CurvedMesh"
    inside: Floats | None

    def within(self, edges: Floats) -> "Refinement":
        return replace(self, on_boundary=np.minimum(self.on_boundary, edges))


def unit_volume(dim: int) -> float:
    return math.pi if dim == 2 else 4 * math.pi / 3


def equivalent_radius(volume: float, dim: int) -> float:
    return (abs(volume) / unit_volume(dim)) ** (1 / dim)


def estimate_unknowns(
    edges: Floats, areas: Floats, volume: float, dim: int, degree: int, growth: float
) -> float:
    """Unknowns of a mesh whose boundary has pieces of these `areas` with these `edges`."""
    edges = np.maximum(edges, 1e-60)
    cover = float((areas / edges ** (dim - 1)).sum())
    depth = abs(volume) / areas.sum()
    # Layers of cells below each piece, as they widen inward or until they fill the volume.
    layers = 1 / (edges / depth + (dim - 1) * growth)
    return degree**dim * (0.6 * cover + 0.9 * float((areas / edges ** (dim - 1) * layers).sum()))


def check_affordable(unknowns: float, numerics: "Numerics") -> None:
    key = "tolerance" if numerics.mesh_size is None else "mesh_size"
    need = f"numerics.{key} = {getattr(numerics, key):g} asks for about {unknowns:.3g} unknowns"
    if unknowns > numerics.max_unknowns:
        raise TooManyUnknowns(
            f"{need}, more than numerics.max_unknowns = {numerics.max_unknowns}. "
            "Choose a larger value, or raise that cap if there is the memory."
        )
    needed, present = unknowns * BYTES_PER_UNKNOWN[numerics.degree], available_memory()
    if needed > present:
        raise TooManyUnknowns(
            f"{need}, which need {needed / 1e9:.3g} GB of memory. "
            f"This run may use {present / 1e9:.3g} GB: choose a larger value."
        )
