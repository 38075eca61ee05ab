"""The growth in the bulk, as the pressure's load."""

import numpy as np

from ..algebra.assembly import Assembler
from ..arrays import Floats
from ..domain.domain import Domain
from ..forms import robin
from ..parallel import summed
from ..settings.model import Model
from .source import not_finite
from .surroundings import Coefficients, Values


class Growth:
    def __init__(self, domain: Domain, bulk: Assembler, model: Model) -> None:
        self._quantity, self._comm = model.quantities["growth"], domain.comm
        self._coefficients, dx = None, domain.bulk.measure
        if (constant := self._quantity.constant) is not None:
            self._load = bulk.add(robin.bulk_load(bulk.test, dx, domain.bulk.constant(constant)))
            return
        self._coefficients, self._assembler = Coefficients(domain, model, "bulk"), bulk.for_data()
        growth = self._coefficients.translate(self._quantity)
        self._load = self._assembler.add(
            robin.bulk_load(bulk.test, self._assembler.measure, growth)
        )

    def load(self, t: float, values: Values) -> Floats:
        """∫_Ω growth φ. Collective."""
        if self._coefficients is None:
            return self._load.vector()
        self._coefficients.take(t, values)
        self._assembler.outdate()
        load = self._load.vector()
        if not np.isfinite(summed(self._comm, load.sum())):
            raise not_finite(self._quantity, t)
        return load
