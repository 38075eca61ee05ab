"""`numerics.check`: a coarser twin runs beside the simulation, to estimate its error."""

import math
import warnings
from dataclasses import asdict, dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np

from ..adaptivity.refinement import ERROR_ORDER
from ..diagnostics.indicators import FAR_OFF, WARN_ABOVE
from ..errors import DamagedCheckpoint, InputError, MeshingError, RunStopped
from ..levels import bdf
from ..meshing.sizing import Sizing
from ..parallel import from_root
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..shapes.shape import Shape
from . import start
from .checkpointing import restore_stepper, take_snapshot
from .migrations import upgraded_estimate
from .snapshot import Snapshot, pack_record
from .stepper import Stepper

# Cells twice as long make errors 16 times as large. A twin that is nearer to the run costs more,
# and in an unstable run its error may well match the run's by chance.
_COARSER = 2**ERROR_ORDER
_SLOW_SHARE = 0.5  # of the gap, where errors go only as the cells' length, as at a sharp front
_STRAYED_SHARE = 0.25  # of the effect of ripples beyond a range, which mostly cancel
_FADING = 0.9  # of an estimate in each step, since the gap may pass through zero
_AS_FINE = 0.9  # of the run's unknowns, as where the user gave the mesh
_PREFIX = "twin/"


class _Coarser(Numerics):
    LOOSEST_TOLERANCE = _COARSER * Numerics.LOOSEST_TOLERANCE
    WIDEST_ANGLE = 2 * Numerics.WIDEST_ANGLE
    GOOD_QUALITY = 0.02
    SLACK = 1.8


def coarser(numerics: Numerics) -> Numerics:
    changes: dict[str, Any] = {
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
    means: dict[str, float] = field(default_factory=dict)  # of the species, over their sizes
    trusted_until: float = 0.0
    trusted: bool = True
    share: float = 1.0  # of the gap between the two, that is the run's own error
    least: float = 0.0  # in tolerances: what the run's own estimates allow for
    loss: str = ""  # why the twin stopped
    rows: list[list[float]] = field(default_factory=list)  # its last, as `_row` makes them

    def errors(self) -> dict[str, float]:
        """By the columns of the history."""
        means = {f"mean_{name}": error for name, error in self.means.items()}
        return {"volume": self.volume, "area": self.area, **means}


class CoarseRun:
    """Every method is collective. Whatever goes wrong with the twin, the run goes on."""

    def __init__(self, stepper: Stepper | None, estimate: Estimate, tolerance: float) -> None:
        self._stepper, self.estimate, self._limit = stepper, estimate, FAR_OFF * tolerance

    @classmethod
    def beside(cls, run: Stepper, shape: Shape) -> "CoarseRun":
        estimate = Estimate(means=dict.fromkeys(run.model.species, 0.0), trusted_until=run.t)
        twin, domain = cls(None, estimate, run.numerics.tolerance), run.domain
        try:
            with warnings.catch_warnings(action="ignore"):  # the run has given them
                stepper = start.first_stepper(domain.comm, run.model, shape, coarser(run.numerics))[
                    0
                ]
            twin._stepper = stepper
            if stepper.domain.bulk.nodes.total >= _AS_FINE * domain.bulk.nodes.total:
                stepper.remesh(_doubled(stepper))
            twin._note_row(stepper)
            twin.estimate.share = _share(run, stepper)
        except (InputError, MeshingError) as error:
            twin._give_up(f"could not start ({error})")
        twin.follow(run, run.t, run.t)
        return twin

    @classmethod
    def restore(
        cls, comm: MPI.Comm, model: Model, numerics: Numerics, snapshot: Snapshot | None
    ) -> "CoarseRun":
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
        estimate = Estimate(**from_root(comm, lambda: upgraded_estimate(own).record("estimate")))
        has_rows = estimate.means.keys() == model.species.keys()
        unknown = math.nan if estimate.loss else 0.0
        estimate.means = {name: estimate.means.get(name, unknown) for name in model.species}
        twin = cls(None, estimate, numerics.tolerance)
        if not estimate.loss:
            try:
                twin._stepper = restore_stepper(comm, model, coarser(numerics), own)
                if not has_rows:  # for other species, the earlier rows take the present means
                    estimate.rows = [row[:4] + _row(twin._stepper)[4:] for row in estimate.rows]
            except DamagedCheckpoint:
                raise
            except (InputError, RunStopped) as error:
                twin._give_up(f"could not go on ({error})")
        return twin

    def follow(self, run: Stepper, target: float, end: float) -> None:
        """Catch up with the run, by steps of its own that also land on `target`."""
        while (stepper := self._stepper) is not None and stepper.t < run.t:
            try:
                if stepper.give_doses(end):  # no polynomial goes through a jump
                    self.estimate.rows = [_row(stepper)]
                stepper.advance(target, end)
                self._note_row(stepper)
            except RunStopped as stop:
                self._give_up(f"stopped as {stop.status} at t = {stepper.t:.6g}")
        if self._stepper is None:
            return
        estimate = self.estimate
        if run.counts.steps:  # the two change their meshes at different times, so take the mean
            weight = run.counts.last_step / run.t
            estimate.share += weight * (_share(run, self._stepper) - estimate.share)
            # What a layer has cost the volume stays when the layer has gone.
            estimate.least += weight * max(_of_species(run) - estimate.least, 0)
        times, *columns = np.transpose(estimate.rows[: self._stepper.controller.order + 1])
        twins = np.array(columns) @ bdf.extrapolation(times.tolist(), run.t)
        gaps = np.divide(twins[:2], [run.measured.volume, run.measured.area]) - 1
        # Errors in time may cancel those in space, but they also show in the volume's balance.
        powers, defect = np.array([1, 1 - 1 / run.domain.dim]), _defect(run)
        in_space = gaps - powers * (twins[2] - defect)
        share = max(estimate.share, _unresolved(run) * _SLOW_SHARE)
        found = share * np.maximum(np.abs(gaps), np.abs(in_space))
        faded = _FADING * np.array([estimate.volume, estimate.area])
        # An unstable tumour amplifies other ripples than its twin does.
        least = estimate.least + run.indicators.most_growth
        least = run.numerics.tolerance * min(least, FAR_OFF / 2)
        if run.model.species and run.mesh.is_too_coarse:  # the twin may well miss the same
            least = self._limit
        strayed = _STRAYED_SHARE * sum(run.indicators.strayed.values())
        known = np.maximum(powers * max(abs(defect), strayed), least)
        estimate.volume, estimate.area = np.max([found, known, faded], 0).tolist()
        # A dose on a condition reaches one of the two a moment before the other.
        are_alike = len(run.timetable.given) == len(self._stepper.timetable.given)
        for name, theirs in zip(sorted(run.model.species), twins[3:].tolist(), strict=True):
            size = run.solution.level.limits[name].size or 1
            # The weak form keeps a mean, unless a value is imposed. Then it suffers from a front
            # as much as the growth does.
            own = share if run.model.species[name].is_held else math.sqrt(share * estimate.share)
            gap = own * abs(theirs - run.measured.means[name]) / size
            estimate.means[name] = max(gap * are_alike, least, _FADING * estimate.means[name])
        estimate.trusted = max(estimate.errors().values()) < self._limit
        if estimate.trusted:
            estimate.trusted_until = run.t

    def snapshot(self) -> dict[str, np.ndarray]:
        arrays = (self._stepper and take_snapshot(self._stepper)) or {}
        arrays |= pack_record("estimate", self.estimate)
        return {_PREFIX + name: values for name, values in arrays.items()}

    def warnings(self) -> list[str]:
        estimate = self.estimate
        if estimate.trusted:
            return []
        worst = [name for name, error in estimate.errors().items() if error >= self._limit]
        finding = (
            f"The check's coarser twin {estimate.loss}, so the error at the end is not known"
            if estimate.loss
            else f"The estimated error is over ten times the tolerance in {', '.join(worst)}"
        )
        return [
            f"{finding}. Trust the run until t = {estimate.trusted_until:.4g}, or lower "
            "numerics.tolerance."
        ]

    def close(self) -> None:
        if self._stepper is not None:
            self._stepper.solution.discretisation.scheme.close()

    def _note_row(self, stepper: Stepper) -> None:
        self.estimate.rows = [_row(stepper), *self.estimate.rows[:6]]

    def _give_up(self, loss: str) -> None:
        self.close()
        self._stepper, self.estimate.loss, self.estimate.trusted = None, loss, False
        self.estimate.volume = self.estimate.area = math.nan
        self.estimate.means = dict.fromkeys(self.estimate.means, math.nan)


def _row(stepper: Stepper) -> list[float]:
    measured = stepper.measured
    means = [measured.means[name] for name in sorted(measured.means)]
    return [stepper.t, measured.volume, measured.area, _defect(stepper), *means]


def _defect(stepper: Stepper) -> float:
    return stepper.indicators.defects(stepper.measured)["volume_defect"]


def _share(run: Stepper, twin: Stepper) -> float:
    """The share of the gap between the two that is the error of the run, on these meshes."""
    ratio = (_facet_count(run) / _facet_count(twin)) ** (ERROR_ORDER / (run.domain.dim - 1))
    share = 1 / (max(ratio, 2) - 1)
    # A species refines the cells as its tolerance asks, whatever the facets are.
    return math.sqrt(share / (_COARSER - 1)) if run.model.species and run.mesh.is_graded else share


def _of_species(run: Stepper) -> float:
    """Their errors have many causes, which may cancel in the gap and not in the run."""
    return 1 + min(run.mesh.error, FAR_OFF) if run.model.species else 0.0


def _unresolved(run: Stepper) -> float:
    """From 0 to 1: how far the run's species have lost accuracy to what its mesh cannot resolve."""
    if all(one.steady for one in run.model.species.values()):  # those have no fronts
        return 0.0
    lost = sum(run.mesh.losses.values()) + sum(run.indicators.strayed.values())
    return min(lost / (WARN_ABOVE * run.numerics.tolerance), 1) ** 2


def _facet_count(stepper: Stepper) -> int:
    return stepper.domain.comm.allreduce(len(stepper.measured.edges))


def _doubled(stepper: Stepper) -> Sizing:
    """Edges that are twice as long as they are now, on average."""
    measured = stepper.measured
    edge = stepper.domain.comm.allreduce(measured.edges.sum()) / _facet_count(stepper)
    return Sizing(_Coarser.WIDEST_ANGLE, 2 * edge / measured.radius, stepper.mesh.sizing.growth)
