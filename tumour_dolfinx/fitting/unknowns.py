"""The keys of a case that a fit finds or sets, checked against that case."""

import numpy as np

from ..case.case import Case
from ..case.overrides import flattened
from ..settings.checks import Checks, shown, suggestion
from ..settings.names import tumour_columns
from .estimation.keys import Keys
from .observations import SIZES
from .request import Request
from .tables.layout import Layout

_NEVER_ZERO = ("model.alpha", "model.beta", "model.drag", "shape.radius")


def read_keys(request: Request, case: Case) -> Keys:
    names, settings = request.free, _settings(case)
    with Checks("fit") as check:
        for key in names:
            if _is_number(check, "free", key, settings):
                _check_guess(check, key, settings[key], request.bounds.get(key))
    guess = np.array([settings[key] for key in names])
    low, high = np.array([request.bounds.get(key, (-np.inf, np.inf)) for key in names]).T
    each, population = np.isin(names, request.each), np.isin(names, request.population)
    never_zero = np.array(list(map(_is_never_zero, names)))
    # A parameter is taken for a rate, unless its bounds let it reach 0.
    is_rate = np.char.startswith(names, "model.parameters.")
    is_rate &= ~np.isin(names, list(request.bounds)) | (low > 0)
    positive = never_zero | np.isin(names, ["model.mu"]) | is_rate | (population & (low >= 0))
    positive &= guess > 0
    low = np.where(positive, low.clip(0), low)
    return Keys(names, guess, positive, low, high, each, population, positive & ~never_zero)


def check_layout(layout: Layout, free: list[str], case: Case) -> None:
    """The names that the table's columns are given to must be the case's own."""
    model, settings = case.model, _settings(case)
    columns = [*tumour_columns(model.species, model.wall is not None)[1:], *model.variables]
    measurable = list(dict.fromkeys([*SIZES, *columns]))
    dosable = [name for name, one in model.variables.items() if one.has_memory]
    dosable += [name for name, one in model.species.items() if not one.steady]
    with Checks("fit") as check:
        for name in (name for name in layout.quantities if name not in measurable):
            hint = suggestion(name, ["t", "subject", *measurable])
            check.fail(
                f"columns.{name}", f"is no size, and no column of this case's history. {hint}"
            )
        for key in layout.given:
            if key in free:
                check.fail("given", f"and fit.free both hold {key}. Keep it in one.")
            else:
                _is_number(check, "given", key, settings)
        for name in (name for name in layout.doses if name not in dosable):
            hint = suggestion(name, dosable) if dosable else "Add it under [model.variables]."
            check.fail(f"doses.{name}", f"is no variable that a dose can change. {hint}")


def _settings(case: Case) -> dict[str, object]:
    tables = case.tables()
    return flattened({name: tables[name] for name in ("model", "shape")})


def _is_number(check: Checks, name: str, key: str, settings: dict[str, object]) -> bool:
    numeric = [one for one, value in settings.items() if type(value) is float]
    numeric = [one for one in numeric if one.startswith("model.") or one == "shape.radius"]
    if key.startswith("model.") and isinstance(settings.get(key), str):
        cure = "Give its constants names in model.parameters, and use those."
        check.fail(name, f"holds {key}, which is {shown(settings[key])}. {cure}")
    elif key not in numeric:
        lack = f"holds {key}, which is no number of this case that can be fitted or given."
        check.fail(name, f"{lack} {suggestion(key, numeric)}")
    return key in numeric


def _check_guess(
    check: Checks, key: str, guess: object, bounds: tuple[float, float] | None
) -> None:
    assert isinstance(guess, float)
    if guess == 0 and (_is_never_zero(key) or key == "model.mu"):
        check.fail("free", f"holds {key}, which is 0. Give it a positive first guess.")
    elif bounds and not bounds[0] <= guess <= bounds[1]:
        complaint = f"= [{bounds[0]:g}, {bounds[1]:g}] leaves out the first guess {guess:g}."
        check.fail(f"bounds.{key}", f"{complaint} Change {key} in the case, or the bounds.")


def _is_never_zero(key: str) -> bool:
    return key in _NEVER_ZERO or (key.endswith(".diffusion") and ".species." in key)
