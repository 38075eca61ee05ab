"""Writing files so that a kill or a full disk never leaves half of one."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

# Raise this with any change that an older release would misread, and keep reading the old ones.
FORMAT = 5
PROGRAM = "tumour_dolfinx"
PICTURE_FORMATS = ("png", "pdf", "svg")  # of a still picture

UNFINISHED = re.compile(r"\..+\.\d+\.unfinished")


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is whole.

    A durable file also survives a loss of power.
    """
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.unfinished")
    try:
        with open(unfinished, "wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(unfinished, path)
    finally:
        with suppress(OSError):
            unfinished.unlink()
    if durable:
        make_durable(path.parent)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def append_text(path: Path, text: str, before: str = "") -> bool:
    """Add all of the text or none, in one write, ahead of the file's ending `before`.

    False if there is no file with that ending.
    """
    ending = before.encode()
    with suppress(FileNotFoundError), open(path, "r+b", buffering=0) as file:
        start = file.seek(max(file.seek(0, os.SEEK_END) - len(ending), 0))
        if file.read() != ending:
            return False
        file.seek(start)
        data = text.encode() + ending
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(start + len(ending))
            os.pwrite(file.fileno(), ending, start)
            raise
        return True
    return False


def check_format(found: object, path: Path | str) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{path} has no valid format number, so it is damaged or not a result")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, and this release reads formats up to {FORMAT}: "
            "upgrade tumour-dolfinx"
        )


def is_our_picture(path: Path) -> bool:
    """Our pictures name the program in their metadata, and may be drawn again."""
    with suppress(OSError):
        return PROGRAM.encode() in path.read_bytes()
    return False


def make_durable(path: Path) -> None:
    with suppress(OSError):  # it may be absent, and some file systems cannot sync a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
