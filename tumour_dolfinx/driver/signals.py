"""How often to save, where a kill follows the request to stop too soon."""

import math

from ..environment import launcher_kills_quickly

_SECONDS_AT_RISK = 5.0
_CHECKPOINT_SHARE = 0.05  # of a run's time


def longest_unsaved(checkpoint_seconds: float) -> float:
    """The seconds that may pass without a checkpoint, which takes `checkpoint_seconds` to write.

    Where SIGKILL follows SIGTERM before a step can end, a run must save without being asked.
    """
    if not launcher_kills_quickly():
        return math.inf
    return max(_SECONDS_AT_RISK, checkpoint_seconds / _CHECKPOINT_SHARE)
