"""Look along the nodes' paths through a step, for a dose or a band in a formula that the values
at the step's end would not show."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, dot
from ..levels import bdf
from ..levels.history import combine
from ..parallel import extremes, on_all
from ..settings.quantity import PLACE, SIZES
from ..subproblems.hidden_cells import hiding_pieces
from ..subproblems.named_values import rows_for
from .events import SAMPLES, resolve
from .paths import NodePaths, Paths, Unseen, Windows
from .solution import Solution
from .species_scales import SOME_NODES, pulse_weights

# A Python function can only be sampled: in spans this long at the run's pace, and over the radius.
_SPAN_IN_TIME, _SPAN_ALONG_PATH, _MOST_SPANS = 0.04, 4e-3, 50
_PATHS = 2000  # about so many nodes are followed, for a formula that has a place in it


class Pulse(NamedTuple):
    """What the formulas do in a step beyond what their past predicts. Effects are relative to the
    volume, or to the size of a species."""

    effect: float = 0.0
    hidden: float = 0.0  # the part of the effect that the step's end does not show
    times: Floats = np.empty(0)  # at which this rank's shares of that part arise
    shares: Floats = np.empty(0)

    def middle(self, solution: Solution) -> float:
        """A time within the hidden pulse. Collective."""
        times, shares = np.hstack(solution.domain.comm.allgather([self.times, self.shares]))
        # The middle of two equal pulses would be a matter of rounding, so the quantile is odd.
        return float(np.quantile(times, 1 / math.e, weights=shares, method="inverted_cdf"))


def find_pulse(solution: Solution, moments: list[float], order: int, end: float) -> Pulse:
    """In a step of a run to `end`. The last of the `moments` is where the step ends, and the others
    are where a formula is known to have jumped."""
    comm, pulse = solution.domain.comm, Pulse()
    for key, weight in pulse_weights(solution, end).items():
        for paths in _paths_of(solution, key, order, moments[-1]):
            spans = _spans(solution, moments[-1], end) if paths.quantity.function else 2
            search = partial(paths.search, moments, spans, comm.allreduce(len(paths.shares)))
            shown, when, shares = on_all(comm, search)
            shown, hidden = weight * comm.allreduce(np.array([shown, shares.sum()]))
            pulse = Pulse(
                pulse.effect + shown + hidden,
                pulse.hidden + hidden,
                np.append(pulse.times, when),
                np.append(pulse.shares, weight * shares),
            )
    return pulse


def hidden_push(solution: Solution, t: float) -> float | None:
    """A time before `t` at which a moving wall reaches into the tumour, further than at either end
    of the step. Collective."""
    if (measured := solution.measured.wall) is None or not solution.quantity("wall").uses("t"):
        return None
    wall, rows, comm = (
        solution.quantity("wall"),
        solution.rows("wall", _PATHS),
        solution.domain.comm,
    )

    def survey(path: Ints, times: Floats) -> tuple[Floats, Mask]:
        return wall.survey(np.repeat(rows[path, None], len(SAMPLES), axis=1), times)

    path, times, values = resolve(survey, solution.t, t, len(rows), 2, comm.allreduce(len(rows)))
    shown = np.max([np.zeros(len(rows)), wall(rows, solution.t), wall(rows, t)], axis=0)
    is_hidden = values > shown[path, None] + measured.steepness * measured.layer
    first = extremes(comm, times[is_hidden])[0]
    return first if first < t else None


def _spans(solution: Solution, t: float, end: float) -> int:
    """A tumour at rest has no pace, so the length of the run sets one too."""
    in_time = solution.rate(end / _MOST_SPANS) / _SPAN_IN_TIME
    along_path = solution.measured.speed / (_SPAN_ALONG_PATH * solution.measured.radius)
    return min(max(math.ceil((t - solution.t) * max(in_time, along_path)), 1), _MOST_SPANS)


def _paths_of(solution: Solution, key: str, order: int, t: float) -> Iterator[Paths]:
    """What a formula does with the time, the place and the size, while the species are held, and
    then what it does with the species alone. Variables and the pressure count as species."""
    domain, model, levels = solution.domain, solution.model, solution.levels[: order + 1]
    quantity, on = solution.quantity(key), model.lives_on(key)
    moves = quantity.uses("t", *PLACE, *SIZES)
    solved = {*model.species, *model.variables, "pressure"} & quantity.variables
    bends = quantity.formula.has_features and not quantity.formula.curved.isdisjoint(solved)
    if not (moves or bends):
        return
    region, times = domain.on(on), [level.t for level in levels]
    chosen = region.nodes.sample(_PATHS if bends or quantity.uses(*PLACE) else SOME_NODES)
    rows = np.array([rows_for(quantity, on, domain, model, v.values, chosen) for v in levels])
    shares = np.full(len(chosen), 1 / domain.comm.allreduce(len(chosen)))
    is_species = np.array([False] * domain.dim + [n in solved for n in quantity.extras])
    if bends and len(levels) > 1:
        ahead = np.where(is_species, combine(bdf.extrapolation(times, t), list(rows)), rows[0])
        yield Windows(quantity, solution.t, rows[0], ahead, shares)
    if not moves:
        return
    velocity = solution.level.velocity[chosen if on == "bulk" else domain.trace[chosen]]
    speeds = dot(velocity, solution.level.normal[chosen]) if key == "Q" else None
    yield NodePaths(quantity, times, np.where(is_species, rows[0], rows), shares, velocity, speeds)
    if (
        key not in ("Q", *model.surroundings)
        and quantity.uses("t")
        and not quantity.formula.curved.isdisjoint(PLACE)
    ):
        yield from _spots(solution, key, t)


def _spots(solution: Solution, key: str, t: float) -> Iterator[Paths]:
    """Between the nodes, where a dose may be both local and brief."""
    quantity, region = solution.quantity(key), solution.domain.on(solution.model.lives_on(key))
    times, cell_shares = solution.t + (t - solution.t) * SAMPLES, region.cell_shares
    found = list(hiding_pieces(quantity, region, solution.rows(key), times))
    rows = np.concatenate([one.rows for one in found])
    shares = np.concatenate([one.share * cell_shares[one.cells] for one in found])
    whole, weights = len(found[0].cells), region.quadrature(region.data_degree)[1]
    yield NodePaths(quantity, [solution.t], rows[None, whole:].mean(axis=2), shares[whole:])
    shares[:whole] *= -1
    yield Unseen(
        quantity,
        solution.t,
        rows,
        np.outer(shares, weights / weights.sum()),
        np.concatenate([one.cells for one in found]),
    )
