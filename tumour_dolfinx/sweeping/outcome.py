"""What a sweep returns."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.result import Result, load
from ..errors import InputError, InstallationError
from ..errors.display import ipython
from ..errors.public import public
from ..errors.spelling import Named
from ..notebook import in_notebook
from ..results.folder import PathLike
from .grid import Axes
from .overview import as_html
from .rows import Row, as_text, columns_of

if TYPE_CHECKING:
    from ..plots.picture import Picture

_MOST_PANELS = 10  # along a side


@public
@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A sweep that has ended.

    Attributes:
        vary: The values of each key.
        rows: A dictionary for each row of sweep.csv. The last key changes fastest.
        folder: Where the table and the runs are.
        reused: How many runs the folder already held.
    """

    vary: Axes
    rows: list[Row]
    folder: Path
    reused: int

    @property
    def table(self) -> dict[str, Any]:
        """An array for each column, with NaN where a case has no such number."""
        table = Named[Any]()
        for name in columns_of(self.rows):
            values = [row.get(name, math.nan) for row in self.rows]
            is_numeric = all(type(value) in (int, float) for value in values)
            table[name] = np.fromiter(values, float if is_numeric else object)
        return table

    @property
    def message(self) -> str:
        counts = Counter(row["status"] for row in self.rows)
        listed = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        return f"{len(self.rows)} cases: {listed}."

    def result(self, index: int) -> Result:
        """The run behind a row."""
        if not (row := self.rows[index])["folder"]:
            raise InputError(f"Row {index} has no results: {row['message']}")
        return load(self.folder / row["folder"])

    def plot(
        self, path: PathLike | None = None, *, field: str = "pressure", view: str = "cutaway"
    ) -> "Picture":
        """The final shapes on one scale, with a column for each value of the last key.

        Of over ten rows or columns, ten are drawn, evenly spread. The picture is saved to `path`
        if one is given.
        """
        from ..plots.pictures import grid

        *down, across = self.vary
        places = np.arange(len(self.rows)).reshape(-1, len(self.vary[across]))
        places = places[np.ix_(*map(_spread, places.shape))]
        frames = [[self._last_frame(index) for index in line] for line in places]
        if not any(map(any, frames)):
            raise InputError("No case has a shape to draw: see the column message in sweep.csv.")
        titles = [[self._title(index, across) for index in line] for line in places]
        labels = ["\n".join(self._setting(line[0], key) for key in down) for line in places]
        picture = grid(frames, titles=titles, labels=labels if down else (), field=field, view=view)
        return picture if path is None else picture.save(path)

    def __repr__(self) -> str:
        return f"<Sweep in {self.folder}: {self.message}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        if ipython() and not in_notebook():  # a terminal would wait for what it cannot show
            return {}
        try:
            picture: bytes | str = self.plot().data
        except (InputError, InstallationError) as error:
            picture = f"No picture: {error}"
        return {"text/html": as_html(self.message, self.vary, self.rows, picture)}

    def _last_frame(self, index: int) -> Any:
        return self.result(index).frames[-1] if self.rows[index]["folder"] else None

    def _title(self, index: int, key: str) -> str:
        status, title = self.rows[index]["status"], self._setting(index, key)
        return title if status == "finished" else f"{title}: {status}"

    def _setting(self, index: int, key: str) -> str:
        value = self.rows[index][key]
        text = f"{value:.4g}" if isinstance(value, float) else as_text(value)
        name = key.split(".", 1)[1].removeprefix("parameters.").removeprefix("species.")
        return f"{name} = {text if len(text) <= 20 else text[:9] + '…' + text[-10:]}"


def _spread(count: int) -> Any:
    return np.linspace(0, count - 1, min(count, _MOST_PANELS)).round().astype(int)
