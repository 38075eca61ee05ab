"""Read a TOML file however an editor saved it, and explain the usual slips in its syntax."""

import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings.checks import nearest, shown
from ..text import decode

MAX_BYTES = 1_000_000

_SLIPS = (
    (r"^\s*```", "Delete the lines of backticks, which are Markdown."),
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes: "...".'),
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, and a list in brackets: [1.0, 2.0]."),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "A number needs a digit on each side of its point: 0.5, 1.0."),
    (r"=\s*(True|False)\b", "Write true and false in lower case."),
    (r"=\s*\(.*,", "Write a list in square brackets: [1.0, 2.0]."),
    (r"=\s*[^\s\"'\[{]", 'Put a word, a file name or a formula in quotes: Q = "1 + x".'),
    (r"^[^=\[]*$", "Write each line as key = value, and start a comment with #."),
)


def read_tables(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The contents of a case file, unchecked."""
    path = Path(path)
    text = _with_plain_spaces(decode(_read(path)))
    if "\0" in text:
        raise InputError(f"{path} is not a text file. A case file is TOML.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a case file.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_advice(text, error)}") from None


def _absence(path: Path) -> str:
    """Why `path` is no file to read, as the end of a sentence, with the nearest name."""
    try:
        if path.is_dir():
            return "is a folder, not a file."
        match = nearest(path.name, os.listdir(path.parent))
    except (OSError, ValueError):
        match = None
    return f"does not exist.{f' Did you mean {match}?' if match else ''}"


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(
            f"The case file {path} {_absence(path)} `tumour-dolfinx example spheroid > case.toml` "
            "writes one to start from."
        ) from None
    except OSError as error:
        raise InputError(f"The case file {path} cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is too large for a case file. A shape goes in the case, as `file` in [shape]."
        )
    return data


def _with_plain_spaces(text: str) -> str:
    """Text pasted from a web page has no-break spaces. Those in quotes stay as they are."""
    strings_or_space = r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\u00a0\u2009\u202f\u200b\ufeff]"""
    return re.sub(strings_or_space, lambda match: match[1] or " ", text)


def _advice(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    if place:
        line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    elif "end of document" in str(error):
        line, column = text.rstrip().rsplit("\n", 1)[-1], -1
    else:
        return "."
    quoted = f", in {shown(line.strip())}."
    if re.search("overwrite|twice", str(error)):
        return f"{quoted} Give each key and each table once."
    suspect = line[column : column + 1]
    if not suspect.isascii() and unicodedata.category(suspect) not in ("Pi", "Pf", "Ps"):
        name = unicodedata.name(suspect, "character").lower()
        return f"{quoted} Outside quotes, use plain ASCII in place of the {name} {suspect!r}."
    code = line.split("#")[0]
    return next((f"{quoted} {cure}" for slip, cure in _SLIPS if re.search(slip, code)), quoted)
