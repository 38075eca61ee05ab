"""A whole case, read from a file or written to one."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..settings.checks import Checks, nearest, shown
from ..settings.maps import Loaded
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.schedule import Run, check_step_count
from ..shapes.ellipsoid import Ellipsoid
from ..shapes.perturbed_ball import PerturbedBall
from ..shapes.placement import check_files, placed, read_files
from ..shapes.shape import Shape
from . import shape_table
from .overrides import override_one
from .tables import from_table, to_table, to_toml
from .toml_file import read_tables

KEYS = {
    "model": tuple(field.name for field in fields(Model)),
    "shape": shape_table.KEYS,
    "numerics": tuple(field.name for field in fields(Numerics)),
    "run": tuple(field.name for field in fields(Run)),
}
_INNER_TABLES = ("petsc", "parameters", "species", "units", "variables", "doses", "maps", "wall")


@dataclass(frozen=True)
class Case:
    """Everything that a case file says."""

    model: Model
    shape: Shape
    numerics: Numerics
    run: Run

    def __post_init__(self) -> None:
        check_step_count(self.numerics, self.run)

    def tables(self) -> dict[str, dict[str, Any]]:
        """The case as plain data, with its defaults filled in."""
        return {
            "model": to_table(self.model),
            "shape": self.shape.table(),
            "numerics": to_table(self.numerics),
            "run": to_table(self.run),
        }

    def to_toml(self) -> str:
        return to_toml(self.tables())


def read_case(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Case:
    """Read a case file, with overrides such as "model.beta=0.1". Reports all mistakes at once."""
    with Checks() as check:
        given = read_tables(path)
        for override in overrides:
            override_one(given, override, check)
        case = case_of(given, Path(path).parent, check.problems)
    return case


def case_of(
    given: Mapping[str, Any],
    folder: Path,
    problems: Iterable[str] = (),
    shape: Shape | None = None,
    known: Iterable[Loaded] = (),
) -> Case:
    """From a case file's tables, with paths relative to `folder`. [fit] has no bearing on a run.

    `problems` were found before, and `shape` is that of the tables, if it is already made. The
    `known` files of maps and walls are not read again.
    """
    with Checks() as check:
        check.problems += problems
        given = {name: table for name, table in given.items() if name != "fit"}
        tables = _sorted_into_tables(given, check)
        make_shape: Callable[[], Shape] | None = None
        with check.gathering():
            model = from_table(Model, _with_full_paths(tables["model"], folder))
            check_files(model)
        with check.gathering():
            make_shape = shape_table.plan_shape(tables["shape"], folder)
        numerics = Numerics()
        with check.gathering():
            numerics = from_table(Numerics, tables["numerics"])
        with check.gathering():
            run = from_table(Run, tables["run"])
            check_step_count(numerics, run)
        if check.problems and make_shape is not None and not tables["shape"].get("file"):
            # The mesher would find this, but only once the other mistakes were mended.
            _check_mesh_size(make_shape(), tables["numerics"])
    assert make_shape is not None
    shape = shape or make_shape()
    model = placed(model, read_files(model, shape.origin, known), shape.origin, shape.dim)
    for quantity in model.quantities.values() if shape.dim == 2 else ():
        if quantity.function is None and quantity.uses("z"):
            doubt = "uses z, which is 0 in a plane problem. The plane's axes are x and y."
            warn(f"{quantity.key} {doubt}")
    return Case(model, shape, numerics, run)


def _with_full_paths(model: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    def located(table: Any) -> Any:
        has_file = isinstance(table, Mapping) and isinstance(table.get("file"), str)
        return {**table, "file": shape_table.located(table["file"], folder)} if has_file else table

    found = {**model, "wall": located(model.get("wall"))}
    if isinstance(doses := model.get("doses"), list):
        found["doses"] = list(map(located, doses))
    if isinstance(maps := model.get("maps"), Mapping):
        tables = {
            name: {"file": one} if isinstance(one, str) else one for name, one in maps.items()
        }
        found["maps"] = {name: located(one) for name, one in tables.items()}
    return found


def _sorted_into_tables(given: Mapping[str, Any], check: Checks) -> dict[str, dict[str, Any]]:
    """The four tables. What stands in a wrong place is reported, and checked in its right one."""
    tables: dict[str, dict[str, Any]] = {name: {} for name in KEYS}

    def place(table: str | None, key: str, value: Any) -> None:
        home = next((name for name, keys in KEYS.items() if key in keys), table)
        if home is None:
            check.fail(key, f"is outside any table. The tables are [{'], ['.join(KEYS)}].")
        elif home != table:
            check.fail(f"{table}.{key}" if table else key, f"belongs under [{home}].")
            tables[home].setdefault(key, value)
        else:
            tables[home][key] = value

    for name, content in given.items():
        if not isinstance(content, dict) or name in _INNER_TABLES:
            if name in KEYS:
                check.fail(name, f"must be a table, headed [{name}], not {shown(content)}.")
            else:
                place(None, name, content)
            continue
        table = name if name in KEYS else nearest(name, [*KEYS, "fit"])
        if table != name:
            cure = f"Did you mean [{table}]?" if table else f"Use [{'], ['.join(KEYS)}]."
            check.fail(f"[{name}]", f"is not a known table. {cure}")
        for key, value in content.items() if table in KEYS else ():
            place(table, key, value)
    return tables


def _check_mesh_size(shape: Shape, table: Mapping[str, Any]) -> None:
    """Refuse a `mesh_size` that is too fine even for a ball of the shape's volume."""
    import numpy as np

    from ..meshing.sizing import check_affordable, estimate_unknowns

    numerics = Numerics()
    for key in table.keys() & {"mesh_size", "degree", "max_unknowns"}:
        with suppress(InputError):
            numerics = replace(numerics, **{key: table[key]})
    if numerics.mesh_size is None or not isinstance(shape, Ellipsoid | PerturbedBall):
        return
    dim = shape.dim
    radius = math.prod(shape.radii) ** (1 / dim) if isinstance(shape, Ellipsoid) else shape.radius
    area = 2 * math.pi * (2 * radius**2 if dim == 3 else radius)
    edges, areas = np.array([min(numerics.mesh_size, radius)]), np.array([area])
    unknowns = estimate_unknowns(edges, areas, area * radius / dim, dim, numerics.degree, 0.0)
    check_affordable(unknowns, numerics)
