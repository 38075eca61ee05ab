"""A results folder: which files are ours, and who may write them."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import DamagedCheckpoint, InputError
from ..files import PICTURE_FORMATS, UNFINISHED, is_our_picture, make_durable, replacing
from .checkpoint import Snapshot, read_checkpoint, write_checkpoint
from .images import IMAGE_FILE
from .journal import JOURNALS, copy_journal
from .lock import Lock
from .logbook import Logbook
from .series import PARTS, frame_file
from .summary import is_summary

type PathLike = str | os.PathLike[str]

# In plots/.
PICTURES = (
    *(
        f"{name}.{kind}"
        for name in ("shapes", "history", "comparison", "outlines")
        for kind in PICTURE_FORMATS
    ),
    "animation.gif",
)

# The summary is last, so that a folder cleared only in part is still known to be ours.
_TEXT_FILES = (*(f"{part}.pvd" for part in PARTS), "history.csv", "case.toml", "summary.json")
_FRAME = re.compile(rf"(?:{'|'.join(PARTS)})_(\d{{5,}})\.vtu")
_CHECKPOINT = re.compile(r"step_(\d{8,})\.npz")
_CHECKPOINTS_KEPT = 2


def as_path(folder: PathLike, name: str) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder) or "\0" in str(folder):
        raise InputError(f"{name} must be a path, not {folder!r}")
    return Path(os.path.expanduser(folder))


@contextmanager
def blaming(folder: Path, action: str) -> Iterator[None]:
    """Report a fault of the file system as bad input, for use before a run has begun."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot {action} {folder}: {error.strerror or error}") from None


def require_writable(folder: Path) -> None:
    """Or, if it is still to be made, the nearest folder above it."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder: choose another place for the results")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not writable: choose another place for the results")


def refuse_to_replace(paths: Iterable[Path], maker: str) -> None:
    """For files that have the names of results, in a folder where `maker` wrote none."""
    for path in filter(os.path.lexists, paths):
        raise InputError(
            f"{path} is not from {maker}, and the results would replace it: "
            "choose another folder, or move it away"
        )


class Folder:
    """For one process to use. Files that no run of ours wrote are never changed."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()  # a script may change its directory during the run
        self.lock = Lock(self.path)
        self._taken = False
        self._durable_frames = 0

    def reserve(self, overwrite: bool) -> None:
        """Refuse a folder that a new run cannot have, and write nothing."""
        with blaming(self.path, "write to"):
            require_writable(self.path)
            if self.lock.path.exists():
                self.lock.acquire()
            self._check_vacant(overwrite)

    def take(self, overwrite: bool) -> None:
        """Make the folder, lock it, and delete the results that it held."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._check_vacant(overwrite)
        self.lock.acquire()
        self._check_vacant(overwrite)  # another run may have come and gone meanwhile
        self._taken = True
        self.clear()
        self.make_subfolders()

    def give_back(self) -> None:
        """Undo `take`, for a run that could not write its first state."""
        if self._taken:
            self.clear()
            self.lock.path.unlink()
            for folder in (self.path / "frames", self.path / "checkpoints", self.path):
                with suppress(OSError):  # it holds somebody's files
                    folder.rmdir()

    def make_subfolders(self) -> None:
        for name in ("frames", "checkpoints"):
            (self.path / name).mkdir(exist_ok=True)

    def clear(self) -> None:
        for _, path in self._checkpoints():
            path.unlink()
        for path in (*self._journals(), *_images(self.path)):
            path.unlink(missing_ok=True)
        self.tidy(frames_kept=0)
        for path in (self.path / "plots" / name for name in PICTURES):
            if is_our_picture(path):
                path.unlink()
        for name in _TEXT_FILES:
            (self.path / name).unlink(missing_ok=True)

    def tidy(self, frames_kept: int) -> None:
        """Delete what a run wrote after its last checkpoint."""
        for number, path in _numbered(self.path / "frames", _FRAME):
            if number >= frames_kept:
                path.unlink()
        for folder in (self.path, self.path / "frames", self.path / "checkpoints"):
            for path in folder.glob(".*"):
                if UNFINISHED.fullmatch(path.name):
                    path.unlink()

    def copy_frames(self, source: Path, count: int) -> None:
        """With the images that they name."""
        frames = (frame_file(part, number) for number in range(count) for part in PARTS)
        for name in (*frames, *(str(path.relative_to(source)) for path in _images(source))):
            # Frames that were deleted to make room are no reason to refuse a branch.
            if (source / name).exists():
                with open(source / name, "rb") as old, replacing(self.path / name) as new:
                    shutil.copyfileobj(old, new)

    def take_up_journal(self, source: Path, logbook: Logbook) -> None:
        copy_journal(source / "checkpoints", self.path / "checkpoints", logbook.journalled)

    def save_checkpoint(self, logbook: Logbook, snapshot: Snapshot) -> None:
        # A frame must outlive a loss of power only once a checkpoint lists it.
        for number in range(self._durable_frames, len(logbook.frame_times)):
            for part in PARTS:
                make_durable(self.path / frame_file(part, number))
        make_durable(self.path / "frames")
        self._durable_frames = len(logbook.frame_times)
        path = self.path / "checkpoints" / f"step_{logbook.steps:08d}.npz"
        write_checkpoint(path, logbook, snapshot)
        for _, old in self._checkpoints()[:-_CHECKPOINTS_KEPT]:
            old.unlink()

    def last_checkpoint(self) -> tuple[Logbook, Snapshot]:
        *earlier, last = self.checkpoint_files()
        try:
            return read_checkpoint(last)
        except DamagedCheckpoint as damage:
            cure = "There is no earlier checkpoint: restore it from a copy, or start the run again."
            for path in earlier:
                with suppress(InputError):
                    t = read_checkpoint(path)[0].t
                    cure = f"Delete it to go on from the checkpoint before it, at t = {t:.6g}."
            raise InputError(f"{damage}. {cure}") from None

    def checkpoint_files(self) -> list[Path]:
        """At least one, with the newest last."""
        if not self.path.is_dir():
            raise InputError(f"{self.path} is not a folder: give the folder of an earlier run")
        if not (found := self._checkpoints()):
            raise InputError(f"{self.path} holds no checkpoint, so the run must start again")
        return [path for _, path in found]

    def _checkpoints(self) -> list[tuple[int, Path]]:
        return _numbered(self.path / "checkpoints", _CHECKPOINT)

    def _journals(self) -> list[Path]:
        return [self.path / "checkpoints" / name for name in JOURNALS]

    def _check_vacant(self, overwrite: bool) -> None:
        used_by_us = self.lock.path.exists()
        if is_summary(self.path / "summary.json") or (used_by_us and self._checkpoints()):
            if overwrite:
                return
            raise InputError(
                f"{self.path} already holds results: choose another folder, go on with `resume`, "
                "or replace them with --overwrite (overwrite=True in Python)"
            )
        in_the_way = [self.path / name for name in _TEXT_FILES]
        in_the_way += [
            p for p in (self.path / "frames", self.path / "checkpoints") if not p.is_dir()
        ]
        if not used_by_us:  # otherwise they are from a run killed before its first checkpoint
            numbered = _numbered(self.path / "frames", _FRAME) + self._checkpoints()
            in_the_way += [path for _, path in numbered] + self._journals()
        refuse_to_replace(in_the_way, "an earlier run")


def _images(folder: Path) -> list[Path]:
    return [path for path in folder.glob("checkpoints/*") if IMAGE_FILE.fullmatch(path.name)]


def _numbered(folder: Path, pattern: re.Pattern[str]) -> list[tuple[int, Path]]:
    matches = map(pattern.fullmatch, os.listdir(folder) if folder.is_dir() else ())
    return sorted((int(match[1]), folder / match[0]) for match in matches if match)
