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

_PATIENCE = 100  # steps; passing through a jump takes fewer
_BEARABLE = 300  # further steps
_LEAST_DROP = 0.01  # of Q on the two sides
_BISECTIONS = 16


@dataclass
class WallWatch:
    """For one mesh. `reach` is a length within which the trembling stays."""

    domain: Domain
    model: Model
    _steps_held: np.ndarray | int = 0  # for each node
    _times: list[float] = field(default_factory=list)

    def check(self, level: Level, reach: float, end: float) -> None:
        """Raises `RunStopped` if the run would go on like this for long. Collective."""
        if not self.model.source_varies_with("xyz"):
            return
        self._times = [*self._times[-_PATIENCE:], level.t]
        places = self.domain.comm.allgather(
            on_all(self.domain.comm, lambda: self._held_places(level, reach))
        )
        pace = (level.t - self._times[0]) / _PATIENCE
        if len(held := np.vstack(places)) and end - level.t > _BEARABLE * pace:
            raise RunStopped(
                "stalled",
                "the boundary is held at a jump in Q, where it advances on one side and retreats "
                f"on the other. That would take {(end - level.t) / pace:,.0f} more steps. Give the "
                "jump a width: in place of step(s), write (1 + tanh(s/0.01))/2.",
                place=held[np.lexsort(held.T)[0]].tolist(),
            )

    def _held_places(self, level: Level, reach: float) -> Floats:
        points = level.position[self.domain.trace]
        inside, outside = points - reach * level.normal, points + reach * level.normal
        high, low = (self.model.source(side, level.t) for side in (inside, outside))
        drops = high - low > _LEAST_DROP * (np.abs(high) + np.abs(low))
        self._steps_held = drops * (self._steps_held + 1)
        held = self._steps_held >= _PATIENCE
        inside, outside, high, low = inside[held], outside[held], high[held], low[held]
        # A steep but smooth wall is no trouble. Only a jump stays as high on a closer look.
        for _ in range(_BISECTIONS if held.any() else 0):
            middle = (inside + outside) / 2
            beyond = (self.model.source(middle, level.t) < (high + low) / 2)[:, None]
            inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
        drop = self.model.source(inside, level.t) - self.model.source(outside, level.t)
        return inside[drop > (high - low) / 2]
