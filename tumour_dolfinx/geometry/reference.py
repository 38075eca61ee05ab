"""The reference simplex, with equally spaced Lagrange nodes in the order of Basix."""

from functools import cache, reduce

import basix
import numpy as np

from ..arrays import Floats, Ints

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}

# Vertices of each facet, in the order that makes its normal point out of a positive cell.
_OUTWARD_FACETS: dict[int, list[tuple[int, ...]]] = {
    2: [(1, 2), (2, 0), (0, 1)],
    3: [(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)],
}


@cache
def element(dim: int, degree: int) -> basix.finite_element.FiniteElement:
    return basix.create_element(
        basix.ElementFamily.P, CELL_TYPES[dim], degree, basix.LagrangeVariant.equispaced
    )


def nodes(dim: int, degree: int) -> Floats:
    return np.asarray(element(dim, degree).points)


def tabulate(degree: int, points: Floats) -> tuple[Floats, Floats]:
    """The basis at `points`: values (point, node) and gradients (direction, point, node)."""
    table = _monomials(degree, points).T @ _coefficients(points.shape[1], degree)
    return table[0], table[1:]


def _monomials(degree: int, points: Floats) -> Floats:
    """All up to this degree, by monomial and point."""
    found, latest = [np.ones(len(points))], [(0, np.ones(len(points)))]
    for _ in range(degree):
        latest = [(i, one * x) for last, one in latest for i, x in enumerate(points.T) if i >= last]
        found += [one for _, one in latest]
    return np.array(found)


@cache
def _coefficients(dim: int, degree: int) -> Floats:
    """Of the basis and its derivatives. A product with them is much quicker than Basix."""
    table = np.asarray(element(dim, degree).tabulate(1, nodes(dim, degree)))[..., 0]
    # They are halves of whole numbers up to degree 3, and rounding makes those exact.
    found = np.linalg.solve(_monomials(degree, nodes(dim, degree)).T, table)
    return np.where(np.abs(2 * found - np.rint(2 * found)) < 1e-9, np.rint(2 * found) / 2, found)


def quadrature(dim: int, degree: int, fewest: bool = False) -> tuple[Floats, Floats]:
    """FFCx's rule, or that with the `fewest` points: 11 and not 14 for degree 4 on tetrahedra."""
    rule = basix.QuadratureType[quadrature_rule(dim, fewest)]
    points, weights = basix.make_quadrature(CELL_TYPES[dim], degree, rule)
    return np.asarray(points), np.asarray(weights)


def quadrature_rule(dim: int, fewest: bool) -> str:
    return "xiao_gimbutas" if fewest and dim == 3 else "default"


@cache
def mean_weights(dim: int, degree: int) -> Floats:
    """What takes the values at the nodes to their polynomial's mean."""
    points, weights = quadrature(dim, degree)
    return weights @ tabulate(degree, points)[0] / weights.sum()


def lattice(dim: int, degree: int) -> Ints:
    """Barycentric coordinates of the nodes, times the degree."""
    steps = np.rint(nodes(dim, degree) * degree).astype(np.int64)
    return np.column_stack([degree - steps.sum(axis=1), steps])


def least_weight(local: Floats) -> Floats:
    """The least barycentric coordinate of each point, which is negative outside the simplex."""
    coordinates = np.moveaxis(local, -1, 0)
    return reduce(np.minimum, coordinates, 1 - reduce(np.add, coordinates))


def as_means(weights: Ints) -> Ints:
    """Name each point of a `lattice` by the vertices whose mean it is. Neighbouring cells agree
    on that name."""
    return np.array([np.repeat(np.arange(len(row)), row) for row in weights])


def nodes_at(points: Floats, degree: int) -> Ints:
    """The index of the node at each of `points`."""
    gaps = points[:, None] - nodes(points.shape[1], degree)
    return np.abs(gaps).sum(axis=2).argmin(axis=1)


def nodes_of(corners: tuple[int, ...], dim: int, degree: int) -> Ints:
    """The nodes of the simplex that `corners` span, in that simplex's own order."""
    weights = lattice(len(corners) - 1, degree) / degree
    return nodes_at(weights @ nodes(dim, 1)[list(corners)], degree)


@cache
def facet_nodes(dim: int, degree: int) -> Ints:
    """The nodes of each facet, oriented outward."""
    return np.array([nodes_of(corners, dim, degree) for corners in _OUTWARD_FACETS[dim]])


@cache
def halves(dim: int, degree: int) -> Floats:
    """What takes a cell's values to those of its 2^dim equal parts: (part, node, parent's node)."""
    corners = nodes(dim, 1)
    parts = [(corners + corner) / 2 for corner in corners] + [(1 - corners) / 2] * (dim == 2)
    if dim == 3:  # the octahedron in the middle is cut along a diagonal
        ring = [(0, 1), (0, 3), (2, 3), (1, 2)]
        edges = [[(0, 2), (1, 3), ring[i - 1], ring[i]] for i in range(4)]
        parts += list(corners[np.array(edges)].mean(axis=2))
    return np.array([tabulate(degree, lattice(dim, degree) / degree @ part)[0] for part in parts])
