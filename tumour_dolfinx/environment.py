"""Load the compiled libraries in the right order, and say how to mend a wrong installation."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from .errors import InstallationError, warn

DOLFINX_SERIES = ("0.11", "0.10")  # the first is recommended
_NEEDED = f"DOLFINx {' or '.join(DOLFINX_SERIES)} is needed"

_GET_DOLFINX = (
    'On Linux x86-64, run `pip install ".[binary]"` in a clone of tumour_dolfinx, in a virtual '
    "environment that holds no other DOLFINx or PETSc. With conda, run `conda install -c "
    f'conda-forge fenics-dolfinx={DOLFINX_SERIES[0]} "petsc=*=*real*"`. With Docker, use the '
    f"image dolfinx/dolfinx:v{DOLFINX_SERIES[0]}.0."
)

# What gmsh's wheel links to, and the Debian or Ubuntu package that holds it.
GMSH_LIBRARIES = {
    "libGLU.so.1": "libglu1-mesa",
    "libGL.so.1": "libgl1",
    "libX11.so.6": "libx11-6",
    "libXext.so.6": "libxext6",
    "libXrender.so.1": "libxrender1",
    "libXcursor.so.1": "libxcursor1",
    "libXfixes.so.3": "libxfixes3",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libfontconfig.so.1": "libfontconfig1",
    "libgomp.so.1": "libgomp1",
}

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MEMORY_HOOKS = "UCX_MEM_EVENTS"
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_WHEELS_LAUNCHER = os.path.join(sys.prefix, "bin", "mpiexec")


def limit_threads() -> None:
    """Default to one BLAS thread: more on top of MPI ranks oversubscribe the cores."""
    if not any(name in os.environ for name in _THREAD_COUNTS):
        os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))


@cache
def collect_rarely() -> None:
    """For a process of our own. Python's searches for garbage take as long as five steps while
    the libraries load, and as ten at the end."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def launched_ranks() -> int:
    """How many ranks the launcher says it started, known without the cost of starting MPI."""
    sizes = (os.environ.get(name, "") for name in _SIZES)
    return max((int(size) for size in sizes if size.isdecimal()), default=1)


def under_launcher() -> bool:
    """Whether mpiexec or srun started this process."""
    return any(name in os.environ for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))


def launcher_kills_quickly() -> bool:
    """Open MPI's launcher sends SIGKILL a second or so after it has passed on a SIGTERM."""
    return "OMPI_COMM_WORLD_RANK" in os.environ


def missing_libraries(libraries: dict[str, str]) -> list[str]:
    """The packages of those shared libraries that do not load."""
    import ctypes

    missing = []
    for library, package in libraries.items():
        try:
            ctypes.CDLL(library)
        except OSError:
            missing.append(package)
    return missing


def restore_signals() -> None:
    """Give signals back to Python. MPI, PETSc and gmsh each take them over as they start.

    Otherwise a closed pipe aborts the process, `nohup` has no effect, and a handler that Python
    has set for SIGTERM never runs.
    """
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGPIPE", "SIGTERM", "SIGUSR1"):
            number = getattr(signal, name, None)
            if number and (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def import_gmsh() -> Any:
    """The gmsh module, or an `InstallationError` that names what it lacks."""
    try:
        import gmsh
    except ImportError as error:
        raise InstallationError(
            f"gmsh is not installed ({error}). Run `pip install gmsh`, or with conda "
            "`conda install -c conda-forge python-gmsh`."
        ) from error
    except OSError as error:
        packages = missing_libraries(GMSH_LIBRARIES) or list(GMSH_LIBRARIES.values())
        raise InstallationError(
            f"gmsh lacks a system library ({error}). On Debian or Ubuntu, run "
            f"`sudo apt-get install {' '.join(packages)}`."
        ) from error
    return gmsh


@cache
def require_dolfinx() -> None:
    """Start MPI, load DOLFINx, and check that it is the one this package is written for."""
    _refuse_pmix_with_the_wheel()
    try:
        # The binary wheel's PETSc finds its MPI library only if mpi4py has loaded it.
        with _no_memory_hooks_when_alone():
            from mpi4py import MPI

        import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        raise InstallationError(
            f"{_NEEDED}, and cannot be loaded ({error}). {_GET_DOLFINX}"
        ) from error
    restore_signals()
    if fault := _fault_of(dolfinx):
        raise InstallationError(f"{fault}. {_GET_DOLFINX}")
    if MPI.COMM_WORLD.size == 1 < launched_ranks():
        library = MPI.get_vendor()[0]
        raise InstallationError(
            f"{launched_ranks()} processes were started, but each is alone: this mpiexec does not "
            f"belong to the MPI that DOLFINx uses ({library}). Start them with the matching one; "
            f"for the binary wheel that is {_WHEELS_LAUNCHER}."
        )
    if MPI.COMM_WORLD.size == 1 < (tasks := _tasks_of_bare_srun()):
        # No error: each copy may be meant to run a case of its own.
        warn(
            f"srun started {tasks} processes, but each is alone and does a whole run by itself. "
            "To share one run among them, use `srun --mpi=pmi2` with MPICH or the binary wheel, "
            "and `srun --mpi=pmix` with Open MPI. Otherwise give each its own output folder."
        )


@contextmanager
def _no_memory_hooks_when_alone() -> Iterator[None]:
    """UCX hooks into the allocator as MPI loads, which takes as long as six steps, and only speeds
    up messages between machines. Programs that this one starts later must not inherit the choice.
    """
    if under_launcher() or _MEMORY_HOOKS in os.environ:
        yield
        return
    os.environ[_MEMORY_HOOKS] = "n"
    try:
        yield
    finally:
        del os.environ[_MEMORY_HOOKS]


def _tasks_of_bare_srun() -> int:
    """SLURM_NTASKS would not do: a batch script has it too, and may well run one process."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    counted = any(name in os.environ for name in _SIZES)  # as by `mpiexec -n 1` within a job
    interactive = "SLURM_PTY_PORT" in os.environ  # a shell from `srun --pty`
    return int(tasks) if tasks.isdecimal() and not (counted or interactive) else 1


def _refuse_pmix_with_the_wheel() -> None:
    """The wheel's MPICH would abort the process as it starts, so this cannot wait until then."""
    chosen_by_hand = {"MPI4PY_LIBMPI", "MPIR_CVAR_PMI_VERSION"} & os.environ.keys()
    if "PMIX_NAMESPACE" not in os.environ or chosen_by_hand or "mpi4py.MPI" in sys.modules:
        return
    from importlib.metadata import distributions

    if any(distributions(name="mpich")):
        raise InstallationError(
            "This process was started through PMIx, as by Open MPI's mpiexec or `srun --mpi=pmix`, "
            f"which the binary wheel's MPICH cannot use. Start it with {_WHEELS_LAUNCHER} or "
            "`srun --mpi=pmi2`. In a shell that srun opened, run `unset ${!PMIX_@}` first."
        )


def _fault_of(dolfinx: Any) -> str | None:
    import numpy as np

    version = getattr(dolfinx, "__version__", "of an unknown version")
    if ".".join(version.split(".")[:2]) not in DOLFINX_SERIES:
        return f"{_NEEDED}, and this one is {version}"
    scalar = np.dtype(dolfinx.default_scalar_type)
    if scalar != np.float64:
        return (
            f"DOLFINx with real float64 numbers is needed, and this one has {scalar} (in the "
            "official images, `source dolfinx-real-mode` switches)"
        )
    if not dolfinx.has_petsc4py:
        return "DOLFINx with PETSc and petsc4py is needed, and this one was built without"
    return None
