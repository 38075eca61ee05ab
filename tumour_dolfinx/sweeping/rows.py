"""The row of each case, and sweep.csv."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any

from ..analysis.result import Result
from ..batches.stored_run import StoredRun, warnings_of
from ..batches.workers import ONE_RUN_AT_A_TIME
from ..environment import require_dolfinx
from ..errors import InputError, MeshingError, RunStopped
from ..text import as_cell

type Row = dict[str, Any]

_LAST = ("folder", "message", "warnings")


def run_for_row(run: StoredRun) -> Row:
    """On this process alone. Only an interruption or a broken installation is an error."""
    with ONE_RUN_AT_A_TIME:
        require_dolfinx()
        from mpi4py import MPI

        try:
            result = run.complete(MPI.COMM_SELF)
        except (InputError, MeshingError, RunStopped) as error:
            return failed(str(error))
        except Exception as error:
            return failed(f"{type(error).__name__}: {error}")
    if result.status == "interrupted":
        cause = result.summary["reason"].split(". ")[0]  # its cure is that of a single run
        raise RunStopped(result.status, f"{cause}. The same sweep goes on.", result.summary["t"])
    return row_of(result)


def row_of(result: Result) -> Row:
    assert result.folder is not None
    return {
        "status": result.status,
        **{name: float(column[-1]) for name, column in result.history.items()},
        "folder": f"{result.folder.parent.name}/{result.folder.name}",
        "message": result.message,
        "warnings": " ".join(warnings_of(result)),
    }


def failed(reason: str) -> Row:
    return {"status": "failed", "folder": "", "message": " ".join(reason.split()), "warnings": ""}


def columns_of(rows: Sequence[Row]) -> list[str]:
    """Cases may differ in their species, and one that failed has no history."""
    names = dict.fromkeys(name for row in rows for name in row)
    return [*(name for name in names if name not in _LAST), *_LAST]


def as_csv(rows: Sequence[Row]) -> str:
    text, names = io.StringIO(), columns_of(rows)
    lines = [names, *([_cell(row.get(name, "")) for name in names] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue()


def as_text(value: Any) -> str:
    """A value as it is typed after --vary."""
    if isinstance(value, float):
        return repr(value)
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def _cell(value: Any) -> str:
    return as_cell(value) if isinstance(value, str) else as_text(value)
