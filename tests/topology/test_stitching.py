"""A surface that is cut in two and sewn together again is closed, and holds what it held."""

import numpy as np
import pytest

from tumour_dolfinx.errors import MeshingError
from tumour_dolfinx.geometry.facets import part_labels, volume_shares
from tumour_dolfinx.shapes.preparation.contour import contour
from tumour_dolfinx.shapes.raster import windings
from tumour_dolfinx.topology.surgery.stitching import clipped, sewn


def ball(dim, cells):
    """Of radius 1, from a grid of so many cells."""
    x = np.indices((cells + 1,) * dim) * 3 / cells - 1.5
    points, facets = contour(np.linalg.norm(x, axis=0) - 1.0001)
    return points * 3 / cells - 1.5, facets


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_two_meshes_of_one_ball_join_along_any_level(dim, seed):
    random = np.random.default_rng(seed)
    axis, width = random.normal(size=dim), random.uniform(0.2, 0.7)
    first, second = ball(dim, 21), ball(dim, 38)
    band, rest = (np.abs(p @ axis) / np.linalg.norm(axis) - width for p, _ in (first, second))
    points, facets = sewn(clipped(*first, band), clipped(*second, -rest), slack=0.4)
    assert part_labels(facets).max() == 0
    assert len(points) - len(facets) // (dim - 1) == (2 if dim == 3 else 0)  # Euler's formula
    volume = volume_shares(*second).sum()
    assert volume_shares(points, facets).sum() == pytest.approx(volume, rel=0.015)


@pytest.mark.parametrize("dim", [2, 3])
def test_rims_that_do_not_match_are_refused(dim):
    points, facets = ball(dim, 21)
    pieces = (clipped(points, facets, level) for level in (points[:, 0], 0.8 - points[:, 0]))
    with pytest.raises(MeshingError, match="does not fit"):
        sewn(*pieces, slack=0.4)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_overlap_is_enclosed_twice(dim):
    points, facets = ball(dim, 30)
    centres = np.array([[8.3] * dim, [13.1] * dim])
    counts = windings(np.vstack([c + 6 * points[facets] for c in centres]), (18,) * dim)
    apart = np.linalg.norm(
        np.moveaxis(np.indices(counts.shape), 0, -1)[..., None, :] - centres, axis=-1
    )
    clear = (np.abs(apart - 6) > 0.05).all(axis=-1)
    assert (counts == (apart < 6).sum(axis=-1))[clear].all()
    assert counts.max() == 2
