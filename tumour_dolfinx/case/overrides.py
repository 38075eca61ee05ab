"""Change a case from the command line: `--set model.beta=0.1`."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from ..settings.checks import Checks, shown

PATH_KEYS = ("file", "mesh")  # of the shape


def copied(value: Any) -> Any:
    """A deep copy of some tables. A user's function may hold what cannot be copied, so it stays."""
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    return value if callable(value) else deepcopy(value)


def flattened(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By keys such as "model.parameters.k"."""
    found: dict[str, Any] = {}
    for key, value in tables.items():
        name = f"{prefix}{key}"
        found |= flattened(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return found


def apply_overrides(tables: dict[str, Any], overrides: Iterable[str]) -> dict[str, Any]:
    """A copy of `tables` with each "table.key=value" applied. The value `none` removes a key."""
    tables = copied(tables)
    with Checks() as check:
        for override in overrides:
            override_one(tables, override, check)
    return tables


def override_one(tables: dict[str, Any], override: str, check: Checks) -> None:
    """Apply one override in place, or add its mistake to `check`."""
    name, _, text = (part.strip() for part in override.partition("="))
    *parents, key = name.split(".")
    if parents and all(parents) and key and text:
        set_key(tables, name, value_of(name, text), check, f"--set {shown(override)}")
    else:
        check.fail("--set", f"{shown(override)} must be table.key=value, as in model.beta=0.1.")


def set_key(tables: dict[str, Any], name: str, value: Any, check: Checks, origin: str = "") -> None:
    """Set a key such as "model.beta" or "model.doses.0.at" in place. None removes it."""
    *parents, key = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    if not (parents and all(parents) and key):
        check.fail(shown(name), "must be table.key, as in model.beta.")
        return
    table: Any = tables
    for parent, child in zip(parents, [*parents[1:], key], strict=True):
        is_list = isinstance(table, list)
        if not is_list and table.get(parent) is None:
            if value is None and len(parents) > 1:
                return None
            table[parent] = {}
        table = table[int(parent) if is_list else parent]
        if isinstance(table, list) and child.isdecimal():
            if int(child) >= len(table):
                complaint = f"has no place: {parent} holds {len(table)}, which count from 0."
                return check.fail(origin or name, complaint)
        elif parent == "doses" and isinstance(table, list):
            return check.fail(origin or name, "must say which dose, as in model.doses.0.at.")
        elif not isinstance(table, dict):
            return check.fail(origin or name, f"has no place: {parent} is not a table.")
    if isinstance(table, list):
        table[int(key) : int(key) + 1] = [] if value is None else [value]
    elif value is None and len(parents) > 1:
        table.pop(key, None)
    else:
        table[key] = value


def value_of(name: str, text: str) -> Any:
    """What the text means, when it is typed as the value of this key."""
    *parents, key = name.split(".")
    # "none" is also a PETSc type, as in pc_type=none.
    if text.lower() == "none" and (len(parents) == 1 or parents[0] == "model"):
        return None
    is_path = (parents == ["shape"] and key in PATH_KEYS) or name == "fit.data"
    is_path |= name.startswith(("model.doses", "model.maps.", "model.wall.")) and key == "file"
    is_path |= parents == ["model", "maps"]
    if is_path and os.path.exists(text):
        return os.path.abspath(text)  # as the shell completed it
    return _value(text)


def _value(text: str) -> Any:
    """A TOML value. What is none, such as a formula without quotes, is taken as text."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        pass
    else:
        return value
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return float(text)  # .5 and 1. are not TOML
    except ValueError:
        return text
