"""Compile UFL, in a cache that survives a killed run and that many jobs can share."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from inspect import signature
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import ufl
from cffi import FFI
from dolfinx import cpp, fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from ..arrays import Floats
from ..errors import InstallationError

# No -march: wider vectors save only 3% of a step, and a cache must serve unlike hosts.
_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
# These halve the time of the bulk's kernel, whose tables are full of zeros. They could move a
# switch in a user's formula or hide its NaN, so they are for the solver's own forms alone.
_FAST_FLAGS = [
    *("-ffinite-math-only", "-fno-signed-zeros", "-fno-trapping-math"),
    *("-fassociative-math", "-freciprocal-math", "--param=max-completely-peeled-insns=5000"),
]
_WAIT_SECONDS = 2  # for an entry that another job has begun, and may never finish
_LAG_SECONDS = 120  # for rank 0's entry to show on another machine
_DEAD_SECONDS = 600  # no live job takes that long over one entry
_FFI = FFI()
# An expression takes entity maps only since DOLFINx 0.11.
_NO_MAPS: list[list] = [[]] if "entity_maps" in signature(fem.Expression).parameters else []

# Once the shared cache has let this process down, it keeps to a folder of its own.
_own_folders: list[TemporaryDirectory] = []


def compile_form(form: ufl.Form, comm: MPI.Comm, fast: bool = False) -> fem.Form:
    return _compiled(comm, fast, lambda options: fem.form(form, jit_options=options))


def compile_expression(
    expression: Any, points: Floats, comm: MPI.Comm, fast: bool = False
) -> fem.Expression:
    return _compiled(
        comm,
        fast,
        lambda options: fem.Expression(expression, points, comm=comm, jit_options=options),
    )


class Kernel:
    """A compiled expression that holds no mesh. `terminals` list its coefficients and constants."""

    def __init__(
        self, expression: Any, terminals: Sequence[Any], points: Floats, comm: MPI.Comm, fast: bool
    ) -> None:
        self._code = code = compile_expression(expression, points, comm, fast).ufcx_expression
        positions = {id(terminal): i for i, terminal in enumerate(terminals)}
        written = extract_coefficients(expression)
        kept = code.original_coefficient_positions
        used = [written[kept[i]] for i in range(code.num_coefficients)]
        self._inputs = [
            [positions[id(one)] for one in group] for group in (used, extract_constants(expression))
        ]

    def bound_to(self, terminals: Sequence[Any]) -> fem.Expression:
        """DOLFINx has no public way to give a compiled expression other coefficients."""
        inputs = ([terminals[i]._cpp_object for i in group] for group in self._inputs)
        address = _FFI.cast("uintptr_t", _FFI.addressof(self._code))
        bound = fem.Expression.__new__(fem.Expression)
        bound._cpp_object = cpp.fem.create_expression_float64(address, *inputs, *_NO_MAPS, None)
        bound._argument_space = None
        return bound


def _compiled[T](comm: MPI.Comm, fast: bool, build: Callable[[dict[str, Any]], T]) -> T:
    """DOLFINx raises a failure to compile on every rank, so all make the second attempt."""
    patience = _LAG_SECONDS if comm.rank else _WAIT_SECONDS
    flags = _FLAGS + _FAST_FLAGS if fast else _FLAGS
    options = {"cffi_extra_compile_args": flags, "timeout": patience}
    shared = _shared_folder()
    if not comm.allreduce(bool(_own_folders), op=MPI.LOR):
        with suppress(Exception), _turn_in(shared, comm):
            return build(options | {"cache_dir": shared})
    try:
        return build(options | {"cache_dir": _own_folder(shared)})
    except Exception as error:
        raise _explained(error, shared, comm) from error


def _explained(error: Exception, folder: Path, comm: MPI.Comm) -> Exception:
    """Only a machine that cannot build the simplest C file needs something installed."""
    if failure := max(comm.allgather(_toolchain_failure())):
        return InstallationError(
            f"A form could not be compiled, since {failure}. This needs a C compiler and Python's "
            f"headers (on Debian: gcc and python3-dev), and room in {folder}, which is safe to "
            "delete."
        )
    return RuntimeError(f"A form could not be compiled, though the C compiler works: {error}")


def _toolchain_failure() -> str:
    """Why a module with no code in it cannot be built, or "" if it can."""
    probe = FFI()
    probe.set_source("probe", "")
    try:
        with TemporaryDirectory() as folder:
            probe.compile(tmpdir=folder)
    except Exception as error:
        return f"no C file can be built here ({error})"
    return ""


@contextmanager
def _turn_in(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """The lock only saves work. Nothing rests on it, since it may hold on one machine alone."""
    with ExitStack() as stack:
        if comm.rank == 0:
            with suppress(OSError):  # a read-only cache, or a file system without locks
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
            with suppress(OSError):
                _tidy(folder)
        yield


def _tidy(folder: Path) -> None:
    """FFCx claims an entry by making NAME.c, and marks it as finished with NAME.c.cached."""
    names = set(os.listdir(folder))
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            if time.time() - (folder / name).stat().st_mtime > _DEAD_SECONDS:
                (folder / name).unlink()
        elif name.endswith(".c.cached") and (claim := name.removesuffix(".cached")) not in names:
            (folder / claim).touch()  # or FFCx would compile it anew, and trip over the mark


def _own_folder(shared: Path) -> Path:
    """It starts with links to the entries of the shared cache that are finished."""
    if not _own_folders:
        _own_folders.append(TemporaryDirectory(prefix="tumour_dolfinx"))
        with suppress(OSError):
            for library in shared.glob("*.so"):
                entry = library.name.partition(".")[0]
                if (shared / f"{entry}.c.cached").exists():
                    Path(_own_folders[0].name, library.name).symlink_to(library)
                    for suffix in (".c", ".c.cached"):
                        Path(_own_folders[0].name, entry + suffix).touch()
    return Path(_own_folders[0].name)


@cache
def _shared_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return home.absolute() / "tumour_dolfinx" / "forms"
