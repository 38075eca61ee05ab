"""How long to run, and when to save."""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..errors import InputError
from .checks import Checks, settle, shown
from .formula import Formula, parsed
from .numerics import Numerics

MAX_FRAMES = 1_000_000
MAX_STEPS = 100_000_000
SAME_TIME = 1e-12  # relative


@dataclass(frozen=True)
class Run:
    """The `[run]` table of a case file.

    Args:
        end: The final time.
        save_every: Steps land on the multiples of this time, and the fields are saved there.
        checkpoint_every: Seconds of wall clock between checkpoints.
        save_at: Further times that steps land on, and that the fields are saved at.
        until: A formula in the history's columns. The run ends where it changes sign.
    """

    end: float
    save_every: float | None = None
    checkpoint_every: float = 300.0
    save_at: Sequence[float] | None = None
    until: str | None = None

    def __post_init__(self) -> None:
        with Checks("run") as check:
            settle(
                self,
                end=check.number("end", self.end, above=0),
                checkpoint_every=check.number(
                    "checkpoint_every", self.checkpoint_every, at_least=0
                ),
                save_at=checked_times(check, self.save_at),
            )
            if self.save_every is not None:
                settle(self, save_every=check.number("save_every", self.save_every, above=0))
                if self.end > MAX_FRAMES * self.save_every:
                    check.fail(
                        "save_every",
                        f"= {self.save_every:g} would save over {MAX_FRAMES:,} frames before "
                        f"t = {self.end:g}. Choose a longer interval.",
                    )
            check_until(check, self.until)


def checked_times(check: Checks, times: Iterable[float] | None) -> list[float] | None:
    """In order, and each once."""
    if times is None:
        return None
    if isinstance(times, str | dict) or not isinstance(times, Iterable):
        check.fail("save_at", f"must be a list of times, such as [1, 2.5], not {shown(times)}.")
        return None
    return sorted({check.number("save_at", t, at_least=0) for t in times})


def check_until(check: Checks, until: object) -> None:
    """Its names can be checked only against a simulation."""
    if until is not None and not isinstance(until, str):
        check.fail("until", f'must be a formula, such as "volume - 10", not {shown(until)}.')
    elif until is not None:
        with check.gathering():
            until_formula(until, key=check.name("until"))


def until_formula(
    text: str, names: tuple[str, ...] | None = None, key: str = "run.until"
) -> Formula:
    """`step` is a column of the history, and also a function."""
    return parsed(text, key, names, ("step",))


def next_stop(t: float, end: float, save_every: float | None, save_at: Sequence[float]) -> float:
    """The first time after t that a step must land on."""
    stops = [end]
    if save_every is not None:
        # Rounded, so that 3 × 0.1 is the 0.3 that a user looks for.
        stop = float(f"{(math.floor(t / save_every + 1e-9) + 1) * save_every:.15g}")
        stops += [stop] * (stop < end - 1e-9 * save_every)
    following = bisect.bisect_right(save_at, t * (1 + SAME_TIME))
    return min(stops + [s for s in save_at[following : following + 1] if s < end * (1 - SAME_TIME)])


def check_step_count(numerics: Numerics, run: Run) -> None:
    """Refuse a fixed step with which the run would never end."""
    if numerics.step is not None and run.end > MAX_STEPS * numerics.step:
        raise InputError(
            f"numerics.step = {numerics.step:g} would need over {MAX_STEPS:,} steps to reach "
            f"t = {run.end:g}. Choose a longer step, or leave it out."
        )
