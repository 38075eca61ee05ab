"""What a run has to remember besides the state of the solver."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Journalled:
    """How much of a logbook is in the journal of its folder."""

    size: int = 0  # in bytes
    checksum: int = 0
    rows: int = 0
    frames: int = 0
    case: dict[str, dict[str, Any]] | None = None


@dataclass
class Logbook:
    """With the frames, this is enough to write every file of a results folder again."""

    case: dict[str, dict[str, Any]]  # the tables of the case file
    history: dict[str, list[float]] = field(default_factory=dict)
    frame_times: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(
        default_factory=lambda: {"setup": 0.0, "stepping": 0.0, "output": 0.0}
    )
    branched_from: dict[str, Any] | None = None
    reached: bool = False  # whether the last row is where run.until changed sign
    origin: dict[str, Any] | None = None  # the table of an `Origin`
    images: dict[str, Any] = field(default_factory=dict)  # what was read for each of `Model.files`
    journalled: Journalled = field(default_factory=Journalled)

    @property
    def t(self) -> float:
        return self.history["t"][-1]

    @property
    def steps(self) -> int:
        return len(self.history["t"]) - 1

    @property
    def begins_here(self) -> bool:
        """Whether the last row is where the run, or its branch, begins."""
        return self.t == (self.branched_from["t"] if self.branched_from else self.history["t"][0])

    @property
    def scale(self) -> float:
        """Model lengths per unit of the shape's file."""
        return self.origin["scale"] if self.origin else 1.0

    def add_columns(self, names: Iterable[str]) -> None:
        """Make room for measures that the release which began the run did not take."""
        rows = len(self.history.get("t", ()))
        for name in names:
            self.history.setdefault(name, [math.nan] * rows)

    def add_row(self, measures: Mapping[str, float]) -> list[float]:
        for name, column in self.history.items():
            column.append(float(measures.get(name, math.nan)))
        return [column[-1] for column in self.history.values()]
