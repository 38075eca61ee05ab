"""From a misspelt name to the right one."""

from collections.abc import Collection, Iterable
from typing import NoReturn

from . import UnknownKey


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a misspelling of."""
    from difflib import get_close_matches

    by_lower_case, word = {name.lower(): name for name in known}, word[:100].lower()
    matches = get_close_matches(word, by_lower_case, n=10, cutoff=0.6)
    # Swapped letters are a likelier slip than one too many: tahn is tanh, and not tan.
    matches.sort(key=lambda match: sorted(match) != sorted(word))
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, known: Collection[str]) -> str:
    """A sentence that leads from an unknown word to the right one."""
    match = nearest(word, known)
    return f"Did you mean {match}?" if match else f"Choose from: {', '.join(known)}."


class Named[T](dict[str, T]):
    """A dictionary that users look names up in."""

    def __missing__(self, key: object) -> NoReturn:
        error = UnknownKey(key)
        error.hint = suggestion(str(key), list(map(str, self))) if self else "It is empty."
        raise error
