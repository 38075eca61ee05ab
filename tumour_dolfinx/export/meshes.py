"""The curved mesh itself, for ParaView or for another solver."""

from pathlib import Path

import numpy as np

from ..errors import MeshingError
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.frame import Frame
from ..isolation import IsolatedFailure, isolated
from ..results.vtu import Grid, write_grid
from ..shapes.space import Space

_CELLS = {1: "Line", 2: "Triangle", 3: "Tetrahedron"}


def write_vtu(path: Path, frame: Frame, space: Space) -> None:
    mesh = frame.mesh
    grid = Grid(frame.t, mesh.points, mesh.cells, mesh.dim, mesh.degree, frame.bulk)
    with path.open("wb") as file:
        write_grid(file, grid, space.tags())


def write_msh(path: Path, frame: Frame, space: Space) -> None:
    try:
        isolated(_write_by_gmsh, path, frame.mesh, timeout=600)
    except IsolatedFailure as failure:
        raise MeshingError(f"gmsh {failure}") from None
    if header := space.header():
        with path.open("a", encoding="utf-8") as file:
            file.write(f"$Comments\n{header}\n$EndComments\n")


def _write_by_gmsh(path: Path, mesh: CurvedMesh) -> None:
    """With physical groups, since DOLFINx reads no mesh without them."""
    from ..meshing.gmsh_model import gmsh_model

    groups = {"tumour": (mesh.dim, mesh.cells), "boundary": (mesh.dim - 1, mesh.facets)}
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.dim)])
    with gmsh_model({"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 0}) as gmsh:
        model = gmsh.model
        model.addDiscreteEntity(mesh.dim - 1, 1)
        model.addDiscreteEntity(mesh.dim, 1, [1])
        model.mesh.addNodes(mesh.dim, 1, 1 + np.arange(len(points)), points.ravel())
        for number, (name, (dim, cells)) in enumerate(groups.items(), 1):
            kind = model.mesh.getElementType(_CELLS[dim], mesh.degree)
            local = model.mesh.getElementProperties(kind)[4].reshape(-1, dim)
            order = reference.nodes_at((local + 1) / 2 if dim == 1 else local, mesh.degree)
            model.mesh.addElementsByType(1, kind, [], 1 + cells[:, order].ravel())
            model.addPhysicalGroup(dim, [1], number, name)
        gmsh.write(str(path))
