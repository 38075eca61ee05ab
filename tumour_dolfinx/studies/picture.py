"""sweep.png: the last shape of each case."""

import warnings
from itertools import groupby
from pathlib import Path

from ..analysis.result import load
from ..errors import InputError, InstallationError, TumourWarning
from ..plots.pictures import grid
from ..plots.style import as_text
from .table import Row, label

_MOST_PANELS = 100
_LONGEST = 20  # characters of a value


def draw_last_shapes(folder: Path, keys: list[str], rows: list[Row]) -> None:
    """With a column for each value of the last key."""
    path, (*slow, last) = folder / "sweep.png", keys
    path.unlink(missing_ok=True)  # it may show an earlier sweep
    if len(rows) > _MOST_PANELS or not any(row["folder"] for row in rows):
        return
    lines = [list(line) for _, line in groupby(rows, lambda row: [row[key] for key in slow])]
    labels = [", ".join(_setting(key, line[0]) for key in slow) for line in lines] if slow else []
    titles = [[_setting(last, row) + _early_end(row) for row in line] for line in lines]
    try:
        frames = [
            [load(folder / row["folder"]).frames[-1] if row["folder"] else None for row in line]
            for line in lines
        ]
        grid(frames, titles=titles, labels=labels).save(path)
    except (InputError, InstallationError) as error:
        warnings.warn(f"The sweep has no picture: {error}", TumourWarning, stacklevel=4)


def _setting(key: str, row: Row) -> str:
    text = f"{row[key]:.4g}" if isinstance(row[key], float) else label(row[key])
    text = text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."
    return as_text(f"{key.rpartition('.')[2]} = {text}")


def _early_end(row: Row) -> str:
    return f" (t = {row['t']:.3g})" if row["folder"] and row["status"] != "finished" else ""
