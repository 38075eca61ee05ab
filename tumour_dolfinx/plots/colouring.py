"""The field or formula that gives a picture its colour, as a function of place in one frame."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, length
from ..errors import InputError
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import node_labels, part_labels
from ..geometry.frame import Frame
from ..settings.checks import Checks, nearest, shown
from ..settings.fields import PAPERS_FIELDS
from ..settings.formula import Program, evaluate, parsed
from ..settings.quantity import PLACE, SIZES
from .level_sets import split_at_jump
from .subdivision import Flat, subdivide

_UNDRAWN = {field.name for field in PAPERS_FIELDS if not field.label}
_EVERYWHERE = (*PLACE, "t", *SIZES, "outer")
_MOST_JUMPS = 32  # each costs a pass over the triangles, and floor(1000*x) has no end of them
_UNRECORDED = {
    "growth": "was not stored with these frames",
    "Q": "was a Python function, or was not stored with these frames",
}


@dataclass(frozen=True)
class Colouring:
    """A formula in which all that is the same everywhere has become a number.

    It takes rows: the coordinates, and then a value for each of its `fields`. They are what gets
    interpolated, since the formula itself may jump within a cell.
    """

    frame: Frame
    program: Program
    in_bulk: bool

    @classmethod
    def of(cls, field: str, frame: Frame) -> "Colouring":
        """A frame that lacks one of the names, as before a branch added it, is blank."""
        program, uses_source = _program(field, frame)
        if _lacking(program, frame):
            return cls(frame, [math.nan], False)
        inside = _names(program) <= {*PLACE, *frame.bulk}
        return cls(frame, program, inside and not uses_source)

    @property
    def fields(self) -> list[str]:
        return sorted(_names(self.program) - set(PLACE))

    @cached_property
    def _never_negative(self) -> list[str]:
        stored = self.frame.boundary | self.frame.bulk
        return [name for name in self.fields if name in stored and _scalar(stored[name]).min() >= 0]

    def rows(self, on: str) -> Floats:
        """One for each node. On the "boundary", those of the inner nodes mean nothing."""
        mesh = self.frame.mesh
        columns = np.zeros((len(mesh.points), len(self.fields)))
        for column, name in zip(columns.T, self.fields, strict=True):
            if on == "boundary":
                column[mesh.boundary_nodes] = self._on_boundary(name)
            elif self.in_bulk:
                column[:] = _scalar(self.frame.bulk[name])
        return np.column_stack([mesh.points, columns])

    def __call__(self, rows: Floats) -> Floats:
        """NaN stands for all that is not finite."""
        return self._evaluate(rows)[0]

    def on_cells(self, cells: Ints, dim: int, level: int) -> Flat:
        """Curved lines or triangles, subdivided. Those below the mesh's dimension are on its
        boundary."""
        mesh = self.frame.mesh
        rows = self.rows("bulk" if dim == mesh.dim else "boundary")
        flat = subdivide(mesh, cells, dim, rows, level)
        return self.on_flat(flat.values, flat.cells)

    def on_flat(self, rows: Floats, cells: Ints) -> Flat:
        """Triangles are split where the formula jumps or ends, so that it has a clean edge."""
        for index, level in self._jumps(rows)[:_MOST_JUMPS] if cells.shape[1] == 3 else ():

            def is_beyond(rows: Floats, index: int = index, level: float = level) -> Any:
                return self._evaluate(rows)[1][index] >= level

            rows, cells = split_at_jump(rows, cells, is_beyond)
        return Flat(rows[:, : self.frame.mesh.dim], cells, self(rows))

    def _jumps(self, rows: Floats) -> list[tuple[int, float]]:
        branches = (np.unique(one[np.isfinite(one)]) for one in self._evaluate(rows)[1])
        return [(index, level) for index, found in enumerate(branches) for level in found[1:]]

    def _evaluate(self, rows: Floats) -> tuple[Floats, list[Floats]]:
        """The values, and the branch of each jump. The first branch is 1 where there is a value."""
        dim = self.frame.mesh.dim
        named: dict[str, Any] = {"z": 0.0, "r": length(rows[:, :dim])}
        named |= dict(zip((*"xyz"[:dim], *self.fields), rows.T, strict=True))
        # Between nodes a species may dip below 0, where its root would leave holes.
        for name in self._never_negative if len(self.program) > 1 else ():
            named[name] = np.maximum(named[name], 0)
        branches: list[Any] = []
        values = evaluate(self.program, named, branches=branches)
        values, *branches = (np.full(len(rows), one, dtype=float) for one in (values, *branches))
        is_finite = np.isfinite(values)
        return np.where(is_finite, values, np.nan), [is_finite.astype(float), *branches]

    def _on_boundary(self, name: str) -> Floats:
        frame = self.frame
        return _outer(frame.mesh) if name == "outer" else _scalar(frame.boundary[name])


def require_drawable(field: str, frames: Iterable[Frame]) -> None:
    """One frame that has all the names is enough."""
    if not isinstance(field, str):
        raise InputError(f"field must be a name or a formula, in quotes, not {shown(field)}.")
    known: dict[str, None] = {}
    lacking = []
    for frame in frames:
        known |= dict.fromkeys([*drawn_fields(frame), *frame.formulas, *frame.variables])
        known |= dict.fromkeys([*frame.parameters, *frame.maps])
        lacking.append(_lacking(_program(field, frame)[0], frame))
    used = parsed(field, "field", None).variables if all(lacking) else ()
    with Checks() as check:
        for name in sorted(set(used) - {*known, *_EVERYWHERE}):
            check.fail(f"field = {shown(field)}:", _complaint(name, [*known, *_EVERYWHERE]))
        if all(lacking) and not check.problems:
            names = " and ".join(sorted(lacking[-1]))
            check.fail(f"field = {shown(field)}", f"needs {names}, which the frames do not hold.")


def _complaint(name: str, known: list[str]) -> str:
    if name in _UNRECORDED:
        return f"{name} {_UNRECORDED[name]}. Write its formula in its place."
    match = nearest(name, known)
    advice = f'Did you mean "{match}"?' if match else f"Use {', '.join(known)}."
    return f"{shown(name)} is not known. {advice}"


def _program(field: str, frame: Frame) -> tuple[Program, bool]:
    """With the model's formulas, numbers and maps put in. Also whether Q is among them."""
    fields = drawn_fields(frame)
    if field in fields:
        return [field], False
    program = parsed(field, "field", None).program
    given = _as_programs({**frame.parameters, **frame.variables})
    given |= {name: one.formula.program for name, one in frame.maps.items()}
    # The model's formulas must mean what they meant to the solver, so there a parameter wins.
    formulas = {
        name: _replaced(parsed(text, f"model.{name}", None).program, given)
        for name, text in frame.formulas.items()
        if name in program and name not in given and name not in fields
    }
    unshadowed = {name: value for name, value in given.items() if name not in fields}
    program = _replaced(program, unshadowed | formulas)
    sizes = frame.mesh.volume_and_area() if _names(program) & set(SIZES) else ()
    whole = {"t": frame.t, **dict(zip(SIZES, sizes, strict=False))}
    return _replaced(program, _as_programs(whole)), "Q" in formulas


def _as_programs(numbers: Mapping[str, float]) -> dict[str, Program]:
    return {name: [float(value)] for name, value in numbers.items()}


def _replaced(program: Program, meanings: Mapping[str, Program]) -> Program:
    pieces = (meanings.get(item, [item]) if isinstance(item, str) else [item] for item in program)
    return [item for piece in pieces for item in piece]


def _names(program: Program) -> set[str]:
    return {item for item in program if isinstance(item, str)}


def _lacking(program: Program, frame: Frame) -> set[str]:
    return _names(program) - {*PLACE, "outer", *drawn_fields(frame)}


def drawn_fields(frame: Frame) -> list[str]:
    return [name for name in frame.boundary if name not in _UNDRAWN]


def _outer(mesh: CurvedMesh) -> Floats:
    """0 on the wall of a cavity, and 1 elsewhere."""
    shells = part_labels(mesh.facets)
    is_outer = np.bincount(shells, mesh.volume_shares()) > 0
    return is_outer[node_labels(mesh.facets, shells)[mesh.boundary_nodes]].astype(float)


def _scalar(values: Floats) -> Floats:
    return length(values) if values.ndim == 2 else values
