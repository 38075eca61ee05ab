"""Turn the `[shape]` table of a case file into a shape."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings.checks import Checks, nearest, shown
from ..shapes import file_options
from ..shapes.ellipsoid import Ball, Ellipsoid
from ..shapes.formula import ShapeFormula
from ..shapes.perturbed_ball import PerturbedBall
from ..shapes.shape import Shape
from .overrides import PATH_KEYS

# The key that chooses a kind of shape, and those that go with it.
KINDS = {
    "radii": ("mesh",),
    "radius": ("dim", "modes"),
    "file": file_options.KEYS,
    "formula": ("bounds", "scale", "smoothing", "parts", "cavities"),
}
KEYS = tuple(dict.fromkeys(key for kind, others in KINDS.items() for key in (kind, *others)))


def plan_shape(table: Mapping[str, Any], folder: Path) -> Callable[[], Shape]:
    """Check all that needs no reading, and return the function that makes the shape.

    Paths in the table are relative to `folder`.
    """
    with Checks("shape") as check:
        known = check.keys(table, KEYS)
        values = {key: value for key, value in known.items() if value is not None}
        kinds = [kind for kind in KINDS if kind in values]
        if len(kinds) > 1:
            raise InputError(
                f"[shape] has {' and '.join(kinds)}. Keep one (--set shape.{kinds[0]}=none "
                "removes a key)."
            )
        if not kinds:
            if any(nearest(key, KEYS) in KINDS for key in table if key not in KEYS):
                raise InputError()  # the misspelling is already among the mistakes
            raise InputError(
                "[shape] needs radii, radius, file or formula, as in radii = [0.5, 0.5, 1.0] or "
                'file = "lesion.nii.gz".'
            )
        (kind,) = kinds
        for other, companions in KINDS.items():
            for key in companions:
                if key not in KINDS[kind] and values.pop(key, None) is not None:
                    check.fail(key, f"goes with shape.{other}, not with shape.{kind}. Remove it.")
        for key in PATH_KEYS:
            if isinstance(values.get(key), str):
                values[key] = located(values[key], folder)
        make = _plan(kind, values.pop(kind), values)
    return make


def _plan(kind: str, value: Any, options: dict[str, Any]) -> Callable[[], Shape]:
    if kind == "file":
        with Checks() as check:
            with check.gathering():
                file_options.FileOptions(**options)
            with check.gathering():
                file_options.check_keys_apply(value, options.get("label"), options.get("spacing"))
            file_options.checked_file(value)
        return partial(_read_shape, file=value, **options)
    if kind == "formula":
        with Checks() as check:
            with check.gathering():
                file_options.FileOptions(**{k: v for k, v in options.items() if k != "bounds"})
            ShapeFormula(value, options.get("bounds"))
        return partial(_read_shape, formula=value, **options)
    shape: Shape
    if kind == "radius":
        shape = (PerturbedBall if "modes" in options else Ball)(value, **options)
    elif isinstance(value, list | tuple):
        shape = Ellipsoid(*value, **options)
    else:
        raise InputError(
            f"shape.radii must be a list of two or three numbers, as in [0.5, 0.5, 1.0], not "
            f"{shown(value)}."
        )
    return lambda: shape


def _read_shape(**keys: Any) -> Shape:
    from ..shapes.imported import read_shape

    return read_shape(**keys)


def located(name: str, folder: Path) -> Path:
    path = folder / os.path.expanduser(name)
    from_windows = folder / name.replace("\\", "/")
    return from_windows if not os.path.exists(path) and os.path.exists(from_windows) else path
