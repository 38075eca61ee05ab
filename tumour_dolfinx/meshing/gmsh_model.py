"""A quiet gmsh model, and its mesh as arrays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import label_rows
from ..environment import import_gmsh, restore_signals
from ..errors import MeshingError
from ..geometry import reference
from ..geometry.curved_mesh import CurvedMesh

_DEFAULTS = {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.MeshSizeExtendFromBoundary": 1}


@contextmanager
def gmsh_model(options: Mapping[str, float] = {}) -> Iterator[Any]:
    """Yield gmsh with a new model. A gmsh session of the user's is left as it was."""
    gmsh = import_gmsh()
    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        restore_signals()
    current = gmsh.model.getCurrent()
    options = {**_DEFAULTS, **options}
    before = {name: gmsh.option.getNumber(name) for name in options}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("tumour_dolfinx")
    try:
        yield gmsh
    except Exception as error:
        if type(error) is Exception:  # how gmsh reports every failure
            raise MeshingError(f"gmsh: {error}") from None
        raise
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()


def extract_mesh(gmsh: Any, dim: int) -> CurvedMesh:
    """The model's triangles (dim 2) or tetrahedra (dim 3), each once, of whatever degree."""
    kinds = gmsh.model.mesh.getElementTypes(dim)
    if len(kinds) != 1:
        raise MeshingError(f"expected one kind of cell in {dim} dimensions, found {len(kinds)}")
    name, _, degree, count, local, corners = gmsh.model.mesh.getElementProperties(kinds[0])
    if corners != dim + 1 or count != len(reference.nodes(dim, degree)):
        raise MeshingError(f"cells of kind '{name}' are not complete triangles or tetrahedra")
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    cell_tags = gmsh.model.mesh.getElementsByType(kinds[0])[1].reshape(-1, count)
    cells = np.empty(cell_tags.shape, dtype=np.int64)
    columns = reference.nodes_at(local.reshape(count, dim), degree)
    cells[:, columns] = order[np.searchsorted(tags[order], cell_tags)]
    first, _ = label_rows(np.sort(cells[:, : dim + 1], axis=1))
    return CurvedMesh.tidy(coordinates.reshape(-1, 3)[:, :dim], cells[np.sort(first)], degree)
