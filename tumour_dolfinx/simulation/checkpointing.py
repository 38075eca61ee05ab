"""Stop a stepper and take it up again, with the same model and numerics or with others."""

from mpi4py import MPI

import numpy as np

from ..errors import InputError, MeshingError
from ..meshing.sizing import Sizing
from ..parallel import on_root
from ..settings.model import Model
from ..settings.numerics import Numerics
from . import snapshot as stored
from .discretisation import Discretisation
from .indicators import Indicators
from .mesh_watch import Limits
from .stepper import Counts, Stepper


def take_snapshot(stepper: Stepper) -> dict[str, np.ndarray] | None:
    domain = stepper.domain
    arrays = stored.pack_levels(domain, stepper.model.fields, stepper.levels)
    arrays["source"] = domain.boundary.nodes.gather(stepper.scheme.source.at_nodes(stepper.t))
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
    levels = stored.unpack_levels(discretisation.domain, model.fields, snapshot)
    now, settings = levels[0], _settings(model, numerics)
    same = comm.bcast(
        snapshot and {name: np.array_equal(snapshot[name], v) for name, v in settings.items()}
    )
    # A callable source cannot be compared, but its values can.
    discretisation.domain.move_to(now.position)
    source = discretisation.domain.boundary.nodes.scatter(snapshot["source"] if snapshot else None)
    same_source = np.allclose(
        source, discretisation.scheme.source.at_nodes(now.t), rtol=1e-12, atol=1e-12
    )
    same_model = same["model"] and comm.allreduce(same_source, op=MPI.LAND)
    same_past = same_model and same["stepping"]
    if not same_past:
        levels = [discretisation.scheme.level_of(now.t, now.position, now.normal, now.curvature)]

    stepper = Stepper(model, numerics, discretisation, levels)
    stepper.counts = stored.unpack_record(comm, snapshot, "counts", Counts)
    stepper.indicators = stored.unpack_record(comm, snapshot, "indicators", Indicators)
    if same_past:
        stepper.control = stored.unpack_record(comm, snapshot, "control", type(stepper.control))
    else:
        stepper.indicators.times, stepper.indicators.rates = [now.t], [stepper.reading.volume_rate]
    if same["meshing"]:
        stepper.watch.limits = stored.unpack_record(comm, snapshot, "limits", Limits)
        if numerics.mesh_size is not None:  # the rule is relative to the radius at t = 0
            stepper.watch.sizing = stored.unpack_record(comm, snapshot, "sizing", Sizing)
    elif discretisation.domain.degree != numerics.degree or (
        numerics.remesh and numerics.scheme == "robust"
    ):
        try:
            stepper.remesh()
        except MeshingError as error:
            raise InputError(f"numerics: the new settings need a new mesh, but {error}.") from None
    return stepper


def _settings(model: Model, numerics: Numerics) -> dict[str, np.ndarray]:
    """What the past levels, the step control and the mesh depend on."""
    published, tolerance = numerics.scheme == "published", numerics.tolerance
    step, mesh_size = numerics.step or 0, numerics.mesh_size or 0
    return {
        "model": np.array([model.alpha, model.beta, model.mu], dtype=float),
        "stepping": np.array([published, numerics.order or 0, step, 0 if step else tolerance]),
        "meshing": np.array([numerics.degree, mesh_size, 0 if mesh_size else tolerance]),
    }
