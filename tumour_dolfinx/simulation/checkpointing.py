"""Stop a course and take it up again, with the same model and numerics or with others."""

from mpi4py import MPI

import numpy as np

from ..case.model import Model
from ..case.numerics import Numerics
from ..errors import InputError, MeshingError
from ..meshing.sizing import Sizing
from ..parallel import on_root
from . import snapshot as stored
from .course import Counts, Course
from .discretisation import Discretisation
from .indicators import Indicators
from .mesh_watch import Limits


def take_snapshot(course: Course) -> dict[str, np.ndarray] | None:
    domain = course.on.domain
    arrays = stored.pack_levels(domain, course.levels)
    arrays["source"] = domain.boundary.nodes.gather(course.on.scheme.source.at_nodes(course.t))
    for name in ("counts", "indicators", "control"):
        arrays |= stored.pack_record(name, getattr(course, name))
    arrays |= stored.pack_record("sizing", course.watch.sizing)
    arrays |= stored.pack_record("limits", course.watch.limits)
    arrays |= _settings(course.model, course.numerics)
    return arrays if domain.comm.rank == 0 else None


def restore_course(
    comm: MPI.Comm, model: Model, numerics: Numerics, snapshot: stored.Snapshot | None
) -> Course:
    snapshot = snapshot if comm.rank == 0 else None
    mesh = on_root(comm, lambda: stored.unpack_mesh(snapshot or {}))
    on = Discretisation(comm, mesh, model, numerics)
    levels = stored.unpack_levels(on.domain, snapshot)
    now, settings = levels[0], _settings(model, numerics)
    same = comm.bcast(
        snapshot and {name: np.array_equal(snapshot[name], v) for name, v in settings.items()}
    )
    # A callable source cannot be compared, but its values can.
    on.domain.move_to(now.position)
    source = on.domain.boundary.nodes.scatter(snapshot["source"] if snapshot else None)
    same_source = np.allclose(source, on.scheme.source.at_nodes(now.t), rtol=1e-12, atol=1e-12)
    same_model = same["model"] and comm.allreduce(same_source, op=MPI.LAND)
    same_past = same_model and same["stepping"]
    if not same_past:
        levels = [on.scheme.level_of(now.t, now.position, now.normal, now.curvature)]

    course = Course(model, numerics, on, levels)
    course.counts = stored.unpack_record(comm, snapshot, "counts", Counts)
    course.indicators = stored.unpack_record(comm, snapshot, "indicators", Indicators)
    if same_past:
        course.control = stored.unpack_record(comm, snapshot, "control", type(course.control))
    else:
        course.indicators.times, course.indicators.rates = [now.t], [course.reading.volume_rate]
    if same["meshing"]:
        course.watch.limits = stored.unpack_record(comm, snapshot, "limits", Limits)
        if numerics.mesh_size is not None:  # the rule is relative to the radius at t = 0
            course.watch.sizing = stored.unpack_record(comm, snapshot, "sizing", Sizing)
    elif on.domain.degree != numerics.degree or (numerics.remesh and numerics.scheme == "robust"):
        try:
            course.remesh()
        except MeshingError as error:
            raise InputError(f"numerics: the new settings need a new mesh, but {error}.") from None
    return course


def _settings(model: Model, numerics: Numerics) -> dict[str, np.ndarray]:
    """What the past levels, the step control and the mesh depend on."""
    published, tolerance = numerics.scheme == "published", numerics.tolerance
    step, mesh_size = numerics.step or 0, numerics.mesh_size or 0
    return {
        "model": np.array([model.alpha, model.beta, model.mu], dtype=float),
        "stepping": np.array([published, numerics.order or 0, step, 0 if step else tolerance]),
        "meshing": np.array([numerics.degree, mesh_size, 0 if mesh_size else tolerance]),
    }
