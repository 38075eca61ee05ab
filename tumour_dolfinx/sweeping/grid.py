"""The combinations of a sweep, all checked before any runs."""

import math
from collections.abc import Iterable, Mapping
from itertools import islice, permutations, product
from typing import Any

from ..case.case import Case
from ..case.template import Template
from ..errors import InputError
from ..settings.checks import Checks, shown, suggestion
from ..settings.schedule import until_formula

MAX_CASES = 10_000

type Axes = dict[str, list[Any]]


def checked_axes(vary: Mapping[str, Iterable[Any]]) -> Axes:
    axes = {}
    with Checks() as check:
        for key, given in check.mapping("vary", vary).items():
            if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
                check.fail(key, f"needs a list of values to vary over, not {shown(given)}.")
            elif values := [_plain(value) for value in islice(given, MAX_CASES + 1)]:
                axes[str(key)] = values
            else:
                check.fail(key, "needs at least one value to vary over.")
            if str(key).startswith("fit."):
                check.fail(key, "has no effect on a run. Vary a key of another table.")
        for whole, part in permutations(axes, 2):
            if part.startswith(f"{whole}."):
                check.fail(part, f"is a part of {whole}, and both are varied. Keep one.")
        if not axes and not check.problems:
            check.fail("vary", 'needs at least one key, as in {"model.beta": [0.1, 1]}.')
    if math.prod(map(len, axes.values())) > MAX_CASES:
        sizes = " x ".join(f"{len(values):,}" for values in axes.values())
        raise InputError(
            f"A grid of {sizes} values is too large: a sweep has at most {MAX_CASES:,} cases. "
            "Give fewer values, or split it."
        )
    return axes


def combinations(axes: Axes) -> list[dict[str, Any]]:
    """The last key changes fastest."""
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def checked_cases(template: Template, axes: Axes) -> list[Case]:
    cases = []
    with Checks() as check:
        for values in combinations(axes):
            with check.gathering():
                cases.append(template.case(values))
    with Checks() as check:
        for key in axes:
            _check_has_effect(key, cases, check)
    return cases


def _check_has_effect(key: str, cases: list[Case], check: Checks) -> None:
    """A misspelt name would add a parameter that nothing reads, and all rows would be alike."""
    if (name := key.removeprefix("model.parameters.")) != key:
        used = set[str]().union(*map(_parameters_in_use, cases))
        if name not in used:
            cure = suggestion(name, sorted(used)) if used else "Use it in one, or leave it out."
            check.fail(key, f"is in no formula, so varying it changes nothing. {cure}")


def _parameters_in_use(case: Case) -> set[str]:
    formulas = [quantity.formula for quantity in case.model.quantities.values()]
    formulas += [formula for dose in case.model.doses for formula in dose.formulas]
    formulas += [until_formula(case.run.until)] if case.run.until else []
    return {name for one in formulas for name in one.variables if name in case.model.parameters}


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
