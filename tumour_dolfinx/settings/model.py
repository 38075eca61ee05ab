"""The parameters of the model."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..arrays import Floats
from ..errors import TumourWarning
from .checks import Checks, settle, shown
from .fields import PAPERS_FIELDS, Field
from .limits import Limits
from .names import complaint_about
from .quantity import PLACE, SIZES, Quantity, accepts, misread_arguments
from .species import FORMULAS, MAX_SPECIES, Species
from .units import KINDS, LONGEST_LABEL


@dataclass(frozen=True)
class Model:
    """-Δu = growth inside; ∂ₙu - μ Δ_Γ u + α u = β H + Q on the boundary, whose speed is α u - β H.

    Args:
        alpha: How strongly pressure drives the boundary. Positive.
        beta: Surface tension. Positive.
        Q: The source on the boundary: a number, a formula or a function. A function is `Q(x, t)`
            with x of shape (3, n), or `Q(x, y, z, t)`, and returns one value or n. In the plane,
            z is 0.
        mu: Diffusion of the pressure along the boundary. Zero or positive.
        growth: Births less deaths inside, in a unit of time: a number or a formula.
        parameters: Numbers that formulas may use by name.
        species: A `Species` for each name. Formulas may use them too.
        units: Labels for "length" and "time", in plots and messages. Nothing is converted.
    """

    alpha: float
    beta: float
    Q: float | str | Callable[..., Any]
    mu: float = 0.0
    growth: float | str = -1.0
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)
    species: Mapping[str, Species] = field(default_factory=dict, hash=False)
    units: Mapping[str, str] = field(default_factory=dict, hash=False)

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
            settle(self, parameters=numbers, species=_checked_species(check, self.species))
            for name in self.species.keys() & numbers:
                check.fail(f"species.{name}", "is also the name of a parameter. Rename one.")
            if not isinstance(self.growth, str):
                settle(self, growth=check.number("growth", self.growth))
            if not (isinstance(self.Q, str) or callable(self.Q)):
                settle(self, Q=check.number("Q", self.Q))
            elif callable(self.Q) and not (accepts(self.Q, 2) or accepts(self.Q, 4)):
                check.fail("Q", "must take the arguments (x, t) or (x, y, z, t).")
            elif callable(self.Q) and (doubt := misread_arguments(self.Q)):
                warnings.warn(doubt, TumourWarning, stacklevel=3)
            self._check_formulas(check)

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        species = (
            Field(name, one.on, label=name, error="passing" if one.steady else "lasting")
            for name, one in self.species.items()
        )
        return (*PAPERS_FIELDS, *species)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """By keys such as "Q", "growth" and "species.c.flux"."""
        return {key: self._quantity(key, given) for key, given in self._given().items()}

    def quantity(self, key: str, limits: Mapping[str, Limits]) -> Quantity:
        """The quantity of this key, fit for species that stray a little beyond their limits."""
        return self.quantities[key].within(limits, self._resting)

    @cached_property
    def _resting(self) -> frozenset[str]:
        """The species whose own formulas, or those of another, jump with them."""
        formulas = (one.formula for key, one in self.quantities.items() if "." in key)
        return frozenset(name for one in formulas for name in one.switching if name in self.species)

    def uses_species(self, key: str) -> bool:
        return self.quantities[key].uses(*self.species)

    def lives_on(self, key: str) -> str:
        """Where the quantity of this key is evaluated: "bulk" or "boundary"."""
        if key.endswith((".reaction", ".initial")):
            return self.species[key.split(".")[1]].on
        return "bulk" if key == "growth" else "boundary"

    def normal_speed(self, pressure: Any, curvature: Any) -> Any:
        """V = α u - β H, for numbers, arrays or UFL expressions."""
        return self.alpha * pressure - self.beta * curvature

    def source(self, points: Floats, t: float) -> Floats:
        """Q at points of shape (n, dim), if it depends on nothing but place and time."""
        return self.quantities["Q"](points, t)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "quantities"}

    def _given(self) -> dict[str, Any]:
        given = {"Q": self.Q, "growth": self.growth}
        for name, species in self.species.items():
            given |= {f"species.{name}.{key}": getattr(species, key) for key in FORMULAS}
        return {key: value for key, value in given.items() if value is not None}

    def _quantity(self, key: str, given: Any) -> Quantity:
        known = (*PLACE, "t", *SIZES, "outer", *self.species)
        return Quantity(f"model.{key}", given, known, self.parameters)

    def _check_formulas(self, check: Checks) -> None:
        on_boundary = {"outer", *(n for n, one in self.species.items() if one.on == "boundary")}
        uses: dict[str, frozenset[str]] = {}
        for key, given in self._given().items():
            if isinstance(given, str):
                uses[key] = frozenset(
                    self.species
                )  # if it is refused, it draws no second complaint
                with check.gathering():
                    uses[key] = used = self._quantity(key, given).variables
                    if self.lives_on(key) == "bulk" and (wrong := used & on_boundary):
                        check.fail(
                            key, f"holds in the bulk, but {min(wrong)} lives on the boundary."
                        )
                    if key.endswith(".initial") and (wrong := used & set(self.species)):
                        check.fail(key, f"cannot use a species, such as {min(wrong)}.")
                    if key.endswith(".boundary") and key.split(".")[1] in used:
                        check.fail(key, "cannot use the species' own value. Give a flux instead.")
        for name, species in self.species.items():
            sinks = (uses.get(f"species.{name}.{key}", ()) for key in ("reaction", "flux"))
            if species.steady and species.boundary is None and not any(name in s for s in sinks):
                check.fail(f"species.{name}", NOT_UNIQUE.format(name=name))


NOT_UNIQUE = (
    "is steady, but nothing fixes its level, so it has no unique solution. Give it a reaction or "
    "a flux that falls as {name} rises, or a boundary value, or leave out steady."
)


def _named(check: Checks, key: str, given: Any) -> dict[str, Any]:
    """The entries with a valid name."""
    entries = {}
    for name, value in check.mapping(key, given).items():
        if complaint := complaint_about(name, key == "species"):
            check.fail(f"{key}.{shown(name).strip("'")}", complaint)
        else:
            entries[name] = value
    return entries


def _checked_species(check: Checks, given: Any) -> dict[str, Species]:
    found = _named(check, "species", given)
    if len(found) > MAX_SPECIES:
        check.fail("species", f"may hold at most {MAX_SPECIES} species, not {len(found)}.")
    for name, one in found.items():
        if not isinstance(one, Species):
            found[name] = Species(1.0)  # a stand-in, so that formulas may name it
            with check.gathering():
                table = check.mapping(f"species.{name}", one)
                found[name] = Species.from_table(table, f"model.species.{name}")
    return found


def _checked_units(check: Checks, given: Any) -> dict[str, str]:
    units = check.mapping("units", given)
    with check.gathering(), Checks("model.units") as inner:
        for kind, label in inner.keys(units, KINDS).items():
            is_text = isinstance(label, str) and label.isprintable()
            if not (is_text and 0 < len(label) <= LONGEST_LABEL):
                wanted = f'one line of at most {LONGEST_LABEL} characters, such as "mm" or "day"'
                inner.fail(kind, f"must be {wanted}, not {shown(label)}.")
    return units
