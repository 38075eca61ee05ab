"""The sentences that say where a fit must not be taken at its word."""

import re
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from ..settings.checks import shown
from ..settings.model import Model
from ..shapes.ellipsoid import Ellipsoid
from .ball.equations import uses_pressure
from .ball.roundness import roundness_warning
from .estimation.bends import bent_key, bent_series
from .estimation.descent import Optimum
from .estimation.keys import Keys
from .estimation.problem import Point, Problem
from .estimation.uncertainty import Uncertainty
from .experiment import Experiment

_OF_SHAPES = ("model.alpha", "model.beta", "model.mu")
_MOST_NAMES = 5
_FAR = 5.0  # in the logarithm, from the first guess


def about_values(experiment: Experiment, best: Optimum, found: Uncertainty) -> Iterator[str]:
    keys = experiment.keys
    for index, key in enumerate(keys.names):
        if found.undetermined[index]:
            # Where a key has run off, its slopes no longer show what it could make up for.
            way = np.median(found.point.x[:, index]) - keys.coordinates(keys.guess)[index]
            has_run_off = keys.positive[index] and abs(way) > _FAR and not found.undetermined.all()
            more = " The other keys' intervals may be too narrow: take their profiles."
            more *= bool(has_run_off)
            yield f"The data leave {key} undetermined: {_why(experiment, found, index)}.{more}"
            continue
        if keys.each[index] and len(some := np.flatnonzero(found.own_undetermined[:, index])):
            yield (
                f"The data leave {key} undetermined for {subjects(experiment, some)}. In "
                "fit.population, a subject with few measurements would borrow from the others."
            )
        if not found.has_spread[index]:
            yield (
                f"The data set no limit to the spread of {key}, so its interval is rough. Take it "
                "out of fit.population, or move it to fit.each."
            )
        for bound, value in zip(keys.box, (keys.low, keys.high), strict=True):
            if len(some := np.flatnonzero(best.point.x[:, index] == bound[index])):
                whose = f" for {subjects(experiment, some)}" if keys.own[index] else ""
                yield (
                    f"{key} lies at its bound {value[index]:g}{whose}: the data ask for a value "
                    "beyond it. Widen fit.bounds, or check the model."
                )
    if not found.is_optimum:
        cure = "Runs may fail beyond these values: try other first guesses, or fewer keys."
        if keys.population.any():
            cure = "Put fewer keys in fit.population, or let a rate change sign, by fit.bounds."
        if found.undetermined.any():
            cure = "Set an undetermined key from other knowledge, and take it out of fit.free."
        yield f"The search stalled short of an optimum, so there are no intervals. {cure}"
    elif found.unknown_noise.any():
        yield _about_unknown_noise(experiment, found)


def _about_unknown_noise(experiment: Experiment, found: Uncertainty) -> str:
    names = list(compress(experiment.observations.quantities, found.unknown_noise))
    what = f" of the {' and the '.join(names)}" * (len(found.unknown_noise) > 1)
    which = " that rest on it" * bool(what or experiment.keys.population.any())
    more = ", and a spread includes it" * bool(experiment.keys.population.any())
    return (
        f"No measurement is left over to show the noise{what}, so there are no intervals{which}"
        f"{more}. Add data."
    )


def subjects(experiment: Experiment, series: Iterable[int]) -> str:
    names = [shown(experiment.name_of(i)) for i in series]
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    return ", ".join(names[:_MOST_NAMES]) + more


def _why(experiment: Experiment, found: Uncertainty, index: int) -> str:
    keys, model = experiment.keys, experiment.first.model
    key, is_free_ball = keys.names[index], experiment.by_ball and not uses_pressure(model)
    is_free_ball &= "mean_boundary_pressure" not in experiment.observations.quantities
    others = [k for k in np.array(keys.names)[found.entangled & ~found.without_effect] if k != key]
    fall = keys.coordinates(keys.guess)[index] - np.median(found.point.x[:, index])
    if (key in _OF_SHAPES and is_free_ball) or (key == "model.mu" and experiment.by_ball):
        return "the sizes of a ball do not depend on it. Scans of another shape can fix it"
    if is_free_ball and _only_surrounds(key, model):
        return (
            "the surroundings change the sizes of a ball only through its pressure, which no "
            'formula uses. Let the growth fall with it, as in growth = "1 - pressure"'
        )
    if found.entangled[index] and others and not found.without_effect[index]:
        return f"a change in it is made up for by {', '.join(others)}. Fix one of them"
    if keys.positive[index] and fall > _FAR:
        hint = ". A first guess of 0 lets it take either sign"
        is_parameter = key.startswith("model.parameters.")
        return "the fit drives it towards 0, and it is kept positive" + hint * is_parameter
    if found.without_effect[index]:
        return "changing it does not change what was measured"
    return "values far apart fit about as well. Free fewer keys, or add data"


def _only_surrounds(key: str, model: Model) -> bool:
    """Whether it is the drag or the outside pressure, or a parameter of nothing else."""
    name = key.removeprefix("model.parameters.")
    users = {own for own, one in model.quantities.items() if name in one.formula.variables}
    users |= {"doses" for dose in model.doses for one in dose.formulas if name in one.variables}
    return (users or {key.removeprefix("model.")}) <= {"outside_pressure", "drag"}


def about_runs(experiment: Experiment, best: Point) -> Iterator[str]:
    """Each kind of warning once, however many subjects have it."""
    kinds: dict[str, tuple[str, list[int]]] = {}
    for series, (x, run) in enumerate(zip(best.x, best.runs, strict=True)):
        doubts = [f"In the best run: {doubt}" for doubt in run.detail.warnings]
        if run.detail.cells is not None:
            case = experiment.case(series, experiment.keys.values(x))
            assert isinstance(case.shape, Ellipsoid)
            times = np.array([0, case.run.end])
            doubts += filter(
                None, [roundness_warning(case.model, case.shape.radii[0], experiment.dim, times)]
            )
        for doubt in doubts:
            kinds.setdefault(without_numbers(doubt), (doubt, []))[1].append(series)
    for doubt, some in kinds.values():
        yield doubt + f" That is so for {subjects(experiment, some)}." * (len(best.runs) > 1)


def about_responders(experiment: Experiment, problem: Problem, best: Point) -> Iterator[str]:
    """Near a size of 0 the misfits are flat, so slopes do not show which values a bound allows.
    Only the logarithm of a tumour that never vanishes keeps its slope."""
    rows, keys = problem.rows, problem.keys
    is_one_sided = (rows.sides < 0) | rows.is_absent
    are_early = rows.by_series(1.0 * ~is_one_sided) <= keys.own.sum()
    are_early &= rows.by_series(1.0 * is_one_sided) > 0
    if experiment.request.is_log:
        are_early &= np.array([run.detail.history["volume"][-1] == 0 for run in best.runs])
    if keys.population.any() and len(some := np.flatnonzero(are_early)):
        yield (
            f"The tumours of {subjects(experiment, some)} went before their rates could be "
            "measured. So their values and the population's are rough, and the search may stall. "
            'Write such sizes as below a limit, as in <14, use noise = "log", and let tumours '
            "shrink by a negative growth, and not by Q."
        )


def without_numbers(doubt: str) -> str:
    return re.sub(r"[-+.,\de]*\d", "", doubt)


def about_slopes(keys: Keys, is_at_an_edge: bool, bent: int | None) -> Iterator[str]:
    if is_at_an_edge:
        yield (
            "Runs fail just beyond the best values, so values there could not be tried and may "
            "fit as well. If a formula switches with step, smooth the switch with tanh."
        )
    if bent is not None:
        yield (
            "The model is far from linear within the intervals, so quite other values may fit as "
            f"well. Free fewer keys or add data, or get a sounder interval by --profile "
            f"{keys.names[bent]} (Fit.profile in Python)."
        )


def about_intervals(
    experiment: Experiment, problem: Problem, best: Optimum, found: Uncertainty
) -> Iterator[str]:
    keys = problem.keys
    if not found.has_all_intervals or found.undetermined.any():
        return
    yield from about_slopes(
        keys, bool(best.slopes.is_at_an_edge.any()), bent_key(problem, best, found)
    )
    if len(some := bent_series(problem, best, found)):
        yield (
            f"The model is far from linear within the own intervals of {subjects(experiment, some)}"
            ", so quite other values may fit them as well. Move a key to fit.population."
        )
