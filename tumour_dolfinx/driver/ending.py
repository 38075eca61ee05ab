"""How a run ended, and what it ran on."""

import math
import os
import platform
import shlex
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import RunStopped
from ..files import FORMAT, PROGRAM
from ..results.logbook import Logbook
from ..settings.units import Units, time_text
from ..version import __version__

if TYPE_CHECKING:
    from ..simulation.simulation import Simulation


@dataclass(frozen=True)
class Ending:
    status: str
    reason: str
    place: tuple[float, ...] | None = None
    cure: str = ""

    def message(self, t: float, units: Units) -> str:
        when = time_text(t, units)
        if self.status == "finished":
            return f"Finished at {when}."
        if self.status == "reached":
            return f"Reached run.until at {when}."
        where = f" near ({', '.join(f'{c:.4g}' for c in self.place)})" if self.place else ""
        stop = f"Stopped ({self.status}) at {when}{where}: {self.reason.rstrip('.')}."
        return f"{stop} {self.cure}".rstrip()


FINISHED = Ending("finished", "the end was reached")
REACHED = Ending("reached", "run.until changed sign")
# This stands in the summary while a run goes on, so that it is still true after a kill.
UNRECORDED = Ending("interrupted", "the run was killed, or is still going on")


def ending_of(stop: RunStopped, simulation: "Simulation", folder: Path | None) -> Ending:
    """A stop at a change of topology comes with the way to go on."""
    numerics, has_parts = simulation.numerics, simulation.state.measures["parts"] > 1
    is_event = stop.status in ("self_contact", "pinch_off") or (
        stop.status == "extinct" and has_parts
    )
    if not is_event or numerics.topology == "continue":
        return Ending(stop.status, stop.reason, stop.place)
    keys = {"topology": "continue"}
    keys |= {} if numerics.remeshes else {"scheme": "robust", "remesh": "true"}
    settings = [f"numerics.{key}={value}" for key, value in keys.items()]
    cure = f"To go on through it, set {' and '.join(settings)}."
    if folder is not None:
        name = str(folder).removeprefix(os.path.join(os.getcwd(), ""))
        words = ["resume", name, *(word for one in settings for word in ("--set", one))]
        words += [] if numerics.remeshes else ["--output", f"{name}-continued"]
        cure = f"To go on through it: tumour-dolfinx {shlex.join(words)}"
    return Ending(stop.status, stop.reason, stop.place, cure)


def summarise(simulation: "Simulation", logbook: Logbook, ending: Ending) -> dict[str, Any]:
    summary = {
        "format": FORMAT,
        "program": PROGRAM,
        "status": ending.status,
        "message": ending.message(logbook.t, simulation.model.units),
        "reason": ending.reason,
        "place": ending.place,
        "t": logbook.t,
        "end": logbook.case["run"]["end"],
        "steps": logbook.steps,
        "rejections": simulation.rejections,
        "remeshes": simulation.remeshes,
        "events": simulation.events,
        "doses": simulation.doses,
        "dim": simulation.state.mesh.topology.dim,
        "scale": logbook.scale,
        "origin": logbook.origin,
        "species": list(simulation.model.species),
        "variables": list(simulation.model.variables),
        "units": dict(simulation.model.units),
        "notes": logbook.notes,
        "error": simulation.error,
        "indicators": simulation.indicators,
        "warnings": simulation.warnings(),
        "branched_from": logbook.branched_from,
        "seconds": logbook.seconds,
        "ranks": simulation.comm.size,
        "versions": _versions(),
    }
    return _plain(summary)


def _plain(value: Any) -> Any:
    """A copy made of what JSON has, so with null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


@cache
def _versions() -> dict[str, str]:
    from importlib import import_module, metadata

    from mpi4py import MPI

    from petsc4py import PETSc

    versions = {PROGRAM: __version__, "python": platform.python_version()}
    for name in ("dolfinx", "basix", "ufl", "ffcx", "numpy", "mpi4py"):
        versions[name] = import_module(name).__version__
    versions["petsc"] = ".".join(map(str, PETSc.Sys.getVersion()))
    vendor, release = MPI.get_vendor()
    versions["mpi"] = f"{vendor} {'.'.join(map(str, release))}"
    with suppress(metadata.PackageNotFoundError):  # gmsh is not loaded in this process
        versions["gmsh"] = metadata.version("gmsh")
    return versions
