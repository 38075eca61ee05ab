"""The free keys, and the coordinates in which the search moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..case.case import Case
from ..settings.checks import Checks, shown, suggestion

_POSITIVE = ("model.alpha", "model.beta", "model.mu", "model.drag", "shape.radius")
_FARTHEST = 30.0  # in coordinates, so a factor of 1e13


@dataclass(frozen=True)
class Unknowns:
    """A positive key moves by its logarithm. Any other moves by asinh(value / |guess|), which
    passes through 0. So in both, a step of 0.01 is about 1%. Each coordinate is 1 at the guess."""

    keys: list[str]
    guess: Floats
    positive: Mask

    @classmethod
    def of(cls, keys: Sequence[str], case: Case) -> "Unknowns":
        settings = _flat({name: case.tables()[name] for name in ("model", "shape")})
        numeric = [key for key, value in settings.items() if type(value) is float]
        numeric = [key for key in numeric if key.startswith("model.") or key == "shape.radius"]
        with Checks("fit") as check:
            for key in keys:
                if key.startswith("model.") and isinstance(settings.get(key), str):
                    cure = "Give its constants names in model.parameters, and free those."
                    check.fail("free", f"holds {key}, which is {shown(settings[key])}. {cure}")
                elif key not in numeric:
                    lack = f"holds {key}, which is no number of this case that can be fitted."
                    check.fail("free", f"{lack} {suggestion(key, numeric)}")
                elif settings[key] == 0 and _is_positive(key, 0):
                    check.fail("free", f"holds {key}, which is 0. Give it a positive first guess.")
        guess = np.array([settings[key] for key in keys])
        return cls(list(keys), guess, np.array(list(map(_is_positive, keys, guess))))

    @property
    def start(self) -> Floats:
        return np.ones(len(self.keys))

    def values(self, x: Floats) -> Floats:
        moved = np.clip(x - 1, -_FARTHEST, _FARTHEST)
        signed = self._scale * np.sinh(moved + np.arcsinh(np.sign(self.guess)))
        return np.where(self.positive, self.guess * np.exp(moved), signed)

    def slopes(self, x: Floats) -> Floats:
        """Of the values against the coordinates."""
        values = self.values(x)
        return np.where(self.positive, values, np.hypot(values, self._scale))

    @property
    def _scale(self) -> Floats:
        return np.where(self.guess == 0, 1.0, np.abs(self.guess))


def _is_positive(key: str, guess: float) -> bool:
    is_rate = key.startswith("model.parameters.") and guess > 0
    return key in _POSITIVE or is_rate or (key.endswith(".diffusion") and ".species." in key)


def _flat(tables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in tables.items():
        found |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return found
