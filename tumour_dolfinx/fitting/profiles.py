"""The profile likelihood of a key: its interval, its picture and its files."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..errors.public import public
from ..files import is_our_picture, write_text
from ..results.folder import PathLike, blaming, refuse_to_replace
from ..settings.checks import shown, suggestion
from .estimation.keys import Keys
from .estimation.problem import Problem
from .estimation.profile import trace
from .estimation.uncertainty import Uncertainty
from .output import as_csv

if TYPE_CHECKING:
    from ..plots.picture import Picture

_NOTABLE = 0.1  # a fall in χ²


@public
@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """How much worse the fit is with other values of a key, while the rest make up for it.

    Attributes:
        key: Its name.
        value: Its best value.
        low: The lower end of its 95% interval, or None if the data give none. So is `high`.
        values: Those that were tried, in increasing order.
        rises: For each, how far χ² lies above that of the fit.
        threshold: The rise at which the interval ends.
    """

    key: str
    value: float
    low: float | None
    high: float | None
    values: Floats
    rises: Floats
    threshold: float

    @property
    def interval(self) -> tuple[float | None, float | None]:
        return self.low, self.high

    @property
    def warnings(self) -> list[str]:
        if self.rises.min() > -_NOTABLE:
            return []
        better = self.values[self.rises.argmin()]
        return [f"The profile found a better fit: fit again with {self.key} = {better:.6g}."]

    def plot(self, path: PathLike | None = None) -> "Picture":
        """The picture is saved to `path` if one is given."""
        from .profile_picture import draw_profile

        picture = draw_profile(self.key, self.values, self.rises, self.threshold, self.interval)
        return picture if path is None else picture.save(path)

    def table(self) -> dict[str, Any]:
        return {"value": self.value, "low": self.low, "high": self.high}

    def save(self, folder: Path) -> None:
        picture, table = (folder / f"profile_{self.key}.{kind}" for kind in ("png", "csv"))
        if not is_our_picture(picture):
            refuse_to_replace([picture, table], "`fit`")
        self.plot(picture)
        with blaming(folder, "write to"):
            write_text(table, as_csv({self.key: self.values, "rise": self.rises}))

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        return {"text/plain": repr(self)} | self.plot()._repr_mimebundle_()

    def __repr__(self) -> str:
        return interval_text(self.key, self.low, self.high)


def interval_text(key: str, low: float | None, high: float | None) -> str:
    ends = [
        f"no {side} end" if end is None else f"{end:.5g}"
        for side, end in (("lower", low), ("upper", high))
    ]
    return f"The profile of {key} gives a 95% interval from {ends[0]} to {ends[1]}."


def index_of(key: Any, keys: Keys) -> int:
    """Of a key that can have a profile."""
    if key not in keys.names:
        hint = suggestion(str(key), keys.names)
        raise InputError(f"A profile needs a key of fit.free, not {shown(key)}. {hint}")
    if keys.each[index := keys.names.index(key)]:
        raise InputError(
            f"{key} is in fit.each, so it has no one value to profile. Move it to fit.population "
            "to profile its centre."
        )
    return index


def profile_of(problem: Problem, found: Uncertainty, index: int) -> Profile:
    if np.isnan(found.quantiles[index]):
        raise InputError(
            f"{problem.keys.names[index]} can have no profile, since no measurement is left over "
            "to show the noise. Add data, or free fewer keys."
        )
    keys, path = problem.keys, trace(problem, found, index)

    def value(x: float) -> float:
        return float(keys.values(np.full(len(keys.names), x))[index])

    low, high = (None if end is None else value(end) for end in path.ends)
    best, values = value(found.point.centre[index]), np.array(list(map(value, path.x)))
    return Profile(keys.names[index], best, low, high, values, path.rises, path.threshold)
