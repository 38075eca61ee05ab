"""How fast the robust scheme draws the evolved normal and curvature to the mesh's own."""

import numpy as np

from ..arrays import Floats
from ..domain.nodes import Nodes
from ..settings.model import Model

_LEAST_RATE = 2.0  # times the run's pace
MOST_PER_STEP = 0.4  # the normal's anchor is explicit, and stable up to 0.43 at order 6


def normal_rate(nodes: Nodes, model: Model, speed: Floats, curvature: Floats, pace: float) -> float:
    """Where the boundary contracts, a gap between n, H and the mesh grows by itself, at the
    geometric mean of the rates of contraction and of diffusion. The anchors must be faster."""
    contraction = np.maximum(-speed * curvature, 0)
    growth = np.sqrt(contraction * (contraction + model.beta * curvature**2))
    return max(_LEAST_RATE * pace, nodes.root_mean_square(growth))


def further_curvature_rates(
    nodes: Nodes, model: Model, speed: Floats, curvature: Floats
) -> tuple[float, float]:
    """As the boundary expands H falls, and its old errors must fall too. And an error in H moves
    the boundary, which a long step would feed back into H."""
    expansion = nodes.root_mean_square(np.maximum(speed * curvature, 0))
    return expansion, rounding_rate(model, nodes.root_mean_square(curvature))


def rounding_rate(model: Model, curvature: float) -> float:
    """About how fast surface tension rounds a tumour of this curvature."""
    return model.beta * curvature**3 / (curvature + model.alpha)
