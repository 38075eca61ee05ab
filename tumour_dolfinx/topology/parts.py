"""Whether and how a run goes on through an event, and the record of those that it has passed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Mask, length
from ..diagnostics.measurements import Measurements
from ..domain.domain import Domain
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import node_labels, part_labels
from ..levels.history import Level
from ..settings.numerics import Numerics
from .detection import SMALL, Event, surgery_size

SPECK = 1e-3  # of the volume
_VANISHING = 3  # a part that lies within so many necks' widths of a pinch vanishes as a whole


@dataclass(frozen=True)
class Remedy:
    """What may be done about an event, in this order."""

    surgery: bool
    removed: Mask | None  # the cells of a part that may be taken away


@dataclass
class Topology:
    """The same on every rank. `remedy` is for rank 0, and the other methods are collective."""

    events: list[dict[str, Any]] = field(default_factory=list)
    specks: list[int] = field(default_factory=list)  # a node of each part that began as a speck

    @classmethod
    def of(cls, domain: Domain, level: Level) -> "Topology":
        mesh = domain.gather_mesh(level.position) if domain.parts > 1 else None
        return cls(specks=domain.comm.bcast(_specks(mesh) if mesh else []))

    def remedy(
        self, event: Event, mesh: CurvedMesh | None, numerics: Numerics, measured: Measurements
    ) -> Remedy:
        """Raises `RunStopped` if the event ends the run."""
        assert mesh is not None
        parts, goes_on = _Parts(mesh), numerics.topology == "continue"
        specks, is_tiny = parts.of_node[self.specks], parts.shares < SPECK
        if event.status == "pinch_off":
            part = parts.nearest(event.place)
            reach = _VANISHING * max(
                SMALL * measured.radius, goes_on * surgery_size(numerics, measured)
            )
            vanishes = len(is_tiny) > 1 and parts.reach(part, event.place) < reach
            if vanishes and not (goes_on or part in specks):
                description = "one of the tumour's parts vanishes"
                raise replace(event, status="extinct", description=description).stop()
            if (vanishes or (part in specks and not goes_on)) and is_tiny[part]:
                return Remedy(False, parts.cells(part))
            if goes_on or (part in specks and numerics.remeshes):
                return Remedy(True, None)
        elif event.status == "self_contact":
            small = np.union1d(specks, np.flatnonzero(is_tiny)).tolist()
            speck = next((one for one in small if parts.touches(one, event)), None)
            may_operate = goes_on or (speck is not None and numerics.remeshes)
            removed = parts.cells(speck) if speck is not None and is_tiny[speck] else None
            if may_operate or removed is not None:
                return Remedy(may_operate, removed)
        raise event.stop()

    def follow(self, old: Domain, level: Level, new: Domain) -> None:
        """Find the specks on a new mesh. One that has joined a larger part is a speck no more."""
        if self.specks:
            mesh = old.gather_mesh(level.position)
            self.specks = old.comm.bcast(
                mesh and new.whole and _heirs(self.specks, mesh, new.whole)
            )

    def record(self, t: float, changes: Sequence[tuple[str, Sequence[float]]]) -> None:
        self.events += [{"t": t, "kind": kind, "place": list(place)} for kind, place in changes]


def _specks(mesh: CurvedMesh) -> list[int]:
    parts = _Parts(mesh)
    tiny = np.flatnonzero(parts.shares < SPECK)
    return [int(mesh.boundary_nodes[np.argmax(parts.of_point == part)]) for part in tiny]


def _heirs(specks: list[int], old: CurvedMesh, new: CurvedMesh) -> list[int]:
    before, after, found = _Parts(old), _Parts(new), []
    for node in specks:
        heir = new.boundary_nodes[length(after.points - old.points[node]).argmin()]
        if after.shares[after.of_node[heir]] < 2 * before.shares[before.of_node[node]] + SPECK:
            found.append(int(heir))
    return found


class _Parts:
    def __init__(self, mesh: CurvedMesh) -> None:
        self._mesh, self._of_cell = mesh, part_labels(mesh.cells[:, : mesh.dim + 1])
        self.of_node = node_labels(mesh.cells, self._of_cell)
        self.points, self.of_point = (v[mesh.boundary_nodes] for v in (mesh.points, self.of_node))
        volumes = np.bincount(self._of_cell[mesh.facet_cells], mesh.volume_shares())
        self.shares = volumes / volumes.sum()

    def cells(self, part: int) -> Mask:
        return np.asarray(self._of_cell == part)

    def nearest(self, place: Sequence[float]) -> int:
        return int(self.of_point[length(self.points - place).argmin()])

    def reach(self, part: int, place: Sequence[float]) -> float:
        return float(self._distances(part, place).max())

    def touches(self, part: int, event: Event) -> bool:
        sides = self._mesh.points[self._mesh.facets[self._of_cell[self._mesh.facet_cells] == part]]
        edge = length(sides[:, 0] - sides[:, 1]).max()
        return bool(self._distances(part, event.place).min() < event.width + edge)

    def _distances(self, part: int, place: Sequence[float]) -> Floats:
        return length(self.points[self.of_point == part] - place)
