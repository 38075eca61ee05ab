"""Let the boundary's nodes slide along with a crease.

Motion along the normal keeps a graded mesh graded as it grows. But those nodes run into the tip of
a closing groove and crush the cells there, so that a mesh lasts about ten steps. Sliding changes no
shape: the equations for n and H only gain a term of transport.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ..algebra.assembly import Assembler
from ..algebra.general_forms import GeneralForm
from ..arrays import Floats, dot, tangential, unit
from ..domain.domain import Domain
from ..forms import flow
from ..geometry.curved_mesh import CurvedMesh
from ..levels.history import Level, Past
from ..parallel import extremes, on_root

if TYPE_CHECKING:
    from ..meshing.node_motion import NodeMotion

# Curvatures, times the radius of a ball of the tumour's depth. Sliding sets in as the deepest dent
# passes from the first to the second: until then, the nodes that gather in it are needed there.
_DENT, _CREASE = -1.5, -3.5
# Nodes on a bulge slide only as far as they are dragged, so that a neck or a tip keeps its own.
_BULGE, _HOLLOW = 2.0, -1.0
_RESPONSE = 4.0  # how fast the slide follows its aim, over the rate of the fastest crease
_MOST_ADVANCE = 0.6  # of a crease in one step, over its radius, for the explicit |A|² to be stable


class Sliding:
    """`velocity` is that of the present step, or None while there is no crease."""

    def __init__(self, domain: Domain, boundary: Assembler) -> None:
        self._domain, self._assembler = domain, boundary
        self._transport: GeneralForm | None = None
        self.velocity: Floats | None = None

    def take(self, past: Past, speed: Floats) -> None:
        """Call this once the mesh has moved. Collective."""
        domain, curvature = self._domain, past.extrapolated("curvature")
        onset, rate = self._creases(curvature, speed, past.depth)
        if not onset:
            self.velocity = None
            return
        normal = unit(past.extrapolated("normal"))
        if past.repeats is not None:
            self.velocity = tangential(past.repeats.velocity[domain.trace], past.repeats.normal)
        else:
            shares = onset * _ramp(curvature * domain.dim * past.depth, _BULGE, _HOLLOW)
            # The aim depends on the mesh. Following it with a lag keeps the nodes' paths smooth.
            # The lag fades with the crease, or the slide would end in a jerk.
            rate, aim = _RESPONSE * rate / onset, self._aim(normal, speed, shares)
            self.velocity = (past.slide_memory(domain.trace) + rate * aim) / (past.lead + rate)
        self._assemble(self.velocity)

    def longest_step(self, level: Level, depth: float) -> float:
        """Collective."""
        speed = dot(level.velocity[self._domain.trace], level.normal)
        onset, rate = self._creases(level.curvature, speed, depth)
        return _MOST_ADVANCE / rate if onset and rate else math.inf

    def transport(self, field: Floats) -> Floats | float:
        """Its term in the equation of this field."""
        return 0.0 if self.velocity is None else cast(GeneralForm, self._transport) @ field

    def node_velocity(self, along_normal: Floats, normal: Floats, guess: Floats) -> Floats:
        """Of all nodes, given V n. Call this only in a step that slides. Collective."""
        bulk, boundary = self._domain.bulk, self._domain.boundary
        on_boundary = along_normal + tangential(cast(Floats, self.velocity), normal)
        points, guess = map(bulk.nodes.gather, (bulk.position[: bulk.nodes.owned], guess))
        given = boundary.nodes.gather(on_boundary)
        found = on_root(self._domain.comm, lambda: self._motion.extension(points, given, guess))
        return bulk.nodes.scatter(found)

    def _creases(self, curvature: Floats, speed: Floats, depth: float) -> tuple[float, float]:
        """How far sliding has set in, and how fast any crease moves by its own radius."""
        comm, concavity = self._domain.comm, np.minimum(curvature, 0)
        deepest = extremes(comm, concavity)[0] * self._domain.dim * depth
        onset = float(_ramp(np.array(deepest), _DENT, _CREASE))
        return onset, onset and extremes(comm, np.abs(speed * concavity))[1]

    @cached_property
    def _motion(self) -> "NodeMotion":
        """On rank 0."""
        from ..meshing.node_motion import NodeMotion  # it needs SciPy

        return NodeMotion(cast(CurvedMesh, self._domain.whole))

    def _aim(self, *fields: Floats) -> Floats:
        region, nodes = self._domain.boundary, self._domain.boundary.nodes
        whole = [nodes.gather(one) for one in (region.position[: nodes.owned], *fields)]
        return nodes.scatter(on_root(nodes.comm, lambda: self._motion.slide(*whole)))

    def _assemble(self, velocity: Floats) -> None:
        region, parts = self._domain.boundary, self._assembler
        if self._transport is None:
            self._function = region.function("slide", vector=True)
            form = flow.transport(parts.trial, parts.test, self._function, region.measure)
            self._transport = GeneralForm(region, parts.pattern, form, fast=True)
        region.assign(self._function, velocity)
        self._transport.assemble()


def _ramp(values: Floats, start: float, end: float) -> Floats:
    """It rises smoothly from 0 to 1."""
    way = np.clip((values - start) / (end - start), 0, 1)
    return way**2 * (3 - 2 * way)
