"""How long to run, and how often to save."""

from dataclasses import dataclass

from ..errors import InputError
from .checks import Checks, settle
from .numerics import Numerics

MAX_FRAMES = 1_000_000
MAX_STEPS = 100_000_000


@dataclass(frozen=True)
class Run:
    """The `[run]` table of a case file.

    Args:
        end: The final time.
        save_every: Steps land on the multiples of this time, and the fields are saved there.
        checkpoint_every: Seconds of wall clock between checkpoints.
    """

    end: float
    save_every: float | None = None
    checkpoint_every: float = 300.0

    def __post_init__(self) -> None:
        with Checks("run") as check:
            settle(
                self,
                end=check.number("end", self.end, above=0),
                checkpoint_every=check.number(
                    "checkpoint_every", self.checkpoint_every, at_least=0
                ),
            )
            if self.save_every is not None:
                settle(self, save_every=check.number("save_every", self.save_every, above=0))
                if self.end > MAX_FRAMES * self.save_every:
                    check.fail(
                        "save_every",
                        f"= {self.save_every:g} would save over {MAX_FRAMES:,} frames before "
                        f"t = {self.end:g}. Choose a longer interval.",
                    )


def check_step_count(numerics: Numerics, run: Run) -> None:
    """Refuse a fixed step with which the run would never end."""
    if numerics.step is not None and run.end > MAX_STEPS * numerics.step:
        raise InputError(
            f"numerics.step = {numerics.step:g} would need over {MAX_STEPS:,} steps to reach "
            f"t = {run.end:g}. Choose a longer step, or leave it out."
        )
