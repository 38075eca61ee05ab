"""Runs that show what the misfits do not: the errors of the first outline and of the numerics."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import TINY, Floats
from ...meshing.sizing import unit_volume
from ...settings.numerics import Numerics
from ...shapes.imported import ImportedShape
from ...shapes.preparation.redrawing import OutlineError
from ..estimation.problem import Point, Run
from ..experiment import Experiment
from ..forecasting.draws import Draw
from ..forecasting.ensemble import NUMERICS, OUTLINE
from ..runs import WORKING
from ..targets import Targets
from ..trial import Variant
from .search import ScanSearch

_OUTLINES = {2: 8, 3: 4}  # a surface has more places that err by themselves, and dearer runs
_REPEATED = {2: 3, 3: 1}  # of those, at the neighbours too
_OF_SIZE = 0.1  # in scales: a shorter step changes the size, and hardly how ripples fade
_LARGEST, _SMOOTHEST = 0.2, 0.5  # of an outline's error and of its reach, over the radius


@dataclass(frozen=True)
class Probe:
    draw: Draw
    base: Run
    varied: Run

    @property
    def change(self) -> Floats:
        return self.varied.misfits - self.base.misfits


@dataclass(frozen=True)
class Probes:
    outlines: list[Probe]
    repeats: dict[int, list[tuple[Probe, Probe]]]  # by step: an outline at the centre and there
    steps: Floats
    numerics: Probe | None
    share: float  # of the change in `numerics`, that is the best run's own error
    doubts: list[str]


def probed(experiment: Experiment, targets: Targets, search: ScanSearch) -> Probes:
    """It leaves the search with a run at the case's own tolerance, and with its true accuracy."""
    secants, working, shape = search.secants, search.working, experiment.first.shape
    is_segmented = isinstance(shape, ImportedShape) and shape.is_segmented
    errors = (outline_error(targets, search.point, i) for i in range(_OUTLINES[experiment.dim]))
    draws = [Draw(OUTLINE, 0 * search.x, working._replace(outline=one)) for one in errors]
    draws *= is_segmented
    is_long = np.linalg.norm(secants.steps / search.point.scale, axis=1) > _OF_SIZE
    repeated = [
        (int(step), outline)
        for step in np.flatnonzero(is_long & np.isfinite(secants.changes).all(axis=1))
        for outline in range(len(draws))[: _REPEATED[experiment.dim]]
    ]
    variant, share = _other_numerics(experiment.first.numerics, working)
    first, *runs = search.run(
        [(search.x, variant)]
        + [(secants.x, draw.variant) for draw in draws]
        + [(secants.x + secants.steps[step], draws[i].variant) for step, i in repeated]
    )
    outlines = [Probe(draw, secants.centre, run) for draw, run in zip(draws, runs, strict=False)]
    repeats: dict[int, list[tuple[Probe, Probe]]] = {}
    for (step, i), run in zip(repeated, runs[len(draws) :], strict=True):
        there = Probe(draws[i], secants.neighbours[step], run)
        if _ran(there) and _ran(outlines[i]):
            repeats.setdefault(step, []).append((outlines[i], there))
    outlines = _replaced(outlines, secants.x, search)
    numerics = Probe(Draw(NUMERICS, 0 * search.x, variant), search.point.runs[0], first)
    (numerics,) = _replaced([numerics], search.x, search)
    if _ran(numerics):
        is_asked = experiment.first.numerics.tolerance != working.tolerance
        search.learn_accuracy(numerics.change * (1 if is_asked else share))
        if is_asked:
            search.adopt(numerics.varied, numerics.draw.variant)
    kept, doubts = list(filter(_ran, outlines)), list(_doubts(outlines, numerics, working))
    return Probes(kept, repeats, secants.steps, numerics if _ran(numerics) else None, share, doubts)


def _doubts(outlines: list[Probe], numerics: Probe, working: Variant) -> Iterator[str]:
    reasons = [one.varied.detail for one in outlines if not _ran(one)]
    if 2 * len(reasons) > len(outlines):
        yield f"The intervals are too narrow, since other first outlines fail: {reasons[0]}."
    if not _ran(numerics):
        yield (
            f"The values are those of runs at numerics.tolerance = {working.tolerance:g}, whose "
            f"error is unknown, since another tolerance fails: {numerics.varied.detail}."
        )


def _other_numerics(numerics: Numerics, working: Variant) -> tuple[Variant, float]:
    """A run to compare with the working one, and the case's own error over their gap."""
    asked = numerics.tolerance
    if working.tolerance and asked < working.tolerance:  # an error falls about as the tolerance
        return Variant(asked), (asked / working.tolerance) ** 0.5
    if numerics.mesh_size or numerics.step:  # in theory the twin errs 16 times as much
        return Variant(asked, is_twin=True), 1 / 8
    return Variant(min(asked, WORKING) / 4), 4 / 3


def _ran(probe: Probe) -> bool:
    return bool(np.isfinite(probe.change).all())


def _replaced(probes: list[Probe], x: Floats, search: ScanSearch) -> list[Probe]:
    """Each that failed gets one stand-in."""
    found = list(probes)
    due = {i: one.draw.stand_ins()[0][1] for i, one in enumerate(probes) if not _ran(one)}
    for i, run in zip(due, search.run([(x, one.variant) for one in due.values()]), strict=True):
        found[i] = Probe(due[i], probes[i].base, run)
    return found


def outline_error(targets: Targets, point: Point, seed: int) -> OutlineError:
    """The first outline is taken to err as the next one does, beyond the rounding to voxels."""
    if not targets.scans:
        return OutlineError(seed, 0.0, 0.0)
    index = int(np.argmin(targets.scan_times))
    scan, (rows, _) = targets.scans[index], targets.rows.patterns[index]
    dim, radius = scan.probes.shape[1], scan.radius
    noise = point.noise[targets.rows.group[rows.start]]
    # The variance of the mean error over the whole boundary is that of the error at a place, times
    # the share of the boundary that errs with it.
    of_mean = max(noise**2 - scan.least_noise**2, 0) / scan.count
    at_a_place = np.sum(point.misfits[rows][scan.is_sharp] ** 2) / scan.count - scan.voxel**2 / 12
    ways = dim * unit_volume(dim) / (2 * np.pi) ** ((dim - 1) / 2)
    reach = min((ways * of_mean / max(at_a_place, TINY)) ** (1 / (dim - 1)), _SMOOTHEST)
    size = min((ways * of_mean / (reach ** (dim - 1) + TINY)) ** 0.5, _LARGEST * radius)
    return OutlineError(seed, float(size), float(reach * radius))
