"""The labels of a model's units. Nothing is converted."""

from collections.abc import Mapping

type Units = Mapping[str, str]

KINDS = ("length", "time")
LONGEST_LABEL = 20


def unit_of(units: Units, kind: str, power: int = 1) -> str:
    """Such as "µm³", or nothing if the model names no unit."""
    return f"{units[kind]}{' ²³'[power - 1].strip()}" if kind in units else ""


def time_text(t: float, units: Units, digits: int = 6) -> str:
    return f"t = {t:.{digits}g} {unit_of(units, 'time')}".rstrip()
