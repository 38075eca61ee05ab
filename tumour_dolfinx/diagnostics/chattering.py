"""Notice a tumour that is held at a jump in a formula.

If Q drops so sharply that the boundary advances on one side and retreats on the other, it chatters
there in steps as short as the tolerance, for as long as the run lasts. A jump in the volume or the
area holds it in the same way.
"""

from collections import deque
from functools import partial

import numpy as np

from ..arrays import Floats
from ..domain.domain import Domain
from ..errors import RunStopped
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model
from ..settings.quantity import PLACE, SIZES, Quantity
from ..subproblems.surroundings import rows_for
from .measurements import Measurements

_PATIENCE = 100  # steps; passing through a jump takes fewer
_BEARABLE = 300  # further steps
_REACH = 5  # tolerances, within which the chattering stays
_LEAST_DROP = 0.01  # of the formula on the two sides
_BISECTIONS = 16


class ChatteringDetector:
    """For one mesh."""

    def __init__(self, domain: Domain, model: Model, tolerance: float) -> None:
        self._domain, self._model, self._reach = domain, model, _REACH * tolerance
        self._times: deque[float] = deque(maxlen=_PATIENCE)
        self._steps_held: dict[str, Floats] = {}  # for each node

    def check(self, level: Level, measured: Measurements, end: float) -> None:
        """Raises `RunStopped` if the run would go on like this for long. Collective."""
        domain, model = self._domain, self._model
        self._times.append(level.t)
        steps_left = _PATIENCE * (end - level.t) / (level.t - self._times[0] or np.inf)
        for key, quantity in model.quantities.items():
            by_place = key == "Q" and quantity.uses(*PLACE)
            if not (by_place or quantity.uses(*SIZES)):
                continue
            rows = rows_for(quantity, "boundary", domain, model, level.values)
            outward = rows * [name in SIZES for name in (*PLACE[: domain.dim], *quantity.extras)]
            outward[:, : domain.dim] = by_place * measured.depth * level.normal
            sides = rows - self._reach * outward, rows + self._reach * outward
            mine = on_all(domain.comm, partial(self._held_places, quantity, level.t, *sides))
            if len(held := np.vstack(domain.comm.allgather(mine))) and steps_left > _BEARABLE:
                where = "the boundary is held at a jump in Q, where it advances on one side and "
                where += "retreats on the other"
                if not by_place:
                    where = f"the tumour is held at the size where {quantity.key} switches"
                raise RunStopped(
                    "stalled",
                    f"{where}. That would take {steps_left:,.0f} more steps. Give the jump a "
                    "width w, such as a hundredth of the radius or the size: in place of step(s), "
                    "write (1 + tanh(s/w))/2.",
                    place=held[np.lexsort(held.T)[0]].tolist() if by_place else None,
                )

    def _held_places(self, quantity: Quantity, t: float, inside: Floats, outside: Floats) -> Floats:
        first, last = quantity(inside, t), quantity(outside, t)
        drops = (first - last) if quantity.key == "model.Q" else np.abs(first - last)
        is_near = drops > _LEAST_DROP * (np.abs(first) + np.abs(last))
        self._steps_held[quantity.key] = is_near * (self._steps_held.get(quantity.key, 0) + 1.0)
        held = self._steps_held[quantity.key] >= _PATIENCE
        inside, outside, first, last = inside[held], outside[held], first[held], last[held]
        # A steep but smooth wall is no trouble. Only a jump stays as high on a closer look.
        for _ in range(_BISECTIONS if held.any() else 0):
            middle = (inside + outside) / 2
            values = quantity(middle, t)
            beyond = (np.abs(values - last) < np.abs(values - first))[:, None]
            inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
        is_jump = 2 * np.abs(quantity(inside, t) - quantity(outside, t)) > drops[held]
        return inside[is_jump, : self._domain.dim]
