"""The linearised equation of one species: its rows in the system of all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.assembly import Assembled, Assembler
from ..algebra.pattern import Matrix
from ..algebra.solvers import Settings, Solver
from ..arrays import Floats, Ints
from ..domain.domain import Domain
from ..forms import species as forms
from ..parallel import summed
from ..settings.model import Model
from ..settings.quantity import Quantity
from .source import not_finite
from .surroundings import Coefficients, Values


@dataclass(frozen=True)
class RegionAssemblers:
    """What the equations of one region share."""

    geometry: Assembler  # for forms that depend on the mesh alone
    data: Assembler  # for those that depend on the species
    coefficients: Coefficients
    velocity: fem.Function


class _Coupling(NamedTuple):
    name: str  # of the other species
    matrix: Assembled
    coefficients: Coefficients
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
        self.name, self.species = name, model.species[name]
        home, self._domain = assemblers[self.species.on], domain
        self.region = region = home.coefficients.region
        trial, test, dx = home.data.trial, home.data.test, home.data.measure
        self.lead, self.memory = region.constant(0.0), region.function("memory")
        self.reaction, self.flux, self.boundary = (
            model.quantities.get(f"species.{name}.{key}")
            for key in ("reaction", "flux", "boundary")
        )
        self.couplings: list[_Coupling] = []
        self._transport = None if self.species.steady or self.species.on != "bulk" else transport

        D = region.constant(self.species.diffusion)
        self._diffusion = home.geometry.add(forms.diffusion(trial, test, D, region.measure))
        assert self.reaction is not None
        feedback, load = self._linearised(self.reaction, home, slice(None))
        own = [forms.storage(trial, test, self.lead, dx), *feedback]
        if self.species.on == "boundary" and not self.species.steady:
            own.append(forms.dilution(trial, test, home.velocity, dx))
        self._own = home.data.add(sum(own[1:], own[0]))
        self._load = home.data.add(load + forms.memory_load(self.memory, test, dx))
        self._own_flux = self._flux_load = None
        if self.flux is not None:
            feedback, load = self._linearised(self.flux, assemblers["boundary"], domain.trace)
            self._own_flux = assemblers["boundary"].data.add(feedback[0]) if feedback else None
            self._flux_load = assemblers["boundary"].data.add(load)
            self._flux_slots = home.data.pattern.of_trace(
                assemblers["boundary"].data.pattern, domain.trace
            )

        self.free = None if self.boundary is None else domain.interior
        self.solver = Solver(Matrix(home.data.pattern, self.free), region, settings, self.free)
        self._matrix = self.solver.matrix if self.free is None else Matrix(home.data.pattern)

    def _linearised(
        self, quantity: Quantity, home: RegionAssemblers, rows: slice | Ints
    ) -> tuple[list[ufl.Form], ufl.Form]:
        """The feedback on this species, if any, and the load. The others' join `couplings`."""
        coefficients, dx = home.coefficients, home.data.measure
        expression, own, slopes = coefficients.translate(quantity), [], []
        for name, estimate in coefficients.species.items():
            if (slope := coefficients.translator.slope(expression, name)) is not None:
                slopes.append((slope, estimate))
                form = forms.feedback(home.data.trial, home.data.test, slope, dx)
                if name == self.name:
                    own.append(form)
                else:
                    self.couplings.append(_Coupling(name, home.data.add(form), coefficients, rows))
        return own, forms.source_load(expression, slopes, home.data.test, dx)

    def assemble(self, t: float) -> Floats:
        """Update the matrix, and return the load."""
        load, entries = self._checked(self._load, self.reaction, t), self._diffusion.entries()
        entries = entries + self._own.entries()
        if self._flux_load is not None:
            load[self._domain.trace] += self._checked(self._flux_load, self.flux, t)
        if self._own_flux is not None:
            entries[self._flux_slots] += self._own_flux.entries()
        self.solver.fill(entries)
        if self.free is not None:
            self._matrix.fill(entries)
        return load

    def apply(self, values: Values) -> Floats:
        """The left side, in every row, whether or not the value there is given."""
        image = self._matrix @ values[self.name] + self.coupled(values)
        return image if self._transport is None else image + self._transport @ values[self.name]

    def coupled(self, values: Values) -> Floats:
        """The share in it of those other species that `values` holds."""
        image = np.zeros(self.region.nodes.owned)
        for name, matrix, coefficients, rows in self.couplings:
            if name in values:
                image[rows] += matrix @ coefficients.here(name, values[name])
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
        if self.free is None:
            return self.solver.precondition(residual)
        correction = np.zeros_like(residual)
        correction[self.free] = self.solver.precondition(residual[self.free])
        return correction

    def close(self) -> None:
        self.solver.close()
        self._matrix.close()

    def _checked(self, form: Assembled, quantity: Quantity | None, t: float) -> Floats:
        load = form.vector()
        if quantity is not None and not np.isfinite(summed(self._domain.comm, load.sum())):
            raise not_finite(quantity, t)
        return load
