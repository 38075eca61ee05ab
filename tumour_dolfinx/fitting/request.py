"""The `[fit]` table of a case file."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..case.overrides import flattened
from ..errors import InputError
from ..settings.checks import Checks, shown, suggestion
from ..shapes.file_options import FileOptions, check_keys_apply, checked_file
from .tables.layout import KEYS as TABLE_KEYS
from .tables.layout import Layout, listed, read_layout

KEYS = ("free", "each", "population", "bounds", "noise", "hold_out", "start", "scans", *TABLE_KEYS)
_SCAN_OPTIONS = ("label", "spacing", "parts", "cavities")


@dataclass(frozen=True)
class ScanFile:
    t: float  # on the data's clock
    file: Path
    options: FileOptions


@dataclass(frozen=True)
class Request:
    free: list[str]
    each: list[str]
    population: list[str]
    bounds: dict[str, tuple[float, float]]
    is_log: bool  # the noise
    hold_out: int
    layout: Layout | None
    start: float
    scans: list[ScanFile]


def read_request(table: Any, arguments: Mapping[str, Any], folder: Path) -> Request:
    """`arguments` replace keys of the table. Their paths are relative to the working folder."""
    arguments = {key: value for key, value in arguments.items() if value is not None}
    with Checks("fit") as check:
        given = check.keys(check.mapping("", table) | arguments, KEYS)
        given = {key: value for key, value in given.items() if value is not None}
        home = {key: Path.cwd() if key in arguments else folder for key in KEYS}
        start, scans = check.number("start", given.get("start", 0)), []
        for scan in listed(given.get("scans", [])):
            with check.gathering():
                scans.append(_scan(scan, start, home["scans"]))
        free = _free(check, given.get("free", []))
        request = Request(
            free,
            _among(check, "each", listed(given.get("each", [])), free),
            _among(check, "population", listed(given.get("population", [])), free),
            _bounds(check, given.get("bounds", {}), free),
            check.choice("noise", given.get("noise", "constant"), ("constant", "log")) == "log",
            check.integer("hold_out", given.get("hold_out", 0), at_least=0),
            read_layout(check, given, home["data"]),
            start,
            scans,
        )
        for key in (key for key in request.each if key in request.population):
            check.fail("each", f"and fit.population both hold {key}. Keep it in one.")
        if "data" not in given:
            if not given.get("scans"):
                check.fail("data", 'or fit.scans is needed, as in data = "radii.csv" under [fit].')
            if request.is_log:
                check.fail("noise", "goes with fit.data, which is missing.")
        for key in ("each", "population", "given") if scans else ():
            if given.get(key):
                check.fail(key, "is for several subjects, and fit.scans for one. Leave one out.")
    return request


def _free(check: Checks, given: Any) -> list[str]:
    keys = listed(given)
    if not keys or not all(isinstance(key, str) for key in keys):
        check.fail("free", 'must list the keys to fit, as in free = ["model.Q", "shape.radius"].')
        return []
    return list(dict.fromkeys(keys))


def _among(check: Checks, name: str, keys: list[Any], free: list[str]) -> list[str]:
    for key in keys if free else ():
        if key not in free:
            cure = f"Add it there, or correct it. {suggestion(str(key), free)}"
            check.fail(name, f"holds {shown(key)}, which is not in fit.free. {cure}")
    return [key for key in free if key in keys]


def _bounds(check: Checks, given: Any, free: list[str]) -> dict[str, tuple[float, float]]:
    bounds, found = flattened(check.mapping("bounds", given)), {}
    for key in _among(check, "bounds", list(bounds), free):
        name = f"bounds.{key}"
        ends = [
            end if isinstance(end, float) and math.isinf(end) else check.number(name, end)
            for end in listed(bounds[key])
        ]
        if len(ends) != 2 or ends[0] >= ends[1]:
            wanted = "a lower and a higher number, as in [0, 10] or [0, inf]"
            check.fail(name, f"must be {wanted}, not {shown(bounds[key])}.")
        else:
            found[key] = ends[0], ends[1]
    return found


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
