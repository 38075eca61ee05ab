"""The keys that go with `[shape] file`, and the checks that need no reading."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings.checks import Checks, settle, shown
from .formats import FORMATS, ZARR, format_of, is_zarr


@dataclass(frozen=True)
class FileOptions:
    """How to turn what a file holds into a shape. `read_shape` explains each key."""

    scale: float = 1.0
    label: float | str | Iterable[float | str] | None = None
    smoothing: float | None = None
    parts: str = "all"
    cavities: str | None = None
    spacing: Iterable[float] | str | None = None

    def __post_init__(self) -> None:
        with Checks("shape") as check:
            settle(self, scale=check.number("scale", self.scale, above=0))
            if self.scale > 0:
                check.number("scale", self.scale, at_least=1e-12, at_most=1e12)
            check.choice("parts", self.parts, ("all", "largest"))
            if self.smoothing is not None:
                settle(self, smoothing=check.number("smoothing", self.smoothing, above=0))
            if self.cavities is not None:
                check.choice("cavities", self.cavities, ("fill", "keep"))
            if self.label is not None:
                settle(self, label=_checked_label(check, self.label))
            if self.spacing is not None:
                settle(self, spacing=_checked_spacing(check, self.spacing))

    @property
    def labels(self) -> tuple[float | str, ...]:
        if isinstance(self.label, Iterable) and not isinstance(self.label, str):
            return tuple(self.label)
        return () if self.label is None else (self.label,)


KEYS = tuple(field.name for field in fields(FileOptions))


def _checked_label(check: Checks, label: Any) -> float | str | tuple[float | str, ...]:
    def checked(value: Any) -> float | str:
        if isinstance(value, str):
            if not value.strip():
                check.fail("label", "must be a number, a name or a colour, not empty text.")
            return str(value)
        number = check.number("label", value)
        return int(number) if number.is_integer() else number

    if isinstance(label, str) or not _is_list(label):
        return checked(label)
    if not (labels := tuple(map(checked, label))):
        check.fail("label", "must be a number, a name or a list of them, not an empty list.")
    return labels


def _checked_spacing(check: Checks, spacing: Any) -> tuple[float, ...] | str:
    if isinstance(spacing, str) and spacing == "file":
        return "file"
    given = list(spacing) if _is_list(spacing) else []
    if len(given) not in (2, 3):
        check.fail(
            "spacing",
            "must be the size of a pixel or voxel along x, y and z, as in [0.5, 0.5, 2], or "
            f'"file", not {shown(spacing)}.',
        )
        return ()
    return tuple(check.number("spacing", size, at_least=1e-12, at_most=1e12) for size in given)


def _is_list(value: Any) -> bool:
    is_scalar = getattr(value, "shape", None) == ()
    return isinstance(value, Iterable) and not (is_scalar or isinstance(value, str | bytes | dict))


def check_keys_apply(file: Any, label: Any, spacing: Any) -> None:
    """Refuse a key that a file of this kind would ignore."""
    found = format_of(Path(file)) if isinstance(file, str | os.PathLike) else None
    with Checks("shape") as check:
        if found and found.kind == "surface" and label is not None:
            check.fail("label", f"does not apply: {file} is not a mask. Leave it out.")
        if found and found.kind in ("surface", "mesh") and spacing is not None:
            check.fail("spacing", f"does not apply: {file} has no pixels. Use shape.scale.")


def checked_file(file: Any, key: str = "shape.file") -> Path:
    """The absolute path of a file that exists, and whose kind is known."""
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"{key} must be the name of a file, not {shown(file)}.")
    path = Path(os.path.abspath(os.path.expanduser(file)))
    if not os.path.exists(path):
        problem = "does not exist."
    elif is_zarr(path):
        problem = ZARR
    elif not path.is_file():
        problem = "is not a file."
    elif format_of(path) is None:
        problem = f"is of no known kind. Convert it to one of: {' '.join(FORMATS)}"
    elif not os.access(path, os.R_OK):
        problem = "may not be read. Check its permissions."
    elif path.stat().st_size == 0:
        problem = "is empty."
    else:
        return path
    raise InputError(f"{key} {path} {problem}")
