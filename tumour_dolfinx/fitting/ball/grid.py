"""Finite volumes in ξ = r/R, which are finer towards the boundary."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Floats

REACH = 2  # nodes on either side that a stencil uses
_GRADING = 0.9  # the last cell is this much shorter than an even one
_CENTRAL = np.array([0, -3, 0, 3, 0]) / 6
_FROM_OUTSIDE = np.array([0, -2, -3, 6, -1]) / 6  # of order 3, and damped by its lean


@dataclass(frozen=True)
class Grid:
    """A stencil has a row for each offset from -REACH to REACH, and then one for each ball or
    for all, and a column for each node."""

    xi: Floats
    faces: Floats
    shares: Floats  # of the volume
    within: Floats  # the share that lies within each node's outer face
    diffusion: Floats  # Δ in the unit ball, with no flux
    growing: Floats  # ξ ∂/∂ξ while the medium flows in; at the last node the flux gives it
    shrinking: Floats

    def mean(self, values: Any) -> Any:
        """Over the volume, as a single column."""
        if np.shape(values)[-1:] in ((), (1,)):
            return values
        return (values @ self.shares)[..., None]

    def carriage(self, flows: Floats) -> Floats:
        """The stencil of transport, given what flows out through each inner face."""
        # A face takes its value from two nodes upstream and one downstream, to order 3.
        out, back = np.maximum(flows, 0) / 6, np.minimum(flows, 0) / 6
        through = np.array([-out, 5 * out + 2 * back, 2 * out + 5 * back, -back])
        through[..., :1] += np.multiply.outer([1, 0, -1, 0], out[:, :1])  # the centre is a mirror
        through[..., -1:] += np.multiply.outer([0, -2, 1, 1], back[:, -1:])  # and the rim an end
        stencil = np.zeros((2 * REACH + 1, len(flows), len(self.xi)))
        stencil[1:, :, :-1] -= through
        stencil[:-1, :, 1:] += through
        stencil[REACH] -= stencil.sum(axis=0)
        return stencil / self.shares

    @staticmethod
    def applied(stencil: Floats, values: Floats) -> Floats:
        """Each stencil adds up to 0, and differences lose no digits where it is large."""
        found = np.zeros(values.shape)
        for offset in range(1, REACH + 1):
            rise = values[:, offset:] - values[:, :-offset]
            found[:, :-offset] += stencil[REACH + offset, :, :-offset] * rise
            found[:, offset:] -= stencil[REACH - offset, :, offset:] * rise
        return found


@cache
def grid(dim: int, cells: int) -> Grid:
    """With no cells, one node stands for the whole ball."""
    if not cells:
        one, none = np.ones(1), np.zeros((2 * REACH + 1, 1, 1))
        return Grid(one, np.arange(2.0), one, one, none, none, none)
    even = np.linspace(0, 1, 2 * cells + 1)
    graded = even + _GRADING * np.sin(np.pi * even) / np.pi
    xi, faces = graded[::2], np.r_[0, graded[1::2], 1]
    shares, links = np.diff(faces**dim), dim * faces[1:-1] ** (dim - 1) / np.diff(xi)
    diffusion = np.zeros((2 * REACH + 1, cells + 1))
    diffusion[REACH - 1, 1:], diffusion[REACH + 1, :-1] = links / shares[1:], links / shares[:-1]
    diffusion[REACH] = -diffusion.sum(axis=0)

    growing, shrinking = (
        np.tile(one, (cells + 1, 1)) for one in (_FROM_OUTSIDE, -_FROM_OUTSIDE[::-1])
    )
    growing[-2], growing[-1] = _CENTRAL, 0
    shrinking[1], shrinking[-1] = _CENTRAL, np.array([1, -4, 3, 0, 0]) / 2
    stretch = xi * cells / (1 + _GRADING * np.cos(np.pi * even[::2]))
    stencils = (one[:, None] for one in (diffusion, growing.T * stretch, shrinking.T * stretch))
    return Grid(xi, faces, shares, np.cumsum(shares), *stencils)
