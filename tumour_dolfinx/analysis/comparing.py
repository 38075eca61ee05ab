"""Choose what a picture of several runs shows."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, warn
from ..errors.public import public
from ..results.folder import PathLike
from ..settings.checks import Checks, shown
from .result import Result, load, panel_times

if TYPE_CHECKING:
    from ..plots.picture import Picture


@public
def compare(
    *runs: Any,
    path: PathLike | None = None,
    labels: Sequence[str] | None = None,
    times: float | Iterable[float] | None = None,
    field: str = "pressure",
    view: str = "cutaway",
    colours: str = "shared",
    contours: float | Iterable[float] | None = None,
    mesh: bool = True,
    cmap: str | None = None,
    background: str | None = None,
) -> "Picture":
    """Draw runs on one scale: a row of shapes for each, and their volumes with any branch marked.

    Args:
        runs: Results or their folders: one by one, in a list, or in a dictionary by their labels.
            A list or a dictionary may be followed by `path`.
        path: A .png, .pdf or .svg file. Without one the picture is only returned.
        labels: The default is the names of the folders.
        times: The default is four, from the start to the latest end.
        field: As for `Result.plot`, and so are the other options.
    """
    from ..plots.pictures import comparison
    from ..plots.style import COLOUR_SCALES, Curve, Look, as_text

    if runs and isinstance(runs[0], list | tuple | Mapping):
        if len(runs) > 2 or (len(runs) == 2 and path is not None):
            raise InputError("compare takes one list of runs, and then at most a path.")
        path = runs[1] if len(runs) == 2 else path
        if isinstance(runs[0], Mapping):
            labels, runs = labels or list(runs[0]), tuple(runs[0].values())
        else:
            runs = tuple(runs[0])
    with Checks() as check:
        results = []
        for run in runs:
            with check.gathering():
                results.append(_as_result(run))
        if not runs:
            check.fail("compare", "needs at least one run.")
        if len({result.summary["dim"] for result in results}) > 1:
            check.fail("compare", "cannot draw 2D and 3D runs in one picture.")
        if labels is not None and (isinstance(labels, str) or len(labels) != len(runs)):
            check.fail("labels", "must be a list with a label for each run.")
        check.choice("colours", colours, COLOUR_SCALES)
        look = Look(field, view, contours, mesh, cmap, background)
    if len({result.summary["scale"] for result in results}) > 1:
        words = "The runs differ in shape.scale, and are drawn in model lengths."
        warn(words)

    longest = max(results, key=lambda result: result.times[-1])
    wanted = panel_times(times, longest.times)
    columns = sorted({float(longest.times[np.abs(longest.times - t).argmin()]) for t in wanted})
    curves = [
        Curve(as_text(str(label)), r.history["t"], r.history["volume"], _branch(r))
        for r, label in zip(results, labels or _names(results), strict=True)
    ]

    def draw() -> "Picture":
        rows = [[t if t is None else r.frame(t) for t in _own(r, columns)] for r in results]
        return comparison(rows, curves, look, colours)

    speaker = max(results, key=lambda result: result._ranks)
    return speaker._deliver(draw, path, None)


def _as_result(run: Any) -> Result:
    if not isinstance(run, Result | str | os.PathLike):
        raise InputError(f"compare takes results or their folders, not {shown(run)}.")
    return run if isinstance(run, Result) else load(run)


def _branch(result: Result) -> float | None:
    return (result.summary.get("branched_from") or {}).get("t")


def _own(result: Result, columns: list[float]) -> list[float | None]:
    """A run that ended early shows its last frame once, and then gaps."""
    end, before = result.times[-1], [-np.inf, *columns[:-1]]
    return [t if earlier < end else None for earlier, t in zip(before, columns, strict=True)]


def _names(results: list[Result]) -> list[str]:
    """As much of each folder's path as tells it from the others."""
    paths = [Path(os.path.abspath(r.folder or f"run {n}")) for n, r in enumerate(results, 1)]
    for depth in 1, 2, 3:
        names = ["/".join(path.parts[-depth:]) for path in paths]
        if len(set(names)) == len(set(paths)):
            break
    return names
