"""The radius of a ball over time, from its equations in one dimension."""

from itertools import pairwise

import numpy as np
from scipy.integrate import LSODA

from ..arrays import Floats
from ..errors import RunStopped
from ..settings.model import Model
from .ball_equations import BallEquations

MODES = 24
_TOLERANCE = 1e-9
_VANISHED, _EXPLODED = 1e-4, 1e9  # of the first radius
_MOST_STEPS = 20_000  # between two switches
_FINEST = 1e-12  # of the whole time
_MOST_SPANS = 20_000


def ball_radii(model: Model, radius: float, dim: int, times: Floats, modes: int = MODES) -> Floats:
    """At increasing times, from t = 0. A ball that has vanished has the radius 0."""
    equations, end = BallEquations(model, dim, modes), float(times[-1])
    radii = np.where(times > 0, 0.0, radius)
    try:
        with np.errstate(all="ignore"):
            state = equations.start(radius)
            for span in pairwise([0.0, *_switches(model, radius, dim, end), end]):
                state = _cross(equations, state, span, times, radii, radius)
                if state[0] < _VANISHED * radius:
                    break
    except np.linalg.LinAlgError:
        raise RunStopped("diverged", "the steady species have no unique solution") from None
    return radii


def _cross(
    equations: BallEquations,
    state: Floats,
    span: tuple[float, float],
    times: Floats,
    radii: Floats,
    first_radius: float,
) -> Floats:
    """The state at the end of a span with no switch in it. It fills in the radii on the way."""
    start, end = span
    margin = min(2 * _FINEST * times[-1], (end - start) / 2)  # keeps to this side of a switch

    def rate(t: float, y: Floats) -> Floats:
        y = np.r_[max(y[0], _VANISHED * first_radius / 2), y[1:]]
        found = equations.rate(min(max(t, start + margin), end - margin), y)
        if not np.isfinite(found).all():
            raise RunStopped("diverged", "a formula of the model is not finite", t)
        return found

    # A species may be in any unit, and one that is still 0 shows its size only by its rate.
    level = max(np.abs(state[1:]).max(initial=0), 1e-6)
    floor = _TOLERANCE * np.r_[1e-3 * first_radius, np.full(len(state) - 1, level)]
    solver = LSODA(rate, start, state, end, rtol=_TOLERANCE, atol=floor, max_step=times[-1] / 20)
    for _ in range(_MOST_STEPS):
        solver.step()
        if solver.status == "failed":
            break
        if solver.y[0] > _EXPLODED * first_radius:
            raise RunStopped("diverged", "the ball grows without bound", solver.t)
        passed = slice(*np.searchsorted(times, [solver.t_old, solver.t], "right"))
        if passed.start < passed.stop:
            radii[passed] = np.maximum(solver.dense_output()(times[passed])[0], 0)
        if solver.status == "finished" or solver.y[0] < _VANISHED * first_radius:
            return solver.y
    raise RunStopped("diverged", "the steps of the ball's equations became too short", solver.t)


def _switches(model: Model, radius: float, dim: int, end: float) -> list[float]:
    """Times that steps must land on, or they could pass over a short dose.

    Spans in which a formula may switch or peak are halved until it no longer does.
    """
    found: list[float] = []
    for quantity in (q for q in model.quantities.values() if q.uses("t")):
        row = np.r_[radius, np.zeros(dim - 1), np.ones(len(quantity.extras))]
        starts, width = np.linspace(0, end, 64, endpoint=False), end / 64
        parents = np.empty(0)
        while len(starts):
            samples = starts[:, None] + width * np.linspace(0, 1, 5)
            hidden = quantity.survey(np.broadcast_to(row, (*samples.shape, len(row))), samples)[1]
            if len(parents):  # those with no such half have been resolved, or were only near one
                resolved = parents[~hidden.reshape(2, -1).any(axis=0)]
                gaps = np.abs(resolved[:, None] - starts[hidden][: _MOST_SPANS // 10])
                found += list(resolved[gaps.min(axis=1, initial=np.inf) > 8 * width] + width)
            parents, width = starts[hidden], width / 2
            if width < _FINEST * end / 8 or len(parents) > _MOST_SPANS:
                found += list(parents + width)
                break
            starts = np.r_[parents, parents + width]
    times = np.unique([0.0, *found])
    return [t for t in times[1:][np.diff(times) > 8 * _FINEST * end] if t < end * (1 - 8 * _FINEST)]
