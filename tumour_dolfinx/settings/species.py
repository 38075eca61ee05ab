"""A nutrient, a drug, a signal or a kind of cell, in the tumour or on its boundary."""

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, fields
from typing import Any, cast

from ..errors.public import public
from .checks import Checks, settle
from .formula import parsed

MAX_SPECIES = 12
FORMULAS = ("reaction", "boundary", "flux", "initial")


@public
@dataclass(frozen=True)
class Species:
    """In the bulk, ∂ₜc = D Δc + reaction. On the boundary, ∂•w + w div_Γ v = D Δ_Γ w + reaction.

    Args:
        diffusion: D. Positive. On the boundary it may be 0, which is the default if `carried`.
        reaction: What is made, less what is used up, in a unit of time. A number or a formula,
            as are the next three.
        boundary: The value of a bulk species on the boundary.
        flux: In place of that, what flows in through the boundary: D ∂ₙc. The default is 0.
        initial: The value at the start. The default is 0.
        steady: Whether it settles at once, so that it has no time derivative and no `initial`.
        on: "bulk" or "boundary".
        carried: Whether it moves with the cells, at v = −∇u: ∂ₜc + div(c v) = D Δc + reaction.
            With D = 0, `boundary` is what the cells born in the rim are.
    """

    diffusion: float = cast(float, None)
    reaction: float | str = 0.0
    boundary: float | str | None = None
    flux: float | str | None = None
    initial: float | str | None = None
    steady: bool = False
    on: str = "bulk"
    carried: bool = False
    _key: InitVar[str] = "species"  # that mistakes are reported under

    def __post_init__(self, _key: str) -> None:
        with Checks(_key) as check:
            settle(
                self,
                on=check.choice("on", self.on, ("bulk", "boundary")),
                steady=check.flag("steady", self.steady),
                carried=check.flag("carried", self.carried),
            )
            if self.diffusion is None:
                settle(self, diffusion=0.0 if self.carried else 1.0)
                if not self.carried:
                    check.fail("diffusion", f"is missing. Add it to [{_key}], or carried = true.")
            must_spread = not self.carried and (self.on == "bulk" or self.steady)
            bound = {"above" if must_spread else "at_least": 0}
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
            if self.carried:
                self._check_carried(check)

    def _check_carried(self, check: Checks) -> None:
        if self.steady:
            check.fail(
                "carried", "and steady are both true, but cells take time to move. Keep one."
            )
        if self.on == "boundary":
            check.fail("carried", 'is only for the bulk. Remove it, or on = "boundary".')
        if self.flux is not None and not self.diffusion:
            check.fail("flux", "needs a diffusion. For the cells born in the rim, give boundary.")

    @property
    def is_held(self) -> bool:
        """Whether it has its `boundary` value on all of the boundary."""
        return self.boundary is not None and self.diffusion > 0

    @classmethod
    def from_table(cls, table: Mapping[str, Any], key: str) -> "Species":
        with Checks(key) as check:
            known = check.keys(table, [field.name for field in fields(cls)])
            values = {name: value for name, value in known.items() if value is not None}
            return cls(**values, _key=key)

    def table(self) -> dict[str, Any]:
        """Earlier formats have no `carried`, and must compare as equal."""
        given = asdict(self) | {"carried": self.carried or None}
        return {name: value for name, value in given.items() if value is not None}
