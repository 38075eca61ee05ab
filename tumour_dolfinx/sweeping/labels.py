"""The values of a sweep as plain data, for its table and its record."""

import os
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..settings.dose import Dose
from ..settings.species import Species
from ..settings.variable import Variable
from .grid import Axes


def labelled(axes: Axes) -> Axes:
    """A function goes by its name, and by its place in the list if others have that name too."""
    found = {}
    for key, values in axes.items():
        labels = list(map(_label, values))
        counts = Counter(label for label in labels if isinstance(label, str))
        found[key] = [
            f"{label} #{place}" if callable(value) and counts[label] > 1 else label
            for place, (value, label) in enumerate(zip(values, labels, strict=True), 1)
        ]
    return found


def _label(value: Any) -> Any:
    if isinstance(value, partial):
        return _label(value.func)
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__)).strip("<>")
    if isinstance(value, Species | Variable | Dose):
        return value.table()
    if isinstance(value, Mapping):
        return {key: _label(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_label, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return value if value is None or isinstance(value, str | int | float) else str(value)
