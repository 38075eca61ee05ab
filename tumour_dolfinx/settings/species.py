"""A nutrient, a drug or a signal, that diffuses and reacts in the tumour or on its boundary."""

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, fields
from typing import Any

from .checks import Checks, settle
from .formula import parsed

MAX_SPECIES = 12
FORMULAS = ("reaction", "boundary", "flux", "initial")


@dataclass(frozen=True)
class Species:
    """In the bulk, ∂ₜc = D Δc + reaction. On the boundary, ∂•w + w div_Γ v = D Δ_Γ w + reaction.

    Args:
        diffusion: D. Positive, or on the boundary also zero.
        reaction: What is made, less what is used up, in a unit of time. A number or a formula,
            as are the next three.
        boundary: The value of a bulk species on the boundary.
        flux: In place of that, what flows in through the boundary: D ∂ₙc. The default is 0.
        initial: The value at the start. The default is 0.
        steady: Whether it settles at once, so that it has no time derivative and no `initial`.
        on: "bulk" or "boundary".
    """

    diffusion: float
    reaction: float | str = 0.0
    boundary: float | str | None = None
    flux: float | str | None = None
    initial: float | str | None = None
    steady: bool = False
    on: str = "bulk"
    _key: InitVar[str] = "species"  # that mistakes are reported under

    def __post_init__(self, _key: str) -> None:
        with Checks(_key) as check:
            settle(
                self,
                on=check.choice("on", self.on, ("bulk", "boundary")),
                steady=check.flag("steady", self.steady),
            )
            bound = {"above" if self.on == "bulk" or self.steady else "at_least": 0}
            settle(self, diffusion=check.number("diffusion", self.diffusion, **bound))
            for name in FORMULAS:
                if isinstance(given := getattr(self, name), str):
                    with check.gathering():
                        parsed(given, check.name(name), None)  # the model knows the names
                elif given is not None or name == "reaction":
                    settle(self, **{name: check.number(name, given)})
            conditions = [name for name in ("boundary", "flux") if getattr(self, name) is not None]
            if conditions and self.on == "boundary":
                check.fail(conditions[0], "is only for a species in the bulk. Use reaction.")
            elif len(conditions) == 2:
                check.fail("boundary", "and flux are both given. Keep one of them.")
            if self.steady and self.initial is not None:
                check.fail("initial", "has no effect on a steady species. Leave it out.")

    @classmethod
    def from_table(cls, table: Mapping[str, Any], key: str) -> "Species":
        with Checks(key) as check:
            known = check.keys(table, [field.name for field in fields(cls)])
            values = {name: value for name, value in known.items() if value is not None}
            if "diffusion" not in values:
                check.fail("diffusion", f"is missing. Add it to [{key}].")
            return cls(values.pop("diffusion", 1.0), **values, _key=key)

    def table(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}
