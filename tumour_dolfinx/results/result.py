"""What a run returns."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..case.checks import Checks
from ..errors import InputError, InstallationError, TumourWarning
from ..simulation.frame import Frame
from .folder import PathLike, as_path
from .history import read_history
from .series import StoredFrames, read_times
from .summary import read_summary

if TYPE_CHECKING:
    from ..plots.picture import Picture

_PANELS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run that has ended, for whatever reason.

    Attributes:
        history: An array for each column of history.csv, with an entry for each step.
        summary: What summary.json holds.
        times: The times of the saved frames.
        frames: The mesh and the fields at these times. Of a run without a folder, only rank 0
            has them.
        folder: Where the results are, or None.
    """

    history: dict[str, Floats]
    summary: dict[str, Any]
    times: Floats
    frames: Sequence[Frame]
    folder: Path | None = None
    _rank: int = field(default=0, kw_only=True)
    _ranks: int = field(default=1, kw_only=True)

    @property
    def status(self) -> str:
        """Either "finished", or the reason why the run stopped early."""
        return self.summary["status"]

    @property
    def message(self) -> str:
        """How the run ended, in words."""
        return self.summary["message"]

    def frame(self, t: float) -> Frame:
        """The saved frame that is nearest to time t."""
        index = self._nearest(t)
        if not self.frames:
            raise InputError("only rank 0 has the frames of a run without an output folder")
        return self.frames[index]

    def plot(
        self,
        path: PathLike | None = None,
        *,
        times: float | Iterable[float] | None = None,
        field: str = "pressure",
        view: str = "cutaway",
        colours: str = "shared",
    ) -> "Picture":
        """Draw the frames nearest to some times, and save them to `path` or plots/shapes.png.

        Args:
            times: The default is four, from the start to the end.
            field: "pressure", "velocity", "curvature" or "normal_speed".
            view: In 3D, "cutaway" removes a quarter, "cut" a half and "boundary" nothing.
            colours: One colour scale for all ("shared"), for each "row" or for each "panel".
        """
        from ..plots.pictures import grid

        if times is None:
            times = np.linspace(self.times[0], self.times[-1], _PANELS)
        wanted = times if isinstance(times, Iterable) and not isinstance(times, str) else [times]
        indices = list(dict.fromkeys(map(self._nearest, wanted)))
        if not indices:
            raise InputError("times must hold at least one time.")

        def draw() -> "Picture":
            frames = [self.frames[index] for index in indices]
            columns = -(-len(frames) // -(-len(frames) // 5))  # rows of equal length, up to five
            rows = [frames[start : start + columns] for start in range(0, len(frames), columns)]
            return grid(rows, field=field, view=view, colours=colours)

        return self._deliver(draw, path, "shapes.png")

    def plot_history(self, path: PathLike | None = None) -> "Picture":
        """Plot the history, and save it to `path` or plots/history.png."""
        from ..plots.history import draw_history

        dim, until = self.summary["dim"], (self.summary.get("error") or {}).get("trusted_until")
        return self._deliver(lambda: draw_history(self.history, dim, until), path, "history.png")

    def animate(
        self, path: PathLike | None = None, *, field: str = "pressure", view: str = "cutaway"
    ) -> "Picture":
        """Make a GIF of the frames, and save it to `path` or plots/animation.gif."""
        from ..plots.pictures import animation

        return self._deliver(lambda: animation(self.frames, field, view), path, "animation.gif")

    def __repr__(self) -> str:
        where = "" if self.folder is None else f", in {self.folder}"
        t, steps = self.summary["t"], self.summary["steps"]
        return f"<Result: {self.status} at t = {t:.6g} after {steps} steps{where}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        from ..plots.hooks import frames_bundle

        return frames_bundle(lambda: self.frames) if self._rank == 0 else {}

    def _nearest(self, t: Real | float) -> int:
        with Checks() as check:
            t = check.number("a time", t)
        return int(np.abs(self.times - t).argmin())

    def _deliver(
        self, draw: Callable[[], "Picture"], path: PathLike | None, name: str
    ) -> "Picture":
        """Draw on rank 0 without communicating, so that it may be called on all ranks or there."""
        from ..plots.picture import Picture, checked_path

        picture = Picture(b"", Path(name).suffix)
        default = None if self.folder is None else self.folder / "plots" / name
        target = default if path is None else checked_path(path, picture.suffix)
        try:
            picture = draw() if self._rank == 0 else picture
            return picture if target is None else picture.save(target)
        except (InputError, InstallationError) as error:
            # An error on rank 0 alone would leave the others waiting. And results that may only
            # be read can still be looked at.
            if self._ranks == 1 and (path is not None or not picture.data):
                raise
            warnings.warn(str(error), TumourWarning, stacklevel=3)
            return picture


def load(folder: PathLike) -> Result:
    """Read a results folder, also while its run goes on. This needs neither DOLFINx nor MPI."""
    path = as_path(folder, "folder").absolute()
    if not path.is_dir():
        raise InputError(f"{path} is not a folder: give the output folder of a run")
    if not (path / "summary.json").exists() and not (path / "checkpoints").exists():
        raise InputError(f"{path} holds no results: give the output folder of a run")
    summary, times = read_summary(path / "summary.json"), read_times(path)
    frames = StoredFrames.of(path, len(times))
    return Result(read_history(path / "history.csv"), summary, np.array(times), frames, path)
