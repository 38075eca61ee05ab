"""How exact a species or a variable must be for what is read off it: an `until`, a dose, a value.

A threshold far below a peak needs small values to be followed. One on a plateau needs small changes
to be. Both show in the *leeway*: the relative change in a name that would matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import TINY
from ..settings.formula import Formula, parsed
from ..settings.model import Model
from .species_scales import Sizes
from .watch import Row

_NUDGE = 1e-3  # relative, for a difference quotient
_FACTORS = np.r_[1, 1 + _NUDGE, np.exp(-np.arange(1, -math.log(TINY)))]
_PROVEN = 0.1  # the relative change in a formula, for a factor of e in a column


class Reading(NamedTuple):
    leeway: float = math.inf
    is_proven: bool = False  # a formula was seen to change with it, at its value or a smaller one

    def joined(self, other: "Reading") -> "Reading":
        return Reading(min(self.leeway, other.leeway), self.is_proven or other.is_proven)


def readings(
    model: Model, row: Row, conditions: Sequence[Formula], floors: Sizes
) -> dict[str, Reading]:
    """For each species or variable with a reaction that something is read off."""
    named, values, found = {**model.parameters, **row}, values_of(model), dict[str, Reading]()
    formulas = [(one.expanded(values), 0.0) for one in conditions]
    formulas += [(values[name], floors[name]) for name in values if values[name].has_features]
    for dose in model.doses:
        for target, text in dose.set.items():
            formula = parsed(str(text), "dose", None).expanded(values)
            if formula.variables <= named.keys():
                formulas.append((formula, floors[target]))
            else:  # it differs from place to place, or from row to row of a table
                columns = formula.variables - {target}
                found |= {name: Reading(1.0) for one in columns for name in sources(model, one)}
    for formula, floor in formulas:
        for column in formula.variables:
            for name in sources(model, column):
                reading = _of_column(formula, named, column, floor)
                found[name] = found.get(name, Reading()).joined(reading)
    return found


def values_of(model: Model) -> dict[str, Formula]:
    return {
        name: model.quantities[f"variables.{name}.value"].formula
        for name, one in model.variables.items()
        if one.value is not None
    }


def _of_column(formula: Formula, named: Row, column: str, floor: float) -> Reading:
    """A column keeps its relative error as it decays, so its effect further down counts too."""
    value, nudged, *lower = formula({**named, column: named[column] * _FACTORS})
    with np.errstate(all="ignore"):
        leeway = float(_NUDGE * np.maximum(abs(value), floor) / abs(nudged - value))
        ladder = np.array([value, *lower])
        sizes = np.maximum(np.maximum(np.abs(ladder[1:]), np.abs(ladder[:-1])), floor)
        effect = float(np.nan_to_num(np.abs(np.diff(ladder)) / sizes, posinf=0).max())
    is_proven = effect > _PROVEN
    # A formula that does not change with a column may be about to jump with it.
    if column in formula.switching or math.isnan(leeway):
        return Reading(1.0, is_proven)
    return Reading(min(leeway, max(1 / (effect + TINY), 1)), is_proven)


def sources(model: Model, column: str) -> set[str]:
    key = f"variables.{column}.integral"
    if key in model.quantities:
        return (
            set().union(*(sources(model, n) or {n} for n in model.quantities[key].extras))
            & model.kinetics.keys()
        )
    if column in model.variables:
        return {column} & model.kinetics.keys()
    return {name for name in model.species if column == f"mean_{name}"}
