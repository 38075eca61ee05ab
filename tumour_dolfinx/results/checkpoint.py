"""Checkpoints: NumPy archives of plain arrays, from which a run goes on."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import DamagedCheckpoint, InputError
from ..files import FORMAT, check_format, replacing
from ..shapes.origin import Origin
from .journal import extend_journal, joined, news_of
from .logbook import Journalled, Logbook

type Snapshot = dict[str, np.ndarray]


def write_checkpoint(path: Path, logbook: Logbook, snapshot: Snapshot) -> None:
    extend_journal(path.parent, logbook)
    news = news_of(logbook)
    about = {
        "journal": {"size": logbook.journalled.size, "checksum": logbook.journalled.checksum},
        "case": news["case"],
        "notes": logbook.notes,
        "seconds": logbook.seconds,
        "branched_from": logbook.branched_from,
        "reached": logbook.reached,
        "origin": logbook.origin,
        "images": logbook.images,
        "columns": list(logbook.history),
        "state": list(snapshot),
    }
    arrays = {
        "format": np.array(FORMAT),
        "about": np.frombuffer(json.dumps(about, default=str).encode(), dtype=np.uint8),
        "history": np.array(list(news["history"].values())).T,
        "frame_times": np.array(news["frame_times"], dtype=float),
        **{f"state/{name}": values for name, values in snapshot.items()},
    }
    with replacing(path, durable=True) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_checkpoint(path: Path) -> tuple[Logbook, Snapshot]:
    """Raise `DamagedCheckpoint` unless every array matches its checksum."""
    try:
        file = open(path, "rb")  # noqa: SIM115 (failing to open it is no sign of damage)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
            return _unpack(archive, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy answer damage with errors of many kinds
        raise DamagedCheckpoint(f"{path} is damaged") from error


def _unpack(archive: zipfile.ZipFile, path: Path) -> tuple[Logbook, Snapshot]:
    def array(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    check_format(array("format").item(), path)
    about = json.loads(array("about").tobytes())
    news = {
        "case": about["case"],
        "history": dict(zip(about["columns"], array("history").T.tolist(), strict=True)),
        "frame_times": array("frame_times").tolist(),
    }
    logbook = replace(
        joined(path.parent, Journalled(**about.get("journal", {})), news),
        notes=about["notes"],
        seconds=about["seconds"],
        branched_from=about["branched_from"],
        reached=about.get("reached", False),
        origin=about.get("origin"),
        images=about.get("images", {}),
    )
    if "origin" not in about:
        shape = logbook.case["shape"]
        old = Origin.of_old_run(logbook.notes, shape.get("scale") or 1.0, shape.get("file"))
        logbook.origin = old.table() if old else None
    return logbook, {name: array(f"state/{name}") for name in about["state"]}
