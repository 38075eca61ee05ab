"""How IPython shows a mistake: its message, without the package's own calls."""

import sys
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from .wording import in_python_words

_PACKAGE = __name__.partition(".")[0]
_STANDARD_LIBRARY = Path(traceback.__file__).parent
_INSTALLED = {"site-packages", "dist-packages"}


def ipython() -> Any:
    """The IPython shell that runs this code, or None."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] == _PACKAGE


def is_users(frame: FrameType) -> bool:
    """Whether its code is neither this package's, nor Python's, nor an installed library's."""
    file = Path(frame.f_code.co_filename)
    is_pythons = file.is_relative_to(_STANDARD_LIBRARY) or file.name.startswith("<frozen ")
    return not (is_ours(frame) or is_pythons or _INSTALLED.intersection(file.parts))


class Brief(Exception):
    """An error whose message says all. IPython asks for `_render_traceback_`, and shows its usual
    traceback if there is none."""

    @property
    def _render_traceback_(self) -> Callable[[], list[str]]:
        calls = list(traceback.walk_tb(self.__traceback__))
        if not self._is_a_mistake([frame for frame, _ in calls]):
            raise AttributeError("_render_traceback_")
        own = [call for call in calls if is_users(call[0])]
        # One call is the cell itself. More are the user's functions, where the mistake may lie.
        places = traceback.StackSummary.extract(iter(own)).format() if len(own) > 1 else []
        return partial(list, [*map(str.rstrip, places), _headline(type(self), str(self))])

    def _is_a_mistake(self, frames: list[FrameType]) -> bool:
        return True


class Misuse(Brief):
    """A wrong name in a call or a lookup. Deeper within the package, it is a bug."""

    def _is_a_mistake(self, frames: list[FrameType]) -> bool:
        return sum(map(is_ours, frames)) <= 1


def shorten(error: BaseException, message: str) -> None:
    """Have IPython show this message alone, for an error whose type must stay as it is."""
    vars(error)["_render_traceback_"] = partial(list, [_headline(type(error), message)])


def _headline(kind: type, message: str) -> str:
    return f"\x1b[31m{kind.__name__}\x1b[0m: {in_python_words(message)}"
