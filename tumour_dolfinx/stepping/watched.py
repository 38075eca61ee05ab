"""How exact a species or a variable must be for what is read off it: an `until`, a dose, a value.

A threshold far below a peak needs small values to be followed. One on a plateau needs small changes
to be. Both show in the *leeway*: the relative change in a name that would matter.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..settings.formula import Formula, parsed
from ..settings.model import Model
from .species_scales import Sizes
from .watch import Row

_NUDGE = 1e-3  # relative, for a difference quotient


def leeways(model: Model, row: Row, conditions: Sequence[Formula], floors: Sizes) -> Sizes:
    """For each species or variable with a reaction that something is read off."""
    named, found = {**model.parameters, **row}, dict[str, float]()
    values = {
        name: model.quantities[f"variables.{name}.value"].formula
        for name, one in model.variables.items()
        if one.value is not None
    }
    readings = [(one.expanded(values), 0.0) for one in conditions]
    readings += [(one, floors[name]) for name, one in values.items() if one.has_features]
    for dose in model.doses:
        for target, text in dose.set.items():
            formula = parsed(str(text), "dose", None).expanded(values)
            if formula.variables <= named.keys():
                readings.append((formula, floors[target]))
            else:  # it differs from place to place, or from row to row of a table
                found |= {n: 1.0 for v in formula.variables - {target} for n in _sources(model, v)}
    for formula, floor in readings:
        for column, leeway in _of_columns(formula, named, floor):
            for name in _sources(model, column):
                found[name] = min(found.get(name, math.inf), leeway)
    return found


def _of_columns(formula: Formula, named: Row, floor: float) -> Iterator[tuple[str, float]]:
    """A formula that does not change with a column may be about to jump with it."""
    value = formula(named)
    for column in formula.variables:
        with np.errstate(all="ignore"):
            change = abs(formula({**named, column: named[column] * (1 + _NUDGE)}) - value)
            leeway = float(_NUDGE * np.maximum(abs(value), floor) / change)
        yield column, 1.0 if column in formula.switching or math.isnan(leeway) else leeway


def _sources(model: Model, column: str) -> set[str]:
    key = f"variables.{column}.integral"
    if key in model.quantities:
        return (
            set().union(*(_sources(model, n) or {n} for n in model.quantities[key].extras))
            & model.kinetics.keys()
        )
    if column in model.variables:
        return {column} & model.kinetics.keys()
    return {name for name in model.species if column == f"mean_{name}"}
