"""Measure a level: its size, its errors, and the health of its mesh."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
import ufl

from ..algebra.evaluation import Integrals, Sampler
from ..arrays import Floats, dot, length
from ..errors import RunStopped
from ..forms.geometry import weingarten
from ..forms.measures import integrands
from ..levels.history import Level
from ..meshing.detail import lost_speeds
from ..meshing.facets import side_lengths
from ..meshing.quality import cell_quality
from ..meshing.sizing import equivalent_radius
from ..meshing.surface import largest_bend
from ..parallel import summed
from ..settings.model import Model
from ..stepping.schemes import PublishedScheme
from ..subproblems.source import Source
from .amplification import DEGREES, ripple_rates
from .species_gauges import Contents, SpeciesGauges
from .state import Functions


@dataclass(frozen=True)
class Reading:
    """The same on every rank, but for the arrays, which hold this rank's boundary facets."""

    volume: float
    area: float
    centroid: tuple[float, ...]
    radius: float  # of the ball of equal volume
    volume_rate: float  # as the balance law has it
    lost_speed: float  # the error in the mean speed, from detail in Q that the mesh cannot follow
    speed_noise: float  # and from detail that is finer than the samples of Q
    source_size: float
    contents: Contents
    columns: dict[str, float]  # of the history
    normal_defect: float
    curvature_defect: float
    quality: float
    speed: float  # the largest
    sharpest: float  # the largest principal curvature
    convex: bool
    bends: Floats
    edges: Floats

    @property
    def dim(self) -> int:
        return len(self.centroid)

    @property
    def pace(self) -> float:
        """The rate at which the model makes or loses cells. It is 1 in the paper's model, but on a
        tiny tumour. The solver measures every time by it, and so works in any units."""
        drive = self.contents.drive
        growth = math.sqrt(drive.growth**2 + drive.growth_variance)
        return max(growth, 0.1 * self.source_size / self.radius)

    def ripple_rates(self, model: Model) -> Floats:
        """For each of `DEGREES`, on a ball of this depth."""
        return ripple_rates(model, DEGREES, self.dim * self.depth, self.dim, self.contents.drive)

    @property
    def depth(self) -> float:
        """A shift of the boundary by a share of this changes the volume by that share."""
        return self.volume / self.area


class Gauges:
    def __init__(self, scheme: PublishedScheme) -> None:
        self._scheme, self._domain = scheme, scheme.domain
        boundary = self._domain.boundary
        self.functions = Functions(self._domain, scheme.model.fields)
        n, H, u = map(self.functions.by_name.get, ("normal", "curvature", "boundary_pressure"))
        self._source = boundary.function("source")
        # Measured from a point of the boundary, a small body far from the origin loses no digits.
        self._origin = boundary.constant(np.zeros(self._domain.dim))
        x = ufl.SpatialCoordinate(boundary.mesh) - self._origin
        terms = integrands(x, n, H, u, self._source)
        self._integrals = Integrals(boundary, terms, fast=True)
        self._species = SpeciesGauges(self._domain, scheme.model)
        A = weingarten(n)
        centre = np.full((1, boundary.dim), 1 / (boundary.dim + 1))
        invariants = ufl.as_vector([ufl.tr(A), ufl.inner(A, A)])
        self._invariants = Sampler(boundary, invariants, centre, fast=True)

    def read(self, level: Level) -> Reading:
        """Show `level` in the fields and measure it. Raises `RunStopped` if it is no solution."""
        domain, comm = self._domain, self._domain.comm
        self.functions.show(level)
        quality = self._least_quality()
        source = Source(domain, self._scheme.model, level.t, level.values)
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
        velocity = level.velocity.take(domain.trace, axis=0)
        largest = [bends, -least_curvature, dot(velocity, velocity), abs(length(level.normal) - 1)]
        extremes = np.array([values.max(initial=-np.inf) for values in largest])
        comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        normal_defect = math.sqrt(total["squared_normal_gap"] / area)
        if extremes[3] > 0.5 or normal_defect > 0.3:
            raise RunStopped(
                "diverged",
                "the evolved normal has lost the boundary's own. "
                "Try a finer mesh or smaller steps; only the robust scheme keeps them together.",
            )
        moments = np.array([total[f"moment_{axis}"] for axis in "xyz"[: domain.dim]])
        radius = equivalent_radius(volume, domain.dim)
        contents = self._species.read(level)
        if (slopes := source.slopes(0.01 * radius)) is not None:
            slope = summed(comm, np.sum(slopes)) / (2 * domain.boundary.nodes.total)
            contents = replace(contents, drive=replace(contents.drive, source_slope=float(slope)))
        centroid = tuple((self._origin.value + moments / volume).tolist())
        columns = {
            "volume": volume,
            "area": area,
            **{f"centroid_{axis}": x for axis, x in zip("xyz", (*centroid, 0.0), strict=False)},
            "mean_boundary_pressure": total["pressure"] / area,
            "dofs": domain.bulk.nodes.total,
            "min_quality": quality,
        }
        reading = Reading(
            columns=columns,
            volume=volume,
            area=area,
            centroid=centroid,
            radius=radius,
            volume_rate=total["source"] + contents.drive.growth * volume,
            lost_speed=0.0,
            speed_noise=0.0,
            source_size=source.size,
            contents=contents,
            normal_defect=normal_defect,
            curvature_defect=math.sqrt(total["squared_curvature_gap"] / total["squared_bending"]),
            quality=quality,
            speed=math.sqrt(extremes[2]),
            sharpest=float(extremes[0]),
            convex=bool(extremes[1] < 0 and domain.shells == 1),
            bends=bends,
            edges=side_lengths(domain.boundary.position, domain.boundary.cells).mean(axis=0),
        )
        return self._with_detail(reading, source, total["source"])

    def _with_detail(self, reading: Reading, source: Source, interpolated: float) -> Reading:
        """With what Q holds between the nodes. `interpolated` is ∫_Γ Q without that."""
        if (detail := source.detail(self._scheme.tolerance)) is None:
            return reading
        lost = lost_speeds(detail, self._scheme.model, source.size, reading.pace)[:, 0]
        mine = [detail.loads.sum(), detail.areas @ lost, detail.noise.sum()]
        influx, lost_flux, variance = summed(self._domain.comm, np.array(mine)).tolist()
        lost_flux += 0 if self._scheme.INTEGRATES_Q else abs(influx - interpolated)
        return replace(
            reading,
            volume_rate=reading.volume_rate + influx - interpolated,
            lost_speed=lost_flux / reading.area,
            speed_noise=variance**0.5 / reading.area,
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
