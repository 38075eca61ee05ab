"""A small part keeps its shape beside a large one, though the total would not show a loss."""

from dataclasses import replace

import numpy as np
import pytest

import tumour_dolfinx as td
from tumour_dolfinx.arrays import length, unit
from tumour_dolfinx.errors import MeshingError
from tumour_dolfinx.geometry.facets import part_labels, side_lengths, snapped
from tumour_dolfinx.meshing.ellipsoid import unit_sphere
from tumour_dolfinx.meshing.generate import best_attempt
from tumour_dolfinx.meshing.resample import resample


@pytest.mark.parametrize("seed", range(4))
def test_a_small_ball_is_resampled_as_well_beside_a_large_one(seed):
    points, facets = unit_sphere(3, 0.2)
    small = unit(points + 0.04 * np.random.default_rng(seed).normal(size=points.shape))
    both = np.vstack([small, 20 * points + 50]), np.vstack([facets, facets + len(points)])
    corners, shell = resample(*both, np.repeat([0.45, 9.0], len(points)))
    assert part_labels(shell).max() == 1
    own = shell[length(corners[shell[:, 0]]) < 5]
    assert np.abs(length(corners[own]) - 1).max() < 0.02
    assert side_lengths(corners, own).mean() == pytest.approx(0.45, rel=0.25)
    assert len(own) == len(resample(small, facets, np.full(len(points), 0.45))[1])


def test_a_mesh_with_a_facet_across_its_surface_is_the_last_resort():
    numerics = td.Numerics(tolerance=1e-2)
    true = td.Ball(1.0).initial_mesh(numerics)
    normal = true.normal.copy()
    normal[0] *= -1
    false = replace(true, normal=normal)
    for offered, chosen in ([false, true], true), ([false] * 4, false):
        assert best_attempt(lambda *_, left=offered: left.pop(0), numerics) is chosen
        assert not offered


def test_points_that_coincide_are_refused_by_name():
    points, facets = unit_sphere(3, 0.5)
    points[facets[0, 0]] = points[facets[0, 1]]
    with pytest.raises(MeshingError, match="coincide"):
        snapped(points, facets)
