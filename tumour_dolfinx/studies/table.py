"""sweep.csv: a row for each case."""

import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files import write_text

type Row = dict[str, Any]


def write_table(path: Path, rows: Sequence[Row], columns: Sequence[str]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name, math.nan)) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def label(value: Any) -> str:
    """A value of a key, in words."""
    if isinstance(value, str | Path):
        return str(value)
    return "none" if value is None else json.dumps(value, ensure_ascii=False, default=str)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    text = label(value)
    # A spreadsheet would work out "-c" or "=A1", and take "1/2" for a date.
    is_risky = isinstance(value, str) and text and not text[0].isalpha()
    return f"'{text}" if is_risky else text
