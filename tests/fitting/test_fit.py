"""Fits to sizes over time. The data come from the closed form of the plain ball."""

import json
import warnings

import numpy as np
import pytest
from scipy.optimize import curve_fit

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.case.tables import to_toml
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.errors import TumourWarning

TRUTH = {"shape.radius": 150.0, "model.Q": 40.0, "model.growth": -0.3}
DAYS = np.repeat(np.arange(0.0, 20, 2), 3)

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")


def radius(t, first, Q, growth):
    return -3 * Q / growth + (first + 3 * Q / growth) * np.exp(growth * t / 3)


def noisy(seed=0):
    return radius(DAYS, *TRUTH.values()) + np.random.default_rng(seed).normal(0, 8, len(DAYS))


def case(folder, sizes=None, kind="radius", free=TRUTH, **model):
    rows = np.c_[DAYS, noisy() if sizes is None else sizes]
    np.savetxt(folder / "sizes.csv", rows, delimiter=",", header=f"t,{kind}", comments="")
    return {
        "model": {"alpha": 1, "beta": 1e8, "Q": 15, "growth": -0.9} | model,
        "shape": {"radius": 400},
        "fit": {"free": list(free), "data": str(folder / "sizes.csv")},
    }


def column(fit, name, keys=TRUTH):
    return [fit.parameters[key][name] for key in keys]


@pytest.mark.parametrize(
    ("kind", "of"),
    [
        ("radius", lambda R: R),
        ("diameter", lambda R: 2 * R),
        ("volume", lambda R: 4.18879020479 * R**3),
    ],
)
def test_values_errors_and_band_are_those_of_a_fit_of_the_closed_form(kind, of, tmp_path):
    exact = of(radius(DAYS, *TRUTH.values()))
    sizes = exact + 0.005 * exact.mean() * np.random.default_rng(1).normal(size=len(DAYS))
    values, covariance = curve_fit(lambda *a: of(radius(*a)), DAYS, sizes, list(TRUTH.values()))
    fit = td.fit(case(tmp_path, sizes, kind))
    np.testing.assert_allclose(column(fit, "value"), values, 1e-5)
    np.testing.assert_allclose(column(fit, "standard_error"), np.sqrt(np.diag(covariance)), 1e-3)
    assert fit.rmse == pytest.approx(np.std(of(radius(DAYS, *values)) - sizes), rel=1e-3)
    np.testing.assert_allclose(
        [list(row.values()) for row in fit.covariance.values()], covariance, 2e-3
    )
    draws = np.random.default_rng(0).multivariate_normal(values, covariance, 20_000)
    half = fit.prediction["high"][-1] - fit.prediction[kind][-1]
    assert half == pytest.approx(2.052 * of(radius(DAYS[-1], *draws.T)).std(), rel=0.03)


def test_the_command_writes_a_case_that_runs_and_keeps_an_earlier_fit(tmp_path, capsys):
    tables = case(tmp_path, free=[*TRUTH, "model.beta"]) | {"run": {"end": 30}}
    tables["fit"]["data"] = "sizes.csv"
    (tmp_path / "case.toml").write_text(to_toml(tables))
    command = ["fit", str(tmp_path / "case.toml"), "--output", str(tmp_path / "out")]
    with warnings.catch_warnings(action="always"):
        assert main(command) == 0
    assert "model.beta undetermined: the sizes of a ball" in capsys.readouterr().err
    summary = json.loads((tmp_path / "out/fit.json").read_text())
    assert summary["undetermined"] == ["model.beta"]
    assert set(summary["parameters"]["model.beta"].values()) == {None}
    best = read_case(tmp_path / "out/best.toml")
    assert (best.model.Q, best.run.end) == (summary["parameters"]["model.Q"]["value"], 30)
    last = np.loadtxt(tmp_path / "out/prediction.csv", delimiter=",", skiprows=1)[-1]
    assert last[1] == pytest.approx(radius(30, best.shape.radius, best.model.Q, best.model.growth))
    assert (tmp_path / "out/fit.png").stat().st_size > 10_000
    assert read_case(tmp_path / "case.toml").model.Q == 15, "a case with [fit] must run"
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_keys_that_act_only_together_are_undetermined_and_spoil_no_other(tmp_path):
    plain, keys = td.fit(case(tmp_path)), ["shape.radius", "model.growth"]
    pair = ["model.parameters.a", "model.parameters.b"]
    with pytest.warns(TumourWarning, match="made up for by model.parameters"):
        fit = td.fit(case(tmp_path, free=keys + pair, Q="a*b", parameters={"a": 3, "b": 5}))
    assert fit.undetermined == pair
    np.testing.assert_allclose(column(fit, "low", keys), column(plain, "low", keys), 1e-4)


@pytest.mark.slow
def test_a_positive_parameter_stays_positive(tmp_path):
    tables = case(tmp_path, free=["shape.radius", "model.Q", "model.parameters.k"], growth="k")
    tables["model"]["parameters"] = {"k": 0.1}
    with pytest.warns(TumourWarning) as said:
        fit = td.fit(tables)
    assert fit.case.model.parameters["k"] > 0 and fit.undetermined == ["model.parameters.k"]
    assert "towards 0" in str(said[0].message)


def test_trials_that_fail_do_not_end_the_fit(tmp_path):
    free = ["shape.radius", "model.growth", "model.parameters.a"]
    fit = td.fit(case(tmp_path, free=free, Q="40*sqrt(2 - a*outer)", parameters={"a": 2.5}))
    assert fit.summary["failed_runs"] > 0 and fit.status == "converged"
    assert fit.rmse == pytest.approx(td.fit(case(tmp_path)).rmse)


def test_an_optimum_beyond_the_runs_that_work_is_not_called_converged(tmp_path):
    Q = "a + 0*sqrt(20 - a)"
    tables = case(tmp_path, free=["model.parameters.a"], Q=Q, growth=-0.3, parameters={"a": 10})
    with pytest.warns(TumourWarning) as said:
        fit = td.fit(tables, overrides=["shape.radius=150"])
    assert fit.status == "stalled" and fit.parameters["model.parameters.a"]["low"] is None
    assert "stalled" in str(said[0].message)


@pytest.mark.slow
def test_an_optimum_at_the_edge_of_the_runs_that_work_is_in_doubt(tmp_path):
    """The ball is held at the switch by every k from 15 on, and no such run reaches its end."""
    sizes = np.minimum(radius(DAYS, *TRUTH.values()), 250)
    model = {"Q": "40 - k*step(r - 250)", "growth": -0.3, "parameters": {"k": 10}}
    tables = case(tmp_path, sizes, free=["model.parameters.k"], **model)
    with pytest.warns(TumourWarning) as said:
        td.fit(tables, overrides=["shape.radius=150"])
    assert any("Runs fail just beyond" in str(one.message) for one in said)


@pytest.mark.slow
def test_a_model_that_cannot_follow_the_data_says_so(tmp_path):
    with pytest.warns(TumourWarning) as said:
        td.fit(case(tmp_path, noisy() + 80 * np.sin(DAYS / 2)))
    assert "misses the trend" in str(said[0].message)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_sizes_that_never_change_give_no_confident_rates(seed, tmp_path):
    rows = np.c_[np.arange(0, 20, 2), 200 + np.random.default_rng(seed).normal(0, 3, 10)]
    np.savetxt(tmp_path / "flat.csv", rows, delimiter=",", header="t,radius", comments="")
    tables = case(tmp_path, Q=10, growth=-0.2)
    with pytest.warns(TumourWarning, match="undetermined|far from linear"):
        td.fit(tables, data=tmp_path / "flat.csv", overrides=["shape.radius=150"])


def test_the_residuals_are_a_function_of_the_values(tmp_path):
    residuals = td.Residuals(case(tmp_path))
    expected = radius(DAYS, *TRUTH.values()) - noisy()
    np.testing.assert_allclose(residuals(list(TRUTH.values())), expected, atol=1e-4)
    np.testing.assert_allclose(residuals(TRUTH), expected, atol=1e-4)
    with pytest.warns(TumourWarning, match="NaN: shape.radius must be positive"):
        assert np.isnan(residuals([-1, 40, -0.3])).all()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"columns": {"t": "Day"}}, 'needs a column "Day"'),
        ({"free": ["model.bta"]}, "model.bta.*Did you mean model.beta"),
        ({"free": ["numerics.tolerance"]}, "numerics.tolerance, which is no number"),
        ({"free": ["model.mu"]}, "positive first guess"),
        ({"where": {"t": 2}}, "3 sizes, which are too few"),
        (
            {"start": 1, "scans": [{"t": 1, "file": "no.png"}]},
            "(?s)after fit.start.*does not exist",
        ),
    ],
)
def test_bad_input_is_refused_by_name(change, complaint, tmp_path):
    with pytest.raises(td.InputError, match=complaint):
        td.fit(case(tmp_path), output=tmp_path / "out", **change)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "factors",
    [
        pytest.param(factors, marks=[pytest.mark.slow] * (factors != (3, 3, 3)))
        for factors in [(a, b, c) for a in (3, 1 / 3) for b in (3, 1 / 3) for c in (3, 1 / 3)]
    ],
)
def test_the_melanoma_spheroids(factors, samples, tmp_path):
    optimum = np.array([159.06, 39.70, -0.3003])
    fit = td.fit(
        case(tmp_path),
        data=samples / "growth/spheroid_radii.csv",
        columns={"t": "Day", "radius": "R"},
        where={"CellLine": "983b", "InitialCondition": 5000},
        start=2,
        overrides=[f"{key}={value}" for key, value in zip(TRUTH, optimum * factors, strict=True)],
    )
    np.testing.assert_allclose(column(fit, "value"), optimum, 2e-4)
    np.testing.assert_allclose(column(fit, "standard_error"), [0.77, 0.50, 0.0050], 1e-2)
    assert (fit.summary["rows"], round(fit.rmse, 3)) == (1672, 9.030)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tumour_dolfinx.errors.TumourWarning")
def test_the_intervals_hold_the_truth_95_times_in_100(tmp_path):
    fits = [td.fit(case(tmp_path, noisy(seed))) for seed in range(200)]
    low, high = (np.array([column(fit, name) for fit in fits]) for name in ("low", "high"))
    truth = np.array(list(TRUTH.values()))
    shares = ((low < truth) & (truth < high)).mean(axis=0)
    print("coverage", shares, "warned", sum(bool(fit.summary["warnings"]) for fit in fits))
    assert ((shares >= 0.90) & (shares <= 0.99)).all()


@pytest.mark.slow
def test_ranks_give_the_same_fit_and_share_a_refusal(tmp_path, cli):
    tables = case(tmp_path)
    (tmp_path / "case.toml").write_text(to_toml(tables))
    cli("fit", "case.toml", "--output", "out", ranks=2)
    assert json.loads((tmp_path / "out/fit.json").read_text()) == td.fit(tables).summary
    refused = cli("fit", "case.toml", "--set", "fit.start=99", ranks=2, status=2, timeout=60)
    assert refused.stderr.count("fit.start = 99") == 1
