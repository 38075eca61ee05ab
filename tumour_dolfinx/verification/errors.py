"""The errors that the paper's main theorem bounds."""

import numpy as np

from ..arrays import Floats, dot, length
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.frame import Frame
from .exact import RadialSolution
from .norms import Quadrature

# All but the first are measured on the boundary.
QUANTITIES = ("bulk_pressure", "boundary_pressure", "position", "velocity", "normal", "curvature")

type Errors = dict[str, float]


class Norms:
    """The H¹ norms of all quantities on one mesh."""

    def __init__(self, mesh: CurvedMesh) -> None:
        self.bulk, self.boundary = Quadrature.in_bulk(mesh), Quadrature.on_boundary(mesh)
        self._homes = dict.fromkeys(QUANTITIES, self.boundary) | {"bulk_pressure": self.bulk}

    def jets(self, fields: dict[str, Floats]) -> dict[str, Floats]:
        return {name: home.jet(fields[name]) for name, home in self._homes.items()}

    def of(self, jets: dict[str, Floats], scale: float = 1.0) -> Errors:
        return {name: home.norm(jets[name], scale) for name, home in self._homes.items()}

    def between(self, one: dict[str, Floats], other: dict[str, Floats], scale: float = 1) -> Errors:
        return self.of(self.jets({name: one[name] - other[name] for name in one}), scale)


def fields_of(frame: Frame) -> dict[str, Floats]:
    """The quantities at all nodes. Normal and curvature are 0 inside."""
    mesh, pressure = frame.mesh, frame.bulk["pressure"]
    normal, curvature = np.zeros_like(mesh.points), np.zeros_like(pressure)
    normal[mesh.boundary_nodes] = frame.boundary["normal"]
    curvature[mesh.boundary_nodes] = frame.boundary["curvature"]
    fields = pressure, pressure, mesh.points, frame.bulk["velocity"], normal, curvature
    return dict(zip(QUANTITIES, fields, strict=True))


class RadialErrors:
    """Errors against the radial solution, on the initial `mesh` carried along by the exact flow."""

    def __init__(self, exact: RadialSolution, mesh: CurvedMesh) -> None:
        self._exact, self._nodes, self._norms = exact, mesh.points, Norms(mesh)
        x, tangents = np.split(self._norms.boundary.position, [1])
        direction, distance = x / length(x)[..., None], length(x)[..., None]
        turning = (tangents - dot(tangents, direction)[..., None] * direction) / distance
        self._normal = np.concatenate([direction, turning])
        x, tangents = np.split(self._norms.bulk.position, [1])
        self._square = np.concatenate([dot(x, x), 2 * dot(tangents, x)])[..., None]

    def lifted(self, frame: Frame) -> Errors:
        """Against the solution itself, as in the theorem. The lift to the sphere is radial."""
        exact, t, jets = self._exact, frame.t, self._norms.jets(fields_of(frame))
        R = exact.radius(t)
        scale, centre, rim = R / exact.initial_radius, exact.pressure(0, t), exact.pressure(R, t)
        jets["bulk_pressure"] -= (rim - centre) / exact.initial_radius**2 * self._square
        jets["bulk_pressure"][0] -= centre
        jets["boundary_pressure"][0] -= rim
        jets["position"] -= R * self._normal
        jets["velocity"] -= exact.speed(t) * self._normal
        jets["normal"] -= self._normal
        jets["curvature"][0] -= (exact.dim - 1) / R
        return self._norms.of(jets, scale)

    def nodal(self, frame: Frame) -> Errors:
        """Against the solution's nodal interpolant, as in the paper's experiments."""
        exact, t = self._exact, frame.t
        position, normal, curvature, pressure = exact(self._nodes, t)
        fields = pressure, pressure, position, exact.speed(t) * normal, normal, curvature
        wanted = dict(zip(QUANTITIES, fields, strict=True))
        return self._norms.between(fields_of(frame), wanted, exact.radius(t) / exact.initial_radius)


def largest(errors: list[Errors]) -> Errors:
    """Over time. One value that is not a number makes the result none."""
    return {name: float(np.max([row[name] for row in errors])) for name in errors[0]}


def mesh_width(mesh: CurvedMesh) -> float:
    """The mean length of the boundary's edges."""
    corners = mesh.points[mesh.facets[:, : mesh.dim]]
    return float(length(corners - np.roll(corners, 1, axis=1)).mean())
