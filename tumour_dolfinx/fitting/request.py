"""The `[fit]` table of a case file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings.checks import Checks, shown
from ..shapes.file_options import FileOptions, check_keys_apply, checked_file

KEYS = ("free", "data", "columns", "where", "start", "scans")
SIZES = ("radius", "diameter", "volume")
_SCAN_OPTIONS = ("label", "spacing", "parts", "cavities")


@dataclass(frozen=True)
class ScanFile:
    t: float  # on the data's clock
    file: Path
    options: FileOptions


@dataclass(frozen=True)
class Request:
    free: list[str]
    data: Path | None
    columns: dict[str, str]
    where: dict[str, list[str | float]]
    start: float
    scans: list[ScanFile]


def read_request(table: Any, arguments: Mapping[str, Any], folder: Path) -> Request:
    """`arguments` replace keys of the table. Their paths are relative to the working folder."""
    arguments = {key: value for key, value in arguments.items() if value is not None}
    with Checks("fit") as check:
        given = check.keys(check.mapping("", table) | arguments, KEYS)
        given = {key: value for key, value in given.items() if value is not None}
        home = {key: Path.cwd() if key in arguments else folder for key in KEYS}
        start, data = check.number("start", given.get("start", 0)), given.get("data")
        if data is not None and not isinstance(data, str | os.PathLike):
            check.fail("data", f"must be the name of a CSV file, not {shown(data)}.")
            data = None
        scans = []
        for scan in _listed(given.get("scans", [])):
            with check.gathering():
                scans.append(_scan(scan, start, home["scans"]))
        if "data" not in given:
            for key in sorted(given.keys() & {"columns", "where"}):
                check.fail(key, "goes with fit.data, which is missing.")
            if not given.get("scans"):
                check.fail("data", 'or fit.scans is needed, as in data = "radii.csv" under [fit].')
        request = Request(
            _free(check, given.get("free", [])),
            None if data is None else home["data"] / os.path.expanduser(data),
            _columns(check, given.get("columns", {})),
            _where(check, given.get("where", {})),
            start,
            scans,
        )
    return request


def _listed(value: Any) -> list[Any]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    return list(value) if is_list else [value]


def _free(check: Checks, given: Any) -> list[str]:
    keys = _listed(given)
    if not keys or not all(isinstance(key, str) for key in keys):
        check.fail("free", 'must list the keys to fit, as in free = ["model.Q", "shape.radius"].')
        return []
    return list(dict.fromkeys(keys))


def _columns(check: Checks, given: Any) -> dict[str, str]:
    columns: dict[str, str] = {}
    with check.gathering(), Checks("fit.columns") as inner:
        columns = inner.keys(check.mapping("columns", given), ("t", *SIZES))
        for key, name in columns.items():
            if not isinstance(name, str):
                inner.fail(key, f"must be the heading of a column, in quotes, not {shown(name)}.")
    if len(sizes := [size for size in SIZES if size in columns]) > 1:
        check.fail("columns", f"has {' and '.join(sizes)}. Keep one.")
    return columns


def _where(check: Checks, given: Any) -> dict[str, list[str | float]]:
    return {
        str(name): [
            value if isinstance(value, str) else check.number(f"where.{name}", value)
            for value in _listed(wanted)
        ]
        for name, wanted in check.mapping("where", given).items()
    }


def _scan(given: Any, start: float, folder: Path) -> ScanFile:
    if not isinstance(given, Mapping) or not {"t", "file"} <= given.keys():
        raise InputError(
            'fit.scans needs a time and a file for each, as in [{t = 30, file = "later.nii"}], '
            f"not {shown(given)}."
        )
    with Checks("fit.scans") as check:
        known = check.keys(given, ("t", "file", *_SCAN_OPTIONS))
        t, file = check.number("t", known.pop("t")), known.pop("file")
        if t <= start:
            check.fail("t", f"= {t:g} must be after fit.start = {start:g}, the time of the shape.")
        if isinstance(file, str | os.PathLike):
            file = folder / os.path.expanduser(file)
        path = checked_file(file, "fit.scans.file")
        check_keys_apply(path, known.get("label"), known.get("spacing"))
        scan = ScanFile(t, path, FileOptions(**known))
    return scan
