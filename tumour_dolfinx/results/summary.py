"""summary.json: how a run ended, and what it ran on."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import PROGRAM, check_format, write_text

COMPLETE = ("finished", "reached")  # the statuses of a run that did what it was asked


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    write_text(path, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def read_summary(path: Path) -> dict[str, Any]:
    summary = _parse(path)
    check_format(summary.get("format"), path)
    return summary


def is_summary(path: Path) -> bool:
    """Whether any release of this program wrote the file."""
    with suppress(InputError):
        return bool(_parse(path))
    return False


def _parse(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}): `resume` writes it again") from None
    if not isinstance(summary, dict) or summary.get("program") != PROGRAM:
        raise InputError(f"{path} was not written by {PROGRAM}")
    return summary
