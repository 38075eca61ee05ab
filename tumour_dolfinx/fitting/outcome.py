"""What a fit returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..arrays import Floats
from ..case.case import Case
from ..results.folder import PathLike
from .residuals import Residuals
from .sizes import reasons

if TYPE_CHECKING:
    from ..plots.picture import Picture


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fit that has ended.

    Attributes:
        summary: What fit.json holds.
        case: The best case, with its `model`, `shape`, `numerics` and `run`.
        prediction: The columns of prediction.csv: `t` on the data's clock, the size, and `low`
            and `high` of its 95% band.
        residuals: The misfits as a function of the free keys' values.
        boundaries: The best run's boundary at each scan's time, as the corners of flat facets.
        folder: Where the files are, or None.
    """

    summary: dict[str, Any]
    case: Case
    prediction: dict[str, Floats]
    residuals: Residuals
    boundaries: list[Floats]
    folder: Path | None

    @property
    def status(self) -> str:
        """Either "converged" or "stalled"."""
        return self.summary["status"]

    @property
    def parameters(self) -> dict[str, dict[str, float | None]]:
        """For each key its `value`, `standard_error`, and `low` and `high` of a 95% interval."""
        return self.summary["parameters"]

    @property
    def rmse(self) -> float:
        """The root mean square misfit of the sizes, or without any, of the scans' boundaries."""
        return self.summary["rmse"]

    @property
    def undetermined(self) -> list[str]:
        """The keys that the data cannot fix. Their numbers are None."""
        return self.summary["undetermined"]

    def plot(self, path: PathLike | None = None) -> "Picture":
        """The data, the fit and its band. The picture is saved to `path` if one is given."""
        from .picture import draw_fit

        picture = draw_fit(self.residuals, self.prediction, self.boundaries)
        return picture if path is None else picture.save(path)

    def __repr__(self) -> str:
        summary, width = self.summary, max(map(len, self.parameters))
        lines = [f"The fit {self.status} after {summary['runs']} runs"]
        lines[0] += (
            f", of which {summary['failed_runs']} failed." if summary["failed_runs"] else "."
        )
        for key, found in self.parameters.items():
            text = "undetermined" if found["value"] is None else f"{found['value']:<10.5g}"
            if found["low"] is not None:
                text += f"  95% interval {found['low']:.5g} to {found['high']:.5g}"
            lines.append(f"  {key:{width}}  {text}")
        if summary["rows"]:
            used = f"{summary['rows']:,} sizes{reasons(summary['left_out'])}"
            lines.append(f"RMSE {self.rmse:.4g} in the {summary['size']}, over {used}.")
        for scan in summary["scans"]:
            lines.append(f"RMSE {scan['rmse']:.4g} in the distance to {scan['file']}.")
        return "\n".join(lines)
