"""A bulk-surface model of tumour growth, solved with evolving finite elements on FEniCSx."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .environment import limit_threads
from .errors import UnknownAttribute
from .errors.interrupts import interruptible
from .errors.spelling import suggestion
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .analysis.comparing import compare as compare
    from .analysis.result import Result as Result
    from .analysis.result import load as load
    from .driver.resuming import resume as resume
    from .driver.starting import simulate as simulate
    from .errors import InputError as InputError
    from .errors import RunStopped as RunStopped
    from .fitting.fit import fit as fit
    from .fitting.outcome import Fit as Fit
    from .fitting.profiles import Profile as Profile
    from .fitting.residuals import Residuals as Residuals
    from .settings.dose import Dose as Dose
    from .settings.maps import Map as Map
    from .settings.model import Model as Model
    from .settings.numerics import Numerics as Numerics
    from .settings.species import Species as Species
    from .settings.variable import Variable as Variable
    from .shapes.ellipsoid import Ball as Ball
    from .shapes.ellipsoid import Ellipsoid as Ellipsoid
    from .shapes.imported import read_shape as read_shape
    from .shapes.perturbed_ball import PerturbedBall as PerturbedBall
    from .simulation.simulation import Simulation as Simulation
    from .sweeping.outcome import Sweep as Sweep
    from .sweeping.sweep import sweep as sweep
    from .verification.exact import RadialSolution as RadialSolution
    from .verification.exact import growth_rate as growth_rate

# Names load on first use, so that checking a case or asking for help never waits for DOLFINx.
_HOMES = {
    "InputError": "errors",
    "Model": "settings.model",
    "Numerics": "settings.numerics",
    "Species": "settings.species",
    "Variable": "settings.variable",
    "Dose": "settings.dose",
    "Map": "settings.maps",
    "RunStopped": "errors",
    "Result": "analysis.result",
    "compare": "analysis.comparing",
    "load": "analysis.result",
    "resume": "driver.resuming",
    "simulate": "driver.starting",
    "sweep": "sweeping.sweep",
    "Sweep": "sweeping.outcome",
    "fit": "fitting.fit",
    "Fit": "fitting.outcome",
    "Profile": "fitting.profiles",
    "Residuals": "fitting.residuals",
    "Ball": "shapes.ellipsoid",
    "Ellipsoid": "shapes.ellipsoid",
    "PerturbedBall": "shapes.perturbed_ball",
    "read_shape": "shapes.imported",
    "Simulation": "simulation.simulation",
    "RadialSolution": "verification.exact",
    "growth_rate": "verification.exact",
}

__all__ = sorted(_HOMES)

limit_threads()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        hint = suggestion(name, __all__)
        raise UnknownAttribute(f"module {__name__!r} has no attribute {name!r}. {hint}")
    with interruptible():
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
