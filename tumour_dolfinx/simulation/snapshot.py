"""All that a run needs to go on, as named arrays that no partition of the mesh shows in.

These names are part of the checkpoint format: a change needs a new format number and a migration.
"""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from mpi4py import MPI

import numpy as np

from ..domain.domain import Domain
from ..meshing.curved_mesh import CurvedMesh
from ..stepping.history import BOUNDARY_FIELDS, BULK_FIELDS, Level

type Snapshot = Mapping[str, np.ndarray]


def pack_levels(domain: Domain, levels: list[Level]) -> dict[str, np.ndarray]:
    """Collective. The fields are whole on rank 0 alone."""
    arrays = {"times": np.array([level.t for level in levels])}
    for region, names in ((domain.bulk, BULK_FIELDS), (domain.boundary, BOUNDARY_FIELDS)):
        for name in names:
            arrays[name] = np.stack([region.nodes.gather(getattr(level, name)) for level in levels])
    if domain.whole is not None:
        arrays |= {"cells": domain.whole.cells.astype(np.int32), "degree": np.array(domain.degree)}
    return arrays


def unpack_mesh(snapshot: Snapshot) -> CurvedMesh:
    cells = snapshot["cells"].astype(np.int64)
    return CurvedMesh(snapshot["position"][0], cells, int(snapshot["degree"]))


def unpack_levels(domain: Domain, snapshot: Snapshot | None) -> list[Level]:
    levels = []
    for i, t in enumerate(domain.comm.bcast(snapshot and snapshot["times"].tolist())):
        arrays = {
            name: region.nodes.scatter(snapshot[name][i] if snapshot else None)
            for region, names in ((domain.bulk, BULK_FIELDS), (domain.boundary, BOUNDARY_FIELDS))
            for name in names
        }
        levels.append(Level(t, **arrays))
    return levels


def pack_record(prefix: str, record: Any) -> dict[str, np.ndarray]:
    """A dataclass of numbers and lists of numbers."""
    return {f"{prefix}_{name}": np.array(value) for name, value in asdict(record).items()}


def unpack_record[T](comm: MPI.Comm, snapshot: Snapshot | None, prefix: str, kind: type[T]) -> T:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    keys = {name: f"{prefix}_{name}" for name in names}
    # A field that an earlier release did not store keeps its default.
    values = snapshot and {n: snapshot[key].tolist() for n, key in keys.items() if key in snapshot}
    return kind(**comm.bcast(values))
