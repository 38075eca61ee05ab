"""Check a user's values, and report all mistakes at once."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from ..errors.spelling import nearest as nearest
from ..errors.spelling import suggestion as suggestion


def shown(value: Any, limit: int = 60) -> str:
    """A value as it is quoted in a message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Integral) and abs(int(value)) > 10**limit:
        return f"a number of over {limit} digits"
    text = str(value) if isinstance(value, Real) else repr(value)
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def settle(instance: Any, **values: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


class Checks:
    """Collects the mistakes in one table, and raises them together when its block ends.

        with Checks("model") as check:
            alpha = check.number("alpha", alpha, above=0)

    Each check returns the value as a plain Python type. After a mistake it returns a stand-in
    (NaN for a number), so that the other checks can go on.
    """

    def __init__(self, table: str = "") -> None:
        self.table = table
        self.problems: list[str] = []

    def __enter__(self) -> "Checks":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self.problems += error.problems
        elif error is not None:
            return
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems)) from None

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Add an `InputError` raised in this block to the mistakes, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    def name(self, key: str) -> str:
        return f"{self.table}.{key}" if self.table else key

    def fail(self, key: str, complaint: str) -> None:
        """Record a mistake. The complaint continues a sentence that starts with the key."""
        self.problems.append(f"{self.name(key)} {complaint}")

    def number(
        self,
        key: str,
        value: Any,
        *,
        above: float | None = None,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> float:
        """A finite real number within the bounds."""
        value = _plain(value)
        if isinstance(value, bool) or not isinstance(value, Real):
            self.fail(key, f"must be a number, not {shown(value)}.{_number_hint(value)}")
            return math.nan
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if not math.isfinite(number):
            wanted = "a finite number"
        elif above is not None and number <= above:
            wanted = "positive" if above == 0 else f"greater than {above:g}"
        elif not _within(number, at_least, at_most):
            wanted = _range(at_least, at_most)
        else:
            return number
        self.fail(key, f"must be {wanted}, not {shown(value)}.")
        return math.nan

    def integer(
        self, key: str, value: Any, *, at_least: int | None = None, at_most: int | None = None
    ) -> int:
        """A whole number within the bounds. A float such as 2e6 counts as one."""
        value = _plain(value)
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not whole:
            self.fail(key, f"must be a whole number, not {shown(value)}.{_number_hint(value)}")
        elif not _within(value, at_least, at_most):
            self.fail(key, f"must be {_range(at_least, at_most)}, not {shown(value)}.")
        elif abs(value) >= 2**63:
            self.fail(key, f"is too large: {shown(value)}.")
        else:
            return int(value)
        return at_least or 0

    def choice(self, key: str, value: Any, options: Collection[str]) -> str:
        """One of a few words."""
        if isinstance(value, str) and value in options:
            return str(value)
        match = nearest(value, options) if isinstance(value, str) else None
        hint = f' Did you mean "{match}"?' if match else ""
        listed = " or ".join(f'"{option}"' for option in options)
        self.fail(key, f"must be {listed}, not {shown(value)}.{hint}")
        return next(iter(options))

    def flag(self, key: str, value: Any) -> bool:
        """True or false."""
        value = _plain(value)
        if not isinstance(value, bool):
            self.fail(key, f"must be true or false, not {shown(value)}.")
        return value is True

    def mapping(self, key: str, value: Any) -> dict[str, Any]:
        """A table of keys and values."""
        if isinstance(value, Mapping):
            return dict(value)
        self.fail(key, f"must be a table of keys and values, not {shown(value)}.")
        return {}

    def keys(self, given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
        """The known entries of `given`. Each other key is a mistake."""
        for key in given:
            if key not in known:
                self.fail(str(key), f"is not a known key. {suggestion(str(key), known)}")
        return {key: value for key, value in given.items() if key in known}


def _plain(value: Any) -> Any:
    """Unwrap a NumPy scalar, without importing NumPy."""
    return value.item() if getattr(value, "shape", None) == () else value


def _within(value: float, low: float | None, high: float | None) -> bool:
    return (low is None or value >= low) and (high is None or value <= high)


def _range(low: float | None, high: float | None) -> str:
    if low is not None and high is not None:
        return f"from {low:g} to {high:g}"
    return f"at most {high:g}" if low is None else f"at least {low:g}"


def _number_hint(value: Any) -> str:
    if not isinstance(value, str):
        return ""
    try:
        float(value.replace(",", "."))
    except ValueError:
        return ""
    return " Write it with a decimal point." if "," in value else " Write it without quotes."
