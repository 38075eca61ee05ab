"""Krylov solvers that start from a guess, with preconditioners that last for many steps."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..domain.region import Region
from ..errors import InputError, RunStopped, warn
from ..parallel import summed
from .pattern import Matrix
from .prolongation import linear_prolongation
from .vectors import Operator

# The most unknowns for which a Cholesky factor beats multigrid, by the dimension of the cells.
_DIRECT_LIMIT = {1: 10**7, 2: 1200, 3: 1200}
_COARSE_DIRECT_LIMIT = {2: 30_000, 3: 4000}
_STALE = 1.35  # the factor on a matrix at which a preconditioner is made anew
_FAR_TOO_LARGE = 10  # a guess over the solution, at which it was no scale for the error
_ROUNDING = 1e-12  # no smaller share of a solution can be reached
_LAST_DIGITS = 1e-3  # a float's own rounding, over that share
_LEAST_PIVOT = 1e-300  # PETSc's own, 2e-14, is an ordinary entry in metres and seconds
_FLEXIBLE = {"ksp_type": "fcg", "ksp_fcg_mmax": 4, "ksp_fcg_nprealloc": 2}
_OWN_METHOD = ("ksp_type", "ksp_cg_", "pc_", "mg_")  # with these, a cycle must be symmetric
_VIEWER = re.compile(r"(^|_)(view|monitor|converged_reason|converged_rate)(_|$)")
_serial_numbers = count()


@dataclass(frozen=True)
class Settings:
    """How to solve one subproblem. `options` are the user's, for PETSc."""

    name: str
    accuracy: float
    options: Mapping[str, Any]


class _Krylov:
    def __init__(self, operator: Operator, settings: Settings, options: Mapping[str, Any]) -> None:
        self.settings, self.solves, self.iterations = settings, 0, 0
        self._right_side, self._solution = operator.mat.createVecs()
        self._prefix = f"tumour_{settings.name}_{next(_serial_numbers)}_"
        # After a jump in Q a guess is far off, which PETSc would take for divergence.
        defaults = {"ksp_rtol": settings.accuracy, "ksp_max_it": 400, "ksp_divtol": 1e30}
        self._options = _for_petsc({**defaults, **options})
        self.ksp = PETSc.KSP().create(operator.mat.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(operator.mat)
        self.pc = self.ksp.getPC()

    def solve(self, right_side: Floats, guess: Floats) -> Floats:
        self._right_side.array_w[:] = right_side
        self._solution.array_w[:] = guess
        self._guarded(lambda: self.ksp.solve(self._right_side, self._solution))
        self.solves += 1
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise RunStopped(
                "diverged",
                f"the {self.settings.name} solve did not converge ({names.get(reason, reason)}). "
                "Try a smaller step, or other numerics.petsc options.",
            )
        return self._solution.array_r.copy()

    def close(self) -> None:
        for petsc_object in (self.pc, self.ksp, self._right_side, self._solution):
            petsc_object.destroy()

    @contextmanager
    def _options_in_force(self) -> Iterator[None]:
        """PETSc's database is global, and complains at exit of whatever is left in it."""
        database = PETSc.Options(self._prefix)
        for name, value in self._options.items():
            database[name] = value
        try:
            yield
        finally:
            for name in self._options:
                del database[name]

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except PETSc.Error as error:
            if isinstance(cause := error.__cause__ or error.__context__, KeyboardInterrupt):
                raise cause from None
            said = " ".join(line.split("] ", 1)[-1] for line in str(error).splitlines()[-2:])
            if self.settings.options and not self.solves:
                key = f"numerics.petsc.{self.settings.name}"
                raise InputError(f"{key}: PETSc refuses these options ({said}).") from None
            raise RunStopped("diverged", f"the {self.settings.name} solve failed: {said}") from None


class Solver(_Krylov):
    """Conjugate gradients for a matrix on the owned `rows` of a region, or on all of them.

    Small problems are preconditioned by an old Cholesky factor. Larger ones get a correction of
    degree 1, which is factored if small and given to GAMG if not, and then a smoothing step.
    That is not symmetric, and takes the flexible method. For a user's own, it smooths first too.
    """

    def __init__(
        self, matrix: Matrix, region: Region, settings: Settings, rows: Ints | None = None
    ) -> None:
        self.matrix, self._comm = matrix, region.nodes.comm
        self._marks: Floats | None = None
        options: dict[str, Any] = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}
        direct = settings.options.get("pc_type") in ("lu", "cholesky", "redundant")
        if settings.options.get("ksp_type") == "preonly" and not direct:
            raise InputError(
                f'numerics.petsc.{settings.name}: ksp_type = "preonly" solves nothing by itself. '
                'Add pc_type = "cholesky" or "lu".'
            )
        if "ksp_type" in settings.options:
            options = {}
        prolongation = None
        if "pc_type" in settings.options:
            options |= _parallel_factor(settings.options["pc_type"], self._comm)
        elif matrix.mat.getSize()[0] <= _DIRECT_LIMIT[region.dim]:
            options |= _cholesky("", self._comm)
        else:
            prolongation = linear_prolongation(region, rows)
            options |= _multigrid(prolongation, region.dim, self._comm)
            if not any(name.startswith(_OWN_METHOD) for name in settings.options):
                options |= _FLEXIBLE | {"pc_mg_type": "kaskade"}
        super().__init__(matrix, settings, options | dict(settings.options))
        if prolongation is not None:
            self.pc.setType("mg")
            self.pc.setMGLevels(2)
            self.pc.setMGInterpolation(1, prolongation)
            prolongation.destroy()

    def fill(self, entries: Floats) -> None:
        """Take the matrix's new entries."""
        self.matrix.fill(entries)
        # The diagonal shows how the matrix treats rough functions, and the sum how smooth ones.
        self.matrix.mat.getDiagonal(self._solution)
        marks = np.append(self._solution.array_r, summed(self._comm, self.matrix.total()))
        is_fresh = False
        if self._marks is not None and self.ksp.getType() != "preonly":
            changes = np.abs(marks / self._marks)
            is_fresh = changes.min() > 1 / _STALE and changes.max() < _STALE
        if summed(self._comm, int(not is_fresh)):
            self.pc.setReusePreconditioner(False)
            self._guarded(self._configure if self._marks is None else self.pc.setUp)
            self.pc.setReusePreconditioner(True)
            self._marks = marks

    def _configure(self) -> None:
        with self._options_in_force():
            self.ksp.setFromOptions()
            self.ksp.setInitialGuessNonzero(self.ksp.getType() != "preonly")
            self.ksp.setUp()
            self.pc.apply(self._solution, self._right_side)  # inner solvers read theirs only now
            used = PETSc.Options().used
            given = _for_petsc(self.settings.options)
            unused = [name for name in given if not used(self._prefix + name)]
        if unused and self._comm.rank == 0:
            key = f"numerics.petsc.{self.settings.name}"
            warn(f"{key}: PETSc did not use {', '.join(unused)}.")

    @property
    def started_far(self) -> bool:
        """Whether the last guess was off by more than earlier solves had left in it."""
        return self.ksp.getIterationNumber() > 2

    def precondition(self, residual: Floats) -> Floats:
        return self.matrix.through(self.pc.apply, residual)

    def close(self) -> None:
        super().close()
        self.matrix.close()


class _Action:
    """A function of arrays, in the guise of a PETSc matrix or preconditioner."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function

    def apply(self, _: object, argument: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array_w[:] = self._function(argument.array_r)

    mult = apply


class ComposedSolver(_Krylov):
    """A solver for a system that is composed of other solvers' matrices and preconditioners."""

    def __init__(
        self,
        comm: MPI.Comm,
        size: int,
        apply: Callable[[Floats], Floats],
        precondition: Callable[[Floats], Floats],
        method: str,
        settings: Settings,
    ) -> None:
        mat = PETSc.Mat().createPython(((size, None), (size, None)), _Action(apply), comm=comm)
        self._operator, self._apply, self._comm = Operator(mat.setUp()), apply, comm
        options = _FLEXIBLE if method == "fcg" else {"ksp_type": method}
        options = options | {"ksp_norm_type": "preconditioned"}
        shared = {k: v for k, v in settings.options.items() if k.startswith("ksp_")}
        super().__init__(self._operator, settings, shared | options)
        self.pc.setType("python")
        self.pc.setPythonContext(_Action(precondition))
        with self._options_in_force():
            self._guarded(self.ksp.setFromOptions)
        self._accuracy = self.ksp.rtol

    def solve(
        self, right_side: Floats, guess: Floats, share: float = 1.0, may_repeat: bool = True
    ) -> Floats:
        """`share` is the part of the solution's size against which its error counts."""
        # A preconditioned residual is close to the error, so the solution sets its scale.
        size, share = self._norm(guess), max(share, _ROUNDING / self.settings.accuracy)
        self.ksp.setTolerances(rtol=1e-3 * self._accuracy, atol=self._accuracy * share * size)
        found = guess + super().solve(right_side - self._apply(guess), np.zeros_like(guess))
        if may_repeat and size > _FAR_TOO_LARGE * self._norm(found):
            return self.solve(right_side, found, share, may_repeat=False)
        return found

    def polished(self, right_side: Floats, found: Floats) -> Floats:
        """With its last digits too. `solve` takes a guess as it is, if only those are wrong."""
        self.ksp.setTolerances(rtol=_LAST_DIGITS, atol=0)
        return found + super().solve(right_side - self._apply(found), np.zeros_like(found))

    def _norm(self, vector: Floats) -> float:
        return float(np.sqrt(summed(self._comm, float(vector @ vector))))

    def close(self) -> None:
        super().close()
        self._operator.close()


def _for_petsc(options: Mapping[str, Any]) -> dict[str, Any]:
    """A viewer's value says where it prints. It is on with no value, and off only when absent."""
    translated = dict(options)
    for name in filter(_VIEWER.search, options):
        word = str(options[name]).lower()
        if word in ("true", "yes", "on", "1"):
            translated[name] = None
        elif word in ("false", "no", "off", "0"):
            del translated[name]
    return translated


def _cholesky(prefix: str, comm: MPI.Comm) -> dict[str, Any]:
    if comm.size > 1:
        return {f"{prefix}pc_type": "redundant", **_cholesky(f"{prefix}redundant_", MPI.COMM_SELF)}
    return {
        f"{prefix}pc_type": "cholesky",
        f"{prefix}pc_factor_mat_ordering_type": "nd",
        f"{prefix}pc_factor_zeropivot": _LEAST_PIVOT,
    }


def _parallel_factor(kind: str, comm: MPI.Comm) -> dict[str, Any]:
    needs_mumps = kind in ("lu", "cholesky") and comm.size > 1
    return {"pc_factor_mat_solver_type": "mumps"} if needs_mumps else {}


def _multigrid(prolongation: PETSc.Mat, dim: int, comm: MPI.Comm) -> dict[str, Any]:
    options = {"pc_mg_galerkin": "both", **_sweeps("mg_levels_")}
    if prolongation.getSize()[1] <= _COARSE_DIRECT_LIMIT[dim]:
        return options | _cholesky("mg_coarse_", comm)
    return options | {
        "mg_coarse_pc_type": "gamg",
        "mg_coarse_pc_gamg_reuse_interpolation": True,
        "mg_coarse_pc_gamg_coarse_eq_limit": 500,
        "mg_coarse_mg_coarse_sub_pc_factor_zeropivot": _LEAST_PIVOT,
        **_sweeps("mg_coarse_mg_levels_"),
    }


def _sweeps(prefix: str) -> dict[str, Any]:
    return {f"{prefix}ksp_type": "richardson", f"{prefix}ksp_max_it": 1, f"{prefix}pc_type": "sor"}
