"""Curved cells in VTK's XML format, with raw binary data.

Importing vtk takes as long as a short run, so the little of the format that is needed is here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import reference

# By the cell's dimension and degree. More programs read the quadratic types than the Lagrange ones.
_CELL_TYPES = {(1, 2): 21, (2, 2): 22, (3, 2): 24, (1, 3): 68, (2, 3): 69, (3, 3): 71}
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
_FACES = [(0, 1, 3), (1, 2, 3), (0, 2, 3), (0, 1, 2)]
_NUMBER_TYPES = {"Float64": "<f8", "Int32": "<i4", "UInt8": "u1"}
_DATA_FOLLOW = b'<AppendedData encoding="raw">_'


@dataclass(frozen=True)
class Grid:
    """Simplices with nodes in the order of `reference`, and fields at the points."""

    t: float
    points: Floats
    cells: Ints
    dim: int  # of the cells
    degree: int
    fields: dict[str, Floats]


@cache
def vtk_order(dim: int, degree: int) -> Ints:
    """For each node of VTK's cell, the same node of the reference cell."""
    corners = reference.nodes(dim, 1)
    edges = _EDGES[: dim * (dim + 1) // 2]
    inner = np.arange(1, degree) / degree
    points = [*corners]
    points += [(1 - s) * corners[a] + s * corners[b] for a, b in edges for s in inner]
    if degree == 3:
        points += [corners[list(face)].mean(axis=0) for face in _FACES if max(face) <= dim]
    return reference.nodes_at(np.array(points), degree)


def write_grid(file: BinaryIO, grid: Grid, tags: Mapping[str, str] = {}) -> None:
    """`tags` become strings of the field data."""
    blocks: list[np.ndarray] = []

    def declare(name: str, values: np.ndarray, kind: str = "Float64") -> str:
        components = ""
        if values.ndim == 2:  # ParaView takes only three components for a vector
            values = np.pad(values, [(0, 0), (0, 3 - values.shape[1])])
            components = ' NumberOfComponents="3"'
        offset = sum(8 + block.nbytes for block in blocks)
        blocks.append(np.ascontiguousarray(values, dtype=_NUMBER_TYPES[kind]))
        return (
            f'<DataArray Name="{name}" type="{kind}"{components} NumberOfTuples="{len(values)}" '
            f'format="appended" offset="{offset}"/>'
        )

    count, size = grid.cells.shape
    strings = "".join(
        f'<Array Name="{name}" type="String" NumberOfTuples="1" format="ascii">'
        f"{' '.join(map(str, text.encode()))} 0</Array>"
        for name, text in tags.items()
    )
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"'
        ' header_type="UInt64">',
        "<UnstructuredGrid>",
        f"<FieldData>{declare('TimeValue', np.array([grid.t]))}{strings}</FieldData>",
        f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">',
        f"<Points>{declare('Points', grid.points)}</Points>",
        "<Cells>",
        declare("connectivity", grid.cells[:, vtk_order(grid.dim, grid.degree)].ravel(), "Int32"),
        declare("offsets", size * np.arange(1, count + 1), "Int32"),
        declare("types", np.full(count, _CELL_TYPES[grid.dim, grid.degree]), "UInt8"),
        "</Cells>",
        '<PointData Scalars="pressure" Vectors="velocity">',
        *(declare(name, values) for name, values in grid.fields.items()),
        "</PointData>",
        "</Piece>",
        "</UnstructuredGrid>\n",
    ]
    file.write("\n".join(lines).encode() + _DATA_FOLLOW)
    for block in blocks:
        file.write(block.nbytes.to_bytes(8, "little"))
        file.write(block.data)
    file.write(b"\n</AppendedData>\n</VTKFile>\n")


def read_grid(path: Path) -> tuple[Grid, dict[str, str]]:
    """Read what `write_grid` wrote, with its tags. Points and vectors have three components."""
    header, _, data = path.read_bytes().partition(_DATA_FOLLOW)
    root = ElementTree.fromstring(header + b"</VTKFile>")

    def arrays_in(*sections: str) -> dict[str, np.ndarray]:
        found = {}
        for tag in (
            tag for section in sections for tag in root.iterfind(f".//{section}/DataArray")
        ):
            rows, columns = int(tag.attrib["NumberOfTuples"]), int(tag.get("NumberOfComponents", 1))
            kind, start = _NUMBER_TYPES[tag.attrib["type"]], int(tag.attrib["offset"]) + 8
            values = np.frombuffer(data, kind, rows * columns, start).copy()
            found[tag.attrib["Name"]] = values.reshape(rows, columns) if columns > 1 else values
        return found

    own = arrays_in("FieldData", "Points", "Cells")  # a species may have one of their names
    dim, degree = {number: key for key, number in _CELL_TYPES.items()}[own["types"][0]]
    cells = own["connectivity"].reshape(len(own["offsets"]), -1)
    cells = cells[:, np.argsort(vtk_order(dim, degree))].astype(np.int64)
    tags = {
        tag.attrib["Name"]: bytes(map(int, (tag.text or "").split()[:-1])).decode()
        for tag in root.iterfind(".//FieldData/Array")
    }
    t = float(own["TimeValue"][0])
    return Grid(t, own["Points"], cells, dim, degree, arrays_in("PointData")), tags
