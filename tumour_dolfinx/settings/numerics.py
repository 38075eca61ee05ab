"""How the model is discretised and solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..errors.public import public
from .checks import Checks, settle, shown

SCHEMES = ("robust", "published")
TOPOLOGIES = ("stop", "continue")
SUBPROBLEMS = ("pressure", "surface", "extension", "species")


@public
@dataclass(frozen=True)
class Numerics:
    """The numerical choices. Each has a default that suits most runs.

    Args:
        scheme: "robust", or "published" for the paper's scheme to the letter.
        degree: Of the isoparametric finite elements: 2 or 3.
        mesh_size: The length of the cells' edges. None chooses it from shape and tolerance.
        order: Of the BDF method, from 1 to 6. None lets the solver choose.
        step: A fixed time step. None lets the solver choose the steps.
        tolerance: The relative error to aim for, from 1e-8 to 0.1.
        remesh: Whether the robust scheme may replace a mesh that has become poor.
        max_unknowns: No mesh is made with more nodes than this.
        petsc: A table of PETSc options for any of "pressure", "surface", "extension" and
            "species".
        check: Whether to estimate the run's own error, by a coarser twin.
        topology: Whether to "stop" or to "continue" where the tumour merges, pinches or loses a
            part or a cavity.
    """

    LOOSEST_TOLERANCE: ClassVar[float] = 0.1
    WIDEST_ANGLE: ClassVar[float] = 0.6  # that an edge on the boundary may span
    GOOD_QUALITY: ClassVar[float] = 0.1  # a mesh with a worse cell is made again
    SLACK: ClassVar[float] = 1.35  # how much longer than at first an edge may get, against its rule

    scheme: str = "robust"
    degree: int = 2
    mesh_size: float | None = None
    order: int | None = None
    step: float | None = None
    tolerance: float = 1e-4
    remesh: bool = True
    max_unknowns: int = 2_000_000
    petsc: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)
    check: bool = False
    topology: str = "stop"

    def __post_init__(self) -> None:
        with Checks("numerics") as check:
            settle(
                self,
                scheme=check.choice("scheme", self.scheme, SCHEMES),
                degree=check.integer("degree", self.degree, at_least=2, at_most=3),
                tolerance=check.number(
                    "tolerance", self.tolerance, at_least=1e-8, at_most=self.LOOSEST_TOLERANCE
                ),
                remesh=check.flag("remesh", self.remesh),
                check=check.flag("check", self.check),
                topology=check.choice("topology", self.topology, TOPOLOGIES),
                max_unknowns=check.integer("max_unknowns", self.max_unknowns, at_least=1),
            )
            if self.mesh_size is not None:
                settle(self, mesh_size=check.number("mesh_size", self.mesh_size, above=0))
            if self.order is not None:
                settle(self, order=check.integer("order", self.order, at_least=1, at_most=6))
            if self.step is not None:
                settle(self, step=check.number("step", self.step, above=0))
            if self.topology == "continue" and not self.remeshes:
                check.fail(
                    "topology",
                    '= "continue" needs new meshes. Set numerics.scheme = "robust" and '
                    "numerics.remesh = true.",
                )
            settle(self, petsc=_petsc_options(check.mapping("petsc", self.petsc)))

    @property
    def remeshes(self) -> bool:
        return self.remesh and self.scheme == "robust"


def _petsc_options(tables: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A checked copy, with the options' names free of the dash they have on a command line."""
    checked: dict[str, dict[str, Any]] = {}
    with Checks("numerics.petsc") as check:
        for subproblem, table in check.keys(tables, SUBPROBLEMS).items():
            options = checked[subproblem] = {}
            for name, value in check.mapping(subproblem, table).items():
                if value is not None and not isinstance(value, str | int | float):
                    complaint = f"must be a word, a number, true or false, not {shown(value)}."
                    check.fail(f"{subproblem}.{name}", complaint)
                # None is petsc4py's way to turn a switch on, and TOML has no None.
                options[str(name).lstrip("-")] = True if value is None else value
    return checked
