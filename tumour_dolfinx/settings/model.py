"""The parameters of the model."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from ..arrays import Floats
from ..errors import TumourWarning, warn
from ..errors.public import public
from ..errors.spelling import Named
from .checks import Checks, settle, shown
from .dose import MAX_CONDITIONS, MAX_DOSES, Dose
from .equations import Equations
from .fields import PAPERS_FIELDS, Field
from .limits import Limits
from .maps import MAX_MAPS, FromFile, Map, WallFile
from .names import complaint_about, is_column
from .placed import PlacedMap
from .quantity import Quantity, accepts, misread_arguments
from .species import MAX_SPECIES, Species
from .units import KINDS, LONGEST_LABEL
from .variable import MAX_VARIABLES, Variable

EMPTY_SPACE = {"outside_pressure": 0.0, "drag": 1.0, "wall": None}
# A variable with a rate is weighed as a species that does not spread.
_WELL_MIXED = Species(0.0, on="boundary")


@public
@dataclass(frozen=True)
class Model:
    """-Δu = growth inside; ∂ₙu - μ Δ_Γ u + α u = β H + Q on the boundary, whose speed is α u - β H.

    Args:
        alpha: How strongly pressure drives the boundary. Positive.
        beta: How strongly curvature pulls the boundary in. Positive. The surface tension is β/α.
        Q: The source on the boundary: a number, a formula or a function. A function is `Q(x, t)`
            with x of shape (3, n), or `Q(x, y, z, t)`, and returns one value or n. In the plane,
            z is 0.
        mu: Diffusion of the pressure along the boundary. Zero or positive.
        growth: Births less deaths inside, in a unit of time: a number or a formula.
        parameters: Numbers that formulas may use by name.
        species: A `Species` for each name. Formulas may use them too.
        units: Labels for "length" and "time", in plots and messages. Nothing is converted.
        variables: A `Variable` for each name. Formulas may use them too.
        doses: A list of `Dose`. Those of one instant are given in this order.
        outside_pressure: With which the surroundings push on the boundary: a number or a formula.
            The speed becomes (α (u - outside_pressure) - β H)/drag.
        drag: How hard the surroundings resist the boundary's motion: a number or a formula.
            Positive.
        wall: Rigid and frictionless. The tumour stays where this formula is negative. Or it
            stays within the shape of {"file": ...}, which takes `label`, `spacing`, `smoothing`,
            `parts` and `cavities` as `read_shape` does.
        maps: A `Map` for each name. Formulas may use them too.
    """

    alpha: float
    beta: float
    Q: float | str | Callable[..., Any]
    mu: float = 0.0
    growth: float | str = -1.0
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    species: Mapping[str, Species] = field(default_factory=dict, hash=False)
    units: Mapping[str, str] = field(default_factory=dict, hash=False)
    variables: Mapping[str, Variable] = field(default_factory=dict, hash=False)
    doses: Sequence[Dose] = field(default_factory=tuple, hash=False)
    outside_pressure: float | str = 0.0
    drag: float | str = 1.0
    wall: str | Mapping[str, Any] | WallFile | None = None
    maps: Mapping[str, Map] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        with Checks("model") as check:
            settle(
                self,
                alpha=check.number("alpha", self.alpha, above=0),
                beta=check.number("beta", self.beta, above=0),
                mu=check.number("mu", self.mu, at_least=0),
                units=_checked_units(check, self.units),
            )
            parameters = _named(check, "parameters", self.parameters)
            numbers = {n: check.number(f"parameters.{n}", v) for n, v in parameters.items()}
            settle(
                self,
                parameters=numbers,
                species=_tables(check, "species", self.species, Species(1.0), MAX_SPECIES),
                variables=_tables(check, "variables", self.variables, Variable(), MAX_VARIABLES),
                maps=_tables(check, "maps", self.maps, Map(""), MAX_MAPS),
                wall=_checked_wall(check, self.wall),
            )
            for name in sorted(self.maps.keys() & {*numbers, *self.species, *self.variables}):
                clash = "is also a parameter, a species or a variable. Rename one."
                check.fail(f"maps.{name}", clash)
            for name in self.species.keys() & numbers:
                check.fail(f"species.{name}", "is also the name of a parameter. Rename one.")
            for name in self.variables:
                if name in numbers or name in self.species:
                    check.fail(f"variables.{name}", "is also a parameter or a species. Rename one.")
                elif is_column(name, self.species):
                    check.fail(f"variables.{name}", f"is a column already. Call it {name}1.")
            if callable(self.growth):
                check.fail("growth", 'cannot be a function. Give a formula, such as "1 - r^2".')
            elif not isinstance(self.growth, str):
                settle(self, growth=check.number("growth", self.growth))
            if not isinstance(pressure := self.outside_pressure, str):
                settle(self, outside_pressure=check.number("outside_pressure", pressure))
            if not isinstance(self.drag, str):
                settle(self, drag=check.number("drag", self.drag, above=0))
            if not (isinstance(self.Q, str) or callable(self.Q)):
                settle(self, Q=check.number("Q", self.Q))
            elif callable(self.Q) and not (accepts(self.Q, 2) or accepts(self.Q, 4)):
                check.fail("Q", "must take the arguments (x, t) or (x, y, z, t).")
            elif callable(self.Q) and (doubt := misread_arguments(self.Q)):
                warn(doubt)
            tables = "parameters", "species", "variables", "maps"
            settle(self, **{name: Named(getattr(self, name)) for name in tables})
            self.equations.check(check)
            settle(self, doses=_checked_doses(check, self.doses, self.equations))

    @cached_property
    def equations(self) -> Equations:
        given = self.Q, self.growth, self.parameters, self.species, self.variables
        return Equations(*given, self.surroundings, self.maps)

    @cached_property
    def surroundings(self) -> dict[str, Any]:
        """Those of `outside_pressure`, `drag` and `wall` that are not as in empty space."""
        given = {key: getattr(self, key) for key in EMPTY_SPACE}
        return {key: one for key, one in given.items() if one != EMPTY_SPACE[key]}

    @cached_property
    def files(self) -> dict[str, FromFile]:
        """The maps and a wall from a file, under keys such as "maps.white" and "wall"."""
        found: dict[str, FromFile] = {f"maps.{name}": one for name, one in self.maps.items()}
        return found | ({"wall": self.wall} if isinstance(self.wall, WallFile) else {})

    def with_files(self, files: Mapping[str, Any]) -> "Model":
        """With these in place of some of its `files`."""
        if not files:
            return self
        maps = {name: files.get(f"maps.{name}", one) for name, one in self.maps.items()}
        with warnings.catch_warnings(action="ignore", category=TumourWarning):  # given already
            return replace(self, maps=maps, wall=files.get("wall", self.wall))

    @cached_property
    def placed_maps(self) -> dict[str, PlacedMap]:
        """As functions of place. A model has them once a case or a simulation has placed it."""
        return {name: placed for name, one in self.maps.items() if (placed := one.placed)}

    @property
    def notes(self) -> tuple[str, ...]:
        """On what was taken from its files."""
        loaded = filter(None, (one.loaded for one in self.files.values()))
        return tuple(note for one in loaded for note in one.image.notes)

    @cached_property
    def lasting_maps(self) -> list[str]:
        """Those that a formula reads after the start."""
        texts = [one for key, one in self.equations.given.items() if not key.endswith(".initial")]
        texts += [one for dose in self.doses for one in dose.set.values()]
        return sorted({name for text in texts for name in self.equations.maps_in(text)})

    @property
    def wall_resolution(self) -> float:
        """How exactly a placed wall's file gives it, in model lengths. It is 0 for a formula."""
        placed = self.wall.placed if isinstance(self.wall, WallFile) else None
        return placed.resolution if placed else 0.0

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        species = (
            Field(name, one.on, label=name, error="passing" if one.steady else "lasting")
            for name, one in self.species.items()
        )
        return (*PAPERS_FIELDS, *species)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """By keys such as "Q", "growth", "species.c.flux" and "variables.plasma.rate"."""
        return {key: self.equations.quantity(key) for key in self.equations.given}

    @cached_property
    def written(self) -> dict[str, Quantity]:
        """The same, but with no dilution taken off the reactions of carried species."""
        return {key: self.equations.written(key) for key in self.equations.given}

    def quantity(self, key: str, limits: Mapping[str, Limits]) -> Quantity:
        """The quantity of this key, fit for species that stray a little beyond their limits."""
        return self.quantities[key].within(limits, self._resting)

    @cached_property
    def kinetics(self) -> dict[str, Species]:
        """All that has a reaction: the species, and the variables with a rate."""
        rates = (name for name, one in self.variables.items() if one.rate is not None)
        return {**self.species, **dict.fromkeys(rates, _WELL_MIXED)}

    @cached_property
    def carried(self) -> list[str]:
        return [name for name, one in self.species.items() if one.carried]

    @cached_property
    def held(self) -> list[str]:
        """The variables that only doses change."""
        return [n for n, one in self.variables.items() if one.has_memory and one.rate is None]

    @cached_property
    def may_revive(self) -> list[str]:
        """Cells, and whatever has a rate of growth that a variable changes. However these fade, a
        dose or a branch may make them multiply again."""
        found = []
        for name in (name for name, one in self.kinetics.items() if not one.steady):
            formula = self.quantities[self.reaction_key(name)].formula
            others = formula.variables & self.variables.keys() - {name}
            if name in self.carried or any(formula.multiplies(name, other) for other in others):
                found.append(name)
        return found

    def reaction_key(self, name: str) -> str:
        return f"variables.{name}.rate" if name in self.variables else f"species.{name}.reaction"

    @cached_property
    def acting(self) -> list[str]:
        """The keys of the quantities that drive the solution once it has started. A wall only
        confines it."""
        keys = [key for key in self.quantities if not key.endswith((".initial", ".value"))]
        acting = [key for key in keys if not key.endswith(".integral") and key != "wall"]
        for name in reversed(self.equations.integrals):
            if any(self.quantities[key].uses(name) for key in acting):
                acting.append(f"variables.{name}.integral")
        return acting

    @cached_property
    def acting_integrals(self) -> list[str]:
        return [n for n in self.equations.integrals if f"variables.{n}.integral" in self.acting]

    @cached_property
    def feels_pressure(self) -> bool:
        return any(self.quantities[key].uses("pressure") for key in self.acting)

    @cached_property
    def _resting(self) -> frozenset[str]:
        """What may come to rest on a jump in a formula that acts back on it."""
        keys = [key for key in self.acting if key.startswith("species.") or key.endswith(".rate")]
        switching = {name for key in keys for name in self.quantities[key].formula.switching}
        return frozenset({*(switching & self.kinetics.keys()), "pressure"})

    def uses_species(self, key: str) -> bool:
        return self.quantities[key].uses(*self.species)

    def lives_on(self, key: str) -> str:
        """Where the quantity of this key is evaluated: "bulk" or "boundary"."""
        return self.equations.lives_on(key)

    def normal_speed(self, pressure: Any, curvature: Any) -> Any:
        """V = α u - β H in empty space, for numbers, arrays or UFL expressions."""
        return self.alpha * pressure - self.beta * curvature

    def source(self, points: Floats, t: float) -> Floats:
        """Q at points of shape (n, dim), if it depends on nothing but place and time."""
        return self.quantities["Q"](points, t)

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}


def _named(check: Checks, key: str, given: Any) -> dict[str, Any]:
    """The entries with a valid name."""
    entries = {}
    for name, value in check.mapping(key, given).items():
        if complaint := complaint_about(name, key != "parameters"):
            check.fail(f"{key}.{shown(name).strip("'")}", complaint)
        else:
            entries[name] = value
    return entries


def _tables[T: (Species, Variable, Map)](
    check: Checks, key: str, given: Any, stand_in: T, most: int
) -> dict[str, T]:
    """The `stand_in` takes the place of one that is refused, so that formulas may name it."""
    found = _named(check, key, given)
    if len(found) > most:
        check.fail(key, f"may hold at most {most} {key}, not {len(found)}.")
    for name, one in found.items():
        if not isinstance(one, type(stand_in)):
            found[name] = stand_in
            with check.gathering():
                if key == "maps" and isinstance(one, str | os.PathLike):
                    one = {"file": one}
                table = check.mapping(f"{key}.{name}", one)
                found[name] = stand_in.from_table(table, f"model.{key}.{name}")
    return found


def _checked_wall(check: Checks, given: Any) -> str | WallFile | None:
    if isinstance(given, Mapping):
        with check.gathering():
            return WallFile.from_table(given, "model.wall")
    elif isinstance(given, str) and re.search(r"\.[A-Za-z]{2,}$", given):
        check.fail("wall", f'looks like a file. Write it as {{file = "{given}"}}.')
    elif isinstance(given, str | WallFile | None):
        return given
    else:
        wanted = 'a formula such as "z - 1", or {file = "brain.nii.gz"}'
        check.fail("wall", f"must be {wanted}, not {shown(given)}.")
    return None


def _checked_doses(check: Checks, given: Any, equations: Equations) -> tuple[Dose, ...]:
    if isinstance(given, str) or not isinstance(given, Sequence):
        check.fail("doses", "must be a list. In a case file, head each dose [[model.doses]].")
        return ()
    found = []
    for index, one in enumerate(given):
        key = f"doses.{index}"
        with check.gathering():
            if not isinstance(one, Dose):
                one = Dose.from_table(check.mapping(key, one), check.name(key))
            found.append(one.loaded(check.name(key), [*equations.known, *equations.parameters]))
            equations.check_dose(check, key, found[-1])
    if (count := sum(len(one.times) for one in found)) > MAX_DOSES:
        check.fail("doses", f"may hold at most {MAX_DOSES:,} times, not {count:,}.")
    if (count := sum(one.when is not None for one in found)) > MAX_CONDITIONS:
        check.fail("doses", f"may hold at most {MAX_CONDITIONS} with a when, not {count}.")
    return tuple(found)


def _checked_units(check: Checks, given: Any) -> dict[str, str]:
    units = check.mapping("units", given)
    with check.gathering(), Checks("model.units") as inner:
        for kind, label in inner.keys(units, KINDS).items():
            is_text = isinstance(label, str) and label.isprintable()
            if not (is_text and 0 < len(label) <= LONGEST_LABEL):
                wanted = f'one line of at most {LONGEST_LABEL} characters, such as "mm" or "day"'
                inner.fail(kind, f"must be {wanted}, not {shown(label)}.")
    return units
