"""The parameters of the model."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..errors import InputError, TumourWarning
from .checks import Checks, settle, shown
from .fields import PAPERS_FIELDS, Field
from .formula import parsed


@dataclass(frozen=True)
class Model:
    """Δu = 1 inside; ∂ₙu - μ Δ_Γ u + α u = β H + Q on the boundary, which moves at α u - β H.

    Args:
        alpha: How strongly pressure drives the boundary. Positive.
        beta: Surface tension. Positive.
        Q: The source on the boundary: a number, a formula in x, y, z and t, or a function. A
            function is `Q(x, t)` with x of shape (3, n), or `Q(x, y, z, t)`, and returns one
            value or n. In the plane, z is 0.
        mu: Diffusion of the pressure along the boundary. Zero or positive.
    """

    alpha: float
    beta: float
    Q: float | str | Callable[..., Any]
    mu: float = 0.0

    def __post_init__(self) -> None:
        with Checks("model") as check:
            settle(
                self,
                alpha=check.number("alpha", self.alpha, above=0),
                beta=check.number("beta", self.beta, above=0),
                mu=check.number("mu", self.mu, at_least=0),
            )
            if isinstance(self.Q, str):
                parsed(self.Q, "model.Q")
            elif not callable(self.Q):
                settle(self, Q=check.number("Q", self.Q))
            elif not (_accepts(self.Q, 2) or _accepts(self.Q, 4)):
                check.fail("Q", "must take the arguments (x, t) or (x, y, z, t).")
            elif doubt := _misread_arguments(self.Q):
                warnings.warn(doubt, TumourWarning, stacklevel=3)

    @property
    def fields(self) -> tuple[Field, ...]:
        return PAPERS_FIELDS

    def normal_speed(self, pressure: Any, curvature: Any) -> Any:
        """V = α u - β H, for numbers, arrays or UFL expressions."""
        return self.alpha * pressure - self.beta * curvature

    def source(self, points: Floats, t: float) -> Floats:
        """Q at points of shape (n, dim). Values that are not finite are the caller's to find."""
        count, dim = points.shape
        if isinstance(self.Q, float):
            return np.full(count, self.Q)
        if count == 0:  # a rank with no boundary; a user's function need not cope with that
            return np.empty(0)
        x = np.zeros((3, count))
        x[:dim] = points.T
        function: Any = parsed(self.Q, "model.Q") if isinstance(self.Q, str) else self.Q
        with np.errstate(all="ignore"):
            answer = function(*x, t) if self._takes_coordinates_apart else function(x, t)
        values = np.asarray(answer)
        if values.dtype.kind not in "biuf" or values.shape not in {(), (count,)}:
            got = f"{values.dtype} of shape {values.shape}" if values.ndim else shown(answer)
            raise InputError(
                f"model.Q must return one real number, or one for each of the {count} points, "
                f"not {got}. In Q(x, t), the coordinates are x[0], x[1] and x[2]."
            )
        return np.full(count, values, dtype=np.float64)

    def survey(self, points: Floats, t: float | Floats) -> tuple[Floats, Mask]:
        """Q at groups of points, of shape (groups, samples, dim), at one time or at one for each
        point. Also, for each group, whether a formula may switch or peak between its samples."""
        shape, dim = points.shape[:2], points.shape[2]
        if isinstance(self.Q, str):
            x, y, z = (*np.moveaxis(points, 2, 0), 0.0)[:3]
            values, hidden = parsed(self.Q, "model.Q").survey(x, y, z, t)
            return np.broadcast_to(values, shape), hidden
        times, flat = np.broadcast_to(t, shape).ravel(), points.reshape(-1, dim)
        values = np.empty(len(flat))
        order = np.argsort(times, kind="stable")
        for batch in (
            np.split(order, np.flatnonzero(np.diff(times[order])) + 1) if len(flat) else ()
        ):
            values[batch] = self.source(flat[batch], float(times[batch[0]]))
        return values.reshape(shape), np.zeros(len(points), dtype=bool)

    def source_varies_with(self, variables: str) -> bool:
        """Whether Q may depend on any of these, such as "xyz"."""
        if isinstance(self.Q, str):
            return not parsed(self.Q, "model.Q").variables.isdisjoint(variables)
        return callable(self.Q)

    @cached_property
    def _takes_coordinates_apart(self) -> bool:
        return not (callable(self.Q) and _accepts(self.Q, 2))


def _misread_arguments(function: Callable[..., Any]) -> str | None:
    """A sentence, if the name of an argument says that it expects something else than it gets."""
    roles = ("x", "t") if _accepts(function, 2) else ("x", "y", "z", "t")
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


def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not tell
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
