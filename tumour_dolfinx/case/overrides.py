"""Change a case from the command line: `--set model.beta=0.1`."""

import os
import tomllib
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

from ..settings.checks import Checks, shown

PATH_KEYS = ("file", "mesh")  # of the shape


def copied(value: Any) -> Any:
    """A deep copy of some tables. A user's function may hold what cannot be copied, so it stays."""
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    return value if callable(value) else deepcopy(value)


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
    """Set a key such as "model.beta" in place. None removes it."""
    *parents, key = name.split(".")
    if not (parents and all(parents) and key):
        check.fail(shown(name), "must be table.key, as in model.beta.")
        return
    table = tables
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            check.fail(origin or name, f"has no place: {parent} is not a table.")
            return
    if value is None and len(parents) > 1:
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
