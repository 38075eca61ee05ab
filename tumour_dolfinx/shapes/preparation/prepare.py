"""Choose the parts, smooth each, and say what that changed."""

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ...arrays import length
from ...geometry.curved_mesh import CurvedMesh, InitialMesh
from ..contents import Contents, Facets, Unusable
from ..file_options import FileOptions
from .bodies import Body, Selection, select
from .flattening import flatten
from .shells import closed_shells
from .smooth_surface import SmoothSurface
from .smoothing import MOST_NODES, Smoothed, least_width, smooth
from .wording import counted

_MOST_KEPT = 2
_NARROWEST_GAP = 0.1  # of the smoothing length: parts that are closer are smoothed as one


@dataclass(frozen=True)
class Report:
    """What preparing a shape changed, in the file's units. Pairs are (before, after)."""

    smoothing: float
    moved: float
    volume: tuple[float, float]
    parts: tuple[int, int]
    cavities: tuple[int, int]
    genus: tuple[int, int]


@dataclass(frozen=True)
class Prepared:
    surface: SmoothSurface
    report: Report
    notes: list[str]
    losses: list[str]  # the notes that deserve a warning
    meshes: dict[str, InitialMesh] = field(default_factory=dict)  # the latest, by their settings


def selected(contents: Contents, options: FileOptions) -> tuple[Selection, list[str]]:
    """The parts as they are in the file, and notes on what had to be mended."""
    geometry = contents.geometry
    notes: list[str] = []
    if isinstance(geometry, CurvedMesh):
        geometry = flatten(geometry.points, geometry.facets, geometry.degree)
    if isinstance(geometry, Facets):
        geometry, notes = closed_shells(geometry)
    fill = options.cavities == "fill" if options.cavities else not contents.solid
    return select(geometry, largest=options.parts == "largest", fill=fill), notes


def prepare(contents: Contents, options: FileOptions, most_tried: int = MOST_NODES) -> Prepared:
    selection, notes = selected(contents, options)
    _check_smoothing(selection.bodies[0], options.smoothing)

    parts = [_smoothed(body, options.smoothing, most_tried) for body in selection.bodies]
    while pair := next((p for p in combinations(parts, 2) if _touch(*p)), None):
        parts = [part for part in parts if part is not pair[0] and part is not pair[1]]
        joined = Body.joined([part.source for part in pair])
        parts.append(_smoothed(joined, options.smoothing, most_tried))

    surface, source = SmoothSurface(parts, options.scale), Body.joined(selection.bodies)
    report = Report(
        max(part.width for part in parts),
        max(part.moved for part in parts),
        (float(source.volume), surface.body.volume),
        *zip(source.topology, surface.body.topology, strict=True),
    )
    losses = _losses(selection, report, parts)
    if options.smoothing is not None and report.smoothing < options.smoothing:
        losses.append(
            f"shape.smoothing was cut to {report.smoothing:.3g}, which is all it can bear"
        )
    notes += _summary(report, min(part.width for part in parts), source.dim)
    return Prepared(surface, report, [*notes, *losses], losses)


_latest: dict[bytes, Prepared] = {}


def prepare_once(contents: Contents, options: FileOptions) -> Prepared:
    """Each run of a fit or a sweep reads the same scan, so the latest results are kept."""
    digest, given = hashlib.sha256(), (contents.geometry, contents.solid, options)
    digest.update(pickle.dumps(given, 5, buffer_callback=lambda array: digest.update(array.raw())))
    return remembered(_latest, digest.digest(), lambda: prepare(contents, options))


def remembered[K, T](latest: dict[K, T], key: K, make: Callable[[], T]) -> T:
    """It forgets what was used least recently."""
    found = latest[key] = latest.pop(key) if key in latest else make()
    for old in list(latest)[:-_MOST_KEPT]:
        del latest[old]
    return found


def _check_smoothing(largest: Body, width: float | None) -> None:
    if largest.volume <= 0:
        raise Unusable("encloses nothing.")
    low, high = least_width(largest), np.ptp(largest.points, axis=0).max()
    if low > largest.girth:
        raise _too_thin(largest)
    if width is not None and not low <= width <= high:
        raise Unusable(
            f"takes a shape.smoothing from {1.01 * low:.3g} to {0.99 * high:.3g}, not {width:g}. "
            "It is a length in the file's units."
        )


def _smoothed(body: Body, width: float | None, most_tried: int) -> Smoothed:
    found = smooth(body, width, most_tried)
    if found is None:
        raise _too_thin(body)
    return found


def _too_thin(body: Body) -> Unusable:
    return Unusable(
        f"has a part that is too thin to mesh: about {body.girth:.3g} thick and "
        f"{np.ptp(body.points, axis=0).max():.3g} long. Thicken it, or leave it out."
    )


def _touch(first: Smoothed, second: Smoothed) -> bool:
    gap = _NARROWEST_GAP * min(first.width, second.width)
    for one, other in (first, second), (second, first):
        points, around = one.body.points, other.body.points
        near = (points > around.min(axis=0) - other.width) & (points < around.max(0) + other.width)
        value, gradient = other.level_set.derivatives(points[near.all(axis=1)], 1)
        if (value < gap * length(gradient)).any():
            return True
    return False


def _summary(report: Report, least_width: float, dim: int) -> list[str]:
    before, after = report.volume
    changes = [
        f"{'area' if dim == 2 else 'volume'} {before:.7g} to {after:.7g}",
        f"largest distance moved {report.moved:.3g}",
        "parts {} to {}".format(*report.parts),
    ]
    if any(report.cavities):
        changes.append("cavities {} to {}".format(*report.cavities))
    if dim == 3:
        changes.append("genus {} to {}".format(*report.genus))
    width = f"{report.smoothing:.3g}"
    if least_width < 0.95 * report.smoothing:
        width += f" (down to {least_width:.3g} on other parts)"
    return [
        f"steps, facets and corners rounded with smoothing = {width}; "
        f"in the file's units, {', '.join(changes)}"
    ]


def _losses(selection: Selection, report: Report, parts: list[Smoothed]) -> list[str]:
    losses, measure = [], "area" if parts[0].source.dim == 2 else "volume"
    if len(filled := selection.filled):
        losses.append(
            f"{counted(len(filled), 'cavity')} of {measure} {filled.sum():.6g} filled "
            '(shape.cavities = "keep" prevents that)'
        )
    if len(dropped := selection.dropped):
        losses.append(f"{counted(len(dropped), 'part')} of {measure} {dropped.sum():.6g} dropped")
    cure = "(a smaller shape.smoothing keeps more detail)"
    for what, (before, after) in {
        "number of parts": report.parts,
        "number of cavities": report.cavities,
        "genus": report.genus,
    }.items():
        if before != after:
            losses.append(f"smoothing changed the {what} from {before} to {after} {cure}")
    if limbs := [part.moved for part in parts if part.lost_a_limb]:
        losses.append(f"smoothing removed a thin part or a cleft {max(limbs):.3g} long {cure}")
    return losses
