"""Meshes in XDMF, as DOLFINx, legacy FEniCS and meshio write them.

VTK's reader crashes on those of DOLFINx, and meshio refuses a file with cell tags.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import h5py
import numpy as np
import pyvista

from ...arrays import Ints
from ..contents import Contents, Request, Unusable
from .limits import MOST_ITEMS, check_claim, truncated
from .vtk_files import GROUPS, from_dataset

# For each of XDMF's cells: its number in a mixed topology, its dimension, and VTK's type by nodes.
_CELLS = {
    "polyvertex": (1, 0, {1: 1}),
    "polyline": (2, 1, {2: 3}),
    "triangle": (4, 2, {3: 5, 6: 22, 10: 69}),
    "quadrilateral": (5, 2, {4: 9, 8: 23, 9: 28}),
    "tetrahedron": (6, 3, {4: 10, 10: 24, 20: 71}),
    "pyramid": (7, 3, {5: 14}),
    "wedge": (8, 3, {6: 13}),
    "hexahedron": (9, 3, {8: 12, 20: 25, 27: 29}),
}
_MIXED = {number: (name, min(types)) for name, (number, _, types) in _CELLS.items()}
_MIXED |= {34: ("polyline", 3), 36: ("triangle", 6), 38: ("tetrahedron", 10)}


def read_xdmf(path: Path, request: Request) -> Contents:
    try:
        root = fromstring(path.read_bytes().lstrip())
    except ParseError as error:
        raise Unusable(f"is not an XDMF file, or is truncated ({error}).") from None
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    if not meshes:
        raise Unusable("holds no mesh.")
    geometry = _child(meshes[0], "Geometry")
    sources = {_child(_child(mesh, "Geometry"), "DataItem").text for mesh in meshes}
    if len(sources) > 1:
        request.doubts.append(
            f"it holds {len(sources)} meshes, and the first was taken. Save another alone"
        )
        grids = meshes[:1]
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("XY", "XYZ"):
        raise Unusable(f"has a geometry of type {kind}. Save it as an unstructured mesh.")
    points = _array(geometry, path).reshape(-1, len(kind)).astype(float)
    points = np.pad(points, [(0, 0), (0, 3 - len(kind))])

    whole = _grid(meshes[0], points, path)
    dim = _dimension(meshes[0])
    # DOLFINx writes the tags of cells as a grid of their own, which may hold only some of them.
    for grid in (grid for grid in grids if _dimension(grid) == dim):
        for attribute in grid.iterfind("Attribute[@Center='Cell']"):
            tags = _array(attribute, path).ravel()
            tagged = whole if grid is meshes[0] else _grid(grid, points, path)
            is_tags = len(tags) == tagged.n_cells and (tags == np.rint(tags)).all()
            if is_tags and "geometrical" not in attribute.get("Name", ""):
                if request.labels or tagged.n_cells == whole.n_cells:
                    tagged.cell_data[GROUPS] = tags
                    return from_dataset(tagged, request)
                request.doubts.append(
                    "all its cells were taken, though only some have tags. To take those, give "
                    "their tag as shape.label"
                )
                break
    return from_dataset(whole, request)


def _child(element: Element, name: str) -> Element:
    if (child := element.find(name)) is None:
        raise Unusable(f"is damaged: its {element.tag} has no {name}.")
    return child


def _cell_name(grid: Element) -> str:
    topology = _child(grid, "Topology")
    given = topology.get("TopologyType", topology.get("Type", "")).lower()
    word = re.sub(r"_\d+$", "", given).replace("edge", "polyline")
    if not (name := next((n for n in (*_CELLS, "mixed") if word and n.startswith(word)), None)):
        raise Unusable(f"has cells of type {given!r}. Save it with triangles or tetrahedra.")
    return name


def _dimension(grid: Element) -> int | None:
    return None if (name := _cell_name(grid)) == "mixed" else _CELLS[name][1]


def _grid(grid: Element, points: np.ndarray, path: Path) -> pyvista.UnstructuredGrid:
    topology, name = _child(grid, "Topology"), _cell_name(grid)
    nodes = _array(topology, path).astype(np.int64)
    if name == "mixed":
        return pyvista.UnstructuredGrid(*_mixed(nodes.ravel().tolist()), points)
    if nodes.ndim == 1:
        nodes = nodes.reshape(int(topology.get("NumberOfElements", 0)) or -1, -1)
    if not (kind := _CELLS[name][2].get(nodes.shape[1])):
        raise Unusable(f"has cells of {nodes.shape[1]} nodes. Save it with degree 1, 2 or 3.")
    sized = np.pad(nodes, [(0, 0), (1, 0)], constant_values=nodes.shape[1])
    return pyvista.UnstructuredGrid(sized.ravel(), np.full(len(nodes), kind, np.uint8), points)


def _mixed(entries: list[int]) -> tuple[Ints, np.ndarray]:
    """Each cell is its type, for points and lines their count, and its nodes."""
    cells, kinds, start = [], [], 0
    while start < len(entries):
        name, count = _MIXED[entries[start]]
        start += 2 if entries[start] <= 2 else 1
        cells += [count, *entries[start : start + count]]
        kinds.append(_CELLS[name][2].get(count, 21))
        start += count
    return np.array(cells), np.array(kinds, dtype=np.uint8)


def _array(element: Element, path: Path) -> np.ndarray:
    item = _child(element, "DataItem")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    if storage == "XML":
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        return np.array(text.split(), dtype=float).reshape(shape)
    if storage != "HDF":
        raise Unusable(f"keeps its data as {storage}. Save it with HDF5, or as text.")
    name, _, inner = text.rpartition(":")
    source = path.parent / name
    if not source.is_file() and not (source := path.parent / Path(name).name).is_file():
        raise Unusable(f"keeps its data in {source.name}, which is missing. Copy that file too.")
    try:
        with h5py.File(source, "r", locking=False) as file:
            check_claim(file[inner].shape[0], "points or cells")
            check_claim(file[inner].size, "numbers", 10 * MOST_ITEMS)
            return file[inner][...]
    except (OSError, KeyError):
        raise truncated(f"{source.name} is damaged, or lacks {inner}") from None
