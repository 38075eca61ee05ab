"""What a run returns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, InstallationError, MeshingError, warn
from ..errors.public import public
from ..errors.spelling import Named
from ..geometry.frame import Frame
from ..results.folder import PathLike, as_path
from ..results.history import read_history
from ..results.series import StoredFrames, read_times
from ..results.summary import read_summary
from ..settings.checks import Checks, settle
from ..shapes.origin import Origin

if TYPE_CHECKING:
    from ..export.overlap import Overlap
    from ..plots.picture import Picture

_PANELS = 4
_MOST_OUTLINES = 21
_SAME_TIME = 1e-4  # relative: a time may be typed as it was printed


@public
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

    def __post_init__(self) -> None:
        settle(self, history=Named(self.history))

    @property
    def status(self) -> str:
        """ "finished", "reached" for run.until, or the reason why the run stopped early."""
        return self.summary["status"]

    @property
    def message(self) -> str:
        """How the run ended, in words."""
        return self.summary["message"]

    @property
    def events(self) -> list[dict[str, Any]]:
        """The changes of topology that the run went through: `t`, `kind` and `place` of each."""
        return self.summary.get("events", [])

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
        contours: float | Iterable[float] | None = None,
        mesh: bool = True,
        cmap: str | None = None,
        background: str | None = None,
    ) -> "Picture":
        """Draw the frames nearest to some times, and save them to `path` or plots/shapes.png.

        Args:
            times: The default is four, from the start to the end.
            field: "pressure", "velocity", "curvature", "normal_speed", a species, "growth" or "Q".
                Or a formula in these, x, y, z, r, t, volume, area, parameters, variables, maps.
            view: In 3D, "cutaway" removes a quarter, "cut" a half and "boundary" nothing.
            colours: One colour scale for all ("shared"), for each "row" or for each "panel".
            contours: The levels at which to draw lines.
            mesh: Whether to draw the edges of the cells.
            cmap: The name of one of Matplotlib's colour maps.
            background: The name of one of the model's maps, to draw in grey behind the tumour. In
                3D it lies in the plane of the cut.
        """
        from ..plots.pictures import grid

        indices = list(dict.fromkeys(map(self._nearest, panel_times(times, self.times))))

        def draw() -> "Picture":
            frames = [self.frames[index] for index in indices]
            columns = -(-len(frames) // -(-len(frames) // 5))  # rows of equal length, up to five
            rows = [frames[start : start + columns] for start in range(0, len(frames), columns)]
            lines: dict[str, Any] = {"contours": contours, "mesh": mesh, "background": background}
            return grid(rows, field=field, view=view, colours=colours, cmap=cmap, **lines)

        return self._deliver(draw, path, "shapes.png")

    def plot_outlines(
        self,
        path: PathLike | None = None,
        *,
        times: float | Iterable[float] | None = None,
        cmap: str | None = None,
        background: str | None = None,
    ) -> "Picture":
        """Draw outlines in one panel, and save them to `path` or plots/outlines.png.

        In 3D they are sections through the middle, in the plane of the "cut" view.

        Args:
            times: The frames nearest to these are drawn. The default is all, or 21 evenly spread.
            cmap: The name of the colour map of Matplotlib that tells the time.
            background: As for `plot`.
        """
        from ..plots.outlines import draw_outlines
        from ..plots.pictures import at_most, selected
        from ..plots.style import colour_map

        colours = colour_map(cmap)
        indices = sorted(set(map(self._nearest, panel_times(times, self.times))))

        def draw() -> "Picture":
            if times is None:
                return draw_outlines(at_most(_MOST_OUTLINES, self.frames), colours, background)
            return draw_outlines(selected(self.frames, indices), colours, background)

        return self._deliver(draw, path, "outlines.png")

    def plot_history(self, path: PathLike | None = None) -> "Picture":
        """Plot the history, and save it to `path` or plots/history.png."""
        from ..plots.history import draw_history

        return self._deliver(lambda: draw_history(self.history, self.summary), path, "history.png")

    def animate(
        self,
        path: PathLike | None = None,
        *,
        field: str = "pressure",
        view: str = "cutaway",
        contours: float | Iterable[float] | None = None,
        mesh: bool = True,
        cmap: str | None = None,
        background: str | None = None,
    ) -> "Picture":
        """Make a GIF of the frames, and save it to `path` or plots/animation.gif.

        The options are those of `plot`.
        """
        from ..plots.pictures import animation
        from ..plots.style import Look

        def draw() -> "Picture":
            return animation(self.frames, Look(field, view, contours, mesh, cmap, background))

        return self._deliver(draw, path, "animation.gif")

    def export(
        self,
        path: PathLike,
        t: float | None = None,
        *,
        like: PathLike | None = None,
        spacing: Iterable[float] | str | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Save the shape as a surface, a mesh, an outline or a mask, in the units of its file.

        Args:
            path: Its extension gives the kind.
            t: The time of a saved frame. The default is the last.
            like: An image, or a folder of DICOM images. A mask gets its grid, and any other kind
                its frame and unit. For a mask the default is the file that the run began from.
            spacing: As for `read_shape`, for `like`. By default the run's holds where it fits.
            overwrite: Whether to replace a file that exists.
        """
        from ..export.source import Source
        from ..export.writing import Export

        index, source = self._saved(t), Source.of(self._origin)
        export = Export(source, self.summary["dim"], path, like, spacing, overwrite)
        with self._keeping_ranks_together():
            if self.frames:
                export.write(self.frames[index])
        return export.path

    def overlap(
        self,
        file: PathLike,
        t: float | None = None,
        *,
        label: float | str | Iterable[float | str] | None = None,
        spacing: Iterable[float] | str | None = None,
        parts: str = "all",
        cavities: str | None = None,
    ) -> "Overlap":
        """Compare the shape at time t, by default the last, with the unsmoothed one in a file.

        It gives `dice`, and the `mean_distance` and `largest_distance` between the two boundaries,
        in the units of the run's own file. The keywords are those of `read_shape`. A rank that has
        no frames gets NaN.
        """
        from ..export.overlap import Overlap, overlap, read_other
        from ..export.source import Source
        from ..shapes.file_options import FileOptions, check_keys_apply, checked_file

        with Checks() as check:
            with check.gathering():
                options = FileOptions(label=label, parts=parts, cavities=cavities, spacing=spacing)
                check_keys_apply(file, label, spacing)
            with check.gathering():
                path = checked_file(file, "the file")
            index = self._saved(t)
        source = Source.of(self._origin)
        other = read_other(path, options, source, self.summary["dim"])
        with self._keeping_ranks_together():
            if self.frames:
                return overlap(self.frames[index].mesh, source, other, options, path.name)
        return Overlap(dice=np.nan, mean_distance=np.nan, largest_distance=np.nan)

    def __repr__(self) -> str:
        where = "" if self.folder is None else f", in {self.folder}"
        t, steps = self.summary["t"], self.summary["steps"]
        return f"<Result: {self.status} at t = {t:.6g} after {steps} steps{where}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        from ..plots.display import frames_bundle

        return frames_bundle(lambda: self.frames) if self._rank == 0 else {}

    @property
    def _origin(self) -> Origin | None:
        return Origin.of_summary(self.summary, self.folder)

    def _nearest(self, t: Real | float) -> int:
        with Checks() as check:
            t = check.number("a time", t)
        return int(np.abs(self.times - t).argmin())

    def _saved(self, t: float | None) -> int:
        """The frame to take numbers from. One of another time must not pass for that of t."""
        if t is None:
            return len(self.times) - 1
        index, end = self._nearest(t), self.times[-1]
        if abs(self.times[index] - t) <= _SAME_TIME * max(abs(t), _SAME_TIME * end):
            return index
        if not self.times[0] <= t <= end:
            raise InputError(
                f"t = {t:g} is not within the run, whose frames go from {self.times[0]:g} to "
                f"{end:.6g}. Choose a time within it, or go on with `resume`."
            )
        warn(
            f"No frame was saved at t = {t:g}, so that of t = {self.times[index]:.6g} was taken. "
            "run.save_every and run.save_at set the times of the frames."
        )
        return index

    @contextmanager
    def _keeping_ranks_together(self) -> Iterator[None]:
        """Where rank 0 alone has the frames, its error would leave the others waiting."""
        try:
            yield
        except (InputError, InstallationError, MeshingError) as error:
            if self._ranks == 1 or self.folder is not None:
                raise
            warn(str(error))

    def _deliver(
        self, draw: Callable[[], "Picture"], path: PathLike | None, name: str | None
    ) -> "Picture":
        """Draw on rank 0 without communicating, so that it may be called on all ranks or there."""
        from ..plots.picture import Picture, checked_path

        picture = Picture(b"", Path(name).suffix) if name else Picture(b"")
        default = self.folder / "plots" / name if self.folder and name else None
        target = default if path is None else checked_path(path, picture.suffix)
        try:
            picture = draw() if self._rank == 0 else picture
            return picture if target is None else picture.save(target)
        except (InputError, InstallationError) as error:
            # An error on rank 0 alone would leave the others waiting. And results that may only
            # be read can still be looked at.
            if self._ranks == 1 and (path is not None or not picture.data):
                raise
            warn(str(error))
            return picture


def panel_times(times: float | Iterable[float] | None, saved: Floats) -> list[float]:
    """The times that a picture is asked for, or else a few from the start to the end."""
    if times is None:
        return np.linspace(saved[0], saved[-1], _PANELS).tolist()
    wanted = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
    if not wanted:
        raise InputError("times must hold at least one time.")
    with Checks() as check:
        return [check.number("a time", t) for t in wanted]


@public
def load(folder: PathLike) -> Result:
    """Read a results folder, also while its run goes on. This needs neither DOLFINx nor MPI."""
    path = as_path(folder, "folder").absolute()
    if not path.is_dir():
        raise InputError(f"{path} is not a folder: give the output folder of a run")
    if not (path / "summary.json").exists() and not (path / "checkpoints").exists():
        raise InputError(f"{path} holds no results: give the output folder of a run")
    summary, times = read_summary(path / "summary.json"), read_times(path)
    frames = StoredFrames.of(path, len(times), summary)
    return Result(read_history(path / "history.csv"), summary, np.array(times), frames, path)
