"""Fits to public data and to awkward tables, whose right results come from other solvers."""

import numpy as np
import pytest
from reference.cohorts import KEYS

import tumour_dolfinx as td

pytestmark = pytest.mark.filterwarnings("ignore::tumour_dolfinx.errors.TumourWarning")

MICE = {
    "each": ["shape.radius"],
    "columns": {"t": "Time", "subject": "ID", "volume": "Value"},
    "where": {"Observable": "Tumour volume"},
    "noise": "log",
}


def ball(data, radius, Q, growth, free=KEYS, model=(), **keys):
    model = {"alpha": 1, "beta": 1e9, "Q": Q, "growth": growth, **dict(model)}
    return td.fit({"model": model, "shape": {"radius": radius}}, free=free, data=data, **keys)


def column(fit, name="value"):
    return [one[name] for one in fit.parameters.values()]


def table(folder, text):
    (folder / "a.csv").write_text(text.replace(" ", "\n"))
    return folder / "a.csv"


@pytest.mark.parametrize("kind", ["diameter", pytest.param("volume", marks=pytest.mark.slow)])
def test_a_tumour_that_has_gone_does_not_say_how_fast(kind, tmp_path):
    fit = ball(table(tmp_path, f"t,{kind} 0,30 20,11 50,0 80,0 110,0"), 5, 0.01, -0.01)
    assert fit.undetermined == KEYS[1:]


@pytest.mark.slow
def test_the_awkward_samples(samples):
    fit = ball(samples / "tables/plain.csv", 2.5, 0.3, -0.1)
    np.testing.assert_allclose([*column(fit), fit.rmse], [3.0138, 0.4553, -0.1542, 22.466], 2e-4)
    fit = ball(samples / "tables/stops_early.csv", 3, 0.2, -0.05)
    np.testing.assert_allclose([*column(fit), fit.rmse], [1.229, 0.196, 0.210, 66.16], 3e-3)
    assert ball(samples / "tables/complete_response.csv", 10, 0.01, -0.01).undetermined == KEYS[1:]
    # The likelihood's maximum, by Nelder and Mead on the closed form.
    fit = ball(samples / "tables/below_limit.csv", 2.5, 0.3, -0.1)
    np.testing.assert_allclose(column(fit), [4.9999, -0.2694, -0.0966], 0.015)
    fit = ball(
        samples / "tables/monolix_cens.csv", 2.5, 0.3, -0.1, columns={"t": "TIME", "volume": "Y"}
    )
    np.testing.assert_allclose(column(fit), [4.9997, -0.2766, -0.0915], 1e-3)


@pytest.mark.slow
def test_the_untreated_mice(samples):
    fit = ball(samples / "growth/mice_control.csv", 0.3, 0.003, 0.05, **MICE)
    np.testing.assert_allclose([*column(fit)[1:], fit.rmse], [-0.00704, 0.1288, 0.2305], 1e-3)
    np.testing.assert_allclose(column(fit, "standard_error")[1:], [0.00235, 0.0162], 5e-3)


@pytest.mark.slow
def test_the_mice_of_both_arms(samples):
    files = [samples / f"growth/mice_{arm}.csv" for arm in ("control", "treated")]
    model = {"parameters": {"g": 0.05, "kill": 0.1}, "variables": {"drug": {"rate": "-2*drug"}}}
    free = [*KEYS[:2], "model.parameters.g", "model.parameters.kill"]
    fit = ball(files, 0.3, 0.003, "g - kill*drug", free, model, doses={"drug": "Dose"}, **MICE)
    right = [-0.00357, 0.1031, 0.0444, 0.2026]
    np.testing.assert_allclose([*column(fit)[1:], fit.rmse], right, 2e-3)
    np.testing.assert_allclose(column(fit, "standard_error")[1:], [0.00131, 0.0089, 0.0158], 5e-3)


@pytest.mark.slow
def test_the_three_radii_of_the_spheroids(samples):
    parameters = {"s": 0.5, "loss": 0.3, "ci": 0.7, "cn": 0.4}
    nutrient = {"diffusion": 1e4, "reaction": "-c", "boundary": 1, "steady": True}
    variables = {f"v{k}": {"integral": f"step(c{k} - c)"} for k in "in"}
    variables |= {f"r{k}": {"value": f"cbrt(3*v{k}/(4*pi))"} for k in "in"}
    fit = ball(
        samples / "growth/spheroid_layers.csv",
        *(170, 0, "s*step(c - ci) - loss*step(cn - c)"),
        ["shape.radius", *(f"model.parameters.{name}" for name in parameters)],
        {"parameters": parameters, "species": {"c": nutrient}, "variables": variables},
        columns={"t": "Day", "radius": "R", "ri": "[R]*[ϕ]", "rn": "[R]*[η]"},
        where={"CellLine": "983b", "InitialCondition": 5000},
        start=3,
    )
    # From Greenspan's closed form for c, with each radius weighted by its mean.
    np.testing.assert_allclose(column(fit), [158.1, 0.349, 0.339, 0.648, 0.459], 0.01)
    assert max(one["rmse"] for one in fit.summary["quantities"].values()) < 32
