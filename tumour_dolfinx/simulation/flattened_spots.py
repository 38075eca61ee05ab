"""Say where the first mesh has flattened a spot in a species' initial values.

The mesh is made for the species' mean. A spot that is narrower than its cells is spread over
them, which shows in a picture and not in the history.
"""

from collections.abc import Collection

import numpy as np

from ..parallel import extremes
from ..stepping.solution import Solution
from ..subproblems.hidden_cells import hiding_pieces

_VISIBLE = 0.1  # of the formula's range


def flattened_spots(solution: Solution, kept: Collection[str]) -> tuple[str, ...]:
    """A note for each species, but for those `kept` from a frame. Collective."""
    model, comm, notes = solution.model, solution.domain.comm, []
    for name, species in model.species.items():
        key = f"species.{name}.initial"
        if name in kept or key not in model.quantities:
            continue
        quantity, rows, t = solution.quantity(key), solution.rows(key), solution.t
        if quantity.is_uniform or not quantity.formula.has_features:
            continue
        pieces = hiding_pieces(quantity, solution.domain.on(species.on), rows, np.array([t]))
        within = [quantity.values(one.rows, np.array(t)).ravel() for one in pieces]
        values = np.concatenate([quantity(rows, t), *within])
        low, high = extremes(comm, values[np.isfinite(values)])
        least, most = extremes(comm, solution.level.values[name])
        rounding = np.finfo(np.float32).eps * max(-low, high)
        if (lost := max(least - low, high - most) - rounding) > _VISIBLE * (high - low):
            notes.append(
                f"model.{key} has a spot that is narrower than the mesh, which has flattened it "
                f"by {lost / (high - low):.0%} or more. To see the spot, lower numerics.tolerance"
            )
    return tuple(notes)
