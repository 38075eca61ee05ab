"""The first levels of a run."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from ..adaptivity.monitor import MOST_REFINEMENTS, WORTHWHILE
from ..arrays import Floats, unit
from ..errors import InputError, MeshingError, ModelFails, RunStopped, warn
from ..geometry.curved_mesh import InitialMesh
from ..levels.history import Level
from ..parallel import on_all, on_root
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..shapes.shape import Shape
from ..stepping.discretisation import Discretisation
from ..stepping.schemes import PublishedScheme
from ..stepping.solution import Solution
from .flattened_spots import flattened_spots
from .stepper import Stepper

type ExactSolution = Callable[[Floats, float], Sequence[Floats]]


def check_arguments(model: object, shape: object, numerics: Numerics, exact: object) -> None:
    wanted = [("model", model, Model), ("shape", shape, Shape), ("numerics", numerics, Numerics)]
    problems = [
        f"{name} must be a {kind.__name__}, not a {type(given).__name__}."
        + (" Use Ball, Ellipsoid, PerturbedBall, read_shape or a frame." if kind is Shape else "")
        for name, given, kind in wanted
        if not isinstance(given, kind)
    ]
    if exact is not None and not problems:
        if not callable(exact):
            problems.append("exact must be a function of the initial nodes and the time.")
        if isinstance(model, Model) and not all(one.steady for one in model.species.values()):
            problems.append("exact gives no starting values for a species: leave it out.")
        if isinstance(model, Model) and (model.variables or model.doses or model.feels_pressure):
            problems.append("exact is not for variables, doses or pressure in formulas.")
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
    """The run at its start, and notes on how its mesh was made."""
    initial = initial_mesh(comm, model, shape, numerics)
    discretisation = Discretisation(comm, initial.mesh if initial else None, model, numerics)
    try:
        if exact is None:
            level = initial_level(discretisation.scheme, shape.start, initial)
        else:
            nodes = discretisation.domain.bulk.position[: discretisation.domain.bulk.nodes.owned]
            level = exact_level(discretisation.scheme, exact, nodes, shape.start)
        stepper = _starting(Solution.of(discretisation, [level]))
        kept = comm.bcast(initial and list(initial.species))
        if discretisation.domain.degree != numerics.degree:  # a frame of another run
            stepper = _on_a_new_mesh(stepper, kept)
        may_refine = exact is None and numerics.remeshes and stepper.mesh.is_graded
        error = stepper.mesh.first_error(stepper.solution, stepper.demand)
        for _ in range(MOST_REFINEMENTS if may_refine else 0):
            if error < WORTHWHILE:
                break
            before, edge, stepper = error, stepper.mesh.edge, _on_a_new_mesh(stepper, kept)
            error = stepper.mesh.first_error(stepper.solution, stepper.demand)
            # A mesh that has hardly changed the error, or the cells that hold it, is the finest.
            if (
                1 / WORTHWHILE < error / before < WORTHWHILE
                and WORTHWHILE * stepper.mesh.edge > edge
            ):
                break
    except RunStopped as stop:
        raise unsolvable(stop) from None
    except MeshingError as error:
        cause = error.__cause__  # the model may have no solution on a finer mesh
        raise (unsolvable(cause) if isinstance(cause, ModelFails) else _unmeshed(error)) from None
    return stepper, comm.bcast(initial and initial.notes) + flattened_spots(stepper.solution, kept)


def _starting(solution: Solution) -> Stepper:
    stepper = Stepper(solution)
    stepper.weigh_species()
    level, scheme = stepper.solution.level, solution.discretisation.scheme
    steady = [level.limits[name] for name, one in stepper.model.species.items() if one.steady]
    if any(own.departure < own.size for own in steady):  # its formulas were taken too roughly
        given = {name: values for name, values in level.values.items() if name != "pressure"}
        level = scheme.level_of(level.t, given, level.limits)
        stepper = Stepper(Solution.of(solution.discretisation, [level]))
    stepper.floors = dict.fromkeys(stepper.floors, 0.0)  # the run's end is not yet known
    return stepper


def _on_a_new_mesh(stepper: Stepper, kept: list[str]) -> Stepper:
    """Start again, on a mesh that is made for the species. Those not `kept` start afresh."""
    stepper.remesh()
    old, species = stepper.solution, stepper.model.species
    fresh = {"pressure", *(n for n, one in species.items() if not (one.steady or n in kept))}
    given = {name: values for name, values in old.level.values.items() if name not in fresh}
    level = old.discretisation.scheme.level_of(old.t, given, old.level.limits)
    stepper = _starting(Solution.of(old.discretisation, [level]))
    stepper.mesh.note_attempt(stepper.solution, stepper.demand)
    return stepper


def initial_mesh(
    comm: MPI.Comm, model: Model, shape: Shape, numerics: Numerics
) -> InitialMesh | None:
    """On rank 0."""

    def make() -> InitialMesh:
        initial = shape.initial_mesh(numerics, model)
        if doubt := shape.doubt_of_size(model, initial.mesh):
            warn(doubt)
        if "wall" not in model.quantities:
            return initial
        from .wall_start import within_wall  # it needs SciPy, which most runs do without

        return within_wall(initial, shape, model, numerics)

    try:
        return on_root(comm, make)
    except MeshingError as error:
        raise _unmeshed(error) from None


def _unmeshed(error: MeshingError) -> InputError:
    cure = "Try a smaller numerics.mesh_size, or a smoother shape."
    return InputError(f"shape could not be meshed: {error}. {cure}")


def initial_level(scheme: PublishedScheme, t: float, initial: InitialMesh | None) -> Level:
    domain, whole = scheme.domain, {}
    if initial is not None:
        whole = {"normal": unit(initial.normal), "curvature": initial.curvature, **initial.species}
    names = domain.comm.bcast(list(whole))
    given = {
        field.name: domain.region(field).nodes.scatter(whole.get(field.name))
        for field in scheme.model.fields
        if field.name in names
    }
    variables = domain.comm.bcast(initial and initial.variables)
    given |= {name: np.array([value]) for name, value in variables.items()}
    return scheme.level_of(t, given | {"position": domain.bulk.position[: domain.bulk.nodes.owned]})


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

    names = "position", "normal", "curvature", "pressure"
    return scheme.level_of(t, dict(zip(names, on_all(scheme.domain.comm, evaluate), strict=False)))


def unsolvable(stop: RunStopped) -> InputError:
    """Where not even the first level exists, there is no run to save."""
    where = "" if stop.place is None else f" near ({', '.join(f'{c:.4g}' for c in stop.place)})"
    return InputError(f"The case cannot start{where}: {stop.reason}")
