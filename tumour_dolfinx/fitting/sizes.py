"""Sizes over time, from a table as people save it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError, Unusable
from ..meshing.sizing import unit_volume
from ..settings.checks import Checks, suggestion
from ..spreadsheets import (
    LONGEST_TITLE,
    MISSING,
    Row,
    cell_of,
    check_widths,
    is_number,
    is_record,
    numbers,
    numeric_columns,
    read_table,
)
from .request import SIZES, Request

_NO_VALUE = "with a missing value"


@dataclass(frozen=True)
class Sizes:
    kind: str  # one of SIZES
    t: Floats  # on the data's clock
    values: Floats
    left_out: dict[str, int]  # rows, by the reason


def size_of(volume: Floats, kind: str, dim: int) -> Floats:
    """A radius or a diameter is that of the ball with this volume."""
    if kind == "volume":
        return volume
    return (volume / unit_volume(dim)) ** (1 / dim) * (2 if kind == "diameter" else 1)


def read_sizes(request: Request) -> Sizes:
    assert request.data is not None
    try:
        return _sizes(read_table(request.data), request)
    except Unusable as fault:
        raise InputError(f"fit.data {request.data} {fault}") from None


def _sizes(rows: list[Row], request: Request) -> Sizes:
    heading = _heading(rows, request)
    titles, body = rows[heading][1], rows[heading + 1 :]
    kind, time, size, filters = _columns(titles, request)
    if not any(sum(map(is_number, cells)) >= 2 for _, cells in rows):
        raise Unusable("has no row with a time and a size. Both must be numbers, and not dates.")
    check_widths(titles, body)
    left_out = Counter[str]()
    measured = [row for row in body if is_record(row, time)]
    left_out["of text or totals"] = len(body) - len(measured)
    chosen = measured
    for (name, wanted), column in zip(request.where.items(), filters, strict=True):
        chosen = _selected(chosen, name, column, wanted)
    left_out["not chosen by fit.where"] = len(measured) - len(chosen)
    whole = [r for r in chosen if not any(MISSING.fullmatch(cell_of(r, c)) for c in (time, size))]
    left_out[_NO_VALUE] = len(chosen) - len(whole)
    t, values = numeric_columns("fit.data", whole, time, size)
    late = t >= request.start
    left_out["before fit.start"] = int((~late).sum())
    for index in np.flatnonzero(late & (values < 0))[:1]:
        raise Unusable(
            f"has the negative size {values[index]:g} on line {whole[index][0]}. Leave the cell "
            "empty if the value is missing."
        )
    if not (t > request.start).any() or not values[late].any():
        raise Unusable(
            f"has no size after fit.start = {request.start:g}{reasons(+left_out)}. Check "
            "fit.start, fit.where and fit.columns."
        )
    return Sizes(kind, t[late], values[late], dict(+left_out))


def reasons(left_out: dict[str, int]) -> str:
    listed = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    return f" (rows left out: {listed})" if listed else ""


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lstrip("# ").split())


def _places(name: str, titles: Sequence[str]) -> list[int]:
    """Upper and lower case differ only where the table has both."""
    name, titles = _plain(name), list(map(_plain, titles))
    exact = [index for index, title in enumerate(titles) if title == name]
    return exact or [i for i, title in enumerate(titles) if title.casefold() == name.casefold()]


def _heading(rows: list[Row], request: Request) -> int:
    """The row with most of the wanted names. Without any, the widest row that has no number."""
    names = {"t", *SIZES, *request.columns.values(), *request.where}

    def merit(index: int) -> tuple[int, int]:
        cells = rows[index][1]
        words = 0 if any(map(is_number, cells)) else sum(map(bool, cells))
        return sum(bool(_places(name, cells)) for name in names), words

    return max(range(min(len(rows), LONGEST_TITLE)), key=merit)


def _columns(titles: list[str], request: Request) -> tuple[str, int, int, list[int]]:
    known = list(filter(None, titles))

    def place(key: str, name: str) -> int:
        found = _places(name, titles)
        if not found:
            lack = f'needs a column "{name}", which {request.data} lacks.'
            check.fail(key, f"{lack} {suggestion(name, known)}")
        elif len(found) > 1:
            check.fail(key, f'fits {len(found)} columns "{name}" of {request.data}. Rename one.')
        return found[0] if found else -1

    with Checks("fit") as check:
        time = place("columns.t", request.columns.get("t", "t"))
        kinds = [kind for kind in SIZES if kind in request.columns]
        kinds = kinds or [kind for kind in SIZES if _places(kind, titles)]
        if len(kinds) == 1:
            size = place(f"columns.{kinds[0]}", request.columns.get(kinds[0], kinds[0]))
            if size == time >= 0:
                check.fail("columns", "names one column for both the time and the size.")
        else:
            check.fail(
                "columns",
                f"must say which column of {request.data} is the radius, diameter or volume, as "
                f'in columns = {{t = "Day", radius = "R"}}. It has: {", ".join(known)}.',
            )
        filters = [place(f"where.{name}", name) for name in request.where]
    return kinds[0], time, size, filters


def _selected(rows: list[Row], name: str, column: int, wanted: list[str | float]) -> list[Row]:
    found = dict.fromkeys(cell_of(row, column) for row in rows)
    good = {cell for cell in found if any(_equals(cell, value) for value in wanted)}
    for value in wanted:
        if not any(_equals(cell, value) for cell in good):
            shown = f'"{value}"' if isinstance(value, str) else f"{value:g}"
            raise InputError(
                f"fit.where.{name} = {shown} selects no row. Among the rows that are left, that "
                f"column holds: {', '.join(list(filter(None, found))[:12]) or 'nothing'}."
            )
    return [row for row in rows if cell_of(row, column) in good]


def _equals(cell: str, value: str | float) -> bool:
    """5000 may be written 5000.0 or 5,000."""
    if isinstance(value, str):
        return _plain(cell).casefold() == _plain(value).casefold()
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell) and value == int(re.sub(r"\D", "", cell)):
        return True
    with suppress(Unusable):
        return bool(numbers([(0, cell)])[0] == value)
    return False
