"""The folder that the experiments write to."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from ...errors import InputError, InstallationError
from ...files import write_text
from ...results.folder import blaming
from .experiments import EXPERIMENTS, Figure
from .stored_runs import BallRun, SpheroidRun

_NOTE = "made-by-reproduce.txt"
_NOTE_TEXT = "`tumour-dolfinx reproduce` keeps its runs here. Delete one to have it done again.\n"


class Output:
    """Figures and their tables at the top, and the runs behind them in runs/."""

    def __init__(self, path: Path, experiments: Sequence[str], quick: bool) -> None:
        self.path, self._suffix = path, "-quick" if quick else ""
        self._runs = path / "runs"
        self._figures = [f for name in experiments for f in EXPERIMENTS[name](self._runs, quick)]
        self.runs = list(dict.fromkeys(run for figure in self._figures for run in figure.runs))

    def prepare(self) -> list[BallRun | SpheroidRun]:
        """Make the folder. Returns the runs that are still to be done, the longest first."""
        with blaming(self.path, "write to"):
            if not (self._runs / _NOTE).exists():
                files = [self._file(f, kind) for f in self._figures for kind in ("csv", "png")]
                for path in filter(os.path.lexists, files + [run.path for run in self.runs]):
                    raise InputError(
                        f"{path} is not from `reproduce`, which would replace it: "
                        "choose another folder, or move it away"
                    )
            self._runs.mkdir(parents=True, exist_ok=True)
            write_text(self._runs / _NOTE, _NOTE_TEXT)
        left = [run for run in self.runs if not run.is_finished()]
        return sorted(left, key=lambda run: -run.effort)

    def write_figures(self, show: Callable[[Path], None]) -> None:
        """All tables come first, since they need no OpenGL."""
        for figure in self._figures:
            rows, path = figure.table(), self._file(figure, "csv")
            lines = [rows[0], *([f"{value:.10g}" for value in row.values()] for row in rows)]
            with blaming(path, "write"):
                write_text(path, "".join(",".join(line) + "\n" for line in lines))
            show(path)
        failure = None
        for figure in self._figures:
            try:
                figure.picture().save(path := self._file(figure, "png"))
            except InstallationError as error:
                failure = error
            else:
                show(path)
        if failure:
            raise InstallationError(f"{failure} The runs are kept: the same command draws them.")

    def _file(self, figure: Figure, kind: str) -> Path:
        return self.path / f"{figure.name}{self._suffix}.{kind}"
