"""The first levels of a run."""

import warnings
from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from ..arrays import Floats, unit
from ..errors import InputError, MeshingError, RunStopped, TumourWarning
from ..levels.history import Level
from ..meshing.curved_mesh import InitialMesh
from ..parallel import on_all, on_root
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..shapes.shape import Shape
from ..shapes.size_check import size_warning
from ..stepping.schemes import PublishedScheme
from .discretisation import Discretisation
from .stepper import Stepper

type ExactSolution = Callable[[Floats, float], Sequence[Floats]]


def check_arguments(model: object, shape: object, numerics: Numerics, exact: object) -> None:
    wanted = [("model", model, Model), ("shape", shape, Shape), ("numerics", numerics, Numerics)]
    problems = [
        f"{name} must be a {kind.__name__}, not a {type(given).__name__}."
        + (" Use Ball, Ellipsoid, PerturbedBall or read_shape." if kind is Shape else "")
        for name, given, kind in wanted
        if not isinstance(given, kind)
    ]
    if exact is not None and not problems:
        if not callable(exact):
            problems.append("exact must be a function of the initial nodes and the time.")
        if numerics.step is None:
            problems.append("exact starting values need a fixed step: set numerics.step.")
    if problems:
        raise InputError(*problems)


def first_stepper(
    comm: MPI.Comm,
    model: Model,
    shape: Shape,
    numerics: Numerics,
    exact: ExactSolution | None = None,
) -> tuple[Stepper, tuple[str, ...]]:
    """The run at t = 0, and notes on how its mesh was made."""
    initial = initial_mesh(comm, model, shape, numerics)
    discretisation = Discretisation(comm, initial.mesh if initial else None, model, numerics)
    try:
        if exact is None:
            level = initial_level(discretisation.scheme, initial)
        else:
            nodes = discretisation.domain.bulk.position[: discretisation.domain.bulk.nodes.owned]
            level = exact_level(discretisation.scheme, exact, nodes, 0.0)
        return Stepper(model, numerics, discretisation, [level]), comm.bcast(
            initial and initial.notes
        )
    except RunStopped as stop:
        raise unsolvable(stop) from None


def initial_mesh(
    comm: MPI.Comm, model: Model, shape: Shape, numerics: Numerics
) -> InitialMesh | None:
    """On rank 0."""

    def make() -> InitialMesh:
        initial = shape.initial_mesh(numerics, model)
        if doubt := size_warning(shape, model, initial.mesh):
            warnings.warn(doubt, TumourWarning, stacklevel=2)
        return initial

    try:
        return on_root(comm, make)
    except MeshingError as error:
        cure = "Try a smaller numerics.mesh_size, or a smoother shape."
        raise InputError(f"shape could not be meshed: {error}. {cure}") from None


def initial_level(scheme: PublishedScheme, initial: InitialMesh | None) -> Level:
    bulk, scatter = scheme.domain.bulk, scheme.domain.boundary.nodes.scatter
    normal, curvature = map(scatter, (initial.normal, initial.curvature) if initial else [None] * 2)
    return scheme.level_of(0.0, bulk.position[: bulk.nodes.owned], unit(normal), curvature)


def exact_level(scheme: PublishedScheme, exact: ExactSolution, nodes: Floats, t: float) -> Level:
    """The user's values at time `t`, for the nodes that started at `nodes`."""
    trace = scheme.domain.trace

    def evaluate() -> list[Floats]:
        shapes = [nodes.shape, nodes.shape, nodes.shape[:1], nodes.shape[:1]]
        with np.errstate(all="ignore"):  # an inner node needs no normal
            given = exact(nodes.copy(), t)
        try:
            pairs = zip(given, shapes[: max(len(given), 3)], strict=True)
            position, normal, curvature, *rest = (np.broadcast_to(v, s) * 1.0 for v, s in pairs)
        except (TypeError, ValueError):
            raise InputError(
                "exact must return (position, normal, curvature), and may add the pressure: "
                "arrays with a row for each of the nodes that it is given."
            ) from None
        fields = [position, normal[trace], curvature[trace], *rest]
        if not all(np.isfinite(field).all() for field in fields):
            raise InputError(f"exact returned a value that is not finite at t = {t:g}.")
        return fields

    return scheme.level_of(t, *on_all(scheme.domain.comm, evaluate))


def unsolvable(stop: RunStopped) -> InputError:
    """Where not even the first level exists, there is no run to save."""
    where = "" if stop.place is None else f" near ({', '.join(f'{c:.4g}' for c in stop.place)})"
    return InputError(f"The case cannot start{where}: {stop.reason}")
