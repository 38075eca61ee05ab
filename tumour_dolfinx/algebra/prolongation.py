"""The functions of degree 1 among those of a region: the coarse space of multigrid."""

import numpy as np
from petsc4py import PETSc

from ..arrays import Ints
from ..domain.region import Region
from ..domain.route import Route
from ..geometry import reference


def linear_prolongation(region: Region, rows: Ints | None) -> PETSc.Mat:
    """The matrix from the vertices among the owned `rows` to all of these rows."""
    nodes, cells = region.nodes, region.cells
    rows = np.arange(nodes.owned) if rows is None else rows
    # A node is the mean of `degree` vertices. Its owner may hold no cell that tells which.
    means = reference.as_means(reference.lattice(region.dim, region.degree))
    parents = np.full((len(nodes.numbers), region.degree), -1)
    parents[cells] = nodes.numbers[cells[:, means]]
    ghosts = nodes.owned + np.flatnonzero(parents[nodes.owned :, 0] >= 0)
    route = Route(nodes.comm, nodes.owner(nodes.numbers[ghosts]))
    parents[route.send(nodes.numbers[ghosts]) - nodes.start] = route.send(parents[ghosts])
    parents = parents[rows]

    vertices = rows[parents[:, 0] == nodes.numbers[rows]]
    column_of = np.full(nodes.owned, -1, dtype=PETSc.IntType)
    column_of[vertices] = nodes.first_number(len(vertices)) + np.arange(len(vertices))
    columns = nodes.look_up(column_of, parents.ravel()).reshape(parents.shape)
    sizes = (len(rows), None), (len(vertices), None)
    matrix = PETSc.Mat().createAIJ(sizes, nnz=(region.degree, region.degree), comm=nodes.comm)
    # PETSc passes over the negative columns: vertices that are not among the rows.
    numbers = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)[:, None]
    if len(rows):
        matrix.setValuesRCV(numbers, columns, np.full(columns.shape, 1 / region.degree), addv=True)
    matrix.assemble()
    return matrix
