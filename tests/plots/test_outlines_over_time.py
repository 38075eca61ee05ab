"""Outlines at several times in one panel."""

import numpy as np
import pytest
from matplotlib import colormaps

import tumour_dolfinx as td
from tumour_dolfinx.geometry.frame import Frame


def growing(shape, times):
    mesh = shape.initial_mesh(td.Numerics(mesh_size=0.5)).mesh
    frames = [Frame(t, mesh.moved((1 + t) * mesh.points + t), {}, {}) for t in times]
    return td.Result({}, {}, np.array(times), frames)


@pytest.mark.parametrize("radii", [(1.0, 0.7), (1.0, 0.8, 0.7)])
def test_each_outline_lies_where_the_tumour_was_and_has_the_colour_of_its_time(radii):
    result = growing(td.Ellipsoid(*radii), [0, 0.25, 0.5, 1])
    axes, bar = result.plot_outlines(times=[1, 0.3, 0, 0.2], cmap="viridis").figure.axes
    assert axes.get_ylabel() == "xyz"[len(radii) - 1] and bar.get_ylim() == (0, 1)
    for lines, t in zip(axes.collections, [0.0, 0.25, 1.0], strict=True):
        circle = (np.array(lines.get_segments()) - t) / (1 + t) / (1.0, 0.7)
        assert np.linalg.norm(circle, axis=2) == pytest.approx(1, abs=5e-3)
        around = np.linalg.norm(circle[:, 1] - circle[:, 0], axis=1).sum()
        assert around == pytest.approx(2 * np.pi, rel=3e-3)
        assert lines.get_color()[0] == pytest.approx(colormaps["viridis"](t))


def test_many_frames_are_thinned_and_one_gets_its_time_as_a_title():
    result = growing(td.Ball(1.0, dim=2), np.linspace(0, 1, 101))
    assert len(result.plot_outlines().figure.axes[0].collections) == 21
    assert [axes.get_title() for axes in result.plot_outlines(times=0.5).figure.axes] == ["t = 0.5"]
