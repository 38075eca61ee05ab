"""A step fails with a symptom. The run may know the cause."""

from collections.abc import Sequence

import numpy as np

from ..errors import ModelFails, RunStopped
from ..levels.history import Level
from ..settings.model import Model
from ..subproblems.species import blow_up
from .amplification import DEGREES
from .gauges import Reading

_MOST_DEGREE = 100  # of the fastest ripple, for a mesh to follow it
_RUNAWAY = 1e5  # a rate of growth, times the time so far


def explained(stop: RunStopped, causes: Sequence[RunStopped | None]) -> RunStopped:
    """The first of the causes that holds, if the stop does not name its own."""
    if isinstance(stop, ModelFails) or stop.status not in ("diverged", "mesh_failure"):
        return stop
    cause = next(filter(None, causes), stop)
    return RunStopped(cause.status, cause.reason, place=stop.place)


def runaway_species(
    peaks: Sequence[dict[str, float]], levels: Sequence[Level]
) -> RunStopped | None:
    """`peaks` are the largest values of each species, on the last two `levels`."""
    if len(peaks) < 2:
        return None
    share = levels[0].t / (levels[0].t - levels[1].t)
    rises = {name: peaks[0][name] / old - 1 for name, old in peaks[1].items() if old}
    name = max(rises, key=rises.__getitem__, default=None)
    return blow_up(name) if name and rises[name] * share > _RUNAWAY else None


def too_large(model: Model, reading: Reading, growth: float) -> RunStopped | None:
    """Ripples that no mesh of the tumour can follow have had time to grow, by the log `growth`."""
    rates = reading.ripple_rates(model)
    if growth < 1 or rates.max() <= 0 or (degree := DEGREES[rates.argmax()]) < _MOST_DEGREE:
        return None
    wavelength = 2 * np.pi * reading.dim * reading.depth / degree
    return RunStopped(
        "diverged",
        f"at a radius of {reading.radius:.3g} the tumour is far too large for its surface tension: "
        f"ripples of length {wavelength:.2g} double every {np.log(2) / rates.max():.2g} time "
        "units. Is the shape in the model's lengths? Scale it down (shape.scale, for a file), or "
        "raise model.beta.",
    )


def worn_out(failure: str) -> RunStopped | None:
    reason = f"the mesh is worn out, and could not be replaced: {failure}."
    return RunStopped("mesh_failure", reason) if failure else None
