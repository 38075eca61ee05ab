"""`tumour-dolfinx mesh FILE`."""

import argparse
import json
import math
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, InstallationError, TumourWarning
from .console import on_first_rank
from .plot import FORMAT

if TYPE_CHECKING:
    from ..geometry.curved_mesh import InitialMesh
    from ..settings.model import Model
    from ..settings.numerics import Numerics
    from ..shapes.shape import Shape

SPACING: dict[str, Any] = {
    "nargs": "+",
    "metavar": "SIZE",
    "help": "the size of a pixel or voxel along x, y and z, or `file` for a picture's calibration",
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "shape.scale": {"type": float, "help": "model lengths per unit of the file (default: 1)"},
    "shape.label": {
        "action": "append",
        "metavar": "LABEL",
        "help": "the tumour's value, name or colour; may be repeated",
    },
    "shape.spacing": SPACING,
    "shape.smoothing": {"type": float, "help": "a length in the file's units"},
    "shape.parts": {"choices": ["all", "largest"], "help": "the parts to keep (default: all)"},
    "shape.cavities": {"choices": ["fill", "keep"], "help": "what to do with cavities"},
    "numerics.degree": {"type": int, "help": "of the curved cells: 2 (default) or 3"},
    "numerics.mesh_size": {"type": float, "help": "the longest edge, in model lengths"},
    "numerics.tolerance": {"type": float, "help": "sizes the mesh, as in a run"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a mask, surface, mesh, geometry or outline, or a case file"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="the folder (default: results/ + FILE's name + -mesh)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier mesh in DIR")
    for key, keywords in _OPTIONS.items():
        name = key.partition(".")[2]
        keywords = {"metavar": None if "choices" in keywords else "NUMBER"} | keywords
        parser.add_argument(f"--{name.replace('_', '-')}", dest=key, **keywords)
    parser.add_argument("--format", **FORMAT)


def spacing_of(words: list[str] | None) -> Any:
    """Sizes may also be typed as in a case file, or as in a message: [1, 1, 2.5] or 1 x 1 x 2.5."""
    if words is None or words == ["file"]:
        return words and "file"
    # Between sizes that stand apart, a comma may be a decimal one: that is left to be refused.
    apart = r"[\s,x]+" if len(words) == 1 else r",?\s[x\s]*"
    return list(map(_number_or_text, re.split(apart, " ".join(words).strip("[] "))))


def _number_or_text(word: str) -> float | str:
    try:
        number = float(word)
    except ValueError:
        return word
    return number if math.isfinite(number) else word


def run(arguments: argparse.Namespace) -> int:
    print(on_first_rank(lambda: _prepare_and_save(arguments)))
    return 0


def _prepare_and_save(arguments: argparse.Namespace) -> str:
    from ..geometry.quality import cell_quality
    from ..shapes.space import Space

    file = Path(arguments.file)
    name = Path(file.name.removesuffix(".gz").removesuffix(".GZ")).stem
    folder = Path(arguments.output or Path("results", f"{name}-mesh"))
    files = [folder / name for name in ("mesh.vtu", "boundary.vtu", f"shape.{arguments.format}")]
    if not arguments.overwrite and any(saved.exists() for saved in files):
        raise InputError(f"{folder} already holds a mesh. Use --overwrite, or another --output.")
    given = {key: value for key in _OPTIONS if (value := getattr(arguments, key)) is not None}
    if "shape.label" in given:
        given["shape.label"] = list(map(_number_or_text, given["shape.label"]))
    if "shape.spacing" in given:
        given["shape.spacing"] = spacing_of(given["shape.spacing"])
    shape, numerics, model = _read(file, given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TumourWarning)  # the notes say the same
        initial = shape.initial_mesh(numerics, model)

    mesh, scale = initial.mesh, shape.table().get("scale", 1.0)
    volume, area = mesh.volume_and_area()
    measures = "volume {:.6g} and area {:.6g}" if mesh.dim == 3 else "area {:.6g} and length {:.6g}"
    quality = cell_quality(mesh.points, mesh.cells, mesh.degree).min()
    lines = [
        *initial.notes,
        f"In model lengths (scale {scale:g}): {measures.format(volume, area)}, "
        f"curvature from {initial.curvature.min():.3g} to {initial.curvature.max():.3g}.",
        f"{len(mesh.cells)} cells of degree {mesh.degree} in {mesh.dim}D, "
        f"{len(mesh.points)} unknowns, least quality {quality:.2f}.",
    ]
    try:
        lines += _save(initial, scale, getattr(shape, "space", Space()).tags(), files)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}.") from None
    return "\n".join(lines)


def _read(file: Path, given: dict[str, Any]) -> "tuple[Shape, Numerics, Model | None]":
    from ..case.case import read_case
    from ..settings.numerics import Numerics
    from ..shapes.imported import read_shape

    if file.suffix.lower() == ".toml":
        case = read_case(
            file, [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in given.items()]
        )
        return case.shape, case.numerics, case.model
    tables: dict[str, dict[str, Any]] = {"shape": {}, "numerics": {}}
    for key, value in given.items():
        table, name = key.split(".")
        tables[table][name] = value
    numerics = Numerics(**tables["numerics"])
    return read_shape(file, **tables["shape"]), numerics, None


def _save(
    initial: "InitialMesh", scale: float, tags: dict[str, str], files: list[Path]
) -> list[str]:
    """The meshes are in the file's coordinates, so that they lie over it and can replace it."""
    import numpy as np

    from ..plots.pictures import shape_picture
    from ..results.vtu import Grid, write_grid

    mesh = initial.mesh
    points, nodes = mesh.points / scale, mesh.boundary_nodes
    fields = {"normal": initial.normal, "curvature": initial.curvature}
    facets = np.searchsorted(nodes, mesh.facets)
    bulk, boundary, picture = files
    bulk.parent.mkdir(parents=True, exist_ok=True)
    with bulk.open("wb") as file:
        write_grid(file, Grid(0.0, points, mesh.cells, mesh.dim, mesh.degree, {}), tags)
    with boundary.open("wb") as file:
        write_grid(file, Grid(0.0, points[nodes], facets, mesh.dim - 1, mesh.degree, fields), tags)
    saved = f"Saved {bulk} and {boundary}, in the file's coordinates."
    picture.unlink(missing_ok=True)
    try:
        shape_picture(initial).save(picture)
    except InstallationError as error:
        return [saved, f"No picture was drawn: {error}"]
    return [saved, f"Picture: {picture}"]
