"""A number, a formula or a function of the model, evaluated at points."""

import inspect
from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import Any

import numpy as np

from ..arrays import Floats, Mask, length
from ..errors import InputError
from .checks import shown
from .continuation import Named, continued, ramped
from .formula import Formula, evaluate, nested, parsed
from .limits import Limits

PLACE = ("x", "y", "z", "r")
SIZES = ("volume", "area")


class Quantity:
    """Its points are rows: the coordinates, and then a value for each of its `extras`.

    `known` are the names that a formula may use besides the `parameters`. Those with `meanings`
    stand for other formulas, and the `uniform` ones are the same everywhere.
    """

    _continued: Mapping[str, Limits] = {}
    _ramped: Mapping[str, Limits] = {}

    def __init__(
        self,
        key: str,
        given: float | str | Callable[..., Any],
        known: Collection[str],
        parameters: Mapping[str, float],
        meanings: Mapping[str, Formula] = {},
        uniform: Collection[str] = (),
    ) -> None:
        self.key, self.parameters = key, parameters
        self.function = given if callable(given) else None
        text = "x + y + z + t" if callable(given) else str(given)
        self.formula = parsed(text, key, (*known, *parameters)).expanded(meanings)
        self.variables = self.formula.variables - set(parameters)
        self.extras = tuple(sorted(self.variables - {*PLACE, "t"}))
        self.continues = self.formula.curved  # in these, beyond their ranges
        self.is_uniform = self.variables <= {"t", *SIZES, *uniform}
        self.constant = None if self.variables else float(self.formula(parameters))
        if self.constant is not None and not np.isfinite(self.constant):
            raise InputError(f"{key} = {shown(given)} is not finite with these model.parameters.")

    def uses(self, *names: str) -> bool:
        return not self.variables.isdisjoint(names)

    def within(self, limits: Mapping[str, Limits], resting: Collection[str]) -> "Quantity":
        """The same, continued beyond these limits. The `resting` species may rest on a jump."""
        if not (curved := {name: one for name, one in limits.items() if name in self.continues}):
            return self
        other = copy(self)
        other._continued = curved
        other._ramped = {name: one for name, one in curved.items() if name in resting}
        return other

    def of(self, named: Named) -> Any:
        """Of a formula, with its variables and parameters given by name."""
        if not self._continued and not self.formula.switching:
            return self.formula(named)
        used = self.formula.variables
        named = {name: one for name, one in named.items() if name.split(" ")[0] in used}
        with np.errstate(all="ignore"):
            return continued(
                lambda at: ramped(self.formula, at, self._ramped), named, self._continued
            )

    def as_function(self) -> Callable[[Named], Any]:
        """As `of`, for many calls on small arrays. The caller silences NumPy's warnings."""
        return self.of if self._continued or self.formula.switching else nested(self.formula)

    def __call__(self, rows: Floats, t: float) -> Floats:
        """Values that are not finite are the caller's to find."""
        if self.function is None:
            return np.full(len(rows), self.of(self.named(rows, float(t))), dtype=np.float64)
        count, dim = rows.shape
        if count == 0:  # a rank with no boundary; a user's function need not cope with that
            return np.empty(0)
        x = np.zeros((3, count))
        x[:dim] = rows.T
        with np.errstate(all="ignore"):
            answer = self.function(x, t) if accepts(self.function, 2) else self.function(*x, t)
        values = np.asarray(answer)
        if values.dtype.kind not in "biuf" or values.shape not in {(), (count,)}:
            got = f"{values.dtype} of shape {values.shape}" if values.ndim else shown(answer)
            raise InputError(
                f"{self.key} must return one real number, or one for each of the {count} points, "
                f"not {got}. In Q(x, t), the coordinates are x[0], x[1] and x[2]."
            )
        return np.full(count, values, dtype=np.float64)

    def values(self, rows: Floats, times: Floats) -> Floats:
        """Of a formula, at rows and times that broadcast."""
        return np.broadcast_to(self.of(self.named(rows, times)), rows.shape[:-1])

    def survey(self, rows: Floats, t: float | Floats) -> tuple[Floats, Mask]:
        """The values at groups of points, of shape (groups, samples, columns), at one time or at
        one for each point. Also whether a formula may switch or peak within each group."""
        shape, hidden = rows.shape[:2], np.zeros(len(rows), dtype=bool)
        if self.function is None:
            named = self.named(rows, t)
            values = self.formula(self.clipped(named), hidden)
            return np.broadcast_to(self.of(named) if self._continued else values, shape), hidden
        times, flat = np.broadcast_to(t, shape).ravel(), rows.reshape(-1, rows.shape[2])
        values, order = np.empty(len(flat)), np.argsort(times, kind="stable")
        for batch in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            if len(batch):
                values[batch] = self(flat[batch], float(times[batch[0]]))
        return values.reshape(shape), hidden

    def hides(self, rows: Floats, t: float | Floats) -> Mask:
        """As in `survey`, for a formula. What it does in time alone does not count."""
        hidden, named = np.zeros(len(rows), dtype=bool), self.clipped(self.named(rows, t))
        evaluate(self.formula.program, named, hidden, in_space=True)
        return hidden

    def rests_on_a_jump(self, rows: Floats, t: float) -> Mask:
        """For groups of points: whether a species is at an end of its range there, and the formula
        jumps with it at that end."""
        named, found = self.named(rows, t), np.zeros(len(rows), dtype=bool)
        for name in self._ramped.keys() & self.formula.switching:
            own = self._ramped[name]
            for end, side in ((own.low, 1), (own.high, -1)):
                if np.isfinite(end):
                    width = side * own.width(end)
                    outside, inside, beyond = (
                        self.formula({**named, name: end + k * width}) for k in (-1, 2, 5)
                    )
                    jumps = np.abs(inside - outside) > 2 * np.abs(beyond - inside)
                    found |= (jumps & ((named[name] - end) / width < 2)).any(axis=1)
        return found

    def clipped(self, named: Named) -> Named:
        """With the species within their ranges, for the formula as it is written."""
        limits = self._continued
        return {**named, **{n: np.clip(named[n], one.low, one.high) for n, one in limits.items()}}

    def branches(self, times: Floats, held: Mapping[str, float]) -> tuple[Floats, Mask]:
        """At groups of times: the branch of each jump that depends on the time and the `held` names
        alone, along a last axis. Also whether one may lie within each group."""
        # Whatever depends on another variable becomes NaN, and so has neither branch nor peak.
        names = dict.fromkeys(self.variables, np.nan) | {**self.parameters, **held, "t": times}
        hidden, found = np.zeros(len(times), dtype=bool), [np.zeros_like(times)]
        evaluate(self.formula.program, names, hidden, found)
        return np.nan_to_num(np.stack(np.broadcast_arrays(*found), axis=-1)), hidden

    def named(self, rows: Floats, t: float | Floats) -> dict[str, Any]:
        columns, dim = np.moveaxis(rows, -1, 0), rows.shape[-1] - len(self.extras)
        named = {"z": 0.0, "t": t} | dict(zip((*"xyz"[:dim], *self.extras), columns, strict=True))
        if "r" in self.variables:
            named["r"] = length(rows[..., :dim])
        return {**self.parameters, **named}


def accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not tell
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def misread_arguments(function: Callable[..., Any]) -> str | None:
    """A sentence, if the name of an argument says that it expects something else than it gets."""
    roles = ("x", "t") if accepts(function, 2) else ("x", "y", "z", "t")
    try:
        names = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return None
    for name, role in zip(names, roles, strict=False):
        expected = name.lower().replace("time", "t")
        if expected in ("x", "y", "z", "t") and expected != role:
            gets = "the time" if role == "t" else "the position" if len(roles) == 2 else role
            return (
                f"model.Q is called as Q({', '.join(roles)}), so its argument {name} gets {gets}. "
                "Write it as Q(x, y, z, t), or as Q(x, t) with the coordinates x[0], x[1] and x[2]."
            )
    return None
