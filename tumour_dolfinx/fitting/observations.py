"""What an experiment measured, and what was done to each subject."""

from dataclasses import dataclass, field

from ..arrays import Floats, Ints

SIZES = ("radius", "diameter", "volume")


@dataclass(frozen=True)
class Subject:
    """An animal, a spheroid or a patient. A table that names none has one, whose name is empty."""

    name: str
    given: dict[str, float] = field(default_factory=dict)  # by keys of the case
    # For each variable, the times on the data's clock and the amounts that are added to it.
    doses: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Observations:
    """Each array has an entry for each measured value, in the order of the table."""

    quantities: list[str]  # a size comes first, if there is one
    subjects: list[Subject]
    t: Floats  # on the data's clock
    values: Floats
    sides: Ints  # 0 for a value, -1 if the truth is below it, and 1 if above
    quantity: Ints  # indices of `quantities`
    subject: Ints  # indices of `subjects`
    left_out: dict[str, int]  # rows, by the reason

    @property
    def kind(self) -> str:
        return self.quantities[0]


def reasons(left_out: dict[str, int]) -> str:
    listed = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    return f" (rows left out: {listed})" if listed else ""
