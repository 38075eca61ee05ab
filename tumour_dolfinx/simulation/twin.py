"""`numerics.check`: a coarser twin runs beside the simulation, to estimate its error."""

import math
import warnings
from dataclasses import asdict, dataclass, field

from mpi4py import MPI

import numpy as np

from ..case.model import Model
from ..case.numerics import Numerics
from ..errors import InputError, MeshingError, RunStopped
from ..meshing.sizing import Sizing
from ..shapes.shape import Shape
from ..stepping import bdf
from . import snapshot as stored
from . import start
from .checkpointing import restore_course, take_snapshot
from .course import Course

# Cells twice as long make errors 16 times as large. A twin that is nearer to the run costs more,
# and in an unstable run its error may well match the run's by chance.
_COARSER = 16
_SAFETY = 1.25
_FADING = 0.9  # of an estimate in each step, since the gap may pass through zero
_PREFIX = "twin/"


class _Coarser(Numerics):
    LOOSEST_TOLERANCE = _COARSER * Numerics.LOOSEST_TOLERANCE
    WIDEST_ANGLE = 2 * Numerics.WIDEST_ANGLE
    GOOD_QUALITY = 0.02
    SLACK = 1.8


def coarser(numerics: Numerics) -> Numerics:
    changes = {
        "check": False,
        "tolerance": _COARSER * numerics.tolerance,
        "mesh_size": numerics.mesh_size and 2 * numerics.mesh_size,
        "step": numerics.step and numerics.step * _COARSER ** (1 / (numerics.order or 2)),
    }
    return _Coarser(**asdict(numerics) | changes)


@dataclass
class Estimate:
    volume: float = 0.0  # relative errors, or NaN once the twin has stopped
    area: float = 0.0
    trusted_until: float = 0.0
    trusted: bool = True
    share: float = 1.0  # of the gap between the two, that is the run's own error
    loss: str = ""  # why the twin stopped
    rows: list[list[float]] = field(default_factory=list)  # its last t, volume, area and defect


class Twin:
    """Every method is collective. Whatever goes wrong with the twin, the run goes on."""

    def __init__(self, course: Course | None, estimate: Estimate, tolerance: float) -> None:
        self._course, self.estimate, self._limit = course, estimate, 10 * tolerance

    @classmethod
    def beside(cls, run: Course, shape: Shape) -> "Twin":
        twin, domain = cls(None, Estimate(), run.numerics.tolerance), run.on.domain
        try:
            with warnings.catch_warnings(action="ignore"):  # the run has given them
                course = start.first_course(domain.comm, run.model, shape, coarser(run.numerics))[0]
            twin._course = course
            if course.on.domain.bulk.nodes.total == domain.bulk.nodes.total:  # the user's own mesh
                course.remesh(sizing=_doubled(course))
            twin._note_row(course)
            # A mesh can be only so coarse.
            ratio = (_facet_count(run) / _facet_count(course)) ** (4 / (domain.dim - 1))
            twin.estimate.share = _SAFETY / (min(max(ratio, 2), _COARSER) - 1)
        except (InputError, MeshingError) as error:
            twin._give_up(f"could not start ({error})")
        twin.follow(run, run.t, run.t)
        return twin

    @classmethod
    def restore(
        cls, comm: MPI.Comm, model: Model, numerics: Numerics, snapshot: stored.Snapshot | None
    ) -> "Twin":
        own = {
            name.removeprefix(_PREFIX): values
            for name, values in (snapshot or {}).items()
            if name.startswith(_PREFIX)
        }
        if not comm.bcast(bool(own)):
            raise InputError(
                "numerics.check must be on from t = 0, since early errors count most. "
                "Start a new run with it."
            )
        estimate = stored.unpack_record(comm, own, "estimate", Estimate)
        twin = cls(None, estimate, numerics.tolerance)
        if not estimate.loss:
            try:
                twin._course = restore_course(comm, model, coarser(numerics), own)
            except (InputError, RunStopped) as error:
                twin._give_up(f"could not go on ({error})")
        return twin

    def follow(self, run: Course, target: float, end: float) -> None:
        """Catch up with the run, by steps of its own that also land on `target`."""
        while (course := self._course) is not None and course.t < run.t:
            try:
                course.advance(target, end)
                self._note_row(course)
            except RunStopped as stop:
                self._give_up(f"stopped as {stop.status} at t = {course.t:.6g}")
        if self._course is None:
            return
        estimate = self.estimate
        times, *columns = np.transpose(estimate.rows[: self._course.control.order + 1])
        *sizes, twins_defect = np.dot(columns, bdf.extrapolation(times.tolist(), run.t))
        gaps = np.divide(sizes, [run.reading.volume, run.reading.area]) - 1
        # Errors in time may cancel those in space, but they also show in the volume's balance.
        powers, defect = np.array([1, 1 - 1 / run.on.domain.dim]), _defect(run)
        in_space = gaps - powers * (twins_defect - defect)
        found = estimate.share * np.maximum(np.abs(gaps), np.abs(in_space))
        faded = _FADING * np.array([estimate.volume, estimate.area])
        estimate.volume, estimate.area = np.max([found, powers * abs(defect), faded], 0).tolist()
        estimate.trusted = max(estimate.volume, estimate.area) < self._limit
        if estimate.trusted:
            estimate.trusted_until = run.t

    def snapshot(self) -> dict[str, np.ndarray]:
        arrays = (self._course and take_snapshot(self._course)) or {}
        arrays |= stored.pack_record("estimate", self.estimate)
        return {_PREFIX + name: values for name, values in arrays.items()}

    def warnings(self) -> list[str]:
        estimate = self.estimate
        if estimate.trusted:
            return []
        finding = (
            f"The check's coarser twin {estimate.loss}, so the error at the end is not known"
            if estimate.loss
            else f"The estimated error is {estimate.volume:.0e} in volume and {estimate.area:.0e} "
            "in area, over ten times the tolerance"
        )
        return [
            f"{finding}. Trust the run until t = {estimate.trusted_until:.4g}, or lower "
            "numerics.tolerance."
        ]

    def close(self) -> None:
        if self._course is not None:
            self._course.on.scheme.close()

    def _note_row(self, course: Course) -> None:
        row = [course.t, course.reading.volume, course.reading.area, _defect(course)]
        self.estimate.rows = [row, *self.estimate.rows[:6]]

    def _give_up(self, loss: str) -> None:
        self.close()
        self._course, self.estimate.loss, self.estimate.trusted = None, loss, False
        self.estimate.volume = self.estimate.area = math.nan


def _defect(course: Course) -> float:
    return course.indicators.defects(course.reading)["volume_defect"]


def _facet_count(course: Course) -> int:
    return course.on.domain.comm.allreduce(len(course.reading.edges))


def _doubled(course: Course) -> Sizing:
    """Edges that are twice as long as they are now, on average."""
    reading = course.reading
    edge = course.on.domain.comm.allreduce(reading.edges.sum()) / _facet_count(course)
    return Sizing(_Coarser.WIDEST_ANGLE, 2 * edge / reading.radius, course.watch.sizing.growth)
