"""history.csv: a row of measures for each step."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..files import append_text, write_text


def write_history(path: Path, columns: Sequence[str], rows: Iterable[Sequence[float]]) -> None:
    write_text(path, ",".join(columns) + "\n" + "".join(map(_line, rows)))


def append_row(path: Path, row: Sequence[float]) -> None:
    """Add a whole row, or nothing."""
    append_text(path, _line(row))


def read_history(path: Path) -> dict[str, Floats]:
    try:
        # What follows the last line end is a row that a kill cut short.
        lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        columns, *rows = csv.reader(filter(None, lines))
        if "t" not in columns or not rows:
            raise ValueError("it has no times")
        return by_column(columns, rows)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path} cannot be read ({error}): `resume` writes it again") from None


def by_column(columns: Sequence[str], rows: Sequence[Sequence]) -> dict[str, Floats]:
    return dict(zip(columns, np.array(rows, dtype=float).T.copy(), strict=True))


def _line(row: Sequence[float]) -> str:
    """The shortest digits that read back exactly."""
    return ",".join(repr(float(value)).removesuffix(".0") for value in row) + "\n"
