"""A short mark of some settings and of this program, so that no other run passes for theirs."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..version import __version__


def stamp_of(*settings: Any) -> str:
    """It changes with any value, with what a shape's file holds, and with the program's source."""
    digest = hashlib.sha256(__version__.encode() + _source())
    for piece in _pieces(settings):
        digest.update(b"%d:" % len(piece) + piece)
    return digest.hexdigest()[:16]


@cache
def _source() -> bytes:
    """A clone changes between releases, while its version stays the same."""
    package = Path(__file__).parents[1]
    files = sorted([*package.glob("*.py"), *package.glob("*/**/*.py")])  # forms/ is a link
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _pieces(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "__dict__"):
        value = vars(value)
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, Path):
        with value.open("rb") as file:
            yield hashlib.file_digest(file, "sha256").digest()
    else:
        yield repr(value).encode()
