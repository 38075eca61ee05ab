"""All that a run needs to go on, as named arrays that no partition of the mesh shows in.

The keys here are the checkpoint format: a change needs a new format number and a migration.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..domain.domain import Domain
from ..errors import DamagedCheckpoint
from ..files import FORMAT
from ..geometry.curved_mesh import CurvedMesh
from ..levels.history import Level
from ..settings.fields import PAPERS_FIELDS, Field

type Snapshot = Mapping[str, np.ndarray]

# Each of these attributes of a record is stored as JSON, under the key "record/attribute".
RECORDS = {
    "counts": "steps remeshes rejections last_step",
    "indicators": "balanced_volume largest_volume times rates volume_defect normal_defect "
    "curvature_defect missed_pulses missed_variance growths most_growth strayed horizon "
    "lost_rest leaps drift",
    "adaptive": "highest_order tolerance order step failures settled unit hurried",
    "fixed": "order step halvings left goal equal pace",
    "sizing": "angle longest growth instability most_ripples widest",
    "limits": "least_quality most_stretch least_need most_error least_error "
    "errors excess edge hastened is_fresh failure",
    "mesh": "losses",
    "topology": "events specks",
    "run": "floors",
    "doses": "given last sides fired firings",
    "coverage": "checked left",
    "estimate": "volume area means trusted_until trusted share least loss rows",
}


class Stored:
    """A snapshot on rank 0. Asking it for a key that it lacks is an error."""

    def __init__(self, arrays: Snapshot) -> None:
        self.arrays = arrays

    def __getitem__(self, key: str) -> np.ndarray:
        if key not in self.arrays:
            raise DamagedCheckpoint(
                f'The checkpoint lacks "{key}", so it is damaged. Delete it to resume from the one '
                "before, if there is one."
            )
        return self.arrays[key]

    def text(self, key: str) -> Any:
        return json.loads(self[key].item())

    def record(self, name: str) -> dict[str, Any]:
        return {key: self.text(f"{name}/{key}") for key in RECORDS[name].split()}

    def mesh(self) -> CurvedMesh:
        return CurvedMesh(self["position"][0], self["cells"].astype(np.int64), int(self["degree"]))


def pack_text(value: Any) -> np.ndarray:
    """Anything that JSON can hold."""
    return np.array(json.dumps(value, sort_keys=True))


def pack_record(name: str, record: Any) -> dict[str, np.ndarray]:
    return {f"{name}/{key}": pack_text(getattr(record, key)) for key in RECORDS[name].split()}


def pack_levels(
    domain: Domain, fields: Sequence[Field], levels: list[Level]
) -> dict[str, np.ndarray]:
    """Collective. The fields are whole on rank 0 alone."""
    arrays = {"format": np.array(FORMAT), "times": np.array([level.t for level in levels])}
    arrays["fields"] = pack_text([key_of(field) for field in fields])
    arrays["ranges"] = pack_text([{n: asdict(one) for n, one in v.limits.items()} for v in levels])
    names = {field.name for field in fields}
    arrays["variables"] = pack_text(
        [{n: float(one[0]) for n, one in v.values.items() if n not in names} for v in levels]
    )
    for field in fields:
        gather = domain.region(field).nodes.gather
        arrays[key_of(field)] = np.stack([gather(level.values[field.name]) for level in levels])
    if domain.whole is not None:
        arrays |= {"cells": domain.whole.cells.astype(np.int32), "degree": np.array(domain.degree)}
    return arrays


def dim_of(snapshot: Snapshot) -> int:
    return int(Stored(snapshot)["position"].shape[-1])


def key_of(field: Field) -> str:
    return field.name if field in PAPERS_FIELDS else f"species/{field.on}/{field.name}"
