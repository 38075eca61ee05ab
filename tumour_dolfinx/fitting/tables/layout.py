"""The keys of `[fit]` that say where the measurements are."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from ...settings.checks import Checks, shown
from ..observations import SIZES

KEYS = ("data", "columns", "where", "given", "doses")


@dataclass(frozen=True)
class Layout:
    files: list[Path]
    # For `t`, `subject` and each quantity: a heading or a formula, or a list of them.
    columns: dict[str, str | list[str]] = field(default_factory=dict)
    where: dict[str, list[str | float]] = field(default_factory=dict)
    given: dict[str, str] = field(default_factory=dict)  # by keys of the case
    doses: dict[str, str] = field(default_factory=dict)  # by variables

    @property
    def quantities(self) -> list[str]:
        """The measured names that `columns` states, with a size first."""
        names = [name for name in self.columns if name not in ("t", "subject")]
        return sorted(names, key=lambda name: name not in SIZES)

    def texts(self, name: str) -> list[str]:
        """What `columns` says of this name. By default a column is headed by its name."""
        texts = self.columns.get(name, name)
        return [texts] if isinstance(texts, str) else texts


def read_layout(check: Checks, table: Mapping[str, Any], folder: Path) -> Layout | None:
    """`table` holds the keys of `[fit]`, and its paths start from `folder`."""
    if "data" not in table:
        for key in KEYS:
            if key in table:
                check.fail(key, "goes with fit.data, which is missing.")
        return None
    return Layout(
        _files(check, table["data"], folder),
        _columns(check, table.get("columns", {})),
        _where(check, table.get("where", {})),
        _headings(check, "given", table.get("given", {})),
        _headings(check, "doses", table.get("doses", {})),
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def listed(value: Any) -> list[Any]:
    """One value stands for a list of one."""
    return list(value) if _is_list(value) else [value]


def _files(check: Checks, given: Any, folder: Path) -> list[Path]:
    names = listed(given)
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        wanted = "the name of a CSV file or an Excel workbook, or a list of them"
        check.fail("data", f"must be {wanted}, not {shown(given)}.")
        return []
    files = [folder / os.path.expanduser(name) for name in names]
    if len({os.path.abspath(file) for file in files}) < len(files):
        check.fail("data", "names a file twice, whose rows would count double. Keep one.")
    return files


def _columns(check: Checks, given: Any) -> dict[str, str | list[str]]:
    columns: dict[str, str | list[str]] = {}
    for name, value in check.mapping("columns", given).items():
        key = f"columns.{name}"
        if not _is_list(value):
            columns[str(name)] = _heading(check, key, value)
            continue
        # Days and the numbers of animals head columns too.
        texts = [f"{one:.15g}" if _is_number(one) else _heading(check, key, one) for one in value]
        if not texts or len(set(texts)) < len(texts):
            check.fail(key, f"must list each of its headings once, not {shown(texts)}.")
        columns[str(name)] = texts
    if len(sizes := [size for size in SIZES if size in columns]) > 1:
        check.fail("columns", f"has {' and '.join(sizes)}. Keep one.")
    measured = [value for name, value in columns.items() if name not in ("t", "subject")]
    if len({len(listed(value)) for value in measured}) > 1:
        check.fail("columns", "must list as many headings for each quantity: one for each subject.")
    return columns


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and -1e15 < float(value) < 1e15


def _heading(check: Checks, key: str, value: Any) -> str:
    if not isinstance(value, str):
        check.fail(key, f"must be the heading of a column, in quotes, not {shown(value)}.")
    return str(value)


def _headings(check: Checks, key: str, given: Any) -> dict[str, str]:
    """TOML reads a dotted key without quotes as tables within tables."""
    found: dict[str, str] = {}
    for name, value in check.mapping(key, given).items():
        if isinstance(value, Mapping):
            inner = _headings(check, f"{key}.{name}", value)
            found |= {f"{name}.{rest}": text for rest, text in inner.items()}
        else:
            found[str(name)] = _heading(check, f"{key}.{name}", value)
    return found


def _where(check: Checks, given: Any) -> dict[str, list[str | float]]:
    return {
        str(name): [
            value if isinstance(value, str) else check.number(f"where.{name}", value)
            for value in listed(wanted)
        ]
        for name, wanted in check.mapping("where", given).items()
    }
