"""Notice a boundary that is held at a jump in the source.

If Q drops so sharply that the boundary advances on one side and retreats on the other, it trembles
there in steps as short as the tolerance, for as long as the run lasts.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..domain.domain import Domain
from ..errors import RunStopped
from ..levels.history import Level
from ..parallel import on_all
from ..settings.model import Model
from ..settings.quantity import PLACE, SIZES, Quantity
from ..subproblems.surroundings import rows_for
from .gauges import Reading

_PATIENCE = 100  # steps; passing through a jump takes fewer
_BEARABLE = 300  # further steps
_LEAST_DROP = 0.01  # of Q on the two sides
_BISECTIONS = 16


@dataclass
class WallWatch:
    """For one mesh."""

    domain: Domain
    model: Model
    _steps_held: np.ndarray | int = 0  # for each node
    _times: list[float] = field(default_factory=list)
    _volumes: list[float] = field(default_factory=list)

    def check(self, level: Level, reading: Reading, tolerance: float, end: float) -> None:
        """Raises `RunStopped` if the run would go on like this for long. Collective."""
        self._times = [*self._times[-_PATIENCE:], level.t]
        pace = (level.t - self._times[0]) / _PATIENCE
        steps_left = (end - level.t) / pace if pace else 0.0
        self._check_size(reading, tolerance, steps_left)
        Q = self.model.quantities["Q"]
        if not Q.uses(*PLACE):
            return
        rows = rows_for(Q, "boundary", self.domain, self.model, level.values)
        # The trembling stays within this.
        reach = np.pad(5 * tolerance * reading.depth * level.normal, [(0, 0), (0, len(Q.extras))])
        places = self.domain.comm.allgather(
            on_all(
                self.domain.comm, lambda: self._held_places(Q, level.t, rows - reach, rows + reach)
            )
        )
        if len(held := np.vstack(places)) and steps_left > _BEARABLE:
            width = reading.radius / 200
            raise RunStopped(
                "stalled",
                "the boundary is held at a jump in Q, where it advances on one side and retreats "
                f"on the other. That would take {steps_left:,.0f} more steps. Give the "
                f"jump a width: in place of step(s), write (1 + tanh(s/{width:.1g}))/2.",
                place=held[np.lexsort(held.T)[0]].tolist(),
            )

    def _check_size(self, reading: Reading, tolerance: float, steps_left: float) -> None:
        """A switch on the volume or the area holds the tumour in the same way."""
        keys = [one.key for one in self.model.quantities.values() if one.uses(*SIZES)]
        if not keys:
            return
        self._volumes = [*self._volumes[-_PATIENCE:], reading.volume]
        turns = np.count_nonzero(np.diff(np.sign(np.diff(self._volumes))))
        is_held = turns > _PATIENCE / 10 and np.ptp(self._volumes) < 5 * tolerance * reading.volume
        if is_held and len(self._volumes) > _PATIENCE and steps_left > 10 * _BEARABLE:
            raise RunStopped(
                "stalled",
                f"the tumour is held at the size where {keys[0]} switches. That would take "
                f"{steps_left:,.0f} more steps. Give the switch a width w: in place of step(s), "
                "write (1 + tanh(s/w))/2.",
            )

    def _held_places(self, Q: Quantity, t: float, inside: Floats, outside: Floats) -> Floats:
        high, low = (Q(side, t) for side in (inside, outside))
        drops = high - low > _LEAST_DROP * (np.abs(high) + np.abs(low))
        self._steps_held = drops * (self._steps_held + 1)
        held = self._steps_held >= _PATIENCE
        inside, outside, high, low = inside[held], outside[held], high[held], low[held]
        # A steep but smooth wall is no trouble. Only a jump stays as high on a closer look.
        for _ in range(_BISECTIONS if held.any() else 0):
            middle = (inside + outside) / 2
            beyond = (Q(middle, t) < (high + low) / 2)[:, None]
            inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
        drop = Q(inside, t) - Q(outside, t)
        return inside[drop > (high - low) / 2, : self.domain.dim]
