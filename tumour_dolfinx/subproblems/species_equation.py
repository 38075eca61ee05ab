"""The linearised equation of one species: its rows in the system of all."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.assembly import Assembled, Assembler
from ..algebra.pattern import Matrix
from ..algebra.solvers import Settings, Solver
from ..arrays import Floats, Ints
from ..domain.domain import Domain
from ..errors import RunStopped
from ..forms import species as forms
from ..settings.linearisation import Tangent
from ..settings.model import Model
from .named_values import QuadraturePoints, Values
from .stabilisation import Stabilisation

_ROUGH = 1e-3  # the accuracy of a solve that only serves an estimate


@dataclass(frozen=True)
class RegionAssemblers:
    """What the equations of one region share."""

    geometry: Assembler  # for forms that depend on the mesh alone
    data: Assembler  # for those that depend on the species
    points: QuadraturePoints
    velocity: fem.Function
    flow: fem.Function  # for carried species: the pressure in the bulk, the inflow on the boundary


class _Coupling(NamedTuple):
    name: str  # of the other species
    matrix: Assembled
    points: QuadraturePoints
    rows: slice | Ints


class SpeciesEquation:
    def __init__(
        self,
        name: str,
        domain: Domain,
        model: Model,
        assemblers: dict[str, RegionAssemblers],
        transport: Assembled | None,
        settings: Settings,
    ) -> None:
        self.name, self.species, self._model = name, model.species[name], model
        home, self._domain = assemblers[self.species.on], domain
        self.region = region = home.points.region
        trial, test, dx = home.data.trial, home.data.test, home.data.measure
        self.lead, self.memory = region.constant(0.0), region.function("memory")
        self.reaction, self.flux = f"species.{name}.reaction", f"species.{name}.flux"
        self.couplings: list[_Coupling] = []
        # By the key of each formula: its intercept, and its slope in each species.
        self._tangents: dict[str, tuple[fem.Function, dict[str, fem.Function]]] = {}
        self._transport = self.stabilisation = None
        if self.species.on == "bulk" and not self.species.steady:
            self._transport = transport
            self.stabilisation = Stabilisation(domain, self.species.diffusion)

        D = region.constant(self.species.diffusion)
        self._diffusion = home.geometry.add(forms.diffusion(trial, test, D, region.measure))
        feedback, load = self._linearised(self.reaction, home, slice(None))
        own = [forms.storage(trial, test, self.lead, dx), *feedback]
        if self.species.on == "boundary" and not self.species.steady:
            own.append(forms.dilution(trial, test, home.velocity, dx))
        self._own = home.data.add(sum(own[1:], own[0]))
        self._load = home.data.add(load + forms.memory_load(self.memory, test, dx))
        self._own_flux = self._flux_load = self._inflow = None
        rim = assemblers["boundary"]
        if self.species.boundary is not None and not self.species.is_held:
            form = forms.inflow(rim.data.trial, rim.data.test, rim.flow, rim.data.measure)
            self._own_flux = self._inflow = rim.data.add(form)
        if self.species.flux is not None:
            feedback, load = self._linearised(self.flux, rim, domain.trace)
            self._own_flux = rim.data.add(feedback[0]) if feedback else None
            self._flux_load = rim.data.add(load)
        if self._own_flux is not None:
            self._flux_slots = home.data.pattern.of_trace(rim.data.pattern, domain.trace)

        self.free = domain.interior if self.species.is_held else None
        self.solver = Solver(
            Matrix(home.data.pattern, self.free),
            region,
            replace(settings, accuracy=_ROUGH),
            self.free,
        )
        self._matrix = self.solver.matrix if self.free is None else Matrix(home.data.pattern)

    @property
    def keys(self) -> list[str]:
        """Of its reaction, and of its flux if it has one."""
        return list(self._tangents)

    @property
    def is_stabilised(self) -> bool:
        return self.stabilisation is not None and self.stabilisation.is_needed

    def _linearised(
        self, key: str, home: RegionAssemblers, rows: slice | Ints
    ) -> tuple[list[ufl.Form], ufl.Form]:
        """The feedback on this species, if any, and the load. The others' join `couplings`."""
        points, dx, own = home.points, home.data.measure, []
        names = [name for name in points.species if self._model.quantities[key].uses(name)]
        intercept = points.region.data_function("intercept")
        slopes = {name: points.region.data_function("slope") for name in names}
        self._tangents[key] = intercept, slopes
        for name, slope in slopes.items():
            form = forms.feedback(home.data.trial, home.data.test, slope, dx)
            if name == self.name:
                own.append(form)
            else:
                self.couplings.append(_Coupling(name, home.data.add(form), points, rows))
        return own, forms.source_load(intercept, home.data.test, dx)

    def take(self, tangents: Mapping[str, Tangent]) -> None:
        for key, (intercept, slopes) in self._tangents.items():
            intercept.x.array[:] = np.ravel(tangents[key].intercept)
            for name, slope in slopes.items():
                slope.x.array[:] = np.ravel(tangents[key].slopes[name])

    def assemble(self) -> Floats:
        """Update the matrix, and return the load."""
        load, entries = self._load.vector(), self._diffusion.entries() + self._own.entries()
        if self._flux_load is not None:
            load[self._domain.trace] += self._flux_load.vector()
        if self._own_flux is not None:
            entries[self._flux_slots] += self._own_flux.entries()
        self.solver.fill(entries)
        if self.free is not None:
            self._matrix.fill(entries)
        return load

    def born(self, values: Floats) -> Floats:
        """The load on the boundary, if the cells that are born there have these values."""
        assert self._inflow is not None
        return self._inflow @ values

    def apply(self, values: Values) -> Floats:
        """The left side, in every row, whether or not the value there is given."""
        image = self._matrix @ values[self.name] + self.coupled(values)
        for term in (self._transport, self.stabilisation if self.is_stabilised else None):
            image += 0 if term is None else term @ values[self.name]
        return image

    def coupled(self, values: Values) -> Floats:
        """The share in it of those other species that `values` holds."""
        image = np.zeros(self.region.nodes.owned)
        for name, matrix, points, rows in self.couplings:
            if name in values:
                image[rows] += matrix @ points.here(name, values[name])
        return image

    def relaxation(self, depth: float) -> float:
        """About the least rate at which storage and diffusion damp an error."""
        return float(self.lead.value) + self.species.diffusion / (self._domain.dim * depth) ** 2

    def total_response(self, name: str, rise: Floats) -> float:
        """This rank's share of the sum of the left side, without diffusion, for one species."""
        if name != self.name:
            return float(self.coupled({name: rise}).sum())
        through_boundary = self._own_flux @ rise[self._domain.trace] if self._own_flux else 0
        return float((self._own @ rise).sum() + np.sum(through_boundary))

    def precondition(self, residual: Floats) -> Floats:
        """It leaves out the transport and its penalty, which costs iterations where cells are born
        in the rim. A diffusion in the penalty's place would halve them, but take as long to
        assemble as it saves."""
        if self.free is None:
            return self.solver.precondition(residual)
        correction = np.zeros_like(residual)
        correction[self.free] = self.solver.precondition(residual[self.free])
        return correction

    def undamped(self, error: Floats) -> Floats:
        """What the last step's diffusion would leave of an error."""
        rows, left = slice(None) if self.free is None else self.free, error.copy()
        with suppress(RunStopped):  # a reaction that outgrows the step damps nothing
            if self.species.diffusion and not self.species.steady:
                left[rows] -= self.solver.solve((self._diffusion @ error)[rows], 0 * error[rows])
        return left

    def close(self) -> None:
        self.solver.close()
        self._matrix.close()
