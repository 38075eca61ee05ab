"""Going on from a checkpoint, in the same folder or as a branch in a new one."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..analysis.result import Result
from ..case.overrides import apply_overrides
from ..case.tables import from_table, to_table
from ..case.toml_file import read_tables
from ..errors import InputError, warn
from ..errors.public import public
from ..results.checkpoint import Snapshot
from ..results.folder import Folder, PathLike, as_path, blaming
from ..results.logbook import Logbook
from ..results.series import write_indices
from ..settings.checks import Checks
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.schedule import Run, check_step_count
from ..shapes.origin import Origin
from ..shapes.placement import placed
from .idle_changes import idle_changes
from .starting import check_kind, communicator, holding, run_on
from .stored_files import changed_files, files_to_resume, with_loaded

if TYPE_CHECKING:
    from mpi4py import MPI

# These do not change what has been computed, so they need no branch.
_FREE_TO_CHANGE = {
    "numerics.max_unknowns",
    "numerics.petsc",
    "numerics.check",
    "numerics.topology",
    "model.units",
}


@public
def resume(
    folder: PathLike,
    *,
    end: float | None = None,
    output: PathLike | None = None,
    model: Model | None = None,
    numerics: Numerics | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool | None = None,
    comm: "MPI.Comm | None" = None,
) -> Result:
    """Go on from the last checkpoint in a folder, on any number of ranks.

    Args:
        end: A new final time, which may extend a finished run.
        output: A new folder to go on in, which leaves `folder` as it is. It gets the history and
            the frames so far. A change of the model or the numerics needs one.
        model: In place of the stored model. A run whose Q is a Python function needs it.
        numerics: In place of the stored numerics.
        overrides: Changes of single keys, such as "model.beta=0.1".
        overwrite: Whether to replace the results that `output` holds.
        progress: As for `simulate`.
        comm: As for `simulate`.
    """
    began = time.perf_counter()
    source = Folder(as_path(folder, "folder"))
    target = source if output is None else Folder(as_path(output, "output"))
    is_branch = target.path.resolve() != source.path.resolve()
    comm = communicator(comm)

    from ..parallel import from_root, on_root
    from ..simulation.simulation import Simulation
    from ..simulation.snapshot import dim_of, pack_text

    def read() -> tuple[Logbook, Snapshot]:
        with blaming(source.path, "resume"):
            source.checkpoint_files()  # before the lock, which would leave a file in any folder
            if is_branch:
                target.reserve(overwrite)
            else:
                target.lock.acquire()
            return source.last_checkpoint()

    def prepare(folder: Folder) -> None:
        if is_branch:
            folder.take(overwrite)
            folder.copy_frames(source.path, len(logbook.frame_times))
        else:
            folder.make_subfolders()
            write_indices(folder.path, logbook.frame_times, logbook.scale)
            folder.tidy(frames_kept=len(logbook.frame_times))
        folder.take_up_journal(source.path, logbook)

    def warn_of_changes(*settings: Any) -> None:
        for doubt in (*_edits(source, logbook), *idle_changes(logbook.case, logbook.t, *settings)):
            warn(doubt)

    with holding(target):
        stored, snapshot = on_root(comm, read) or (None, None)
        logbook: Logbook = comm.bcast(stored)
        overrides = [overrides] if isinstance(overrides, str) else list(overrides)
        given, (model, numerics, run) = model, _settings(logbook, end, model, numerics, overrides)
        if model.files:
            model = with_loaded(model, given)
            files = partial(files_to_resume, source.path, logbook, model, bool(given), overrides)
            dim = from_root(comm, partial(dim_of, snapshot or {}))
            model = placed(model, from_root(comm, files), Origin.of_table(logbook.origin), dim)
        if logbook.reached and (
            is_branch or to_table(run) != to_table(from_table(Run, logbook.case["run"]))
        ):
            # That condition has done its work, and would stop the run again at the least turn.
            logbook.reached = False
            if run.until == logbook.case["run"]["until"]:
                run = replace(run, until=None)
        changes = {"model": to_table(model), "numerics": to_table(numerics), "run": to_table(run)}
        if is_branch:
            logbook.branched_from = {"folder": str(source.path), "t": logbook.t}
        else:
            _require_same_problem(logbook.case, changes, list(changed_files(logbook, model)))
        on_root(comm, lambda: warn_of_changes(model, numerics, run))
        logbook.case |= changes
        if snapshot is not None:  # earlier releases kept it in the logbook alone
            snapshot["origin"] = pack_text(logbook.origin)
        restored = Simulation.restore(model, numerics, snapshot, comm=comm)
        del snapshot
        with closing(restored) as simulation:
            logbook.add_columns(simulation.state.measures)
            logbook.seconds["setup"] += time.perf_counter() - began
            return run_on(simulation, logbook, target, prepare, progress)


def _settings(
    logbook: Logbook,
    end: float | None,
    model: Model | None,
    numerics: Numerics | None,
    overrides: Sequence[str],
) -> tuple[Model, Numerics, Run]:
    """The stored settings, with the changes asked for."""
    tables = dict(logbook.case)
    function = model.Q if isinstance(model, Model) and callable(model.Q) else None
    with Checks() as check:
        for name, given, kind in (("model", model, Model), ("numerics", numerics, Numerics)):
            if isinstance(given, kind):
                tables[name] = to_table(given)
            elif given is not None:
                check_kind(check, name, given, kind, f"td.{kind.__name__}(...)")
        tables = apply_overrides(tables, overrides)
        check.keys(tables, list(logbook.case))
        if tables["shape"] != logbook.case["shape"]:
            check.fail("shape", "cannot change in a run that has begun. Start a new run.")
        if end is not None:
            tables["run"]["end"] = end
        if tables["model"].get("Q") is None:
            tables["model"]["Q"] = 0.0 if function is None else function
            if function is None:
                check.fail(
                    "model.Q",
                    "was a Python function, which a checkpoint cannot hold. Give the model again: "
                    "td.resume(folder, model=model).",
                )
        with check.gathering():
            model = from_table(Model, tables["model"])
        with check.gathering():
            numerics = from_table(Numerics, tables["numerics"])
        run = from_table(Run, tables["run"])
        if run.end < logbook.t:
            check.fail(
                "run.end", f"= {run.end:g} is before the checkpoint, at t = {logbook.t:.10g}."
            )
    assert model is not None and numerics is not None
    check_step_count(numerics, run)
    return model, numerics, run


def _require_same_problem(old: dict[str, Any], new: dict[str, Any], files: list[str]) -> None:
    defaults = to_table(Model(1, 1, 1)) | to_table(Numerics())  # for keys that came later
    changed = [
        f"{table}.{key}"
        for table in ("model", "numerics")
        for key, value in new[table].items()
        if old[table].get(key, defaults[key]) != value and f"{table}.{key}" not in _FREE_TO_CHANGE
    ]
    if changed := changed or files:
        raise InputError(
            f"Changing {' and '.join(changed)} makes a branch of the run, which needs a folder of "
            "its own: give --output (output= in Python)."
        )


def _edits(folder: Folder, logbook: Logbook) -> Iterator[str]:
    path = folder.path / "case.toml"
    with suppress(InputError):
        edited = [
            f"{name}.{key}"
            for name, table in read_tables(path).items()
            if name in ("model", "numerics", "run") and isinstance(table, dict)
            for key, value in table.items()
            if value != logbook.case[name].get(key)
        ]
        if edited:
            yield (
                f"{path} differs from the checkpoint in {' and '.join(edited)}. That file is only "
                "a record, and is not read: make changes with --end and --set."
            )
