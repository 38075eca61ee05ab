"""Measure a level: its size, its errors, and the health of its mesh."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import ufl

from ..algebra.evaluation import Integrals, Sampler
from ..arrays import Floats, along, dot, length
from ..domain.domain import Domain
from ..domain.functions import Functions
from ..errors import RunStopped
from ..forms.geometry import weingarten
from ..forms.measures import integrands
from ..geometry import reference
from ..geometry.quality import cell_quality
from ..geometry.surface import largest_bend
from ..levels.history import Level
from ..meshing.sizing import equivalent_radius
from ..parallel import summed
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..subproblems.source import Source
from ..subproblems.variables import measured_variables
from .amplification import DEGREES, Drive, lost_speeds, ripple_rates
from .species import SpeciesIntegrals, rest_of_shares, strays
from .surroundings import SurroundingsMeasures, WallMeasures, measure_surroundings

_SOURCE_PACE = 0.1  # of Q over the radius, so that the paper's pace is 1 but on a tiny tumour
_SLOPE_DISTANCE = 0.01  # of the radius, over which Q's slope counts for a ripple
# Beyond these, in its length at a node or in its direction overall, the evolved normal is lost.
_MOST_DRIFT, _MOST_NORMAL_DEFECT = 0.5, 0.3


@dataclass(frozen=True)
class Measurements:
    """The same on every rank, but for the arrays, which hold this rank's boundary facets."""

    volume: float
    area: float
    centroid: tuple[float, ...]
    radius: float  # of the ball of equal volume
    volume_rate: float  # as the balance law has it
    pace: float  # at which the model makes or loses cells; the solver measures every time by it
    fastest_rate: float  # at which anything in the solution may change
    drive: Drive
    means: dict[str, float]  # of each species, over the bulk or the boundary
    variables: dict[str, float]
    strays: dict[str, float]  # the relative effect of its excess beyond its range
    peaks: dict[
        str, float
    ]  # the largest magnitude of each field or variable with a scale of its own
    columns: dict[str, float]  # of the history
    normal_defect: float
    curvature_defect: float
    quality: float
    speed: float  # the largest
    convex: bool
    bends: Floats
    edges: Floats
    lost_flux: Floats | None = None  # the error in ∫ Q, from ripples that a facet cannot follow
    speed_noise: float = 0.0  # the error in the mean speed, from Q between its samples
    surroundings: SurroundingsMeasures | None = None

    @property
    def wall(self) -> WallMeasures | None:
        return self.surroundings.wall if self.surroundings else None

    @property
    def dim(self) -> int:
        return len(self.centroid)

    def ripple_rates(self, model: Model) -> Floats:
        """For each of `DEGREES`, on a ball of this depth."""
        return ripple_rates(model, DEGREES, self.dim * self.depth, self.dim, self.drive)

    @property
    def depth(self) -> float:
        """A shift of the boundary by a share of this changes the volume by that share."""
        return self.volume / self.area


class Diagnostics:
    def __init__(self, domain: Domain, model: Model, numerics: Numerics) -> None:
        self._domain, self._model, self._numerics = domain, model, numerics
        boundary = self._domain.boundary
        self.functions = Functions(self._domain, model.fields)
        n, H, u = map(self.functions.by_name.get, ("normal", "curvature", "boundary_pressure"))
        self._source = boundary.function("source")
        # Measured from a point of the boundary, a small body far from the origin loses no digits.
        self._origin = boundary.constant(np.zeros(self._domain.dim))
        x = ufl.SpatialCoordinate(boundary.mesh) - self._origin
        terms = integrands(x, n, H, u, self._source)
        self._integrals = Integrals(boundary, terms, fast=True)
        self._species = SpeciesIntegrals(self._domain, model, self.functions)
        A = weingarten(n)
        centre = np.full((1, boundary.dim), 1 / (boundary.dim + 1))
        invariants = ufl.as_vector([ufl.tr(A), ufl.inner(A, A)])
        self._invariants = Sampler(boundary, invariants, centre, fast=True)
        self.gradients = {}  # of each species, at the vertices of each cell
        for name, species in model.species.items():
            region, function = domain.on(species.on), self.functions.by_name[name]
            vertices = reference.nodes(region.dim, 1)
            self.gradients[name] = Sampler(region, ufl.grad(function), vertices, fast=True)
        if model.quantities["growth"].uses("pressure"):
            slope, vertices = (
                ufl.grad(self.functions.by_name["pressure"]),
                reference.nodes(domain.dim, 1),
            )
            self.gradients["pressure"] = Sampler(domain.bulk, slope, vertices, fast=True)

    def measure(self, level: Level) -> Measurements:
        """Show `level` in the fields and measure it. Raises `RunStopped` if it is no solution."""
        domain, comm = self._domain, self._domain.comm
        self.functions.show(level.values)
        quality = self._least_quality()
        source = Source(domain, self._model, level)
        domain.boundary.assign(self._source, source.at_nodes)
        sums = np.ones(len(level.position)) @ level.position
        self._origin.value = summed(comm, sums) / domain.bulk.nodes.total
        total = self._integrals()
        if not all(map(math.isfinite, total.values())) or total["volume"] <= 0:
            raise RunStopped("diverged", "the solution blew up. Try a smaller step or tolerance.")
        volume, area = total["volume"], total["area"]

        curvature, squares = self._invariants()[:, 0].T
        bends = largest_bend(curvature, squares)
        least_curvature = curvature - (domain.dim - 2) * bends
        velocity = along(level.velocity.take(domain.trace, axis=0), level.normal)
        largest = [bends, -least_curvature, dot(velocity, velocity), abs(length(level.normal) - 1)]
        scaled = [field.name for field in self._model.fields if field.has_own_scale]
        largest += [np.abs(level.values[name]) for name in scaled]
        extremes = np.array([values.max(initial=-np.inf) for values in largest])
        comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        sharpest, concavity, squared_speed, drift, *sizes = extremes.tolist()
        peaks = dict(zip(scaled, sizes, strict=True))
        normal_defect = math.sqrt(total["squared_normal_gap"] / area)
        if drift > _MOST_DRIFT or normal_defect > _MOST_NORMAL_DEFECT:
            raise RunStopped(
                "diverged",
                "the evolved normal has lost the boundary's own. "
                "Try a finer mesh or smaller steps; only the robust scheme keeps them together.",
            )
        moments = np.array([total[f"moment_{axis}"] for axis in "xyz"[: domain.dim]])
        radius = equivalent_radius(volume, domain.dim)
        drive, means = self._species.measure(level)
        variables = measured_variables(domain, self._model, level, {"volume": volume, "area": area})
        peaks |= {name: abs(one) if math.isfinite(one) else 0 for name, one in variables.items()}
        peaks |= rest_of_shares(domain, level)
        if (slopes := source.slopes(_SLOPE_DISTANCE * radius)) is not None:
            slope = summed(comm, np.sum(slopes)) / (2 * domain.boundary.nodes.total)
            drive = replace(drive, source_slope=float(slope))
        around = None
        if self._model.surroundings:
            around = measure_surroundings(domain, self._model, level, self._numerics.tolerance)
            drive = replace(drive, mobility=around.mobility, stiffness=around.stiffness)
        growth = math.sqrt(drive.growth**2 + drive.growth_variance)
        pace, speed = max(growth, _SOURCE_PACE * source.size / radius), math.sqrt(squared_speed)
        spreading = [one.diffusion for one in self._model.species.values() if not one.steady]
        diffusion = max([drive.mobility * self._model.beta, *spreading])
        centroid = tuple((self._origin.value + moments / volume).tolist())
        columns = {
            "volume": volume,
            "area": area,
            **{f"centroid_{axis}": x for axis, x in zip("xyz", (*centroid, 0.0), strict=False)},
            "mean_boundary_pressure": total["pressure"] / area,
            "dofs": domain.bulk.nodes.total,
            "min_quality": quality,
        }
        measured = Measurements(
            columns=columns,
            volume=volume,
            area=area,
            centroid=centroid,
            radius=radius,
            volume_rate=total["source"] + drive.growth * volume,
            pace=pace,
            fastest_rate=max(pace, speed * sharpest, diffusion * sharpest**2),
            drive=drive,
            means=means,
            variables=variables,
            strays=strays(domain, self._model, level),
            peaks=peaks,
            normal_defect=normal_defect,
            curvature_defect=math.sqrt(total["squared_curvature_gap"] / total["squared_bending"]),
            quality=quality,
            speed=speed,
            convex=bool(concavity < 0 and domain.shells == 1),
            bends=bends,
            edges=domain.boundary.edges,
            surroundings=around,
        )
        return self._with_detail(measured, source, total["source"])

    def _with_detail(self, measured: Measurements, source: Source, nodal: float) -> Measurements:
        """With what Q holds between the nodes. `nodal` is ∫_Γ Q without that."""
        if (detail := source.detail(self._numerics.tolerance)) is None:
            return measured
        mine = np.array([detail.loads.sum(), detail.noise.sum()])
        influx, variance = summed(self._domain.comm, mine).tolist()
        lost = lost_speeds(detail, self._model, source.size, measured.pace)
        if self._numerics.scheme == "published":  # it takes Q at the nodes alone
            lost += abs(influx - nodal) / measured.area
        return replace(
            measured,
            volume_rate=measured.volume_rate + influx - nodal,
            lost_flux=detail.areas * lost,
            speed_noise=math.sqrt(variance) / measured.area,
        )

    def _least_quality(self) -> float:
        bulk = self._domain.bulk
        quality = np.append(cell_quality(bulk.position, bulk.cells, bulk.degree), 1.0)
        worst = int(quality.argmin())
        mine = float(quality[worst]) if np.isfinite(quality[worst]) else -math.inf
        least, rank = bulk.nodes.comm.allreduce((mine, bulk.nodes.comm.rank), op=MPI.MINLOC)
        if least == -math.inf:
            raise RunStopped("diverged", "the solution is not finite. Try a smaller step.")
        if least <= 0:
            place = (
                bulk.position[bulk.cells[worst : worst + 1]].mean(axis=1).ravel()
                if mine <= 0
                else None
            )
            raise RunStopped(
                "mesh_failure",
                "the next step would turn a cell inside out. "
                "Try smaller steps; only the robust scheme replaces a worn mesh.",
                place=bulk.nodes.comm.bcast(place, root=rank),
            )
        return least
