"""Shapes that exist only in Python: a level-set function, or a pyvista data set."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Floats, dot
from ...geometry.facets import facet_areas
from ..contents import Contents, Facets, Request, Unusable
from ..formula import box_of
from ..preparation.contour import contour
from ..preparation.wording import place
from . import checked

_SAMPLES = {2: 600, 3: 80}  # along the side of a cube as large as the box


def read_object(source: Any, bounds: Any, request: Request) -> Contents:
    if request.spacing is not None:
        raise Unusable("has no pixels, so shape.spacing does not apply. Use shape.scale.")
    if callable(source):
        if request.labels:
            raise Unusable("is not a mask, so shape.label does not apply. Leave it out.")
        facets = _zero_level(source, _checked_bounds(bounds))
        return checked(Contents(facets, solid=True, taken="where it is negative"), request)
    from .vtk_files import from_dataset

    return checked(from_dataset(source, request), request)


def _checked_bounds(bounds: Any) -> Floats:
    if (box := box_of(bounds)) is None:
        raise Unusable(
            "needs bounds: a (low, high) pair for each of two or three axes, such as "
            "bounds=[(-2, 2), (-2, 2), (-1, 1)]."
        )
    return box


def _zero_level(function: Callable[..., Any], box: Floats) -> Facets:
    evaluate = _vectorised(function, len(box))
    for is_final in False, True:
        extent = box[:, 1] - box[:, 0]
        spacing = extent.prod() ** (1 / len(box)) / _SAMPLES[len(box)]
        counts = np.clip(np.ceil(extent / spacing), 16, 8 * _SAMPLES[len(box)]).astype(int)
        nodes = np.stack(np.meshgrid(*map(np.linspace, *box.T, counts), indexing="ij"), axis=-1)
        inside = evaluate(nodes.reshape(-1, len(box))).reshape(counts) < 0
        index, step = np.argwhere(inside), extent / (counts - 1)
        if len(index) == 0:
            raise Unusable("is negative nowhere within its bounds. It must be negative inside.")
        if index.min() == 0 or (index.max(axis=0) == counts - 1).any():
            raise Unusable(
                "is negative on the edge of its bounds, so its surface is open. It must be "
                "negative inside the tumour only, and the bounds must hold all of that."
            )
        if not is_final:  # sample again, round the shape alone
            low, high = np.maximum(index.min(0) - 2, 0), np.minimum(index.max(0) + 2, counts - 1)
            box = box[:, :1] + step[:, None] * np.column_stack([low, high])

    # Each vertex halves an edge of the grid. Bisection needs only the function's sign.
    local, facets = contour(np.where(inside, -1.0, 1.01))
    ends = np.floor(local + 1e-4), np.ceil(local - 1e-4)
    points = _root(evaluate, *(box[:, 0] + step * end for end in ends))
    middles, areas = points[facets].mean(axis=1), facet_areas(points, facets)
    reach = 0.5 * step.min() * areas / np.sqrt(np.maximum(dot(areas, areas), 1e-300))[:, None]
    return Facets(points, facets, _root(evaluate, middles - reach, middles + reach))


def _root(evaluate: Callable[[Floats], Floats], first: Floats, second: Floats) -> Floats:
    """A sign change on each segment, or the segment's middle where it has none."""
    first_inside = evaluate(first) < 0
    brackets, middle = first_inside != (evaluate(second) < 0), (first + second) / 2
    for _ in range(20):
        trial = (first + second) / 2
        as_first = ((evaluate(trial) < 0) == first_inside)[:, None]
        first, second = np.where(as_first, trial, first), np.where(as_first, second, trial)
    return np.where(brackets[:, None], (first + second) / 2, middle)


def _vectorised(function: Callable[..., Any], dim: int) -> Callable[[Floats], Floats]:
    try:
        parameters = inspect.signature(function).parameters.values()
        needed = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    except ValueError:
        needed = 1
    if needed > 1 and needed != dim:
        raise Unusable(f"takes {needed} coordinates, but its bounds have {dim} axes.")

    def evaluate(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*points.T) if needed > 1 else function(points.T))
        if values.shape != (len(points),) or values.dtype.kind not in "iuf":
            raise Unusable(
                "must return one real number for each point, negative inside. "
                f"For {len(points)} points it gave {values.dtype} values of shape {values.shape}."
            )
        if np.isnan(values).any():
            raise Unusable(f"is NaN at {place(points[np.isnan(values)][0])}.")
        return values

    return evaluate
