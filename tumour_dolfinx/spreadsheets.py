"""The cells and the numbers of a table, however a spreadsheet saved it."""

import csv
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .arrays import Floats
from .errors import Unusable, warn
from .text import decode

type Row = tuple[int, list[str]]  # a line's number and cells
type Cell = tuple[int, str]  # a line's number and one cell

MISSING = re.compile(r"|nan?|n/a|n\.?d\.?|null|none|missing|[-–—.?]+|#[A-Z/0]+[!?]?", re.IGNORECASE)
LONGEST_TITLE = 50  # rows
_TOTAL = re.compile(r"((grand |sub)?total|sum|mean|average|median|min|max|sd|sem)\b", re.IGNORECASE)
_SEPARATORS = (";", "\t", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+([.,'’ ]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eE][+-]?\d+)?")
_BROKEN_ROW = re.compile(
    r"""(?m)^(?:(?:[^"\n]|"[^"\n]*")*[,;\t|])?"[^"\n]*(?:\n[^"\n]*){1,4}"(?:[,;\t|].*)?$"""
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")


def read_table(path: Path, fits: Callable[[list[Row]], int] = bool) -> list[Row]:
    """Of a table with headings. `fits` says how much sense a way to split its lines makes."""
    try:
        rows = read_rows(path, fits)
    except OSError as error:
        raise Unusable(f"cannot be read: {error.strerror}.") from None
    except Unusable:
        raise Unusable("is not a text file. Save the table as CSV.") from None
    if not rows:
        raise Unusable("is empty.")
    return rows


def read_rows(path: Path, fits: Callable[[list[Row]], int] = bool) -> list[Row]:
    text = unicodedata.normalize("NFKC", decode(path.read_bytes())).replace("\u2212", "-")
    if "\0" in text:
        raise Unusable("is not a text file. Save the outline as CSV, with columns x and y.")
    # A line break within a quoted cell moves to the end of its row, which keeps the lines' numbers.
    text = _BROKEN_ROW.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = lines[len(lines) // 4 :][:200]
    separator = max(
        _SEPARATORS,
        key=lambda mark: (fits(_split(lines[:200], mark)), _tidiness(_split(sample, mark))),
    )
    return _split(lines, separator)


def _split(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows = []
    for number, line in lines:
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if any(cells := [cell.strip().lstrip("'") for cell in cells]):
            rows.append((number, cells))
    return rows


def _tidiness(rows: list[Row]) -> float:
    """The share of cells that are numbers, in the rows that could be points."""
    counts = [(sum(map(is_number, cells)), sum(map(bool, cells))) for _, cells in rows]
    return sum(numeric / filled for numeric, filled in counts if numeric >= 2)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_of(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def numbers(cells: list[Cell]) -> Floats:
    """Of cells with their lines. All must agree on the decimal mark."""
    for line, cell in cells:
        if not is_number(cell):
            raise Unusable(f"has {cell[:40]!r} on line {line}, where a number should be.")
    cells = [(line, re.sub(r"['’\s]", "", cell)) for line, cell in cells]
    # "1,234" could be either. Any other number with a mark shows which mark is the decimal one.
    marked = [
        (line, cell, marks[-1]) for line, cell in cells if (marks := re.findall("[.,]", cell))
    ]
    clear = [(line, cell, mark) for line, cell, mark in marked if not _GROUPED.fullmatch(cell)]
    if marked and not clear and any(re.fullmatch(r"[+-]?\d{3}", cell) for _, cell in cells):
        raise Unusable(
            f"has {marked[0][1]!r} on line {marked[0][0]}, which may or may not have a thousands "
            "separator. Save the numbers without one, or all with the same number of decimals."
        )
    decimal = (clear or marked or [(0, "", ".")])[0][2]
    for line, cell, mark in clear or marked:
        if mark != decimal or cell.count(mark) > 1:
            raise Unusable(f"mixes decimal points and commas: see {cell!r} on line {line}.")
    grouping = ",."[decimal == ","]
    values = [float(cell.replace(grouping, "").replace(",", ".")) for _, cell in cells]
    return np.array(values)


def is_record(row: Row, time: int) -> bool:
    """Whether the row is neither text nor a total. `time` is the column of the times."""
    is_total = not is_number(cell_of(row, time)) and _TOTAL.match(next(filter(None, row[1])))
    return any(map(is_number, row[1])) and not is_total


def check_widths(titles: list[str], body: list[Row]) -> None:
    """A cell too many shifts the others, as where a decimal comma was taken for a separator."""
    for line, cells in body:
        if any(cells[len(titles) :]) and any(map(is_number, cells)):
            raise Unusable(
                f"has more cells on line {line} than it has headings. Give each column a heading, "
                "and with decimal commas, separate the cells by semicolons."
            )


def numeric_columns(key: str, rows: list[Row], *columns: int) -> list[Floats]:
    """Of the table that this key names."""
    return numeric_cells(key, [[(row[0], cell_of(row, c)) for row in rows] for c in columns])


def numeric_cells(key: str, columns: list[list[Cell]]) -> list[Floats]:
    """Of columns of one table, which may differ in length."""
    every = [cell for column in columns for _, cell in column]
    decimals = {mark for cell in every if (mark := _decimal_mark(cell))}
    columns = [_without_thousands(column, decimals) for column in columns]
    if decimals:
        # The columns must agree, and one may show which mark is the decimal one in the other.
        ends = np.cumsum([len(column) for column in columns])
        found = np.split(numbers([cell for column in columns for cell in column]), ends[:-1])
    else:
        found = [numbers(column) for column in columns]
        for line, cell in [cell for column in columns for cell in column if "," in cell[1]][:1]:
            doubt = f"{key} has {cell} on line {line}, which was read as {cell.replace(',', '.')}."
            cure = "Save thousands without a separator."
            warn(f"{doubt} {cure}")
    if not all(np.isfinite(column).all() for column in found):
        raise Unusable("has a number that is too large to be a time or a size.")
    return found


def _decimal_mark(cell: str) -> str:
    """The number's last mark, unless that could separate thousands."""
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and not _THOUSANDS.fullmatch(cell) else ""


def _without_thousands(column: list[Cell], decimals: set[str]) -> list[Cell]:
    """In 634, 902, 1,109 the comma separates thousands: the marked numbers go on where the whole
    ones end. So does a mark that comes twice in a number."""
    for mark in sorted({",", "."} - decimals):
        grouped = {cell for _, cell in column if mark in cell and _THOUSANDS.fullmatch(cell)}
        if not grouped:
            continue
        hundreds = {int(cell) for _, cell in column if re.fullmatch(r"\d{3}", cell)}
        least = min(int(re.sub(r"\D", "", cell)) for cell in grouped)
        go_on = len(hundreds) > 1 and least < 10 * max(hundreds)
        if go_on or any(cell.count(mark) > 1 for cell in grouped):
            return [(n, cell.replace(mark, "") if cell in grouped else cell) for n, cell in column]
    return column
