"""What every call of the public interface does about wrong keywords and about Ctrl-C."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from types import FunctionType
from typing import Any, cast

from . import ArgumentError
from .interrupts import interruptible
from .spelling import suggestion


def public[T: Callable[..., Any]](target: T) -> T:
    """Mark a function, or a class with its constructor and its public methods."""
    if not isinstance(target, type):
        return cast(T, _guarded(target, target.__name__))
    for name, member in list(vars(target).items()):
        if isinstance(member, FunctionType) and (name[0] != "_" or name in _SPECIAL):
            label = target.__name__ if name in _SPECIAL else f"{target.__name__}.{name}"
            setattr(target, name, _guarded(member, label))
    return cast(T, target)


_SPECIAL = ("__init__", "__call__")


def _guarded(function: Callable[..., Any], label: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        try:
            with interruptible():
                return function(*args, **keywords)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # the function had begun
                raise
            raise ArgumentError(_unknown(function, label, keywords) or str(error)) from None

    return call


def _unknown(function: Callable[..., Any], label: str, keywords: Collection[str]) -> str:
    """A sentence for each keyword that the function does not take."""
    parameters = inspect.signature(function).parameters.values()
    if any(one.kind is one.VAR_KEYWORD for one in parameters):
        return ""
    for one in parameters:
        if one.kind is one.VAR_POSITIONAL and one.name in keywords:
            return f"{label} takes its {one.name} one after another, without `{one.name}=`."
    named = [one.name for one in parameters if one.kind is not one.VAR_POSITIONAL]
    known = [name for name in named if name != "self" and name[0] != "_"]
    return " ".join(
        f"{label} has no argument {word}. {suggestion(word, known) if known else 'Give none.'}"
        for word in keywords
        if word not in named
    )
