"""The radius of a ball over time, from its equations in one dimension."""

from itertools import pairwise

import numpy as np
from scipy.integrate import LSODA

from ..arrays import Floats, Mask
from ..errors import RunStopped
from ..settings.model import Model
from ..settings.quantity import Quantity
from ..settings.schedule import SAME_TIME
from ..stepping.events import Crossing, sampled, switches
from .ball_equations import BallEquations

MODES = 24
_TOLERANCE = 1e-9
_VANISHED, _EXPLODED = 1e-4, 1e9  # of the first radius
_MOST_STEPS = 20_000  # between two switches


def ball_radii(model: Model, radius: float, dim: int, times: Floats, modes: int = MODES) -> Floats:
    """At increasing times, from t = 0. A ball that has vanished has the radius 0."""
    equations, end = BallEquations(model, dim, modes), float(times[-1])
    radii = np.where(times > 0, 0.0, radius)
    try:
        with np.errstate(all="ignore"):
            state = equations.start(radius)
            for span in _spans(model, radius, dim, end):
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

    def rate(t: float, y: Floats) -> Floats:
        y = np.r_[max(y[0], _VANISHED * first_radius / 2), y[1:]]
        found = equations.rate(min(max(t, start), end), y)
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
            # A time that falls between two spans keeps this value.
            radii[times > solver.t] = solver.y[0] if solver.status == "finished" else 0.0
            return solver.y
    raise RunStopped("diverged", "the steps of the ball's equations became too short", solver.t)


def _spans(model: Model, radius: float, dim: int, end: float) -> list[tuple[float, float]]:
    """The times between switches and peaks. A step across either could pass over a short dose."""
    cuts = switches(model, 0.0, end)
    for quantity in (one for one in model.quantities.values() if one.uses("t")):
        row = np.r_[radius, np.zeros(dim - 1), np.ones(len(quantity.extras))]

        def survey(t: Floats, row: Floats = row, one: Quantity = quantity) -> tuple[Floats, Mask]:
            return one.survey(np.broadcast_to(row, (*t.shape, len(row))), t)

        times, values = sampled(survey, 0.0, end)
        moves = np.flatnonzero(slopes := np.sign(np.nan_to_num(np.diff(values[:, 0]))))
        cuts += [Crossing(t, t) for t in times[moves[1:][np.diff(slopes[moves]) != 0]].tolist()]
    ends = [Crossing(0.0, 0.0), *sorted(cuts), Crossing(end, end)]
    return [(a.after, b.before) for a, b in pairwise(ends) if b.before - a.after > SAME_TIME * end]
