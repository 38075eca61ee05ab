"""One run at a time in a folder."""

import fcntl
import os
import time
from pathlib import Path

from ..errors import InputError, warn

_PATIENCE_SECONDS = 1.0  # the ranks of a killed run outlive their launcher by a moment


class Lock:
    """The system frees this lock when its process ends, however it ends, so it is never stale."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / ".tumour_dolfinx.lock"
        self._descriptor: int | None = None

    def acquire(self) -> None:
        if self._descriptor is not None:
            return
        self._descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not self._try(self._descriptor):
            if time.monotonic() > deadline:
                self.release()
                raise InputError(
                    f"another run is writing to {self.path.parent}: wait for it to end, stop it, "
                    "or choose another folder"
                )
            time.sleep(0.05)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _try(self, descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # each file system has its own number for it, such as 524 on Cray's DVS
            warn(
                f"The file system of {self.path.parent} has no locks, so nothing keeps a second "
                "run out of that folder."
            )
        return True
