"""How fast the robust scheme draws the evolved normal and curvature to the mesh's own.

Without these anchors the gap grows by itself where the boundary contracts, and in 3D at a rate
near β/R² on a tumour of radius R.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..domain.nodes import Nodes

_LEAST_RATE = 2.0  # times the run's pace
MOST_PER_STEP = 0.4  # the normal's anchor is explicit, and stable up to 0.43 at order 6


class Law(NamedTuple):
    """The α and β of V = α u − β H. A drag divides both, by its mean."""

    alpha: float
    beta: float


def normal_rate(nodes: Nodes, law: Law, speed: Floats, curvature: Floats, pace: float) -> float:
    """Where the boundary contracts, a gap between n, H and the mesh grows by itself, at the
    geometric mean of the rates of contraction and of diffusion. The anchors must be faster."""
    contraction = np.maximum(-speed * curvature, 0)
    growth = np.sqrt(contraction * (contraction + law.beta * curvature**2))
    return max(_LEAST_RATE * pace, nodes.root_mean_square(growth))


def further_curvature_rates(
    nodes: Nodes, law: Law, speed: Floats, curvature: Floats
) -> tuple[float, float]:
    """As the boundary expands H falls, and its old errors must fall too. And an error in H moves
    the boundary, which a long step would feed back into H."""
    expansion = nodes.root_mean_square(np.maximum(speed * curvature, 0))
    return expansion, rounding_rate(law, nodes.root_mean_square(curvature))


def rounding_rate(law: Law, curvature: float) -> float:
    """About how fast surface tension rounds a tumour of this curvature."""
    return law.beta * curvature**3 / (curvature + law.alpha)
