"""Runs that keep their outcome under a name made of their settings, and so are done only once."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ...analysis.result import Result, load
from ...batches.stamps import stamp_of
from ...batches.stored_run import StoredRun, stamp_of_case
from ...case.case import Case
from ...driver.starting import communicator
from ...errors import RunStopped
from ...files import FORMAT, write_text
from ...results.folder import blaming
from ...settings.model import Model
from ...settings.numerics import Numerics
from ...settings.schedule import Run
from ...shapes.ellipsoid import Ball, Ellipsoid
from ..observing import PAPER_RADIUS, RadialRun, paper_model, radial_run


@dataclass(frozen=True)
class BallRun:
    """The errors against the interpolated radial solution, kept as JSON."""

    runs: Path
    mesh_size: float
    step: float

    @property
    def path(self) -> Path:
        return self.runs / f"ball_h{self.mesh_size:g}_tau{self.step:g}.json"

    @property
    def effort(self) -> float:
        return (PAPER_RADIUS / self.mesh_size) ** 3 / self.step

    def is_finished(self) -> bool:
        with suppress(OSError, ValueError, TypeError, KeyError):
            stamp = json.loads(self.path.read_bytes())["stamp"]
            return stamp == stamp_of(_published(self)) and bool(self.outcome())
        return False

    def outcome(self) -> RadialRun:
        return RadialRun(**json.loads(self.path.read_bytes())["run"])

    def __call__(self) -> None:
        comm = communicator(None)
        from ...parallel import on_root

        def save() -> None:
            record = {"format": FORMAT, "stamp": stamp_of(_published(self)), "run": asdict(run)}
            with blaming(self.path, "write"):
                write_text(self.path, json.dumps(record, indent=2) + "\n")

        run = radial_run(paper_model(), Ball(PAPER_RADIUS), _published(self), nodal=True)
        on_root(comm, save)


@dataclass(frozen=True)
class SpheroidRun:
    """An ordinary results folder. An interrupted run goes on from its last checkpoint."""

    runs: Path
    model: Model
    mesh_size: float
    step: float
    times: tuple[float, ...]  # of the snapshots: multiples of the first that is not 0

    @property
    def path(self) -> Path:
        model = f"alpha{self.model.alpha:g}_beta{self.model.beta:g}_mu{self.model.mu:g}"
        return self.runs / f"spheroid_{model}_h{self.mesh_size:g}_tau{self.step:g}"

    @property
    def effort(self) -> float:
        return 0.25 * self.times[-1] / self.mesh_size**3 / self.step

    def is_finished(self) -> bool:
        result = self._stored().ended()
        return result is not None and result.status == "finished"

    def outcome(self) -> Result:
        return load(self.path)

    def __call__(self) -> None:
        result = self._stored().complete()
        if result.status != "finished":
            reason = f"{result.summary['reason'].rstrip('.')}. The run is in {self.path}."
            raise RunStopped(result.status, reason, result.summary["t"])

    def _stored(self) -> StoredRun:
        run = Run(self.times[-1], min(t for t in self.times if t > 0), checkpoint_every=30)
        case = Case(self.model, Ellipsoid(0.5, 0.5, 1), _published(self), run)
        return StoredRun(case, self.path, stamp_of_case(case))


def _published(run: BallRun | SpheroidRun) -> Numerics:
    return Numerics("published", degree=2, mesh_size=run.mesh_size, order=2, step=run.step)
