"""Stop a stepper and take it up again, with the same model and numerics or with others."""

from dataclasses import replace
from functools import partial
from operator import getitem
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import ROUNDING
from ..diagnostics.indicators import Indicators
from ..errors import InputError, MeshingError
from ..levels.history import Level
from ..meshing.sizing import Sizing
from ..parallel import from_root, on_root
from ..settings.formula import parsed
from ..settings.limits import Limits
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.timetable import Timetable
from ..stepping.adaptive_steps import AdaptiveSteps
from ..stepping.discretisation import Discretisation
from ..stepping.fixed_steps import FixedSteps
from ..stepping.solution import Solution
from ..subproblems.source import Source
from .history_row import Counts
from .migrations import upgraded
from .snapshot import Snapshot, Stored, key_of, pack_levels, pack_record, pack_text
from .stepper import Stepper


def take_snapshot(stepper: Stepper) -> dict[str, np.ndarray] | None:
    solution, model, domain = stepper.solution, stepper.model, stepper.solution.domain
    arrays = pack_levels(domain, model.fields, solution.levels) | _settings(model, stepper.numerics)
    source = Source(domain, model, solution.level)
    kind = "adaptive" if isinstance(stepper.controller, AdaptiveSteps) else "fixed"
    arrays |= {
        "source": domain.boundary.nodes.gather(source.at_nodes),
        "controller": pack_text(kind),
    }
    records = {
        "run": stepper,
        "doses": stepper.timetable,
        "counts": stepper.counts,
        "indicators": stepper.indicators,
        "topology": stepper.topology,
        "mesh": stepper.mesh,
        "limits": stepper.mesh,
        "sizing": stepper.mesh.sizing,
        kind: stepper.controller,
    }
    for name, record in records.items():
        arrays |= pack_record(name, record)
    return arrays if domain.comm.rank == 0 else None


def restore_stepper(
    comm: MPI.Comm, model: Model, numerics: Numerics, snapshot: Snapshot | None
) -> Stepper:
    stored: Any = on_root(comm, lambda: upgraded(snapshot or {}))
    discretisation = Discretisation(comm, on_root(comm, lambda: stored.mesh()), model, numerics)
    domain, settings = discretisation.domain, _settings(model, numerics)
    same = from_root(comm, lambda: {k: np.array_equal(stored[k], v) for k, v in settings.items()})
    if "wall" in model.quantities and not same["growth"]:
        on_root(comm, lambda: _check_new_wall(stored, model, settings))
    times, keys = from_root(comm, lambda: (stored["times"].tolist(), stored.text("fields")))
    kept = [field.name for field in model.fields if key_of(field) in keys]
    levels = [
        _without_fields(model, kept, *level)
        for level in zip(
            times,
            *from_root(comm, lambda: [stored.text("variables"), stored.text("ranges")]),
            strict=True,
        )
    ]
    for field in (field for field in model.fields if field.name in kept):  # others are new
        whole = on_root(comm, partial(getitem, stored, key_of(field)))
        for i, level in enumerate(levels):
            part = None if whole is None else whole[i]
            level.values[field.name] = domain.region(field).nodes.scatter(part)

    now, same_past = levels[0], same["model"] and same["growth"] and same["stepping"]
    if same_past:  # a function cannot be compared, but its values can
        domain.move_to(now.position)
        old = domain.boundary.nodes.scatter(on_root(comm, lambda: stored["source"]))
        source = Source(domain, model, now)
        same_source = np.allclose(old, source.at_nodes, ROUNDING, ROUNDING * source.size)
        same_past = comm.allreduce(same_source, op=MPI.LAND)
    if not same_past:
        given = {name: values for name, values in now.values.items() if name != "pressure"}
        levels = [discretisation.scheme.level_of(now.t, given, now.limits)]

    def record(name: str) -> dict[str, Any]:
        """What an earlier format did not know is None, and is taken from the present state."""
        found = from_root(comm, lambda: stored.record(name))
        return {key: value for key, value in found.items() if value is not None}

    stepper = Stepper(Solution.of(discretisation, levels))
    stepper.counts, floors = Counts(**record("counts")), record("run")["floors"]
    stepper.indicators = Indicators(**record("indicators"))
    stepper.floors = {name: floors.get(name, 0.0) for name in stepper.floors}
    stepper.mesh = replace(stepper.mesh, **record("mesh"))
    stepper.topology = replace(stepper.topology, **record("topology"))
    stepper.follow(Timetable(model, numerics.tolerance, **record("doses")))
    if same_past:  # a run with a fixed step takes adaptive ones through an event
        kind = from_root(comm, lambda: stored.text("controller"))
        stepper.controller = (AdaptiveSteps if kind == "adaptive" else FixedSteps)(**record(kind))
    else:
        stepper.indicators.forget_past(now.t, stepper.solution.measured)
    if same["meshing"]:
        stepper.mesh = replace(stepper.mesh, **record("limits"))
        if numerics.mesh_size is not None:  # the rule is relative to the radius at t = 0
            stepper.mesh.sizing = Sizing(**record("sizing"))
        stepper.mesh.follow_instability(stepper.solution)
    elif domain.degree != numerics.degree or numerics.remeshes:
        try:
            stepper.remesh()
        except MeshingError as error:
            raise InputError(f"numerics: the new settings need a new mesh, but {error}.") from None
    return stepper


def _check_new_wall(stored: Stored, model: Model, settings: dict[str, np.ndarray]) -> None:
    from .wall_start import require_room  # it needs SciPy, which most runs do without

    used = parsed(model.wall, "model.wall", None).variables if isinstance(model.wall, str) else ()

    def wall_in(arrays: Stored) -> list[Any]:
        _, parameters, _, *around = arrays.text("growth")
        named = parameters | {k.removeprefix("maps."): v for one in around for k, v in one.items()}
        return [named.get(name) for name in ("wall", *sorted(used))]

    if wall_in(stored) != wall_in(Stored(settings)):
        require_room(stored.mesh(), model, float(stored["times"][0]))


def _without_fields(
    model: Model, kept: list[str], t: float, variables: dict[str, float], ranges: dict[str, Any]
) -> Level:
    """With those variables and limits that this model has a use for."""
    known = [n for n, one in model.variables.items() if one.has_memory] + model.acting_integrals
    values = {name: np.array([value]) for name, value in variables.items() if name in known}
    limited = {*kept, *values} & {*model.kinetics, *["pressure"] * model.feels_pressure}
    return Level(
        t, values, {name: Limits(**one) for name, one in ranges.items() if name in limited}
    )


def _settings(model: Model, numerics: Numerics) -> dict[str, np.ndarray]:
    """What the past levels, the step control and the mesh depend on."""
    published, tolerance = numerics.scheme == "published", numerics.tolerance
    step, mesh_size = numerics.step or 0, numerics.mesh_size or 0
    species = {name: one.table() for name, one in model.species.items()}
    variables = {name: one.table() for name, one in model.variables.items()}
    formulas = [model.growth, dict(model.parameters), species | variables]
    # Without surroundings it reads as in earlier releases, whose past then stays good.
    if around := model.surroundings | {key: one.identity for key, one in model.files.items()}:
        formulas.append(around)
    return {
        "model": np.array([model.alpha, model.beta, model.mu], dtype=float),
        "growth": pack_text(formulas),
        "stepping": np.array([published, numerics.order or 0, step, 0 if step else tolerance]),
        "meshing": np.array([numerics.degree, mesh_size, 0 if mesh_size else tolerance]),
    }
