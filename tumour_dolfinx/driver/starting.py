"""`simulate`, and what it shares with `resume`."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..analysis.result import Result
from ..case.case import Case
from ..case.tables import to_toml
from ..environment import require_dolfinx
from ..errors import InputError, TumourWarning, warn
from ..errors.interrupts import StopRequest, pass_on
from ..errors.public import public
from ..files import write_text
from ..geometry.frame import Frame
from ..results.folder import Folder, PathLike, as_path
from ..results.history import write_history
from ..results.images import write_image
from ..results.logbook import Logbook
from ..results.series import StoredFrames
from ..results.summary import COMPLETE
from ..settings.checks import Checks, shown
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.schedule import SAME_TIME, Run, check_step_count
from ..shapes.saved import as_shape
from ..shapes.shape import Shape
from .stored_files import records_of

if TYPE_CHECKING:
    from mpi4py import MPI

    from ..simulation.simulation import Simulation
    from .loop import RunLoop


class EarlyStopWarning(TumourWarning):
    """A run stopped before its end. The text is the result's `message`."""


@public
def simulate(
    model: Model,
    shape: Shape | Frame,
    numerics: Numerics | None = None,
    *,
    end: float,
    output: PathLike | None = None,
    save_every: float | None = None,
    checkpoint_every: float = 300.0,
    overwrite: bool = False,
    progress: bool | None = None,
    comm: "MPI.Comm | None" = None,
    exact: Any = None,
    save_at: Iterable[float] | None = None,
    until: str | None = None,
) -> Result:
    """Grow a shape from t = 0, or a saved frame from its own time, to `end`. Every rank calls this,
    and gets the result.

    A run that stops early, also for Ctrl-C or SIGTERM, warns and returns what it has: see
    `Result.status`.

    Args:
        output: The folder for the results. Without one they are kept in memory.
        save_every: Steps land on the multiples of this time, and the fields are saved there.
            The default is to save at the first step past each tenth of the run.
        checkpoint_every: Seconds of wall clock between checkpoints, besides those at save times.
        overwrite: Whether to replace the results that `output` holds.
        progress: Whether to show a progress bar. The default is to show one where it is seen.
        comm: The ranks that take part. The default is all.
        exact: An exact solution that gives the starting values, as for `Simulation`.
        save_at: Times that steps land on and that fields are saved at, in place of the default.
        until: A formula in the history's columns. The run ends where it changes sign, as "reached".
    """
    began = time.perf_counter()
    initial: Shape = as_shape(shape)
    with Checks() as check:
        check_kind(check, "model", model, Model, "td.Model(alpha=10, beta=1, Q=1.5)")
        check_kind(check, "shape", initial, Shape, "td.Ball(1.0) or td.read_shape(file)")
        numerics = Numerics() if numerics is None else numerics
        check_kind(check, "numerics", numerics, Numerics, "td.Numerics(degree=3)")
        check.flag("overwrite", overwrite)
        with check.gathering():
            folder = None if output is None else Folder(as_path(output, "output"))
        run = Run(end, save_every, checkpoint_every, cast(Sequence[float], save_at), until)
        if isinstance(numerics, Numerics):
            check_step_count(numerics, run)
        if isinstance(initial, Shape) and run.end <= initial.start:
            cure = "A run goes on from its frame's own time, so give a later end."
            check.fail("run.end", f"= {run.end:g} is not after t = {initial.start:g}. {cure}")
    comm = communicator(comm)

    from ..parallel import on_root
    from ..simulation.simulation import Simulation

    with holding(folder):
        if folder is not None:
            on_root(comm, lambda: folder.reserve(overwrite))
        with closing(Simulation(model, initial, numerics, comm=comm, exact=exact)) as simulation:
            tables = Case(model, initial, numerics, run).tables()
            origin = initial.origin.table() if initial.origin else None
            logbook = Logbook(tables, notes=list(simulation.notes), origin=origin)
            logbook.add_columns(simulation.state.measures)
            logbook.add_row(simulation.state.measures)
            logbook.seconds["setup"] = time.perf_counter() - began
            # Old results go only now, when the new case has proved valid.
            return run_on(simulation, logbook, folder, lambda f: f.take(overwrite), progress)


def run_on(
    simulation: "Simulation",
    logbook: Logbook,
    folder: Folder | None,
    prepare: Callable[[Folder], None],
    progress: bool | None,
) -> Result:
    """Prepare the folder, write the logbook to it, and step to the end."""
    from .loop import RunLoop

    comm = simulation.comm
    run = Run(**logbook.case["run"])
    # This takes no step. It refuses a wrong `until` before a file is written.
    simulation.steps(max(run.end, logbook.t), until=run.until)
    if comm.rank == 0 and (late := [t for t in run.save_at or () if t > run.end * (1 + SAME_TIME)]):
        doubt = f"run.save_at holds {late[0]:g}, which is after run.end = {run.end:g}."
        warn(doubt)
    loop = RunLoop(simulation, logbook, folder)
    with StopRequest(insist=comm.size == 1) as stop:
        _begin(loop, prepare)
        summary = loop.conclude(loop.advance(run, stop, progress))
    if summary["status"] != "interrupted":
        pass_on(stop, comm)
    if comm.rank == 0:
        for sentence in summary["warnings"]:
            warn(sentence)
        if summary["status"] not in COMPLETE:
            warn(summary["message"], EarlyStopWarning)
    times = np.array(loop.frame_times)
    return Result(
        history={name: np.array(column) for name, column in logbook.history.items()},
        summary=summary,
        times=times,
        frames=loop.frames if folder is None else StoredFrames.of(folder.path, len(times), summary),
        folder=None if folder is None else folder.path,
        _rank=comm.rank,
        _ranks=comm.size,
    )


def _begin(loop: "RunLoop", prepare: Callable[[Folder], None]) -> None:
    """The checkpoint comes first: a folder killed before it is free, and after it can resume."""
    from .loop import CannotWrite

    logbook, model = loop.logbook, loop.simulation.model
    logbook.images = records_of(model)

    def write_images(folder: Folder) -> None:
        for loaded in filter(None, (one.loaded for one in model.files.values())):
            write_image(folder.path, loaded.image)

    def write_texts(folder: Folder) -> None:
        history = logbook.history
        write_text(folder.path / "case.toml", to_toml(logbook.case))
        write_history(
            folder.path / "history.csv", list(history), zip(*history.values(), strict=True)
        )

    try:
        loop.write(prepare)
        loop.write(write_images)
        if logbook.begins_here and logbook.t not in logbook.frame_times:
            loop.save_frame()
        loop.save_checkpoint()
        loop.write(write_texts)
        loop.publish()
    except CannotWrite as error:
        with suppress(CannotWrite):
            loop.write(Folder.give_back)
        raise InputError(str(error)) from None


def check_kind(check: Checks, name: str, value: object, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        check.fail(name, f"must be a {kind.__name__}, such as {example}, not {shown(value)}.")


def communicator(comm: "MPI.Comm | None") -> "MPI.Comm":
    require_dolfinx()
    from mpi4py import MPI

    if comm is not None and not isinstance(comm, MPI.Intracomm):
        raise InputError(f"comm must be an MPI communicator, not {comm!r}.")
    return MPI.COMM_WORLD if comm is None else comm


@contextmanager
def holding(folder: Folder | None) -> Iterator[None]:
    try:
        yield
    finally:
        if folder is not None:
            folder.lock.release()
