"""Stop a stepper and take it up again, with the same model and numerics or with others."""

import json
from dataclasses import asdict

from mpi4py import MPI

import numpy as np

from ..errors import InputError, MeshingError
from ..meshing.sizing import Sizing
from ..parallel import on_root
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..stepping.adaptive_steps import AdaptiveSteps
from ..stepping.control import Control
from ..stepping.fixed_steps import FixedSteps
from ..subproblems.source import Source
from . import snapshot as stored
from .discretisation import Discretisation
from .indicators import Indicators
from .mesh_changes import remesh
from .mesh_watch import Limits
from .stepper import Counts, Stepper
from .topology import Topology

_PAPERS_MODEL = Model(1, 1, 1)  # format 1 knows no other growth


def take_snapshot(stepper: Stepper) -> dict[str, np.ndarray] | None:
    domain = stepper.domain
    arrays = stored.pack_levels(domain, stepper.model.fields, stepper.levels)
    source = Source(domain, stepper.model, stepper.t, stepper.levels[0].values)
    arrays["source"] = domain.boundary.nodes.gather(source.at_nodes)
    arrays["floors"] = stored.pack_text(stepper.species.floors)
    arrays["topology"] = stored.pack_text(asdict(stepper.topology))
    for name in ("counts", "indicators", "control"):
        arrays |= stored.pack_record(name, getattr(stepper, name))
    arrays |= stored.pack_record("sizing", stepper.watch.sizing)
    arrays |= stored.pack_record("limits", stepper.watch.limits)
    arrays |= _settings(stepper.model, stepper.numerics)
    return arrays if domain.comm.rank == 0 else None


def restore_stepper(
    comm: MPI.Comm, model: Model, numerics: Numerics, snapshot: stored.Snapshot | None
) -> Stepper:
    snapshot = snapshot if comm.rank == 0 else None
    mesh = on_root(comm, lambda: stored.unpack_mesh(snapshot or {}))
    discretisation = Discretisation(comm, mesh, model, numerics)
    domain, settings = discretisation.domain, _settings(model, numerics)
    levels = stored.unpack_levels(domain, model.fields, snapshot)
    then = snapshot and {
        "growth": _growth(_PAPERS_MODEL),
        "floors": stored.pack_text({}),
        "topology": stored.pack_text(None),
        **snapshot,
    }
    same = comm.bcast(
        then and {name: np.array_equal(then[name], v) for name, v in settings.items()}
    )
    now, same_past = levels[0], same["model"] and same["growth"] and same["stepping"]
    if same_past:  # a function cannot be compared, but its values can
        domain.move_to(now.position)
        old = domain.boundary.nodes.scatter(then["source"] if then else None)
        source = Source(domain, model, now.t, now.values)
        same_source = np.allclose(old, source.at_nodes, rtol=1e-12, atol=1e-12 * source.size)
        same_past = comm.allreduce(same_source, op=MPI.LAND)
    if not same_past:
        given = {name: values for name, values in now.values.items() if name != "pressure"}
        levels = [discretisation.scheme.level_of(now.t, given)]

    stepper = Stepper(model, numerics, discretisation, levels)
    stepper.counts = stored.unpack_record(comm, snapshot, "counts", Counts)
    stepper.indicators = stored.unpack_record(comm, snapshot, "indicators", Indicators)
    floors = json.loads(comm.bcast(then and then["floors"].item()))
    stepper.species.floors = {
        n: max(v, floors.get(n, 0)) for n, v in stepper.species.floors.items()
    }
    if passed := json.loads(comm.bcast(then and then["topology"].item())):
        stepper.topology = Topology(**passed)
    if same_past:  # a run with a fixed step takes adaptive ones through an event
        kind: type[Control] = (
            AdaptiveSteps if comm.bcast(then and "control_blind" in then) else FixedSteps
        )
        stepper.control = stored.unpack_record(comm, snapshot, "control", kind)
    else:
        stepper.indicators.forget_past(now.t, stepper.reading)
    if same["meshing"]:
        stepper.watch.limits = stored.unpack_record(comm, snapshot, "limits", Limits)
        if numerics.mesh_size is not None:  # the rule is relative to the radius at t = 0
            stepper.watch.sizing = stored.unpack_record(comm, snapshot, "sizing", Sizing)
        stepper.watch.follow(stepper.reading, model)
    elif discretisation.domain.degree != numerics.degree or numerics.remeshes:
        try:
            remesh(stepper)
        except MeshingError as error:
            raise InputError(f"numerics: the new settings need a new mesh, but {error}.") from None
    return stepper


def _growth(model: Model) -> np.ndarray:
    species = {name: one.table() for name, one in model.species.items()}
    return stored.pack_text([model.growth, dict(model.parameters), species])


def _settings(model: Model, numerics: Numerics) -> dict[str, np.ndarray]:
    """What the past levels, the step control and the mesh depend on."""
    published, tolerance = numerics.scheme == "published", numerics.tolerance
    step, mesh_size = numerics.step or 0, numerics.mesh_size or 0
    return {
        "model": np.array([model.alpha, model.beta, model.mu], dtype=float),
        "growth": _growth(model),
        "stepping": np.array([published, numerics.order or 0, step, 0 if step else tolerance]),
        "meshing": np.array([numerics.degree, mesh_size, 0 if mesh_size else tolerance]),
    }
