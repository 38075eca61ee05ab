"""A case that is run once, in a folder whose name follows from all that its result depends on."""

import glob
import hashlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ..case.overrides import PATH_KEYS
from ..case.tables import to_toml
from ..errors import InputError
from ..results.folder import Folder
from ..results.summary import read_summary

_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_", "MPI_LOCAL")  # their variables
_running: set[subprocess.Popen[bytes]] = set()


@dataclass(frozen=True)
class StoredRun:
    """Calling it runs the case, or what is left of it. That takes a process of its own, so a crash
    harms no other run, and any thread or worker may call it."""

    case: str  # in TOML
    path: Path

    @classmethod
    def of(cls, tables: dict[str, dict[str, Any]], runs: Path) -> "StoredRun":
        files = [Path(name) for key in PATH_KEYS if (name := tables["shape"].get(key))]
        contents = [_digest(one, one.stat().st_mtime_ns) for f in files for one in _with_data(f)]
        identity = json.dumps([tables, contents, _program()], sort_keys=True)
        return cls(to_toml(tables), runs / hashlib.sha256(identity.encode()).hexdigest()[:16])

    def has_ended(self) -> bool:
        with suppress(InputError):
            return bool(read_summary(self.path / "summary.json")["status"] != "interrupted")
        return False

    @property
    def log(self) -> Path:
        """What the run has said, over all its attempts."""
        return self.path.with_suffix(".log")

    def said(self) -> str:
        with suppress(OSError):
            return self.log.read_text("utf-8", errors="replace").strip()
        return ""

    def __call__(self) -> int:
        """Returns the command's exit status."""
        goes_on = self._has_begun()
        with (
            tempfile.TemporaryDirectory() as scratch,
            self.log.open("ab" if goes_on else "wb") as log,
        ):
            words = ["resume", str(self.path)]
            if not goes_on:
                (case := Path(scratch, "case.toml")).write_text(self.case, "utf-8")
                words = ["run", str(case), "--output", str(self.path), "--overwrite"]
            environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHERS)}
            environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
            with subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *words, "--quiet"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
                env=environment | {"PYTHONIOENCODING": "utf-8"},
                start_new_session=True,  # Ctrl-C is the sweep's to handle
            ) as process:
                _running.add(process)
                try:
                    return process.wait()
                finally:
                    _running.discard(process)

    def _has_begun(self) -> bool:
        with suppress(InputError):
            return bool(Folder(self.path).checkpoint_files())
        return False


def stop_runs() -> None:
    """Ask those of this process to save and end."""
    for process in list(_running):
        process.terminate()


def _with_data(file: Path) -> list[Path]:
    """A header's data lies beside it, under the same name."""
    stem = glob.escape(file.name.split(".")[0])
    return sorted(one for one in {file, *file.parent.glob(f"{stem}.*")} if _may_be_data(one, file))


def _may_be_data(one: Path, file: Path) -> bool:
    return one == file or (
        one.is_file() and bool({".raw", ".zraw", ".h5", ".img"} & {*one.suffixes})
    )


@lru_cache(maxsize=64)
def _digest(file: Path, changed: int) -> str:
    with file.open("rb") as data:
        return hashlib.file_digest(data, "sha256").hexdigest()


@cache
def _program() -> str:
    """The source itself, since the version's number does not change with each commit."""
    sources = sorted(Path(__file__).parents[1].glob("**/*.py"))
    sources += sorted((Path(__file__).parents[1] / "forms").glob("*.py"))  # it may be a link
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _end_with_the_sweep() -> None:
    os.read(0, 1)  # returns when the other end of the pipe has gone
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    import runpy

    threading.Thread(target=_end_with_the_sweep, daemon=True).start()
    runpy.run_module("tumour_dolfinx", run_name="__main__")
