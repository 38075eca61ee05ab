"""The maps and the wall of a resumed run: its own copies, or files that are read anew."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..results.images import read_image
from ..results.logbook import Logbook
from ..settings.maps import FromFile, Loaded
from ..settings.model import Model
from ..shapes.origin import Origin
from ..shapes.placement import checksum_of, read_files


def records_of(model: Model) -> dict[str, dict[str, Any]]:
    """For `Logbook.images`."""
    return {
        key: {"reading": own.reading, "checksum": own.checksum, "image": own.image.digest}
        for key, one in model.files.items()
        if (own := one.loaded)
    }


def with_loaded(model: Model, given: Model | None) -> Model:
    """A model that was made from the tables of another, with what that one had read."""
    theirs = given.files if given else {}
    files = {k: replace(v, _loaded=theirs[k].loaded) for k, v in model.files.items() if k in theirs}
    return model.with_files(files)


def files_to_resume(
    folder: Path, logbook: Logbook, model: Model, is_given: bool, overrides: Sequence[str]
) -> dict[str, Loaded]:
    """As `read_files`. A file that is named anew, by a given model or an override, is read again
    if it is still there. Any other is the folder's own copy."""
    named = [text.partition("=")[0].strip() for text in overrides]
    copies = []
    for key, one in model.files.items():
        record = logbook.images.get(key)
        if one.loaded or record is None or record["reading"] != one.reading:
            continue
        is_named = is_given or any(f"model.{key}.file.".startswith(f"{n}.") for n in named)
        if not (is_named and Path(one.file).exists()):
            copies += _copy(folder, key, one, record)
    return read_files(model, Origin.of_table(logbook.origin), copies)


def changed_files(logbook: Logbook, model: Model) -> Iterator[str]:
    for key, record in records_of(model).items():
        if key in logbook.images and logbook.images[key]["image"] != record["image"]:
            yield f"what the file of model.{key} holds"


def _copy(folder: Path, key: str, one: FromFile, record: dict[str, Any]) -> list[Loaded]:
    """Nothing, if the copy is damaged and the file itself can take its place."""
    now = checksum_of(one.file)
    try:
        image = read_image(folder, record["image"])
    except InputError as damage:
        if now and now == record["checksum"]:
            return []
        raise InputError(
            f"{damage}. It is the run's copy of model.{key}. Restore it, or put back {one.file} "
            "as it was."
        ) from None
    if now not in ("", record["checksum"]):
        warn(
            f"{one.file} has changed since the run read it, and the run goes on with its own "
            f"copy. To take the new one, make a branch with --set model.{key}.file=..."
        )
    return [Loaded(record["reading"], record["checksum"], image)]
