"""Whether a ball that a fit has assumed would stay round."""

from ...arrays import Floats
from ...settings.model import Model


def roundness_warning(model: Model, radius: float, dim: int, times: Floats) -> str | None:
    """It says nothing yet."""
    return None
