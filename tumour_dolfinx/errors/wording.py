"""A cure that is worded for the command line, in Python's words."""

import re
import shlex
from collections.abc import Callable


def _resume_call(match: re.Match[str]) -> str:
    folder, *words = shlex.split(match[1])
    options = list(zip(words[::2], words[1::2], strict=True))
    overrides = [value for flag, value in options if flag == "--set"]
    others = [f", {flag[2:]}={value!r}" for flag, value in options if flag != "--set"]
    return f"td.resume({folder!r}, overrides={overrides!r}{''.join(others)})"


_FLAG = r"(?<![^\s(])--"  # not within a file's name
_RULES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"(?<=: )tumour-dolfinx resume (.+ --set .+)$", _resume_call),
    (_FLAG + r"\w+(?: \S+)? \(([^()]+) in Python\)", r"\1"),
    (_FLAG + r"set ([\w.]+=(?:\.\.\.|\w+))", r'overrides=["\1"]'),
    (_FLAG + r"set\b", "overrides="),
    (_FLAG + r"overwrite\b", "overwrite=True"),
    (_FLAG + r"jobs (\d+)", r"jobs=\1"),
    (_FLAG + r"(end|like|output|spacing|label)\b", r"\1="),
    (r"`(resume|sweep|fit)`", r"td.\1"),
    (r"`run`", "td.simulate"),
]


def in_python_words(message: str) -> str:
    """Messages are stored and cross between processes, so they are reworded only when shown."""
    for pattern, replacement in _RULES:
        message = re.sub(pattern, replacement, message)
    return message
