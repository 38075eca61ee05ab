"""Any value as bytes that are the same in each process, and that change when the value does.

A function counts by its code and by all that it refers to. What cannot be looked into gets bytes
that nothing else has, so that it is at worst run again.
"""

import copyreg
import dis
import hashlib
import pickle
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from operator import attrgetter
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..settings.maps import FromFile

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), range, np.generic, np.dtype)
# Python's own notes on a class, which change with its place in a file or with its use.
_BOOKKEEPING = set(
    "__dict__ __weakref__ __doc__ __module__ __firstlineno__ __slotnames__ __annotations__ "
    "__annotate_func__ __annotations_cache__ __dataclass_fields__ __dataclass_params__ "
    "_abc_impl".split()
)


def fingerprint(value: Any) -> bytes:
    try:
        return _Walk().digest(value)
    except RecursionError:
        return uuid.uuid4().bytes


class _Walk:
    def __init__(self) -> None:
        self._open: list[int] = []  # the values that the present one is a part of
        self._done: dict[int, tuple[bytes, Any]] = {}  # holding a value keeps its id unique

    def digest(self, value: Any) -> bytes:
        if isinstance(value, _PLAIN):
            return _hashed(repr(value).encode(errors="backslashreplace"))
        if id(value) in self._open:
            return b"again %d" % self._open[::-1].index(id(value))
        if id(value) in self._done:
            return self._done[id(value)][0]
        self._open.append(id(value))
        parts = b"".join(map(self.digest, self._parts(value)))
        self._open.pop()
        found = _hashed(type(value).__qualname__.encode() + parts)
        self._done[id(value)] = found, value
        return found

    def _parts(self, value: Any) -> Iterator[Any]:
        kind = type(value)
        if kind in (list, tuple):
            yield from value
        elif kind in (set, frozenset):  # their order differs between processes
            yield from sorted(map(self.digest, value))
        elif kind is dict:
            yield from (part for item in value.items() for part in item)
        elif kind is np.ndarray:
            yield value.shape, value.dtype
            yield value.tolist() if value.dtype.hasobject else _hashed(value.tobytes())
        elif isinstance(value, PurePath):
            yield _contents(Path(value)) or str(value)
        elif isinstance(value, FromFile):
            yield value.identity
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
            yield value.co_varnames, value.co_argcount, value.co_kwonlyargcount
        elif isinstance(value, FunctionType):
            yield from _of_function(value)
        elif isinstance(value, MethodType):
            yield value.__func__, value.__self__
        elif isinstance(value, ModuleType):
            yield _release(value.__name__) or _members_of_module(value)
        elif isinstance(value, type):
            yield value.__qualname__
            yield _release(value.__module__) or (value.__bases__, _members_of_class(value))
        else:
            yield kind, _state(value)


def _of_function(function: FunctionType) -> Iterator[Any]:
    yield function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is not bound yet
            yield cell.cell_contents
    if release := _release(function.__globals__.get("__name__")):
        yield release
    else:
        yield from _referred_to(function.__code__, function.__globals__)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _referred_to(function: CodeType, names: dict[str, Any]) -> Iterator[Any]:
    """The global values that some code reads, and the modules that it imports."""
    for step in (step for code in _codes(function) for step in dis.get_instructions(code)):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield names.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            try:
                module: Any = import_module(step.argval)
            except Exception:
                module = uuid.uuid4().bytes
            yield module


def _members_of_module(module: ModuleType) -> dict[str, Any]:
    return {name: member for name, member in vars(module).items() if not name.startswith("__")}


def _members_of_class(kind: type) -> dict[str, Any]:
    return {name: member for name, member in vars(kind).items() if name not in _BOOKKEEPING}


def _state(value: Any) -> Any:
    """What an object would be rebuilt from."""
    if isinstance(value, property):
        return value.fget
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if is_dataclass(value) and _release(type(value).__module__):  # this leaves out its caches
        return [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, Mapping) and _release(type(value).__module__):
        return dict(value)
    with suppress(Exception):  # each object has its own way to refuse
        reducer = copyreg.dispatch_table.get(type(value))
        recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        if not isinstance(recipe, str):
            return [list(part) if isinstance(part, Iterator) else part for part in recipe]
        # It goes by its name, as a cached or a compiled function does.
        if hasattr(value, "__wrapped__"):
            return value.__wrapped__
        home = pickle.whichmodule(value, recipe)  # type: ignore[attr-defined]
        if attrgetter(recipe)(sys.modules[home]) is value and (release := _release(home)):
            return recipe, release
    return uuid.uuid4().bytes


def _release(module: str | None) -> str | None:
    """The name and version of an installed library. None for a user's own code, which may change
    under the same name."""
    top = (module or "").partition(".")[0]
    package = sys.modules.get(top)
    file = getattr(package, "__file__", None)
    is_installed = top != "__main__" and file is not None and _is_installed(file)
    if is_installed or top in (*sys.builtin_module_names, __name__.partition(".")[0]):
        return f"{module} {getattr(package, '__version__', '')}"
    return None


@cache
def _is_installed(file: str) -> bool:
    folders = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    return any(map(Path(file).is_relative_to, folders))


def _contents(path: Path) -> bytes | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").digest()
    return None


def _hashed(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
