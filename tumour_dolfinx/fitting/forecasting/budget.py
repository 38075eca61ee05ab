"""Where a forecast's uncertainty comes from, and from when on its shape cannot be told."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import TINY, Floats, length
from ...meshing.sizing import equivalent_radius
from ...shapes.preparation.distance import depths, normals_of
from .ensemble import KINDS, PARAMETERS, Ensemble

_SAMPLES = 400  # of the boundary
# Runs that should agree have parted if their shapes differ by this share of the radius, and by so
# many times as much as when they were closest.
_PARTED, _AMPLIFIED = 0.05, 2.0


def budget_of(ensemble: Ensemble, start: float) -> dict[str, Any]:
    """An entry of `forecasts` in fit.json. Its times are the data's, which begin at `start`."""
    volumes = ensemble.spread(*ensemble.changes(lambda run: run.history["volume"]))
    is_alike = np.array([pair.kind != PARAMETERS for pair in ensemble.pairs])
    times, rows, gaps = sorted(set(ensemble.shape_times)), [], []
    for t in times:
        place, (best, changes) = np.searchsorted(ensemble.times, t), _shifts(ensemble, t)
        volume = float(volumes.best[place])
        rows.append(
            {
                "t": t + start,
                "volume": volume,
                "volume_error": _parts(volumes.variances[:, place]),
                "boundary_error": _parts(ensemble.spread(best, changes).variances.mean(axis=1)),
            }
        )
        # A tumour that shrinks amplifies nothing, though its errors gain on its radius.
        largest = float(volumes.best[: place + 1].max())
        radius = equivalent_radius(largest, ensemble.boundary(ensemble.best, t).shape[1])
        squares = changes[is_alike].var(axis=1)
        gaps.append(float(squares.sum() / max(len(squares), 1)) ** 0.5 / radius * (volume > 0))
    lost = _time_of_parting(np.array(times), np.array(gaps))
    return {"budget": rows, "shape_lost_at": None if lost is None else lost + start}


def _shifts(ensemble: Ensemble, t: float) -> tuple[Floats, Floats]:
    """Of the boundary, at points that are evenly spread over the best run's."""
    corners = ensemble.boundary(ensemble.best, t)
    areas = np.cumsum(length(normals_of(corners)))
    chosen = np.searchsorted(areas, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * areas[-1])
    points = corners[chosen].mean(axis=1)
    return ensemble.changes(lambda run: depths(points, ensemble.boundary(run, t)))


def _parts(variances: Floats) -> dict[str, float]:
    sizes = np.sqrt([*variances, variances.sum()]).tolist()
    return dict(zip([*KINDS, "total"], sizes, strict=True))


def _time_of_parting(times: Floats, gaps: Floats) -> float | None:
    limits = np.maximum(_PARTED, _AMPLIFIED * np.minimum.accumulate(gaps))
    if not len(late := np.flatnonzero(gaps > limits)):
        return None
    span = slice(late[0] - 1, late[0] + 1)
    return float(np.interp(np.log(limits[late[0]]), np.log(gaps[span] + TINY), times[span]))


def about_budget(forecast: dict[str, Any]) -> list[str]:
    if (t := forecast["shape_lost_at"]) is None:
        return []
    return [
        f"The tumour is unstable, and from about t = {t:.3g} on its shape can no longer be told: "
        "runs that fit equally well part ways. Later chances are rough."
    ]


def budget_lines(forecast: dict[str, Any]) -> Iterator[str]:
    yield "Standard errors of the forecast, and the shares of their squares that come from the"
    yield "parameters, the first outline and the numerics:"
    yield f"  {'t':>8}  {'volume':>22}  {'':14}  {'boundary':>10}"
    for row in forecast["budget"][1:]:
        volume, boundary = row["volume_error"], row["boundary_error"]
        size, shift = (
            f"{row['volume']:.5g} ± {float(f'{volume["total"]:.2g}'):g}",
            f"± {boundary['total']:.2g}",
        )
        yield f"  {row['t']:8.4g}  {size:>22}  {_shares(volume)}  {shift:>10}  {_shares(boundary)}"


def _shares(errors: dict[str, float]) -> str:
    return " ".join(f"{(errors[kind] / (errors['total'] + TINY)) ** 2:4.0%}" for kind in KINDS)
