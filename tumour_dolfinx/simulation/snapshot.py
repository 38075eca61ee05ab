"""All that a run needs to go on, as named arrays that no partition of the mesh shows in.

These names are part of the checkpoint format: a change needs a new format number and a migration.
"""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..domain.domain import Domain
from ..levels.history import Level
from ..meshing.curved_mesh import CurvedMesh
from ..settings.fields import PAPERS_FIELDS, Field

type Snapshot = Mapping[str, np.ndarray]
type Fields = Sequence[Field]


def pack_levels(domain: Domain, fields: Fields, levels: list[Level]) -> dict[str, np.ndarray]:
    """Collective. The fields are whole on rank 0 alone."""
    arrays = {"times": np.array([level.t for level in levels])}
    for field in fields:
        gather = domain.region(field).nodes.gather
        arrays[_key(field)] = np.stack([gather(level.values[field.name]) for level in levels])
    if domain.whole is not None:
        arrays |= {"cells": domain.whole.cells.astype(np.int32), "degree": np.array(domain.degree)}
    return arrays


def unpack_mesh(snapshot: Snapshot) -> CurvedMesh:
    cells = snapshot["cells"].astype(np.int64)
    return CurvedMesh(snapshot["position"][0], cells, int(snapshot["degree"]))


def unpack_levels(domain: Domain, fields: Fields, snapshot: Snapshot | None) -> list[Level]:
    """A species that the snapshot lacks is left out."""
    keys = domain.comm.bcast(snapshot and list(snapshot))
    levels, fields = [], [field for field in fields if _key(field) in keys]
    for i, t in enumerate(domain.comm.bcast(snapshot and snapshot["times"].tolist())):
        values = {
            field.name: domain.region(field).nodes.scatter(
                snapshot[_key(field)][i] if snapshot else None
            )
            for field in fields
        }
        levels.append(Level(t, values))
    return levels


def _key(field: Field) -> str:
    return field.name if field in PAPERS_FIELDS else f"species/{field.on}/{field.name}"


def pack_text(value: Any) -> np.ndarray:
    """Anything that JSON can hold."""
    return np.array(json.dumps(value, sort_keys=True))


def pack_record(prefix: str, record: Any) -> dict[str, np.ndarray]:
    """A dataclass of numbers and lists of numbers."""
    return {
        f"{prefix}_{name}": np.array(value) for name, value in dataclasses.asdict(record).items()
    }


def unpack_record[T](comm: MPI.Comm, snapshot: Snapshot | None, prefix: str, kind: type[T]) -> T:
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    keys = {name: f"{prefix}_{name}" for name in names}
    # A field that an earlier release did not store keeps its default.
    values = snapshot and {n: snapshot[key].tolist() for n, key in keys.items() if key in snapshot}
    return kind(**comm.bcast(values))
