"""Notice a tumour that is held at a jump in a formula.

If Q drops so sharply that the boundary advances on one side and retreats on the other, it chatters
there in steps as short as the tolerance, for as long as the run lasts. A jump in the volume, the
area or an integral holds it in the same way.
"""

from functools import partial

import numpy as np

from ..arrays import TINY, Floats, Mask
from ..domain.domain import Domain
from ..errors import RunStopped
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model
from ..settings.quantity import PLACE, SIZES, Quantity
from ..subproblems.named_values import rows_for

_EVERY = 50  # steps between two looks; passing through a jump takes fewer
_BEARABLE = 300  # further steps
_REACH = 5  # tolerances, within which the chattering stays
NOTABLE = 0.01  # of a formula's size: a smaller change is taken for neither a jump nor a band
_HOLDING = {"Q": -1, "outside_pressure": 1}  # the sign of an outward jump that holds a boundary
_SAMPLES = np.linspace(-1, 1, 200)  # across that reach


class ChatteringDetector:
    """It stops a run in which the same node is at a jump on two looks in a row. For one mesh."""

    def __init__(self, domain: Domain, model: Model, tolerance: float) -> None:
        self._domain, self._model, self._reach = domain, model, _REACH * tolerance
        self._t, self._at_jump = 0.0, dict[str, Mask]()

    def check(self, level: Level, depth: float, steps: int, end: float) -> None:
        """Raises `RunStopped` if the run would go on like this for long. Collective."""
        if steps % _EVERY:
            return
        domain, lapse, self._t = self._domain, level.t - self._t, level.t
        sizes = *SIZES, *self._model.acting_integrals
        for key in self._model.acting:
            quantity = self._model.quantities[key]
            by_place = key in _HOLDING and quantity.uses(*PLACE)
            if not (by_place or quantity.uses(*sizes)):
                continue
            rows = rows_for(quantity, "boundary", domain, self._model, level.values)
            outward = rows * [name in sizes for name in (*PLACE[: domain.dim], *quantity.extras)]
            outward[:, : domain.dim] = by_place * depth * level.normal
            find = partial(_jumps, quantity, rows, self._reach * outward, level.t)
            at_jump, places = on_all(domain.comm, find)
            mine, self._at_jump[key] = at_jump & self._at_jump.get(key, False), at_jump
            held = np.vstack(domain.comm.allgather(places[mine, : domain.dim]))
            if len(held) and (steps_left := _EVERY * (end - level.t) / (lapse or TINY)) > _BEARABLE:
                where = f"the boundary is held at a jump in {key}" if by_place else ""
                raise RunStopped(
                    "stalled",
                    f"{where or f'the tumour is held at the size where {quantity.key} switches'}, "
                    "since it advances on one side and retreats on the other. That would take "
                    f"{steps_left:,.0f} more steps. Give the jump a small width w: in place of "
                    "step(s), write (1 + tanh(s/w))/2.",
                    place=held[np.lexsort(held.T)[0]].tolist() if by_place else None,
                )


def _jumps(quantity: Quantity, rows: Floats, reach: Floats, t: float) -> tuple[Mask, Floats]:
    """Whether the quantity jumps within reach of each row, and where. A steep but smooth wall is
    no trouble, and only a jump stays as high on a closer look."""
    heights = []
    for _ in range(2):
        values = quantity.survey(rows[:, None] + _SAMPLES[:, None] * reach[:, None], t)[0]
        sign = _HOLDING.get(quantity.key.removeprefix("model."))
        drops = np.abs(np.diff(values)) if sign is None else sign * np.diff(values)
        heights.append(drops.max(axis=1))
        rows = rows + (_SAMPLES[:-1] + np.diff(_SAMPLES) / 2)[drops.argmax(axis=1), None] * reach
        reach = reach / (len(_SAMPLES) - 1)
    return heights[1] > np.maximum(heights[0] / 2, NOTABLE * np.abs(values).max(axis=1)), rows
