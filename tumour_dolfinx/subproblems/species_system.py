"""The linearised equations of all species, as one system."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..algebra.solvers import ComposedSolver, Settings
from ..arrays import TINY, Floats
from ..domain.domain import Domain
from .named_values import Values, sizes
from .species_equation import SpeciesEquation

_LEAST_SHARE = 1e-7  # of the usual error of a solve


class SpeciesSystem:
    """Every method is collective."""

    def __init__(
        self, domain: Domain, equations: dict[str, SpeciesEquation], settings: Settings
    ) -> None:
        self._domain, self._equations = domain, equations
        ends = [0, *accumulate(one.region.nodes.owned for one in equations.values())]
        self._rows = dict(zip(equations, map(slice, ends, ends[1:]), strict=True))
        self.solver = ComposedSolver(
            domain.comm, ends[-1], self._apply, self._precondition, "gmres", settings
        )

    def solve(
        self,
        active: Sequence[SpeciesEquation],
        loads: Values,
        start: Values,
        geometry: Values,
        share: float,
        polish: bool,
    ) -> dict[str, Floats]:
        """The `active` species. The others, and given values on the boundary, stay at `start`.
        Errors count against this `share` of their sizes. To `polish` is to get the last digits."""
        self._active = active
        # Each species counts by its own size, and one that is still zero by what it is to be.
        self._scales = {name: self._size(name, values) for name, values in start.items()}
        for one in active:
            if self._scales[one.name] <= TINY:
                residual = loads[one.name] - one.apply(start)
                self._scales[one.name] = self._size(one.name, one.precondition(residual))
        self._scales = {
            name: scale if scale > TINY else 1.0 for name, scale in self._scales.items()
        }
        load = np.concatenate([loads.get(name, 0 * start[name]) for name in self._equations])
        share = max(share * self._share(geometry), _LEAST_SHARE)
        found = self.solver.solve(load, self._join(start), share)
        return self._split(self.solver.polished(load, found) if polish else found)

    def _share(self, geometry: Values) -> float:
        """A fast exchange cancels in the sum of two species. The preconditioner takes it for a
        loss, and so underrates their error."""
        share = 1.0
        for one in (one for one in self._active if one.couplings):
            found, ones = sizes(self._domain, geometry), np.ones(one.region.nodes.owned)
            loss = self._domain.comm.allreduce(one.total_response(one.name, ones))
            measure = found["volume" if one.species.on == "bulk" else "area"]
            slow = one.relaxation(found["volume"] / found["area"])
            share = min(share, slow * measure / loss) if loss > 0 else share
        return share

    def _split(self, scaled: Floats) -> dict[str, Floats]:
        return {name: self._scales[name] * scaled[rows] for name, rows in self._rows.items()}

    def _join(self, values: Values) -> Floats:
        return np.concatenate([values[name] / self._scales[name] for name in self._equations])

    def _apply(self, scaled: Floats) -> Floats:
        """Rows whose value is given are left as they come: the preconditioner passes over them."""
        values = self._split(scaled)
        return np.concatenate(
            [
                one.apply(values) if one in self._active else 0 * values[name]
                for name, one in self._equations.items()
            ]
        )

    def _precondition(self, residual: Floats) -> Floats:
        """One species after another."""
        found: dict[str, Floats] = {}
        for one in self._equations.values():
            part, is_active = residual[self._rows[one.name]], one in self._active
            found[one.name] = one.precondition(part - one.coupled(found)) if is_active else 0 * part
        return self._join(found)

    def _size(self, name: str, values: Floats) -> float:
        return self._equations[name].region.nodes.root_mean_square(values)
