"""Run a fit's draws to a time, and save the chance of tumour in each voxel."""

from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...batches.workers import Workers, with_workers
from ...case.template import Template
from ...driver.progress import Tally
from ...errors import InputError, warn
from ...export.source import Source
from ...export.writing import Export
from ...results.folder import PathLike
from ...results.summary import read_summary
from ...settings.checks import Checks
from ...shapes.formats import format_of
from ...shapes.readers.masks.image import Grid
from ..output import CASE, SUMMARY, add_to_summary
from ..runs import Runner
from ..scans import scale_of
from ..trial import quietly
from .budget import about_budget, budget_of
from .chance import chances
from .draws import BestRunStops, Draws
from .schedule import Schedule, budget_times

_CUT = 0.5  # a chance on the border of a grid


@dataclass(frozen=True)
class Forecaster:
    """Of a fit with this `summary`. Its best case is the `template` with the `settings`."""

    summary: dict[str, Any]
    template: Template
    settings: dict[str, Any]
    folder: Path | None

    @classmethod
    def load(cls, folder: Path) -> "Forecaster":
        summary = read_summary(folder / SUMMARY)
        _require_draws(summary)
        return cls(summary, Template(folder / CASE), {}, folder)

    def export(
        self,
        path: PathLike,
        t: float | None,
        like: PathLike | None,
        spacing: Any,
        overwrite: bool,
        jobs: int | None,
        executor: Any,
        progress: bool | None,
    ) -> tuple[Path, float, dict[str, Any]]:
        """The file, the time, and the new entry of the summary's `forecasts`."""
        _require_draws(self.summary)
        draws, start = Draws.of(self.summary["draws"], SUMMARY), self.summary["start"]

        def work(workers: Workers) -> tuple[Path, float, dict[str, Any]]:
            case = quietly(self.template, self.settings)
            with Checks() as check:
                end = check.number(
                    "the time", start + case.run.end if t is None else t, above=start
                )
            source, scan = Source.of(case.shape.origin), like or self._last_mask(case.shape.origin)
            export = Export(source, case.shape.dim, path, scan, spacing, overwrite, "mask")
            export.require_free(map(Path, self.summary["draws"]["scans"]))
            grid, scale = export.grid(), scale_of(case.shape)
            grid = Grid(grid.shape, grid.origin / scale, grid.axes / scale)
            times = budget_times(end - start)
            with closing(Tally(progress)) as tally:
                runner = Runner(workers, tally)
                own = self.template, self.settings, draws.keys, np.array(times), times, runner
                try:
                    ensemble, doubts = draws.run(Schedule(*own), case.numerics.tolerance)
                except BestRunStops as reason:
                    raise InputError(
                        f"There is no forecast for t = {end:g}, since the best run stops: {reason}."
                    ) from None
            values = chances(ensemble, end - start, grid)
            if ensemble.volume(ensemble.best, end - start):
                _require_tumour(values, doubts)
            found = budget_of(ensemble, start) | {"runs": runner.runs, "failed_runs": runner.failed}
            found["warnings"] = doubts = [
                *self.summary["draws"]["warnings"],
                *(f"In the best run: {doubt}" for doubt in ensemble.best.warnings),
                *doubts,
                *about_budget(found),
            ]
            export.write_layer(values)
            with suppress(InputError):  # a fit may be read from where it cannot be written
                add_to_summary(self.folder, self.summary, "forecasts", f"{end:g}", found)
            for doubt in doubts:
                warn(doubt)
            return export.path, end, found

        return with_workers(work, jobs, executor)

    def _last_mask(self, origin: Any) -> Path | None:
        """It gives the grid, if the first shape has none."""
        files = [origin and origin.file, *map(Path, self.summary["draws"]["scans"][::-1])]
        masks = (one for one in files if one and (kind := format_of(one)) and kind.kind == "mask")
        return next(masks, None)


def _require_draws(summary: dict[str, Any]) -> None:
    if summary.get("draws"):
        return
    cause = {
        "interrupted": "has not ended. Run the same `fit` command again",
        "stalled": "stalled, and has no intervals. Try other first guesses",
    }.get(summary.get("status", ""), "has no fit.scans. To export its best shape, run best.toml")
    if summary.get("status") == "converged" and summary.get("scans") and "draws" not in summary:
        cause = "was made by an earlier release. Fit again"
    raise InputError(f"There is no map of chances, since the fit {cause}.")


def _require_tumour(values: np.ndarray, doubts: list[str]) -> None:
    if not values.any():
        raise InputError(
            "The forecast covers no voxel of that scan, so the map would be empty. Give a scan of "
            "the same place, in the same unit."
        )
    if any(values.take([0, -1], axis).max() > _CUT for axis in range(values.ndim)):
        doubts.append(
            "The forecast reaches the border of the scan, and is cut there. For all of it, give a "
            "larger scan with --like (like= in Python)."
        )
