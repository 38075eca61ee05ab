"""Integrate the source over curved facets, however fine its detail.

A facet is halved wherever its samples do not resolve Q. What each halving reveals is the detail
at that scale. The integral is then right on any mesh, so the mesh need only resolve the ripples
that this detail raises, and surface tension keeps the finest of those low.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask, length
from . import reference
from .curved_mesh import area_vectors

LEVELS = 14
_MOST_SPLITS = 70  # in one facet at one level
_ROUGH = 0.02  # a misfit of this share of a piece's range shows that its samples are too few

# Q at groups of points, and for each group whether there may be more to it between them.
type Survey = Callable[[Floats], tuple[Floats, Mask]]


@dataclass(frozen=True)
class Detail:
    """Each array has a row for each facet."""

    loads: Floats  # ∫ Q φ for each basis function
    squares: Floats  # the mean square of the detail at each level of halving
    noise: Floats  # the variance of ∫ Q, from what is finer than all samples
    areas: Floats
    edges: Floats
    projection: Floats  # the polynomial that is nearest to Q, by its values at the nodes


class _Rule(NamedTuple):
    weights: Floats  # sum to one; the corners are sampled too, with none
    basis: Floats
    gradients: Floats
    size: float  # of the reference facet
    children: Floats  # (child, node, parent's node)
    misfit: Floats  # takes samples to what a polynomial of the mesh's degree leaves of them
    coarse: Floats  # b·coarse·b is the mean square of Q's part of lower degree, for moments b
    inverse_mass: Floats


@cache
def _rule(dim: int, degree: int) -> _Rule:
    points, weights = reference.quadrature(dim, 2 * degree + (2 if dim == 2 else 5))
    size, corners = float(weights.sum()), reference.nodes(dim, 1)
    points, weights = np.vstack([points, corners]), np.append(weights / size, np.zeros(dim + 1))
    basis, gradients = reference.tabulate(degree, points)
    children = reference.halves(dim, degree)
    lower = reference.tabulate(degree - 1, reference.nodes(dim, degree))[0]
    mass = lower.T @ basis.T @ (weights[:, None] * basis) @ lower
    misfit = np.eye(len(points)) - basis @ np.linalg.pinv(basis)
    coarse, inverse_mass = (
        lower @ np.linalg.inv(mass) @ lower.T,
        np.linalg.inv(basis.T * weights @ basis),
    )
    return _Rule(weights, basis, gradients, size, children, misfit, coarse, inverse_mass)


def integrate(
    survey: Survey, nodes: Floats, dim: int, degree: int, tolerance: float, size: float
) -> Detail:
    """`nodes` holds Q's rows at the nodes of each facet, of dimension `dim`. `size` is a typical
    value of Q."""
    rule, count = _rule(dim, degree), 2**dim
    # A switch is followed down to pieces of this share of a facet, and further if it is high.
    accuracy, share = tolerance * size, 40 * tolerance
    squares, noise = np.zeros((len(nodes), LEVELS + 1)), np.zeros(len(nodes))

    def visit(nodes: Floats, facet: np.ndarray, level: int) -> tuple[Floats, Floats]:
        """Moments (piece, 2, node) with and without the area element, and the areas."""
        stretch = rule.size * length(area_vectors(rule.gradients[:, None] @ nodes[..., : dim + 1]))
        values, hidden = survey(rule.basis @ nodes)
        moments = (np.stack([values * stretch, values], axis=1) * rule.weights) @ rule.basis
        areas, part = stretch @ rule.weights, 1 / count**level
        misfit = np.sqrt(np.mean((values @ rule.misfit) ** 2, axis=1))
        rough = (misfit > _ROUGH * np.ptp(values, axis=1)) & (misfit > accuracy)
        split = ((hidden | rough) & (part > share)) | (rough & (misfit * part > 10 * accuracy))
        crowded = np.bincount(facet, split, len(noise))[facet] > _MOST_SPLITS
        split &= ~crowded & (level < LEVELS - 1)
        whole = values**2 @ rule.weights
        if split.any():
            halves = (rule.children @ nodes[split, None]).reshape(-1, *nodes.shape[1:])
            fine = visit(halves, np.repeat(facet[split], count), level + 1)[0]
            fine = fine.reshape(-1, count, *fine.shape[1:])
            moments[split] = (fine @ rule.children).sum(axis=1) / [[1], [count]]
            whole[split] = _coarse_square(rule, fine).mean(axis=1)
        detail = part * np.maximum(whole - _coarse_square(rule, moments), 0)
        squares[:, level] += np.bincount(facet, detail, len(noise))
        doubt = (rough & ~split) * (misfit * areas) ** 2 / len(rule.weights)
        noise[:] += np.bincount(facet, doubt, len(noise))
        return moments, areas

    moments, areas = visit(nodes, np.arange(len(nodes)), 0)
    corners = nodes[:, : dim + 1, : dim + 1]
    edges = length(corners - np.roll(corners, 1, axis=1)).mean(axis=1)
    return Detail(moments[:, 0], squares, noise, areas, edges, moments[:, 1] @ rule.inverse_mass)


def _coarse_square(rule: _Rule, moments: Floats) -> Floats:
    plain = moments[..., 1, :]
    return ((plain @ rule.coarse) * plain).sum(axis=-1)
