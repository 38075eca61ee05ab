"""A model's formulas as the solvers take them, and the rules on what each may use.

A variable that is a `value` is written out wherever it is used, so that every search for switches
and ranges sees through it. So is a map, as an operation on x, y and z. The reaction of a carried
species has its dilution taken off: what is left is its rate of change along the path of a cell.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..errors import InputError
from . import species as of_species
from . import variable as of_variable
from .checks import Checks, suggestion
from .dose import Dose
from .formula import Formula, parsed
from .maps import Map, WallFile
from .names import complaint_about, tumour_columns
from .quantity import PLACE, SIZES, Quantity
from .species import Species
from .variable import Variable

NOT_UNIQUE = (
    "is steady, but nothing fixes its level, so it has no unique solution. Give it a reaction or "
    "a flux that falls as {name} rises, or a boundary value, or leave out steady."
)
_LONGEST = 10_000  # operations in a value, once those that it uses are written out


@dataclass(frozen=True, eq=False)
class Equations:
    Q: Any
    growth: float | str
    parameters: Mapping[str, float]
    species: Mapping[str, Species]
    variables: Mapping[str, Variable]
    surroundings: Mapping[str, Any]
    maps: Mapping[str, Map]

    @cached_property
    def known(self) -> tuple[str, ...]:
        """Besides the parameters. One of those may be called pressure, and then that wins."""
        pressure = ["pressure"] * ("pressure" not in self.parameters)
        own = *self.species, *self.variables, *self.maps
        return (*PLACE, "t", *SIZES, "outer", *pressure, *own)

    @cached_property
    def given(self) -> dict[str, Any]:
        """What the user wrote, under the key of each quantity."""
        given = {"Q": self.Q, "growth": self.growth, **self.surroundings}
        for name, one in self.species.items():
            given |= {f"species.{name}.{key}": getattr(one, key) for key in of_species.FORMULAS}
        for name, its in self.variables.items():
            given |= {f"variables.{name}.{key}": getattr(its, key) for key in of_variable.FORMULAS}
        return {key: value for key, value in given.items() if value is not None}

    @cached_property
    def integrals(self) -> list[str]:
        """Each after those that it uses."""
        return [name for name in self._in_order if self.variables[name].integral is not None]

    def lives_on(self, key: str) -> str:
        if key.startswith("variables."):
            return self.variables[key.split(".")[1]].on
        if key.endswith((".reaction", ".initial")):
            return self.species[key.split(".")[1]].on
        return "bulk" if key == "growth" else "boundary"

    def written(self, key: str) -> Quantity:
        """With no dilution taken off."""
        return self._quantity(key, self.given[key])

    def quantity(self, key: str) -> Quantity:
        own = self.written(key)
        if not (key.endswith(".reaction") and self.species[name := key.split(".")[1]].carried):
            return own
        parts = {"_reaction": own.formula, "_growth": self.quantity("growth").formula}
        text = f"_reaction - _growth*{name}"
        net = Quantity(own.key, text, (*parts, name), self.parameters, parts)
        # The dilution must match the growth beyond the range too, or totals would drift.
        net.continues = own.formula.curved | parts["_growth"].curved
        return net

    def change(self, key: str, dose: Dose, name: str, row: int) -> Quantity:
        """What the dose of this key sets a name to, at the time of this number."""
        columns = {column: values[row] for column, values in dose.columns.items()}
        return self._quantity(f"{key}.set.{name}", dose.set[name], columns)

    def condition(self, key: str, dose: Dose) -> Formula:
        columns = tumour_columns(self.species, "wall" in self.surroundings)
        names = *columns, *self.variables, *self.parameters
        return parsed(dose.when, f"model.{key}.when", names)

    def _quantity(self, key: str, given: Any, columns: Mapping[str, float] = {}) -> Quantity:
        if isinstance(given, WallFile):
            return Quantity(f"model.{key}", "_wall", ["_wall"], {}, {"_wall": given.formula})
        numbers = {**self.parameters, **columns} if columns else self.parameters
        return Quantity(f"model.{key}", given, self.known, numbers, self._values, self.variables)

    @cached_property
    def _derived(self) -> dict[str, Formula]:
        """The integrals and the values, as they are written."""
        return {
            key.split(".")[1]: parsed(str(text), f"model.{key}", None)
            for key, text in self.given.items()
            if key.endswith((".integral", ".value"))
        }

    @cached_property
    def _in_order(self) -> list[str]:
        needs = {
            n: sorted(one.variables & self._derived.keys()) for n, one in self._derived.items()
        }
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"model.variables.{circle[0]} is made from itself: {' uses '.join(circle)}. Break "
                "the circle, or give one of them a rate."
            ) from None

    @cached_property
    def _values(self) -> dict[str, Formula]:
        found = {name: one.formula for name, one in self.maps.items()}
        for name in (name for name in self._in_order if self.variables[name].value is not None):
            found[name] = self._derived[name].expanded(found)
            if len(found[name].program) > _LONGEST:
                raise InputError(f"model.variables.{name}.value is nested too deeply. Simplify it.")
        return found

    def maps_in(self, given: Any) -> frozenset[str]:
        """Those that a formula names, as it is written."""
        if not (self.maps and isinstance(given, str)):
            return frozenset()
        return parsed(given, "model", None).variables.intersection(self.maps)

    def check(self, check: Checks) -> None:
        uses: dict[str, frozenset[str]] = {}
        for key, given in self.given.items():
            if isinstance(given, str):
                uses[key] = frozenset(self.species)  # if it is refused, that is the only complaint
                with check.gathering():
                    uses[key] = self._quantity(key, given).variables
                    self._check_names(check, key, uses[key] | self.maps_in(given))
        for name, species in self.species.items():
            sinks = (uses.get(f"species.{name}.{key}", ()) for key in ("reaction", "flux"))
            if species.steady and species.boundary is None and not any(name in s for s in sinks):
                check.fail(f"species.{name}", NOT_UNIQUE.format(name=name))

    def _check_names(self, check: Checks, key: str, used: frozenset[str]) -> None:
        is_number = key.startswith("variables.") and not key.endswith(".integral")
        self._check_home(check, key, used, None if is_number else self.lives_on(key))
        if key.endswith(".initial") and is_number and (wrong := used & self.variables.keys()):
            check.fail(key, f"cannot use a variable, such as {min(wrong)}. Use a parameter.")
        elif key.endswith(".initial") and not is_number:
            if wrong := used & self.species.keys():
                check.fail(key, f"cannot use a species, such as {min(wrong)}.")
            if wrong := used & {"pressure", *self.integrals}:
                check.fail(key, f"cannot use {min(wrong)}, which follows from the species.")
        if key in self.surroundings:
            self._check_surroundings(check, key, used)
        if key.endswith(".boundary") and key.split(".")[1] in used:
            check.fail(key, "cannot use the species' own value. Give a flux instead.")

    def _check_surroundings(self, check: Checks, key: str, used: frozenset[str]) -> None:
        quantity = self.written(key)
        if key == "wall":
            if wrong := used - {*PLACE, "t", *self.maps}:
                check.fail(key, f"is rigid, and cannot use {min(wrong)}. Use outside_pressure.")
            elif used.isdisjoint(PLACE):
                check.fail(key, 'must be negative inside and positive outside, as "z - 1" is.')
            elif not used.isdisjoint(quantity.formula.switching):
                check.fail(key, "must not jump. Join walls with max, and rooms with min.")
        elif "pressure" in used:
            check.fail(key, "cannot use the pressure, which follows from it.")
        elif key == "drag" and quantity.constant is not None and quantity.constant <= 0:
            check.fail(key, f"must be positive, but is {quantity.constant:g}.")

    def _check_home(self, check: Checks, key: str, used: frozenset[str], on: str | None) -> None:
        """`on` is None for what is one number for the whole tumour."""
        on_boundary = {"outer", *(n for n, one in self.species.items() if one.on == "boundary")}
        if on is None and (wrong := used - {"t", *SIZES, *self.variables}):
            name = min(wrong.intersection(self.maps) or wrong)
            check.fail(
                key,
                f"is one number, but {name} differs from place to place. Use a variable "
                f'such as total = {{integral = "{name}"}}, and total/volume for the mean.',
            )
        elif on == "bulk" and (wrong := used & on_boundary):
            check.fail(key, f"holds in the bulk, but {min(wrong)} lives on the boundary.")

    def check_dose(self, check: Checks, key: str, dose: Dose) -> None:
        for name in dose.columns:
            if name in (*self.known, *self.parameters) or complaint_about(name, False):
                check.fail(f"{key}.columns.{name}", "needs a name that formulas do not have yet.")
        if dose.when is not None and self.condition(key, dose).variables <= {*self.parameters}:
            check.fail(f"{key}.when", 'never changes. Use a column, as in "volume - 6".')
        settable = [name for name, one in self.variables.items() if one.has_memory]
        settable += [name for name, one in self.species.items() if not one.steady]
        for name, given in dose.set.items():
            if name not in settable:
                check.fail(f"{key}.set.{name}", self._why_not(str(name), settable))
                continue
            with check.gathering():
                known = (*self.known, *dose.columns)
                own = f"{key}.set.{name}"
                change = Quantity(f"model.{own}", given, known, self.parameters, self._values)
                on = self.species[name].on if name in self.species else None
                used = change.variables - {*dose.columns} | self.maps_in(given)
                self._check_home(check, own, used, on)

    def _why_not(self, name: str, settable: list[str]) -> str:
        if name in self.species:
            return "is a steady species, which has no memory. Set a variable that its formulas use."
        if name in self.variables:
            return "is an integral or a value, and follows from others. Set what it is made of."
        if name in self.parameters:
            return "is a parameter, which never changes. Make it a variable with an initial value."
        hint = suggestion(name, settable) if settable else "Add it to [model.variables]."
        return f"is neither a variable nor a species. {hint}"
