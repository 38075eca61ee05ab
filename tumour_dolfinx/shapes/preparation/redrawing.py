"""Another segmentation of the same tumour: its outline errs anew, and the voxels fall elsewhere."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Floats, Mask
from ...geometry.facets import volume_shares
from ..contents import Voxels
from ..raster import filled
from .bodies import Body, swollen

_WAVES = 200
_STRETCHES = (0.85, 1.15, 0.9, 1.1)
_CHORD_LOSS = {2: 1 / 6, 3: 3 / 8}  # of a ball's volume, over the square of the angle of an edge
_MOST_LOSS = 0.1  # longer edges are meant to be straight
_STRIDES = np.array([2**0.5, 3**0.5, (1 + 5**0.5) / 2])  # so that a few grids are shifted evenly


class OutlineError(NamedTuple):
    """A smooth random displacement. Lengths are in the file's units."""

    seed: int
    size: float  # its standard deviation
    reach: float  # its correlation falls as exp(-d²/(2 reach²))


def redrawn(
    body: Body, axes: Floats, error: OutlineError, is_allowed: Callable[[Floats], Mask] | None
) -> Voxels:
    """On voxels with about these `axes`, of which only the allowed can be tumour."""
    random = np.random.default_rng(error.seed)
    points = body.points + _displacements(body.points, error, random)
    # A shape that was made of voxels covers about as many of them wherever it lies.
    axes = axes * _STRETCHES[error.seed % len(_STRETCHES)]
    indices = np.linalg.solve(axes, points.T).T
    low = np.floor(indices.min(axis=0)) - (error.seed + 1) * _STRIDES[: body.dim] % 1
    shape = tuple(np.ceil(indices.max(axis=0) - low + 1).astype(int))
    inside = filled((indices - low)[body.facets], shape)
    if is_allowed:
        inside[inside] = is_allowed((np.argwhere(inside) + low) @ axes.T)
    # No one would outline the specks that chance cuts off.
    labels = ndimage.label(inside, ndimage.generate_binary_structure(body.dim, 2))[0]
    largest = 1 + np.argsort(-np.bincount(labels[inside])[1:], kind="stable")[: body.topology[0]]
    return Voxels(np.isin(labels, largest), axes @ low, axes)


def within_chords(body: Body, edge: float) -> Body:
    """As much smaller as facets with that edge are, if their corners lie on its boundary."""
    loss = min((edge / body.girth) ** 2 * _CHORD_LOSS[body.dim], _MOST_LOSS)
    volume = float(volume_shares(body.points, body.facets).sum())
    return replace(body, points=swollen(body.points, body.facets, (1 - loss) * volume))


def _displacements(points: Floats, error: OutlineError, random: np.random.Generator) -> Floats:
    dim = points.shape[1]
    phases = points @ random.normal(size=(dim, _WAVES)) / error.reach
    waves = np.cos(phases + random.uniform(0, 2 * np.pi, _WAVES))
    return error.size * (2 / _WAVES) ** 0.5 * waves @ random.normal(size=(_WAVES, dim))
