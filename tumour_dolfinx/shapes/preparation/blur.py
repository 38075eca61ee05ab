"""A body blurred by a Gaussian, as a level-set function on a grid.

The gradient of a body's indicator is its inward normal on the boundary. So the facets alone give
the blurred indicator, by one Fourier transform, with no voxel steps of the grid's own.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from ...arrays import Floats, length
from ...geometry.curved_mesh import area_vectors
from .distance import bisected

NODES_PER_WIDTH = {2: 5.0, 3: 2.0}
_MARGIN = 3.5  # widths round the body
_LEVEL_WIDTH = 1.5  # widths over which the level follows the input
_LEVEL_RANGE = 0.35  # round one half
_CHUNK = 100_000
_RULES = {2: 0.5 + np.array([[1, -1], [-1, 1]]) / 12**0.5, 3: (1 + 3 * np.eye(3)) / 6}


@dataclass(frozen=True)
class Grid:
    origin: Floats
    spacing: float
    shape: tuple[int, ...]

    @classmethod
    def around(cls, points: Floats, width: float, detail: float) -> "Grid":
        """With room for a blur of `width`, and fine enough for one of `detail`."""
        spacing = detail / NODES_PER_WIDTH[points.shape[1]]
        counts = (np.ptp(points, axis=0) + 2 * _MARGIN * width) / spacing
        shape = tuple(fft.next_fast_len(int(count) + 2, real=True) for count in counts)
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return cls(centre - spacing * (np.array(shape) - 1) / 2, spacing, shape)


def blurred(corners: Floats, grid: Grid, width: float) -> Floats:
    """Values that are negative inside the blurred body. `corners` are those of its facets."""
    dim, width = len(grid.shape), width / grid.spacing
    corners = bisected((corners - grid.origin) / grid.spacing, width * (0.8 if dim == 3 else 0.3))
    areas = area_vectors(np.moveaxis(corners[:, 1:] - corners[:, :1], 1, 0)) / (dim - 1)
    middles = corners.mean(axis=1)

    frequencies = [*map(fft.fftfreq, grid.shape[:-1]), fft.rfftfreq(grid.shape[-1])]
    waves = [2 * np.pi * k for k in np.ix_(*frequencies)]
    squares = sum(k**2 for k in waves)

    def smooth(spectrum: np.ndarray, width: float) -> Floats:
        # Spreading onto the grid has already added a variance of 1/4.
        return fft.irfftn(spectrum * np.exp(-(width**2 - 0.25) / 2 * squares), grid.shape)

    points = (_RULES[dim] @ corners).reshape(-1, dim)
    normals = _spread(points, areas.repeat(dim, axis=0).T / dim, grid.shape)
    spectrum = sum(1j * k * fft.rfftn(n) for k, n in zip(waves, normals, strict=True))
    spectrum /= np.where(squares > 0, squares, 1)
    spectrum.flat[0] = (middles * areas).sum() / dim
    indicator = smooth(spectrum, width)

    # Cut at one half, convex parts would shrink and clefts fill. So cut at the value that the
    # indicator has on the input nearby: this leaves an error of fourth order in the width.
    weights, on_input = length(areas), ndimage.map_coordinates(indicator, middles.T, order=1)
    mean = np.average(on_input, weights=weights)
    mass, excess = (
        smooth(fft.rfftn(values), _LEVEL_WIDTH * width)
        for values in _spread(
            middles, weights * [np.ones_like(weights), on_input - mean], grid.shape
        )
    )
    level = mean + excess / (mass + 1e-3 * mass.max())
    return 0.5 + _LEVEL_RANGE * np.tanh((level - 0.5) / _LEVEL_RANGE) - indicator


def _spread(points: Floats, values: Floats, shape: tuple[int, ...]) -> Floats:
    """Share each row of `values` among the grid's nodes, by quadratic B-splines."""
    total = np.zeros((len(values), *shape))
    offsets = np.ravel_multi_index(tuple(np.indices((3,) * len(shape))), shape).reshape(-1, 1)
    for start in range(0, len(points), _CHUNK):
        chunk = points[start : start + _CHUNK].T
        nearest = np.rint(chunk).astype(np.int64)
        factors = [
            np.array([(0.5 - x) ** 2 / 2, 0.75 - x**2, (0.5 + x) ** 2 / 2]) for x in chunk - nearest
        ]
        shares = reduce(lambda a, b: (a[:, None] * b).reshape(-1, chunk.shape[1]), factors)
        nodes = (np.ravel_multi_index(tuple(nearest - 1), shape) + offsets).ravel()
        for field, row in zip(total, values[:, start : start + _CHUNK], strict=True):
            field += np.bincount(nodes, (shares * row).ravel(), field.size).reshape(shape)
    return total
