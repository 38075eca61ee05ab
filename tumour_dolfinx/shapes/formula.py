"""`shape.formula`: the tumour is where it is negative."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..settings.checks import Checks, shown
from ..settings.quantity import PLACE, Quantity


class ShapeFormula:
    """A checked formula and its box, as a level-set function."""

    def __init__(self, formula: Any, bounds: Any) -> None:
        with Checks("shape") as check:
            if not isinstance(formula, str):
                check.fail("formula", f'must be text, such as "r - 1", not {shown(formula)}.')
            else:
                with check.gathering():
                    self._quantity = Quantity("shape.formula", formula, PLACE, {})
            if (box := box_of(bounds)) is None:
                check.fail(
                    "bounds",
                    "must give a [low, high] pair for each of two or three axes, such as "
                    f"[[-2, 2], [-2, 2]], round the formula's shape, not {shown(bounds)}.",
                )
            elif len(box) == 2 and not check.problems and self._quantity.uses("z"):
                check.fail("formula", "uses z, but shape.bounds has two axes. Give it a third.")
        assert box is not None
        self._table = {"formula": formula, "bounds": box.tolist()}

    def __call__(self, x: Floats) -> Floats:
        return self._quantity(x.T, 0.0)

    def table(self) -> dict[str, Any]:
        return dict(self._table)


def box_of(bounds: Any) -> Floats | None:
    """A row (low, high) for each axis, if the bounds are sound."""
    try:
        box = np.array(bounds, dtype=float).reshape(-1, 2)
    except (TypeError, ValueError):
        return None
    is_sound = len(box) in (2, 3) and np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()
    return box if is_sound else None
