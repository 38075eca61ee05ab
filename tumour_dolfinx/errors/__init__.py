"""The ways in which a request can fail."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .display import Brief, Misuse, ipython, is_users
from .wording import in_python_words


class InputError(ValueError, Brief):
    """Bad input. Each of `problems` names a key or a file, and the cure."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} mistakes:", *self.problems])


class ArgumentError(TypeError, Misuse):
    """A call has a keyword that is not known, or lacks an argument."""


class UnknownAttribute(AttributeError, Misuse):
    """The package has no such name."""


class UnknownKey(KeyError, Misuse):
    """A name is not in a table. As for any KeyError, `args` holds the name."""

    hint = ""

    def __str__(self) -> str:
        return f"{self.args[0]!r} is not known. {self.hint}"


class DamagedCheckpoint(InputError):
    """A checkpoint is not as it was written."""


class Unusable(Exception):
    """A file's contents are wrong. The text continues a sentence that starts with its name."""


class InstallationError(ImportError, Brief):
    """A library is missing or of the wrong kind. The message says how to get the right one."""


class MeshingError(RuntimeError, Brief):
    """A mesher gave no valid mesh."""


class RunStopped(RuntimeError, Brief):
    """A run cannot go on. The simulation still holds its last good state, at time `t`."""

    def __init__(
        self, status: str, reason: str, t: float = 0.0, place: Sequence[float] | None = None
    ) -> None:
        super().__init__(status, reason)
        self.status, self.reason, self.t = status, reason, t
        self.place = None if place is None else tuple(float(c) for c in place)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.status, self.reason, self.t, self.place)

    def __str__(self) -> str:
        where = "" if self.place is None else f" near ({', '.join(f'{c:.4g}' for c in self.place)})"
        return f"{self.status} at t = {self.t:.6g}{where}: {self.reason}"


class ModelFails(RunStopped):
    """A formula is not finite, or a species has no solution: the reason is the cause itself."""


class TumourWarning(UserWarning):
    """The run goes on, but its user should know something."""

    def __str__(self) -> str:
        return in_python_words(super().__str__()) if ipython() else super().__str__()


def warn(doubt: str, category: type[TumourWarning] = TumourWarning) -> None:
    """The warning points to the user's own line, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and not is_users(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(doubt, category, stacklevel=level)
