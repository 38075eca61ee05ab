"""The cells and the numbers of a table, however a spreadsheet saved it."""

import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from ....arrays import Floats
from ....text import decode
from ...contents import Unusable

type Row = tuple[int, list[str]]  # a line's number and cells

_SEPARATORS = (";", "\t", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?(\d+([.,'’ ]\d{3})*([.,]\d+|\.)?|[.,]\d+)([eE][+-]?\d+)?")
_BROKEN_ROW = re.compile(
    r"""(?m)^(?:(?:[^"\n]|"[^"\n]*")*[,;\t|])?"[^"\n]*(?:\n[^"\n]*){1,4}"(?:[,;\t|].*)?$"""
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_rows(path: Path) -> list[Row]:
    text = unicodedata.normalize("NFKC", decode(path.read_bytes())).replace("\u2212", "-")
    if "\0" in text:
        raise Unusable("is not a text file. Save the outline as CSV, with columns x and y.")
    # A line break within a quoted cell moves to the end of its row, which keeps the lines' numbers.
    text = _BROKEN_ROW.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    sample = lines[len(lines) // 4 :][:200]
    separator = max(_SEPARATORS, key=lambda mark: _tidiness(_split(sample, mark)))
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


def numbers(cells: list[tuple[int, str]]) -> Floats:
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
