"""One number for the whole tumour, such as a drug's level in the blood."""

from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, fields
from typing import Any

from ..errors.public import public
from .checks import Checks, settle
from .formula import parsed

MAX_VARIABLES = 50
KINDS = ("rate", "integral", "value")
FORMULAS = (*KINDS, "initial")


@public
@dataclass(frozen=True)
class Variable:
    """Give at most one of `rate`, `integral` and `value`. With none, only doses change it.

    Args:
        rate: Its derivative in time. A number or a formula, as are the next three.
        initial: The value at the start, for one with a rate or with nothing. The default is 0.
        integral: What to integrate over the tumour. It may use the place and the species.
        value: A formula in other variables, the time and the size.
        on: "boundary" for an integral over the boundary.
    """

    rate: float | str | None = None
    initial: float | str | None = None
    integral: float | str | None = None
    value: float | str | None = None
    on: str = "bulk"
    _key: InitVar[str] = "variable"  # that mistakes are reported under

    def __post_init__(self, _key: str) -> None:
        with Checks(_key) as check:
            settle(self, on=check.choice("on", self.on, ("bulk", "boundary")))
            for name in FORMULAS:
                if isinstance(given := getattr(self, name), str):
                    with check.gathering():
                        parsed(given, check.name(name), None)  # the model knows the names
                elif given is not None:
                    settle(self, **{name: check.number(name, given)})
            if len(kinds := [kind for kind in KINDS if getattr(self, kind) is not None]) > 1:
                check.fail(kinds[0], f"and {kinds[1]} are both given. Make two variables of them.")
            if self.initial is not None and not self.has_memory:
                check.fail("initial", "has no effect on an integral or a value. Leave it out.")
            if self.on == "boundary" and self.integral is None:
                check.fail("on", "is only for an integral. Leave it out.")

    @property
    def has_memory(self) -> bool:
        """Whether it goes on from its own past, so that a dose may set it."""
        return self.integral is None and self.value is None

    @classmethod
    def from_table(cls, table: Mapping[str, Any], key: str) -> "Variable":
        with Checks(key) as check:
            known = check.keys(table, [field.name for field in fields(cls)])
            return cls(**{name: one for name, one in known.items() if one is not None}, _key=key)

    def table(self) -> dict[str, Any]:
        given = asdict(self) | {"on": None if self.on == "bulk" else self.on}
        return {name: value for name, value in given.items() if value is not None}
