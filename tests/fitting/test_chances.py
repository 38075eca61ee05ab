"""Chances and budgets from made-up runs of balls, whose answers are known."""

import numpy as np
import pytest
from phantoms import ball_corners
from scipy.stats import norm

from tumour_dolfinx.errors import InputError
from tumour_dolfinx.fitting.forecasting.budget import budget_of
from tumour_dolfinx.fitting.forecasting.chance import chances
from tumour_dolfinx.fitting.forecasting.draws import BestRunStops, Draw, Draws
from tumour_dolfinx.fitting.forecasting.ensemble import NUMERICS, OUTLINE, PARAMETERS, Source
from tumour_dolfinx.fitting.trial import Prediction, Variant
from tumour_dolfinx.shapes.preparation.redrawing import OutlineError
from tumour_dolfinx.shapes.readers.masks.image import Grid

WORKING = Variant(1e-3)


class Balls:
    """A schedule. The radius is 1 + speed × t, and 0.03 more from another outline, which also has a
    ripple that grows at the given rate."""

    times = np.linspace(0, 2, 5)
    shape_times = times.tolist()

    def __init__(self, dim=2, fails=lambda speed, variant: False, rate=-np.inf):
        self.dim, self.fails, self.rate, self.runner = dim, fails, rate, self

    def expect(self, count):
        pass

    def run(self, wanted):
        return ["it fails" if self.fails(one[0][0], one[1]) else self.one(*one) for one in wanted]

    def one(self, values, variant):
        radii = 1 + values[0] * self.times + 0.03 * bool(variant.outline)
        radii += 0.01 * self.times * (variant.tolerance < WORKING.tolerance)
        unit = ball_corners(self.dim)
        wave = np.cos(5 * np.arctan2(unit[..., :1], unit[..., 1:2])) * bool(variant.outline)
        sizes = 0.01 * np.exp(self.rate * self.times) if self.rate > -np.inf else 0 * radii
        shapes = [radius * unit * (1 + s * wave) for radius, s in zip(radii, sizes, strict=True)]
        return Prediction({"volume": np.pi * radii**self.dim}, shapes, [])


def draws(down=-1.0):
    """At t = 2 the three sources move the radius by 0.06, 0.03 and 0.02."""
    outlines = [WORKING._replace(outline=OutlineError(seed, 1, 1)) for seed in (0, 1)]
    runs = [
        Draw(PARAMETERS, np.array([0.03]), WORKING),
        *(Draw(OUTLINE, np.zeros(1), one) for one in outlines),
        Draw(NUMERICS, np.zeros(1), Variant(2e-4)),
    ]
    rows = np.diag([1, 0.5**0.5, 0.5**0.5, 1])
    sources = [
        Source(run.kind, row, (down if run.kind == PARAMETERS else -1) * row)
        for run, row in zip(runs, rows, strict=True)
    ]
    return Draws(["speed"], np.array([0.5]), np.array([False]), WORKING, runs, sources, 1e9)


@pytest.mark.parametrize(("dim", "spacing"), [(2, [0.01, 0.013]), (3, [0.06, -0.07, 0.4])])
def test_the_chances_are_those_of_a_normal_radius(dim, spacing):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    shape, axes = tuple((5 / np.abs(spacing)).astype(int)), turn * spacing
    grid = Grid(shape, -axes @ shape / 2, axes)
    ensemble, doubts = draws(down=-2).run(Balls(dim), 1e-3)
    radii = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) @ axes.T + grid.origin, axis=-1)
    errors = np.hypot(np.where(radii > 2, 0.06, 0.12), np.hypot(0.03, 0.02))
    exact = norm.cdf((2 - radii) / errors)
    np.testing.assert_allclose(chances(ensemble, 2.0, grid), exact, atol=0.015)
    assert not doubts


def test_the_budget_names_each_source():
    found = budget_of(draws().run(Balls(), 1e-3)[0], start=10)
    last = found["budget"][-1]
    exact = {"parameters": 0.06, "first_outline": 0.03, "numerics": 0.02, "total": 0.07}
    assert last["t"] == 12 and last["boundary_error"] == pytest.approx(exact, rel=1e-3)
    assert last["volume_error"] == pytest.approx({k: 4 * np.pi * v for k, v in exact.items()}, 0.02)
    assert found["shape_lost_at"] is None


def test_the_shape_is_lost_when_a_ripple_has_grown():
    found = budget_of(draws().run(Balls(rate=1.5), 1e-3)[0], start=0)
    # Two of the three pairs have it, and its root mean square reaches 5% of the radius.
    assert found["shape_lost_at"] == pytest.approx(np.log(5 * 3**0.5) / 1.5, abs=0.02)


@pytest.mark.parametrize(
    "fails",
    [
        lambda speed, variant: speed > 0.51,
        lambda speed, variant: abs(speed - 0.5) > 0.02,
        lambda speed, variant: variant.outline and variant.outline.seed == 0,
        lambda speed, variant: variant.outline and variant.outline.seed % 100 == 0,
        lambda speed, variant: variant.tolerance == 2e-4,
    ],
)
def test_a_run_that_fails_changes_nothing(fails):
    ensemble, doubts = draws().run(Balls(fails=fails), 1e-3)
    error = budget_of(ensemble, 0)["budget"][-1]["boundary_error"]
    assert error["total"] == pytest.approx(0.07, rel=1e-3) and not doubts


def test_a_source_that_is_lost_is_warned_of():
    _, (doubt,) = draws().run(Balls(fails=lambda speed, variant: speed != 0.5), 1e-3)
    assert "surer than it should be" in doubt and "it fails" in doubt
    with pytest.raises(BestRunStops, match="it fails"):
        draws().run(Balls(fails=lambda speed, variant: speed == 0.5), 1e-3)


def test_draws_are_stored_whole_and_damage_is_refused():
    table = draws().table()
    assert Draws.of(table, "fit.json").table() == table
    for damage in {"values": [1, 2]}, {"values": [None]}, {"runs": table["runs"][1:]}, {"keys": 3}:
        with pytest.raises(InputError, match=r"fit\.json is damaged"):
            Draws.of(table | damage, "fit.json")
