"""The sheets of an Excel workbook, with each cell as the text that a CSV file would hold."""

import re
import unicodedata
import warnings
from contextlib import closing
from datetime import date, datetime, time, timedelta
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from ...errors import Unusable
from ...spreadsheets import Row, cell_of
from .table import UNCOMPUTED, Table

LARGEST = 50_000_000  # bytes, unpacked: about a million cells
_MOST_CELLS = 5_000_000  # with the empty ones between them, which take no room in the file
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\s[^>]*hidden=["'](?:1|true)""")
_STALE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")


def read_workbook(path: Path) -> list[Table]:
    """Its visible sheets that hold anything."""
    try:
        with ZipFile(path) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            if sum(part.file_size for part in archive.infolist()) > LARGEST:
                raise Unusable(
                    f"unpacks to over {LARGEST // 10**6} MB, the limit for a workbook. Save the "
                    "sheet with the measurements as CSV."
                )
            tables = _tables(path, archive)
    except Unusable:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise Unusable(
            f"is damaged, or is no Excel workbook ({str(error)[:80]}). Save it as .xlsx or CSV."
        ) from None
    if not tables:
        raise Unusable("is empty.")
    return tables


def _tables(path: Path, archive: ZipFile) -> list[Table]:
    def opened(values: bool) -> Any:
        data = BytesIO(path.read_bytes())
        return closing(load_workbook(data, read_only=True, data_only=values, keep_links=False))

    tables = []
    is_stale = any(
        _STALE.search(archive.read(name)) for name in archive.namelist() if "workbook.xml" in name
    )
    with opened(True) as values, opened(False) as formulas:
        for sheet in values.worksheets:
            if sheet.sheet_state != "visible":
                continue
            # Only this mode of openpyxl has a bounded cost, and it omits merged and hidden cells.
            xml = archive.read(sheet._worksheet_path)
            cells = _cells(sheet)
            texts = {place: _text(cell) for place, cell in cells.items()}
            if _FORMULA.search(xml):
                texts |= _uncomputed(cells, _cells(formulas[sheet.title]), is_stale)
            if rows := _rows(texts):
                tables.append(Table(path, rows, sheet.title, _merged(xml, rows)))
                if _HIDDEN.search(xml):
                    tables[-1].warn("has hidden rows, which count too. Choose rows by fit.where.")
    return tables


def _cells(sheet: Any) -> dict[tuple[int, int], Any]:
    sheet.reset_dimensions()  # some programs state them wrongly
    cells, count = {}, 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        if (count := count + len(row) + 1) > _MOST_CELLS:
            raise Unusable(f'has too many cells in the sheet "{sheet.title}". Save it as CSV.')
        for column, cell in enumerate(row):
            if cell.value is not None or cell.data_type != "n":
                cells[line, column] = cell
    return cells


def _uncomputed(
    values: dict[tuple[int, int], Any], formulas: dict[tuple[int, int], Any], is_stale: bool
) -> dict[tuple[int, int], str]:
    """A program that writes formulas stores no values for them, or 0 for all."""
    found = [place for place, cell in formulas.items() if cell.data_type == "f"]
    are_zero = is_stale and all(p in values and values[p].value == 0 for p in found)
    return {place: UNCOMPUTED for place in found if are_zero or place not in values}


def _text(cell: Any) -> str:
    value, style = cell.value, re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time | timedelta):
        return str(value)
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFKC", value).replace("\u2212", "-").split()).lstrip(
            "'"
        )
    if "%" in style:
        return f"{100 * value:.12g}%"
    if value == int(value) and abs(value) < 1e15:
        return str(int(value)).zfill(len(style) if set(style) == {"0"} else 0)
    # A fourth decimal shows that the point separates no thousands.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value))


def _rows(texts: dict[tuple[int, int], str]) -> list[Row]:
    texts = {place: text for place, text in sorted(texts.items()) if text}
    lines = dict.fromkeys(line for line, _ in texts)
    width = max((column + 1 for _, column in texts), default=0)
    if len(lines) * width > _MOST_CELLS:
        raise Unusable("has cells far to the right of its table. Delete them.")
    return [(line, [texts.get((line, column), "") for column in range(width)]) for line in lines]


def _merged(xml: bytes, rows: list[Row]) -> dict[tuple[int, int], str]:
    by_line = {row[0]: row for row in rows}
    merged: dict[tuple[int, int], str] = {}
    for reference in _MERGED.findall(xml):
        left, top, _, bottom = range_boundaries(reference.decode())
        if top in by_line and (text := cell_of(by_line[top], left - 1)):
            below = range(top + 1, min(bottom, rows[-1][0]) + 1)
            merged |= {(line, left - 1): text for line in below if line in by_line}
    return merged
