"""Times as people write them: numbers, labels such as D3, and dates."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from ...errors import Unusable
from ...spreadsheets import Cell, is_number

_UNITS = {
    "days": "d|days?|tag|jour|j|d[ií]a|dpi",
    "weeks": "w|wks?|weeks?",
    "hours": "h|hrs?|hours?",
    "months": "months?",
    "": "t|time",
}
_UNIT = "|".join(_UNITS.values())
_LABEL = re.compile(rf"(?i)({_UNIT})[ _.=]*([+-]?\d[\d.,]*)|([+-]?\d[\d.,]*) ?({_UNIT})")
_DATE = re.compile(
    r"(?i)(\d{1,4}[-/. ]+(?:\d\d?|[a-z]{3,9})[-/., ]+\d{1,4}|[a-z]{3,9}[-/. ]+\d\d?[-/., ]+\d{2,4}"
    r"|\d\d?[a-z]{3}\d{2,4})\.?(?:[T, ]+(\d\d?:\d\d.*))?"
)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_NAMED = ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p")
_CURE = "Write dates as 2024-01-15, or times as numbers."


def is_time(cell: str) -> bool:
    return is_number(cell) or bool(_LABEL.fullmatch(cell) or _DATE.fullmatch(cell))


def unlabelled(cell: str) -> tuple[str, str]:
    """The number in a label such as "Day 3", and its unit. Other text stays as it is."""
    if not (label := _LABEL.fullmatch(cell)):
        return cell, ""
    word = label[1] or label[4]
    unit = next(unit for unit, words in _UNITS.items() if re.fullmatch(words, word, re.IGNORECASE))
    return label[2] or label[3], unit


def read_dates(cells: list[Cell]) -> dict[str, datetime]:
    """The dates in a column, by their text. All must have day, month and year in one order."""
    lines = {cell: line for line, cell in reversed(cells) if is_time(cell)}
    if lines and all(map(_COMPACT.fullmatch, lines)):
        with suppress(ValueError):
            return {cell: datetime.strptime(cell, "%Y%m%d") for cell in lines}
    dated = [cell for cell in sorted(lines, key=lines.__getitem__) if _DATE.fullmatch(cell)]
    dated = [cell for cell in dated if not is_number(cell)]
    if not dated:
        return {}
    orders = list(_ORDERS)
    fields = [_fields(cell) for cell in dated]
    if len({parts[0] for parts in fields}) > len({parts[2] for parts in fields}):
        orders.remove("%y %m %d")  # the year is what changes least
    for cell in dated:
        if not (orders := [order for order in orders if _date(cell, order)]):
            raise Unusable(
                f"has {cell!r} on line {lines[cell]}, which is no date, or is not written like "
                f"those above it. {_CURE}"
            )
    found = {}
    for cell in dated:
        first, *others = sorted({date for order in orders if (date := _date(cell, order))})
        if others:
            raise Unusable(
                f"has the date {cell} on line {lines[cell]}, which can be read two ways: as "
                f"{first:%d %B %Y} or {others[0]:%d %B %Y}. {_CURE}"
            )
        if first.year < 1905:
            raise Unusable(
                f"has the date {cell} on line {lines[cell]}, which looks like a number in the "
                "format of a date. Format the column as numbers."
            )
        found[cell] = first
    return found


def _fields(cell: str) -> list[str]:
    return re.findall(r"\d+|[a-zA-Z]+", cell)[:3]


@lru_cache(maxsize=4096)
def _date(cell: str, order: str) -> datetime | None:
    """A month's name leaves no doubt of the order."""
    match = _DATE.fullmatch(cell)
    assert match
    fields = [field[:3] if field.isalpha() else field for field in _fields(match[1])]
    for form in _NAMED if any(map(str.isalpha, fields)) else [order]:
        with suppress(ValueError):
            return datetime.strptime(" ".join(fields), form) + _time_of_day(match[2] or "00:00")
    return None


def _time_of_day(text: str) -> timedelta:
    for form in _CLOCKS:
        with suppress(ValueError):
            return datetime.strptime(text, form) - datetime(1900, 1, 1)
    time = datetime.fromisoformat(f"2000-01-01T{text}")
    return time.replace(tzinfo=time.tzinfo or UTC) - datetime(2000, 1, 1, tzinfo=UTC)
