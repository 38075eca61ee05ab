"""The times and the sizes of doses, from a table as people save it."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import Unusable
from ..spreadsheets import (
    LONGEST_TITLE,
    MISSING,
    Row,
    cell_of,
    check_widths,
    is_record,
    numeric_columns,
    read_table,
)
from .checks import suggestion

_LARGEST = 20_000_000  # bytes
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def read_doses(
    path: Path, key: str, used: Sequence[str], taken: Collection[str]
) -> tuple[list[float], dict[str, list[float]]]:
    """The column t, and those of the `used` names that are not `taken` by the model. A row with
    nothing in any of those is no dose."""
    if not path.is_file():
        raise Unusable("is not a file. A path in a case file starts from that file's folder.")
    if path.stat().st_size > _LARGEST:
        raise Unusable("is too large for a table of doses.")
    titles, body = _split(read_table(path, _is_table))
    if clashes := [name for name in used if name in taken and name in titles]:
        raise Unusable(f"has a column {clashes[0]}, which is also a name in the model. Rename one.")
    names = [name for name in used if name not in taken]
    time, *columns = (_place(name, titles) for name in ("t", *names))
    rows = [row for row in body if is_record(row, time) or re.search(r"^\W*\d", cell_of(row, time))]
    rows = [
        r for r in rows if not (columns and all(MISSING.fullmatch(cell_of(r, c)) for c in columns))
    ]
    if body and not rows:
        wanted = " and ".join(["t", *names])
        raise Unusable(f"has no row with numbers under {wanted}. Times are in the model's unit.")
    times, *values = (one.tolist() for one in numeric_columns(key, rows, time, *columns))
    for (line, _), t in zip(rows, times, strict=True):
        if t < 0:
            raise Unusable(f"has the time {t:g} on line {line}, but a run starts at t = 0.")
    return times, dict(zip(names, values, strict=True))


def _split(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The headings without their units, and the rows under them."""
    for index, (_, cells) in enumerate(rows[:LONGEST_TITLE]):
        titles = [_UNIT.sub("", cell.lstrip("# ")) for cell in cells]
        if "t" in titles or "T" in titles:
            if cells[0] == "#" and all(len(row[1]) < len(cells) for row in rows[index + 1 :]):
                del titles[0]  # it marks a comment, and heads no column
            check_widths(titles, rows[index + 1 :])
            return titles, rows[index + 1 :]
    raise Unusable("has no column headed t. Give that heading to the times of the doses.")


def _is_table(rows: list[Row]) -> bool:
    with suppress(Unusable):
        return bool(_split(rows))
    return False


def _place(name: str, titles: list[str]) -> int:
    """Upper and lower case differ only where the table has both."""
    found = [i for i, title in enumerate(titles) if title == name]
    found = found or [i for i, title in enumerate(titles) if title.casefold() == name.casefold()]
    if not found:
        hint = suggestion(name, list(filter(None, titles)))
        raise Unusable(f"has no column {name}, which set uses and the model does not know. {hint}")
    if len(found) > 1:
        raise Unusable(f"has {len(found)} columns {name}. Rename one.")
    return found[0]
