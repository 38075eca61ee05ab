"""The growth in the bulk, as the pressure's load."""

import numpy as np

from ..algebra.assembly import Assembler
from ..arrays import Floats
from ..domain.domain import Domain
from ..forms import robin
from ..levels.history import Level
from ..parallel import summed
from ..settings.model import Model
from .named_values import QuadraturePoints
from .source import not_finite


class GrowthFunction:
    """A growth that is not constant, as a `function` for forms."""

    def __init__(self, domain: Domain, model: Model) -> None:
        self._model, self._comm = model, domain.comm
        self._points = QuadraturePoints(domain, model, "bulk")
        self.function = domain.bulk.data_function("growth")

    def take(self, level: Level) -> None:
        """Collective."""
        quantity = self._model.quantity("growth", level.limits)
        self.function.x.array[:] = np.ravel(quantity.of(self._points.named(level.t, level.values)))
        if not np.isfinite(summed(self._comm, self.function.x.array.sum())):
            raise not_finite(quantity, level.t)


class Growth:
    def __init__(self, domain: Domain, bulk: Assembler, model: Model) -> None:
        self._growth, dx = None, domain.bulk.measure
        if (constant := model.quantities["growth"].constant) is not None:
            self._load = bulk.add(robin.bulk_load(bulk.test, dx, domain.bulk.constant(constant)))
            return
        self._growth, self._assembler = GrowthFunction(domain, model), bulk.for_data()
        self._load = self._assembler.add(
            robin.bulk_load(bulk.test, self._assembler.measure, self._growth.function)
        )

    def load(self, level: Level) -> Floats:
        """∫_Ω growth φ. Collective."""
        if self._growth is not None:
            self._growth.take(level)
            self._assembler.outdate()
        return self._load.vector()
