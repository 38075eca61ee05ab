"""A short mark of some settings and of this program, so that no other run passes for theirs."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from ..version import __version__
from .fingerprints import fingerprint


def stamp_of(*settings: Any) -> str:
    """It changes with any value, with what a shape's file holds, and with the program's source."""
    return hashlib.sha256(__version__.encode() + _source() + fingerprint(settings)).hexdigest()[:16]


@cache
def _source() -> bytes:
    """A clone changes between releases, while its version stays the same."""
    package = Path(__file__).parents[1]
    files = sorted([*package.glob("*.py"), *package.glob("*/**/*.py")])  # forms/ is a link
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
