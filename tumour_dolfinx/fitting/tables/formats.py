"""From a file to its tables, by the file's format."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ...errors import Unusable
from ...spreadsheets import LONGEST_TITLE, Row, is_number, read_table
from ...text import decode
from .table import Table

_PRISM = "a GraphPad Prism file", "Export its data table as CSV."
_SAVE = "Save it as .xlsx or CSV."
_UNREAD = {
    **dict.fromkeys([".pzfx", ".pzf", ".prism"], _PRISM),
    ".ods": ("an OpenDocument spreadsheet", _SAVE),
    ".numbers": ("a Numbers spreadsheet", _SAVE),
    ".xlsb": ("a binary Excel workbook", _SAVE),
}
# Files are often renamed, and instruments call their text files .xls.
_SIGNATURES = {
    b"<GraphPadPrismFile": _PRISM,
    b"opendocument.spreadsheet": _UNREAD[".ods"],
    b"\xd0\xcf\x11\xe0": (
        "an old Excel workbook (.xls), or one with a password",
        "Save it as .xlsx without a password, or as CSV.",
    ),
}


def read_tables(path: Path, fits: Callable[[list[Row]], int]) -> list[Table]:
    """A table for each sheet. `fits` rates a way to split the lines of a text file."""
    with Table(path, []).blamed():
        try:
            with path.open("rb") as file:
                start = file.read(1000)
        except OSError as error:
            raise Unusable(f"cannot be read: {error.strerror}.") from None
        signed = [unread for signature, unread in _SIGNATURES.items() if signature in start]
        if unread := _UNREAD.get(path.suffix.lower(), signed[0] if signed else None):
            raise Unusable(f"is {unread[0]}, a format that is not read. {unread[1]}")
        if start.startswith(b"PK\x03\x04"):
            from .workbook import read_workbook

            return read_workbook(path)
        try:
            _doubt_gaps(table := Table(path, read_table(path, fits)))
            return [_with_row_names(table)]
        except Unusable as fault:
            if path.suffix.lower() == ".xls" and "not a text" in str(fault):
                raise Unusable(
                    f"is an old Excel workbook (.xls), which is not read. {_SAVE}"
                ) from None
            raise


def _doubt_gaps(table: Table) -> None:
    """Between spaces, an empty cell cannot be seen."""
    numeric = [row for row in table.rows if sum(map(is_number, row[1])) > 1]
    widest = max((len(cells) for _, cells in numeric), default=0)
    if short := [row for row in numeric if len(row[1]) < widest]:
        lines = decode(table.file.read_bytes()).split("\n")
        for line, cells in short:
            if "\t" not in lines[line - 1] and lines[line - 1].split() == cells:
                table.warn(
                    f"has too few cells on line {line}, and the last were taken for the missing "
                    "ones. Between spaces, write NA for a missing value."
                )
                return


def _with_row_names(table: Table) -> Table:
    """R's write.table puts a name before each row, and no heading above those."""
    numeric = (i for i, row in enumerate(table.rows[:LONGEST_TITLE]) if any(map(is_number, row[1])))
    if not (first := next(numeric, 0)):
        return table
    (line, titles), body = table.rows[first - 1], table.rows[first:]
    names = [cells[0] for _, cells in body]
    is_longer = all(len(cells) == len(titles) + 1 for _, cells in body)
    if not is_longer or len(set(names)) < len(names) or not any(cells[-1] for _, cells in body):
        return table
    text = decode(table.file.read_bytes()).split("\n")[body[0][0] - 1]
    if not re.match(r'\s*"[^"]*".*[^"\s]', text):
        # A decimal comma between commas also gives a cell too many.
        if "," in text or names != [str(n + 1) for n in range(len(names))]:
            return table
        table.warn("has a heading too few. Its first column was taken for the numbers of the rows.")
    return replace(table, rows=[*table.rows[: first - 1], (line, ["", *titles]), *body])
