"""What a fit returns."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ..arrays import Floats
from ..batches.workers import Workers, with_workers
from ..case.case import Case
from ..driver.progress import Tally
from ..errors import InputError, warn
from ..errors.public import public
from ..errors.spelling import Named
from ..results.folder import PathLike
from ..settings.checks import shown, suggestion
from .curves import Curve
from .estimation.uncertainty import Uncertainty
from .forecasting.export import Forecaster
from .forecasting.slices import Slices
from .output import add_to_summary
from .profiles import Profile, index_of, profile_of
from .report import report
from .residuals import Residuals
from .runs import Runner, Runs

if TYPE_CHECKING:
    from ..plots.picture import Picture


@public
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fit that has ended.

    Attributes:
        summary: What fit.json holds.
        case: The best case, with its `model`, `shape`, `numerics` and `run`. It has the medians of
            keys that differ between subjects, and only what all subjects were given alike.
        prediction: The columns of prediction.csv: `t` on the data's clock, the size, and `low`
            and `high` of its 95% band. Further quantities and the `subject` follow, if any.
        residuals: The misfits as a function of the free keys' values.
        boundaries: The best run's boundary at each scan's time, as the corners of flat facets.
        folder: Where the files are, or None.
    """

    summary: dict[str, Any]
    case: Case
    prediction: dict[str, Any]
    residuals: Residuals
    boundaries: list[Floats]
    folder: Path | None
    _curves: list[Curve]
    _uncertainty: Uncertainty
    _slices: Slices

    @property
    def status(self) -> str:
        """Either "converged" or "stalled"."""
        return self.summary["status"]

    @property
    def parameters(self) -> dict[str, dict[str, float | None]]:
        """For each key its `value`, `standard_error`, and `low` and `high` of a 95% interval. One
        that differs between subjects has its median for a value, and a `spread`."""
        return _named(self.summary["parameters"])

    @property
    def rmse(self) -> float:
        """The root mean square misfit of the sizes, or without any, of the scans' boundaries."""
        return self.summary["rmse"]

    @property
    def undetermined(self) -> list[str]:
        """The keys that the data cannot fix. Their numbers are None."""
        return self.summary["undetermined"]

    @property
    def subjects(self) -> dict[str, dict[str, dict[str, float | None]]]:
        """For each subject, its own keys, as in `parameters`."""
        return _named(self.summary["subjects"])

    @property
    def covariance(self) -> dict[str, dict[str, float | None]]:
        """Of the values of any two keys that are not in `each`."""
        return _named(self.summary["covariance"])

    @property
    def held_out(self) -> dict[str, Any] | None:
        """With `hold_out`: the forecast's `rmse`, and those of `no_change` and `gompertz`,
        and the scores of any `scans`."""
        return _named(self.summary["held_out"])

    @property
    def forecasts(self) -> dict[str, dict[str, Any]]:
        """After a fit to scans: by the time at which each forecast ends, its error `budget`."""
        return _named(self.summary["forecasts"])

    def case_of(self, subject: str) -> Case:
        """The best case of one subject, with its own values and doses."""
        names, experiment = self.residuals.subjects, self.residuals.experiment
        if str(subject) not in names:
            hint = suggestion(str(subject), names[:20]) if any(names) else "Use Fit.case."
            raise InputError(f"The fit has no subject {shown(subject)}. {hint}")
        series = int(experiment.series_of[names.index(str(subject))])
        return experiment.case(series, experiment.keys.values(self._uncertainty.point.x[series]))

    def profile(
        self,
        key: str,
        *,
        jobs: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Profile:
        """A 95% interval of a key that does not take the model as linear. It is added to `summary`,
        and to the fit's folder. Every rank calls this. The other arguments are as for `fit`."""
        experiment, targets = self.residuals.experiment, self.residuals.targets
        index = index_of(key, experiment.keys)

        def work(workers: Workers) -> Profile:
            with closing(Tally(progress)) as tally:
                tally.remark = f", for the profile of {key}"
                runs = Runs(experiment, targets, Runner(workers, tally, executor is not None))
                found = profile_of(runs.problem, self._uncertainty, index)
            if add_to_summary(self.folder, self.summary, "profiles", key, found.table()):
                found.save(cast(Path, self.folder))
            for doubt in found.warnings:
                warn(doubt)
            return found

        found = with_workers(work, jobs, executor)
        self.summary["profiles"][key] = found.table()
        return found

    def export(
        self,
        path: PathLike,
        t: float | None = None,
        *,
        like: PathLike | None = None,
        spacing: Iterable[float] | str | None = None,
        overwrite: bool = False,
        jobs: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Path:
        """Save the chance that each voxel is tumour, after a fit to scans. The error budget is
        added to `forecasts`, and to the fit's folder. Every rank calls this.

        Args:
            path: An image, in a format for masks.
            t: On the data's clock. The default is the end of the fit's prediction.
            like: As for `Result.export`, and so are `spacing` and `overwrite`.
            jobs: As for `fit`, and so are `executor` and `progress`.
        """
        experiment = self.residuals.experiment
        settings = experiment.settings(0, experiment.keys.values(self._uncertainty.point.x[0]))
        forecaster = Forecaster(self.summary, experiment.template, settings, self.folder)
        path, t, found = forecaster.export(
            path, t, like, spacing, overwrite, jobs, executor, progress
        )
        self.summary["forecasts"][f"{t:g}"] = found
        return path

    def plot(self, path: PathLike | None = None) -> "Picture":
        """The data, the fit and its band. The picture is saved to `path` if one is given."""
        from .picture import draw_fit

        picture = draw_fit(self.residuals.experiment, self._curves, self._slices)
        return picture if path is None else picture.save(path)

    def __repr__(self) -> str:
        return report(self.summary)


def _named(table: Any) -> Any:
    """A part of the summary, in which a misspelt name is met with the right one at any depth."""
    if not isinstance(table, dict):
        return table
    return Named({name: _named(value) for name, value in table.items()})
