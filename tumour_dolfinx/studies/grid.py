"""The cases of a sweep: every combination of some values, each checked before any is run."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ..case.case import checked_tables
from ..case.overrides import apply_overrides
from ..case.tables import from_table
from ..case.toml_file import read_tables
from ..errors import InputError
from ..settings.checks import Checks, shown
from ..settings.formula import parsed
from ..settings.model import Model

MOST_CASES = 10_000


@dataclass(frozen=True)
class Point:
    """One combination. It has the `tables` of a whole case, or else a `mistake`."""

    values: dict[str, Any]
    tables: dict[str, dict[str, Any]] | None = None
    mistake: InputError | None = None


def points_of(case: Path, vary: Any, overrides: Sequence[str]) -> list[Point]:
    """The last key changes fastest. Raises if no combination is valid."""
    axes = _checked_axes(vary)
    base, points = apply_overrides(read_tables(case), overrides), []
    for combination in product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        try:
            tables = apply_overrides(base, [f"{key}={_text(v)}" for key, v in values.items()])
            points.append(Point(values, checked_tables(tables, case.parent)))
        except InputError as mistake:
            points.append(Point(values, mistake=mistake))
    if all(point.mistake for point in points):
        raise points[0].mistake or InputError()
    _check_parameters(axes, [point.tables for point in points if point.tables])
    return points


def _check_parameters(keys: Iterable[str], cases: list[dict[str, dict[str, Any]]]) -> None:
    """A misspelt parameter would be a new one, and every row would be the same."""
    names = [key.split(".")[2] for key in keys if key.startswith("model.parameters.")]
    used: set[str] = set()
    for case in cases if names else ():
        formulas = [one.formula for one in from_table(Model, case["model"]).quantities.values()]
        formulas += [parsed(until, "run.until", None)] if (until := case["run"]["until"]) else []
        used.update(*(formula.variables for formula in formulas))
    with Checks("model.parameters") as check:
        for name in set(names) - used:
            check.fail(name, "is varied, but no formula uses it. Check its spelling.")


def _checked_axes(vary: Any) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    with Checks() as check:
        if not isinstance(vary, Mapping) or not vary:
            raise InputError('vary must give values for some keys, as in {"model.beta": [0.1, 1]}.')
        for key, values in vary.items():
            if (
                not isinstance(key, str)
                or "=" in key
                or len(list(filter(None, key.split(".")))) < 2
            ):
                check.fail(shown(key), "cannot be varied. Name a key with its table: model.beta.")
            elif isinstance(values, str | Mapping) or not isinstance(values, Iterable):
                check.fail(key, f"must be varied over a list of values, not {shown(values)}.")
            elif not (found := [_plain(value) for value in values]):
                check.fail(key, "has no values to be varied over.")
            else:
                axes[key] = found
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise InputError(
            f"The sweep has {count:,} cases, and the limit is {MOST_CASES:,}. Vary fewer values."
        )
    return axes


def _plain(value: Any) -> Any:
    """Without NumPy's types."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _text(value: Any) -> str:
    """As it would follow `--set KEY=`."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_text(str(k))} = {_text(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, str | Path):
        return json.dumps(str(value), ensure_ascii=False)
    if value is None or isinstance(value, int | float):
        return str(value).lower()
    raise InputError(f"A sweep varies what a case file can hold, and not {shown(value)}.")
