"""Measure the growth and the species of a level."""

import math

import numpy as np

from ..algebra.evaluation import Integrals
from ..arrays import ROUNDING
from ..domain.domain import Domain
from ..levels.history import Level
from ..parallel import summed
from ..settings.model import Model
from ..subproblems.source import not_finite
from ..subproblems.surroundings import Coefficients, rows_for
from .amplification import Drive


class SpeciesIntegrals:
    def __init__(self, domain: Domain, model: Model) -> None:
        self._domain, self._model, self._growth = domain, model, model.quantities["growth"]
        self._parts = []
        for on in ("bulk", "boundary"):
            coefficients = Coefficients(domain, model, on)
            terms = {n: c for n, c in coefficients.species.items() if model.species[n].on == on}
            if on == "bulk" and self._growth.constant is None:
                growth = coefficients.translate(self._growth)
                terms |= {"the growth": growth, "its square": growth * growth}
            if terms:
                region = coefficients.region
                # The growth's integral must match the step's, for the volume's balance.
                degree = region.data_degree if "the growth" in terms else None
                integrals = Integrals(region, terms | {"the measure": 1.0}, degree)
                self._parts.append((coefficients, integrals))

    def measure(self, level: Level) -> tuple[Drive, dict[str, float]]:
        """The growth, and the mean of each species. The mesh must be the level's."""
        means: dict[str, float] = {}
        for coefficients, integrals in self._parts:
            coefficients.take(level.t, level.values)
            totals = integrals()
            means |= {name: total / totals["the measure"] for name, total in totals.items()}
        return self._drive(level, means), {name: means[name] for name in self._model.species}

    def _drive(self, level: Level, means: dict[str, float]) -> Drive:
        if self._growth.constant is not None:
            return Drive(self._growth.constant, self._growth.constant)
        if not math.isfinite(means["its square"]):
            raise not_finite(self._growth, level.t)
        domain, mean = self._domain, means["the growth"]
        rows = rows_for(self._growth, "boundary", domain, self._model, level.values)
        values = self._growth(rows, level.t)
        on_boundary = summed(domain.comm, float(values.sum(where=np.isfinite(values))))
        variance = max(means["its square"] - (1 + ROUNDING) * mean**2, 0)
        return Drive(mean, on_boundary / domain.boundary.nodes.total, variance)
