"""A run that is done only once, and that goes on from its checkpoint after a kill."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analysis.result import Result, load
from ..case.case import Case
from ..driver.resuming import resume
from ..driver.starting import EarlyStopWarning, communicator, holding, simulate
from ..errors import InputError, TumourWarning
from ..files import FORMAT, PROGRAM, write_text
from ..results.folder import Folder, blaming
from ..results.summary import read_summary
from ..version import __version__
from .stamps import stamp_of

if TYPE_CHECKING:
    from mpi4py import MPI

_STAMP, _WARNINGS = "stamp.json", "warnings.txt"
_SHORT = 20.0  # seconds


def stamp_of_case(case: Case) -> str:
    """Of all but the end, since a run can go on to a later one."""
    return stamp_of(case.model, case.shape, case.numerics, replace(case.run, end=1e-300))


def warnings_of(result: Result) -> list[str]:
    """Of a stored run. Those about its shape come before it has a summary, and are not in that."""
    found = []
    if result.folder is not None:
        with suppress(OSError):
            found = (result.folder / _WARNINGS).read_text("utf-8").splitlines()
    return list(dict.fromkeys([*found, *result.summary["warnings"]]))


@contextmanager
def _warnings_kept_in(path: Path) -> Iterator[None]:
    def keep(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, TumourWarning):
            show(message, category, *place, **more)
        elif category is not EarlyStopWarning:
            with suppress(OSError), path.open("a", encoding="utf-8") as file:
                print(*str(message).split(), file=file)

    with warnings.catch_warnings(action="always", category=TumourWarning):
        show, warnings.showwarning = warnings.showwarning, keep
        yield


@dataclass(frozen=True)
class StoredRun:
    """An ordinary results folder, with the stamp of the case that it holds."""

    case: Case
    path: Path
    stamp: str

    def ended(self) -> Result | None:
        """The stored result, if it is of this case and there is nothing left to do."""
        with suppress(InputError):
            if self._can_go_on():
                result = load(self.path)
                if result.summary["end"] == self.case.run.end and result.status != "interrupted":
                    return result
        return None

    def complete(self, comm: "MPI.Comm | None" = None) -> Result:
        """It gives no warning: `warnings_of` has them."""
        case, comm = self.case, communicator(comm)
        from ..parallel import from_root, on_root

        with _warnings_kept_in(self.path / _WARNINGS):
            if from_root(comm, self._is_worth_resuming):
                with suppress(InputError):  # as for a damaged checkpoint
                    return resume(
                        self.path, end=case.run.end, model=case.model, progress=False, comm=comm
                    )
            on_root(comm, self._begin)
            settings = case.model, case.shape, case.numerics
            return simulate(
                *settings,
                **asdict(case.run),
                output=self.path,
                overwrite=True,
                progress=False,
                comm=comm,
            )

    def _is_worth_resuming(self) -> bool:
        """Resuming changes a run in its last digits, so a short one starts again."""
        if not self._can_go_on():
            return False
        summary = read_summary(self.path / "summary.json")
        return summary["status"] != "interrupted" or sum(summary["seconds"].values()) > _SHORT

    def _can_go_on(self) -> bool:
        with suppress(InputError, OSError, ValueError, LookupError, TypeError):
            summary = read_summary(self.path / "summary.json")
            return (
                json.loads((self.path / _STAMP).read_bytes())["stamp"] == self.stamp
                and summary["versions"][PROGRAM] == __version__
                and summary["end"] <= self.case.run.end
            )
        return False

    def _begin(self) -> None:
        """Other results must be gone before the stamp vouches for the folder."""
        folder = Folder(self.path)
        with blaming(self.path, "write to"), holding(folder):
            folder.take(overwrite=True)
            (self.path / _WARNINGS).unlink(missing_ok=True)
            write_text(self.path / _STAMP, json.dumps({"format": FORMAT, "stamp": self.stamp}))
