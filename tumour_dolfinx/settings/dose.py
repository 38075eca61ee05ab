"""A change of variables or species at an instant."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import Unusable
from ..errors.public import public
from .checks import Checks, settle, shown
from .dose_table import read_doses
from .formula import Formula, parsed

MAX_DOSES = 100_000  # in a run
MAX_CONDITIONS = 50
_TIMINGS = ("at", "file", "when")
_SERIES = ("start", "every", "count")


@public
@dataclass(frozen=True)
class Dose:
    """Give one of `at`, `file` and `when`.

    Args:
        at: A time, a list of times, or {"start": 1, "every": 1, "count": 3}.
        set: The new value of each variable or unsteady species that changes, as a number or a
            formula. All are made from the values before the dose.
        file: A table with a column t. `set` may use its other columns by name.
        when: A formula in the history's columns. The dose is given each time that this rises
            through 0.
        columns: With `at`, a list of numbers for each name: one for each time. `set` may use them.
    """

    at: float | Sequence[float] | Mapping[str, float] | None = field(default=None, hash=False)
    set: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    file: str | os.PathLike[str] | None = None
    when: str | None = None
    columns: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    _key: InitVar[str] = "dose"  # that mistakes are reported under

    def __post_init__(self, _key: str) -> None:
        with Checks(_key) as check:
            if not (timings := [name for name in _TIMINGS if getattr(self, name) is not None]):
                check.fail("at", "is missing. Say when the dose is given, by at, file or when.")
            elif len(timings) > 1:
                check.fail(timings[0], f"and {timings[1]} are both given. Make two doses of them.")
            if self.at is not None:
                settle(self, at=_checked_times(check, self.at))
            if not isinstance(self.file, str | os.PathLike | None):
                check.fail("file", f"must be the name of a file, not {shown(self.file)}.")
            if not isinstance(self.when, str | None):
                check.fail("when", f'must be a formula, as "volume - 6", not {shown(self.when)}.')
            settle(self, set=_checked_changes(check, self.set), columns=self._columns(check))

    def _columns(self, check: Checks) -> dict[str, list[float]]:
        found = {}
        for name, values in check.mapping("columns", self.columns).items():
            key = f"columns.{name}"
            found[name] = [check.number(key, one) for one in _listed(values)]
            if self.at is None or (not check.problems and len(found[name]) != len(self.times)):
                check.fail(key, "must hold a number for each time in at.")
        return found

    @cached_property
    def times(self) -> list[float]:
        """Those of `at`, in its order."""
        if not isinstance(self.at, Mapping):
            return _listed(self.at or [])
        start, every, count = (self.at[key] for key in _SERIES)
        # Rounded, so that 3 × 0.1 is the 0.3 at which a frame is saved.
        return [float(f"{start + i * every:.15g}") for i in range(int(count))]

    @property
    def formulas(self) -> list[Formula]:
        texts = (*self.set.values(), self.when)
        return [parsed(text, "dose", None) for text in texts if isinstance(text, str)]

    def loaded(self, key: str, taken: Collection[str]) -> "Dose":
        """With the table of its file in `at` and `columns`, so that a run no longer needs the file.
        The names that are `taken` are the model's own."""
        if self.file is None:
            return self
        used = sorted({name for one in self.formulas for name in one.variables} - {"t"})
        with Checks(key) as check:
            try:
                times, columns = read_doses(Path(self.file), check.name("file"), used, taken)
            except Unusable as fault:
                check.fail("file", f"{self.file} {fault}")
        return Dose(times, self.set, columns=columns, _key=key)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], key: str) -> "Dose":
        with Checks(key) as check:
            known = check.keys(table, [field.name for field in fields(cls)])
            return cls(**{name: one for name, one in known.items() if one is not None}, _key=key)

    def table(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        given["file"] = self.file and os.fspath(self.file)
        return {name: value for name, value in given.items() if value not in (None, {})}


def _listed(values: Any) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    return list(values) if is_list and getattr(values, "shape", None) != () else [values]


def _checked_times(check: Checks, given: Any) -> list[float] | dict[str, float]:
    if not isinstance(given, Mapping):
        return [check.number("at", t, at_least=0) for t in _listed(given)]
    with check.gathering(), Checks(check.name("at")) as inner:
        series = inner.keys(given, _SERIES)
        for key in (key for key in _SERIES if key not in series):
            inner.fail(key, "is missing. Write at = {start = 1, every = 1, count = 3}.")
        return {
            "start": inner.number("start", series.get("start", 0), at_least=0),
            "every": inner.number("every", series.get("every", 1), above=0),
            "count": inner.integer("count", series.get("count", 0), at_least=0, at_most=MAX_DOSES),
        }
    return []


def _checked_changes(check: Checks, given: Any) -> dict[str, float | str]:
    changes = check.mapping("set", given)
    if not changes and isinstance(given, Mapping):
        check.fail("set", 'is missing. Say what changes, as in set = {plasma = "plasma + 5"}.')
    for name, value in changes.items():
        if isinstance(value, str):
            with check.gathering():
                parsed(value, check.name(f"set.{name}"), None)  # the model knows the names
        else:
            changes[name] = check.number(f"set.{name}", value)
    return changes
