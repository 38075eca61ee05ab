"""Carry fields over to a new mesh. Each new node is a point of the old mesh, and takes its past."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, unit
from ..domain.domain import Domain
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh, Places
from ..geometry.locate import locate
from ..levels.history import Level
from ..settings.fields import Field

type Fields = dict[str, Floats]  # of one level, on a whole mesh


def gathered(domain: Domain, fields: Sequence[Field], level: Level) -> Fields:
    return {f.name: domain.region(f).nodes.gather(level.values[f.name]) for f in fields}


def carried(
    old: CurvedMesh,
    new: CurvedMesh,
    origins: Places,
    fields: Sequence[Field],
    levels: list[Fields],
    extends: bool = False,
) -> list[Fields]:
    """`origins` are those of the boundary nodes. If the new mesh `extends` beyond the old one, its
    nodes there take the nearest values."""
    points, boundary, (nodes, local) = new.points, new.boundary_nodes, origins
    on_boundary = _weights(nodes, reference.tabulate(old.degree, local)[0], len(old.boundary_nodes))
    inner = np.delete(np.arange(len(points)), boundary)
    inside = _weights(*locate(old, points[inner], clamp=extends), len(old.points))

    def interpolated(field: Field, values: Floats) -> Floats:
        if not field.in_bulk:
            return on_boundary @ values
        found = np.empty((len(points), *values.shape[1:]))
        found[boundary] = on_boundary @ values.take(old.boundary_nodes, axis=0)
        found[inner] = inside @ values
        return found

    def carry(field: Field, values: Floats) -> Floats:
        if field.transfer == "displacement":
            return points + interpolated(field, values - levels[0][field.name])
        found = interpolated(field, values)
        return unit(found) if field.transfer == "direction" else found

    return [{field.name: carry(field, level[field.name]) for field in fields} for level in levels]


def _weights(nodes: Ints, basis: Floats, count: int) -> sparse.csr_array:
    """The matrix that evaluates a field on so many nodes, where these have this basis."""
    offsets = np.arange(0, nodes.size + 1, nodes.shape[1])
    return sparse.csr_array((basis.ravel(), nodes.ravel(), offsets), (len(nodes), count))
