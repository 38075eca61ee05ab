"""Balls that differ only in numbers, as one model whose numbers are arrays.

Every array of the ball's solver has a row for each ball, and then a column for each node or a
single one. The first ball is the centre. All take the same steps and the same iterations, so the
differences between them are smooth.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ...settings.checks import settle
from ...settings.formula import Formula, parsed
from ...settings.model import Model
from ...settings.species import Species

type Ball = tuple[Model, float]  # with its first radius

_LEAST_DRAG = 1e-30  # it keeps a step solvable, so that the review can name a drag of 0 or less
_NEAR = 0.1  # of a number: within this, a neighbour has its windows where the centre has them
_NOT_FORMULAS = "alpha", "beta", "mu", "diffusion"


class Apart(Exception):
    """These balls cannot share their steps, and must be solved one by one."""


class Family:
    """Its `model` is the centre's, with the pressure as a species if a formula uses it, and with a
    parameter in place of each number that differs. `parameters` are those of all balls."""

    def __init__(self, balls: Sequence[Ball], dim: int) -> None:
        models, radii = zip(*balls, strict=True)
        self.dim, self.radii = dim, np.array(radii, dtype=float)[:, None]
        self.parameters: dict[str, Any] = {}
        model = self._merged(models, ())
        self.alpha, self.beta = (
            _column([getattr(m, k) for m in models]) for k in _NOT_FORMULAS[:2]
        )
        self.diffusions = {
            name: _column([one.species[name].diffusion for one in models]) for name in model.species
        }
        self.parameters = {**model.parameters, **self.parameters}
        if _needs_pressure(model):
            self.parameters |= {"_alpha": self.alpha, "_beta": self.beta}
            self.diffusions["pressure"] = 1.0
            model = _changed(model, species={**model.species, "pressure": _pressure(model, dim)})
        self.model = self._with_parameters(model, 0)
        self.varied = {name for name, one in self.parameters.items() if isinstance(one, np.ndarray)}
        if len(balls) > 1:
            self._check_alike()

    def __len__(self) -> int:
        return len(self.radii)

    def member(self, index: int) -> Model:
        """The `model` with the parameters of this ball."""
        return self._with_parameters(self.model, index)

    def _with_parameters(self, model: Model, index: int) -> Model:
        own = {
            name: float(one[index, 0]) if isinstance(one, np.ndarray) else one
            for name, one in self.parameters.items()
        }
        return model if own == model.parameters else _changed(model, parameters=own)

    def _check_alike(self) -> None:
        """Only the centre is reviewed, and only its conditions could be watched."""
        model, numbers = self.model, self.parameters
        far = {n for n in self.varied if np.ptp(numbers[n]) > _NEAR * abs(numbers[n][0, 0])}
        hiding = (
            one.formula
            for one in model.quantities.values()
            if far & one.formula.variables and one.formula.has_features
        )
        if (
            any(dose.when for dose in model.doses)
            or any(one.curved - numbers.keys() for one in hiding)
            or any(np.any(one) and not np.all(one) for one in self.diffusions.values())
        ):
            raise Apart

    def _merged(self, values: Sequence[Any], key: tuple[Any, ...]) -> Any:
        """The first of these parts of the models, with a name for each number that differs."""
        first = values[0]
        if all(one == first for one in values[1:]):
            return first
        if any(type(one) is not type(first) for one in values):
            raise Apart
        if is_dataclass(first):
            names = (one.name for one in fields(first))
            parts = {n: self._merged([getattr(v, n) for v in values], (*key, n)) for n in names}
            return _changed(first, **parts)
        is_time = key[0] == "doses" and key[2:] == ("at",)
        if isinstance(first, Mapping) and not is_time:
            if all(one.keys() == first.keys() for one in values):
                return {n: self._merged([one[n] for one in values], (*key, n)) for n in first}
        elif key == ("doses",) and all(len(one) == len(first) for one in values):
            doses = enumerate(zip(*values, strict=True))
            return tuple(self._merged(same, (*key, i)) for i, same in doses)
        elif isinstance(first, float):
            if key[0] == "parameters":
                self.parameters[key[1]] = _column(values)
            elif key[0] == "doses" or key[-1] not in _NOT_FORMULAS:
                self.parameters[name := f"_{len(self.parameters)}"] = _column(values)
                return name
            return first
        raise Apart


def formulas_of(model: Model) -> list[Formula]:
    """With those of its doses."""
    own = [one.formula for one in model.quantities.values()]
    return own + [formula for dose in model.doses for formula in dose.formulas]


def _needs_pressure(model: Model) -> bool:
    texts = [*model.equations.given.values()]
    texts += [text for dose in model.doses for text in (*dose.set.values(), dose.when)]
    return "pressure" not in model.parameters and any(
        "pressure" in parsed(text, "model", None).variables
        for text in texts
        if isinstance(text, str)
    )


def _pressure(model: Model, dim: int) -> Species:
    """With its Robin condition as a flux. Users may give no species that name."""
    push = f"_alpha*(pressure - ({model.outside_pressure}))"
    drag = f"max({model.drag}, {_LEAST_DRAG})" if isinstance(model.drag, str) else model.drag
    flux = f"({model.Q}) - ({push} - _beta*{dim - 1}/r)/{drag}"
    return Species(1, model.growth, flux=flux, steady=True)


def _column(numbers: Sequence[float]) -> Floats | float:
    return numbers[0] if len(set(numbers)) == 1 else np.array(numbers)[:, None]


def _changed[T](table: T, **changes: Any) -> T:
    """With no checks, which would refuse a name that starts with _."""
    other = copy(table)
    settle(other, **changes)
    return other
