"""Surfaces and meshes that pyvista reads or holds."""

import json
import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkFiltersCore import vtkTriangleFilter
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

from ...arrays import Floats, Ints, label_rows
from ...geometry import reference
from ...geometry.curved_mesh import CurvedMesh
from ...text import decode
from ..contents import Contents, Facets, Request, Unusable
from ..origin import TAG, Origin
from ..preparation.flattening import flatten, is_plane
from ..space import Space
from .limits import MOST_ITEMS, check_claim, truncated
from .naming import Region, chosen_groups

# VTK's straight, quadratic and Lagrange simplices, by their dimension.
_SIMPLICES = {3: 1, 21: 1, 68: 1, 5: 2, 22: 2, 69: 2, 10: 3, 24: 3, 71: 3}
_CLAIMS = re.compile(
    rb'(?:^element \w+ +|^(?:POINTS|POLYGONS|CELLS) +|NumberOf(?:Points|Cells|Polys)=" *)(\d+)',
    re.M,
)
# The arrays in which meshio, gmsh and DOLFINx number the groups of cells.
GROUPS = "gmsh:physical"
_GROUP_ARRAYS = re.compile(r"gmsh:physical|CellEntityIds|(cell_?)?(tags|markers)|subdomains?", re.I)


def read_vtk(path: Path, request: Request) -> Contents:
    suffix = path.suffix.lower()
    data = path.read_bytes()
    if _is_text(data, suffix):
        data = decode(data).lstrip().encode() + b"\n"
    _check_whole(data, suffix)
    catcher = pyvista.VtkErrorCatcher(send_to_logging=False)
    with tempfile.TemporaryDirectory() as folder, catcher as caught:
        copy = Path(folder, "shape" + suffix)
        copy.write_bytes(data)
        dataset = pyvista.read(copy)
    # The readers log their failures, and return what they have.
    if events := [e for e in caught.events if e.kind == "ERROR" or "rror" in e.alert]:
        raise ValueError(events[0].alert.replace(str(copy), path.name))
    found = from_dataset(dataset, request, _comments(data, suffix))
    return replace(found, origin=Origin.of_frame_file(path) or found.origin)


def _comments(data: bytes, suffix: str) -> str:
    """The part of the header in which 3D Slicer names the frame."""
    if suffix == ".stl" and _is_binary_stl(data):
        return data[:80].decode("latin-1")
    return data[:2048].partition(b"end_header")[0].decode("latin-1")


def _is_text(data: bytes, suffix: str) -> bool:
    if suffix in (".ply", ".vtk"):
        return not re.search(rb"^(format )?binary", data[:1024], re.IGNORECASE | re.MULTILINE)
    return suffix == ".obj" or (suffix == ".stl" and not _is_binary_stl(data))


def _is_binary_stl(data: bytes) -> bool:
    """Many binary files start with "solid" too."""
    return not data.startswith((b"\xff\xfe", b"\xfe\xff")) and b"\0" in data[:4096]


def _check_whole(data: bytes, suffix: str) -> None:
    if suffix == ".stl" and _is_binary_stl(data):
        count = int.from_bytes(data[80:84], "little")
        check_claim(count, "facets")
        if len(data) < 84 + 50 * count:
            raise truncated(f"it has room for {max(len(data) - 84, 0) // 50} of its {count} facets")
    elif suffix == ".stl":
        if not data.lower().startswith(b"solid"):
            raise Unusable("is not an STL file, or is truncated.")
        if b"endsolid" not in data[-4096:].lower():
            raise truncated("it does not end with endsolid")
    elif suffix in (".vtp", ".vtu") and b"</VTKFile>" not in data[-4096:]:
        raise truncated("it does not end with </VTKFile>")
    elif suffix != ".obj":
        for claim in _CLAIMS.findall(data):
            check_claim(int(claim), "points or cells", MOST_ITEMS)
    if suffix == ".ply":
        _check_ply(data)


def _check_ply(data: bytes) -> None:
    """VTK fills in whatever a PLY file lacks."""
    header, end, body = data.partition(b"end_header")
    if not (header.startswith(b"ply") and end):
        raise Unusable("is not a PLY file, or is truncated: it has no whole header.")
    counts = {name: int(n) for name, n in re.findall(rb"^element (\w+) +(\d+)", header, re.M)}
    if b"format ascii" in header:
        is_short = len(body.strip().splitlines()) < sum(counts.values())
    else:
        is_short = len(body) < 12 * counts.get(b"vertex", 0) + 4 * counts.get(b"face", 0)
    if is_short:
        raise truncated("it ends before the points and facets of its header")


def from_dataset(dataset: Any, request: Request, header: str = "") -> Contents:
    if isinstance(dataset, pyvista.ImageData):
        raise Unusable("is an image. Save the mask as NIfTI or NRRD.")
    if dataset.n_cells == 0:
        raise Unusable("holds no facets or cells: it is empty, truncated or only a point cloud.")
    if not np.isfinite(dataset.points).all():
        raise Unusable("has coordinates that are not finite numbers.")
    grid = dataset.cast_to_unstructured_grid()
    nodes = grid.cell_connectivity
    if nodes.min() < 0 or nodes.max() >= grid.n_points:
        raise Unusable("is damaged or truncated: its cells refer to points that it does not hold.")
    kinds, first = np.unique(grid.celltypes, return_index=True)
    dims = np.array([grid.GetCell(index).GetCellDimension() for index in first])
    dim, kinds = dims.max(), kinds[dims == dims.max()]
    if dim == 0:
        raise Unusable("is a point cloud, or is truncated: it holds no facets. Give a surface.")
    if dims.min() < dim:  # marked edges and faces
        grid = grid.extract_cells(np.isin(grid.celltypes, kinds))
    grid, taken = _of_groups(grid, request)
    for key in {"SPACE", "UNIT"} & set(dataset.field_data):
        header += f" {key}={''.join(map(str, dataset.field_data[key]))}"
    found = _geometry(grid, dim, is_surface=isinstance(dataset, pyvista.PolyData))
    return replace(found, taken=taken, space=Space.of_header(header), origin=_origin(dataset))


def _origin(dataset: Any) -> Origin | None:
    if TAG not in dataset.field_data:
        return None
    try:
        return Origin.of_table(json.loads("".join(map(str, dataset.field_data[TAG]))))
    except (ValueError, KeyError, TypeError):
        raise Unusable(f"has damaged field data {TAG}. Copy it again, or remove that.") from None


def _of_groups(grid: Any, request: Request) -> tuple[Any, str]:
    name = next(filter(_GROUP_ARRAYS.fullmatch, grid.cell_data), None)
    numbers = np.zeros(0) if name is None else np.ravel(grid.cell_data[name])
    groups = [Region(number) for number in np.unique(numbers).tolist() if number == number]
    wanted, taken = chosen_groups(groups, request)
    if wanted:
        grid = grid.extract_cells(np.isin(numbers, np.array([group.number for group in wanted])))
    return grid, taken


def _geometry(grid: Any, dim: int, is_surface: bool) -> Contents:
    points, kinds = np.array(grid.points, dtype=float), np.unique(grid.celltypes)
    if dim == 1 and not is_plane(points):
        raise Unusable("holds only curves, and they do not lie in a plane of constant z.")
    # A flat surface is an open one. A flat mesh is a plane problem.
    solid = dim == 3 or (dim == 2 and is_plane(points) and not is_surface)
    points = points[:, : dim if solid else dim + 1]

    if len(kinds) == 1 and kinds[0] in _SIMPLICES:
        cells, degree = _simplices(grid, dim)
        if solid:
            return Contents(_mesh(points, cells, degree), solid=True)
        return Contents(flatten(points, cells, degree, oriented=dim == 2))
    if dim == 3:
        grid = grid.clean(tolerance=0)
    flat = _flat_surface(grid)
    points = np.array(flat.points, dtype=float)[:, : points.shape[1]]
    if dim == 1:
        return Contents(Facets(points, flat.lines.reshape(-1, 3)[:, 1:]))
    if dim == 2 and solid:
        return Contents(_mesh(points, flat.regular_faces, 1), solid=True)
    return Contents(Facets(points, flat.regular_faces, oriented=not solid), solid=solid)


def _flat_surface(grid: Any) -> Any:
    """Triangles and segments. pyvista's own filters differ between versions in what they keep."""
    surface, triangles = vtkDataSetSurfaceFilter(), vtkTriangleFilter()
    surface.SetInputData(grid)
    triangles.SetInputConnection(surface.GetOutputPort())
    triangles.Update()
    return pyvista.wrap(triangles.GetOutput())


def _simplices(grid: Any, dim: int) -> tuple[Ints, int]:
    """The cells with their nodes in the order of `reference`, and their degree."""
    cell = grid.GetCell(0)
    count = cell.GetNumberOfPoints()
    degree = next((d for d in range(1, 7) if len(reference.nodes(dim, d)) == count), None)
    if degree is None or len(grid.cell_connectivity) != count * grid.n_cells:
        raise Unusable("has cells of mixed or incomplete degree. Export it with one degree.")
    local = np.reshape(cell.GetParametricCoords(), (count, 3))[:, :dim]
    order = np.argsort(reference.nodes_at(local, degree))
    return grid.cell_connectivity.reshape(-1, count)[:, order].astype(np.int64), degree


def _mesh(points: Floats, cells: Ints, degree: int) -> CurvedMesh:
    """Files written in pieces repeat the points and the cells that the pieces share."""
    first, labels = label_rows(points)  # type: ignore[arg-type]
    cells = labels[cells]
    distinct, _ = label_rows(np.sort(cells, axis=1))
    return CurvedMesh.tidy(points[first], cells[np.sort(distinct)], degree)
