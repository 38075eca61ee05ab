"""Bring the snapshots of earlier formats to the present one."""

import math
from typing import Any

import numpy as np

from ..files import check_format
from ..settings.fields import PAPERS_FIELDS
from .snapshot import RECORDS, Snapshot, Stored, pack_text

# Formats 1 and 2 hold no number of their own, and gained these keys one by one. The values are
# those of a run without what each key is for.
_LATER_KEYS = {
    "growth": pack_text([-1.0, {}, {}]),
    "floors": pack_text({}),
    "topology": pack_text({"events": [], "specks": None}),
    "control_unit": np.array(1.0),
    "indicators_growths": np.empty(0),
    **dict.fromkeys(
        "control_pace sizing_widest limits_coarseness limits_most_loss limits_least_loss "
        "limits_overdraft indicators_missed_pulses indicators_missed_variance "
        "indicators_missed_detail indicators_missed_layers indicators_most_growth".split(),
        np.array(0.0),
    ),
}
# What format 4 added to the records. A value of None is taken from the present state.
_NEW_IN_4: dict[str, Any] = {
    "adaptive/hurried": 0,
    "indicators/strayed": {},
    "indicators/lost_rest": False,
    "indicators/leaps": {},
    "indicators/horizon": math.inf,
    "limits/edge": 0.0,
    "limits/hastened": 0.0,
    **{f"doses/{key}": None for key in RECORDS["doses"].split()},
}
_NEW_IN_5 = {"indicators/drift": 0.0}
_RIPPLES = 0.01  # of a species' peak


def upgraded(snapshot: Snapshot) -> Stored:
    stored = Stored(snapshot)
    if "format" not in snapshot and "counts_steps" in snapshot:
        stored = _as_format_3(snapshot)
    check_format(number := stored["format"].item(), "The snapshot")
    stored = _as_format_4(stored) if number < 4 else stored
    return _with(stored, 5, _NEW_IN_5) if number < 5 else stored


def surroundings_of(snapshot: Snapshot) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The run's origin, and its record of `Coverage`. A snapshot from before maps has neither."""
    stored = Stored(snapshot)
    if not any(key.startswith("coverage/") for key in snapshot):
        return stored.text("origin") if "origin" in snapshot else None, {}
    return stored.text("origin"), stored.record("coverage")


def _with(old: Stored, number: int, values: dict[str, Any]) -> Stored:
    texts = {key: pack_text(value) for key, value in values.items()}
    return Stored({**old.arrays, **texts, "format": np.array(number)})


def _as_format_3(snapshot: Snapshot) -> Stored:
    old = Stored(_LATER_KEYS | dict(snapshot))
    kind = "adaptive" if "control_tolerance" in snapshot else "fixed"
    prefixes = {"counts": "counts", "indicators": "indicators", "sizing": "sizing", kind: "control"}
    values = {
        f"{name}/{key}": old[f"{prefix}_{key}"].tolist()
        for name, prefix in prefixes.items()
        for key in RECORDS[name].split()
        if f"{name}/{key}" not in _NEW_IN_4 | _NEW_IN_5
    }
    values |= {f"topology/{key}": value for key, value in old.text("topology").items()}
    species = [key for key in snapshot if key.startswith("species/")]
    # The limits that are None had another meaning then.
    values |= {
        "fields": [field.name for field in PAPERS_FIELDS] + species,
        "controller": kind,
        "run/floors": old.text("floors"),
        "limits/least_quality": old["limits_least_quality"].item(),
        "limits/most_stretch": None,
        "limits/least_need": None,
        "limits/most_error": old["limits_most_loss"].item(),
        "limits/least_error": old["limits_least_loss"].item(),
        "limits/errors": {"species": old["limits_coarseness"].item()},
        "limits/excess": old["limits_overdraft"].item(),
        "limits/is_fresh": False,
        "limits/failure": "",
        "mesh/losses": {
            "source": old["indicators_missed_detail"].item(),
            "species": old["indicators_missed_layers"].item(),
        },
    }
    return _with(old, 3, values)


def _as_format_4(old: Stored) -> Stored:
    species = [key for key in old.text("fields") if key.startswith("species/")]
    ranges, levels = {key.split("/")[-1]: _range(old[key]) for key in species}, len(old["times"])
    return _with(old, 4, _NEW_IN_4 | {"ranges": [ranges] * levels, "variables": [{}] * levels})


def _range(levels: np.ndarray) -> dict[str, float]:
    """Earlier formats kept none. A species' ripples below 0 do not make it a signed one."""
    low, high = float(levels[0].min()), float(levels[0].max())
    return {
        "low": 0.0 if 0 < -low < _RIPPLES * high else low,
        "high": high,
        "size": max(-low, high),
    }


def upgraded_estimate(snapshot: Snapshot) -> Stored:
    """The check's own record, which format 2 stored as plain arrays, and 3 without species."""
    old = {key: values for key, values in snapshot.items() if key.startswith("estimate_")}
    new = {key.replace("_", "/", 1): pack_text(values.tolist()) for key, values in old.items()}
    if snapshot.get("format", 0) < 4 and "estimate/means" not in snapshot:
        new |= {"estimate/means": pack_text({}), "estimate/least": pack_text(0.0)}
    return Stored({**snapshot, **new})
