"""Name the cause of a failed step, where the run knows more than the symptom."""

from collections.abc import Sequence

import numpy as np

from ..domain.domain import Domain
from ..errors import ModelFails, RunStopped
from ..levels.history import Level
from ..settings.model import Model
from ..subproblems.species_newton import blow_up
from .amplification import DEGREES
from .measurements import Measurements
from .surroundings import DEEPEST

_MOST_DEGREE = 100  # of the fastest ripple, for a mesh to follow it
_BURST = 0.8  # of the depth allowed: on average, only a part with no room left goes in so far
_RUNAWAY = 1e5  # a rate of growth, times the time so far


def explained(stop: RunStopped, causes: Sequence[RunStopped | None]) -> RunStopped:
    """The first of the causes that holds, if the stop does not name its own."""
    if isinstance(stop, ModelFails) or stop.status not in ("diverged", "mesh_failure"):
        return stop
    cause = next(filter(None, causes), stop)
    return RunStopped(cause.status, cause.reason, place=stop.place)


def runaway_species(levels: Sequence[Level], model: Model, domain: Domain) -> RunStopped | None:
    """A species that has grown far faster in the last step than in the run so far. Collective."""
    for name in model.kinetics if len(levels) > 1 else ():
        mine = [np.abs(level.values[name]).max(initial=0) for level in levels[:2]]
        new, old = np.max(domain.comm.allgather(mine), axis=0)
        if old and (new / old - 1) * levels[0].t > _RUNAWAY * (levels[0].t - levels[1].t):
            if name in model.species:
                return blow_up(name)
            return ModelFails("diverged", f"the variable {name} blows up. Check its rate.")
    return None


def too_large(model: Model, measured: Measurements, growth: float) -> RunStopped | None:
    """Ripples that no mesh of the tumour can follow have had time to grow, by the log `growth`."""
    rates, radius = measured.ripple_rates(model), measured.radius
    if growth < 1 or rates.max() <= 0 or (degree := DEGREES[rates.argmax()]) < _MOST_DEGREE:
        return None
    wavelength = 2 * np.pi * measured.dim * measured.depth / degree
    return RunStopped(
        "diverged",
        f"at a radius of {radius:.3g} the tumour is far too large for its surface tension: "
        f"ripples of length {wavelength:.2g} double every {np.log(2) / rates.max():.2g} time "
        "units. Is the shape in the model's lengths? Scale it down (shape.scale, for a file), or "
        "raise model.beta.",
    )


def confined(model: Model, measured: Measurements, has_failed: bool = False) -> RunStopped | None:
    """The tumour has filled its wall and still grows. If the growth feels the pressure, that may
    yet stop it, unless the wall gives way first or a step `has_failed`."""
    if (wall := measured.wall) is None or measured.volume_rate <= 0:
        return None
    is_full = wall.room < wall.layer and (has_failed or not model.feels_pressure)
    if not is_full and wall.mean_depth < _BURST * DEEPEST * measured.radius:
        return None
    return RunStopped(
        "confined",
        "the tumour has filled the room within model.wall, and its growth does not stop. End the "
        'run earlier, or let the growth fall with the pressure, as in "1 - pressure/10".',
    )


def worn_out(failure: str) -> RunStopped | None:
    reason = f"the mesh is worn out, and could not be replaced: {failure}."
    return RunStopped("mesh_failure", reason) if failure else None
