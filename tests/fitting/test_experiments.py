"""Fits of several subjects and arms, on data from closed forms."""

import csv
import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import cohorts
from reference.cohorts import DAYS, KEYS, case_of, cohort, radius
from scipy.optimize import curve_fit

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.case.tables import to_toml
from tumour_dolfinx.errors import TumourWarning

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

NAMES = ["007", "=1+1", "$a_b$", "Zoë"]
FIRSTS, LEVELS, KILL = [2.0, 2.5, 3.0, 3.5], [0, 0, 1, 3], "model.parameters.kill"


def fit(case, **keys):
    return td.fit(case, **{"jobs": 1, "progress": False} | keys)


def two_arms(folder):
    """Exponential growth from day 10. A dose adds to a kill rate for good, by its arm's level."""
    lines = ["Mouse,Day,Level,Dose,R"]
    for name, first, level in zip(NAMES, FIRSTS, LEVELS, strict=True):
        exposure = level * (2 * np.maximum(DAYS - 5, 0) + np.maximum(DAYS - 10, 0))
        radii = first * np.exp((0.2 * DAYS - 0.03 * exposure) / 3)
        lines += [f"{name},{10 + t},{level},,{R}" for t, R in zip(DAYS, radii, strict=True)]
        lines += [f"{name},15,,2,", f"{name},20,,1,"]
    (folder / "arms.csv").write_text("\n".join(lines), "utf-8")
    model = {"alpha": 1, "beta": 1e4, "Q": 0, "growth": "g - kill*level*drug"}
    model |= {"parameters": {"g": 0.1, "kill": 0.01, "level": 0}, "variables": {"drug": {}}}
    table = {
        "free": ["shape.radius", "model.parameters.g", KILL],
        "each": ["shape.radius"],
        "data": str(folder / "arms.csv"),
        "columns": {"t": "Day", "subject": "Mouse", "radius": "R"},
        "given": {"model.parameters.level": "Level"},
        "doses": {"drug": "Dose"},
        "start": 10,
    }
    return {"model": model, "shape": {"radius": 1}, "fit": table}


def test_arms_doses_and_own_radii_give_the_truth_and_names_stay_text(tmp_path):
    found = fit(two_arms(tmp_path), output=tmp_path / "out", hold_out=1)
    summary = json.loads((tmp_path / "out/fit.json").read_text())
    assert summary == found.summary and list(summary["subjects"]) == NAMES
    assert found.parameters[KILL]["value"] == pytest.approx(0.03, rel=1e-5)
    radii = [one["shape.radius"]["value"] for one in found.subjects.values()]
    assert radii == pytest.approx(FIRSTS, rel=1e-5)
    assert found.parameters["shape.radius"]["value"] == pytest.approx(2.75, rel=1e-5)
    assert found.held_out["rmse"] < 1e-4 < found.held_out["gompertz"]
    rows = list(csv.DictReader((tmp_path / "out/prediction.csv").open(encoding="utf-8")))
    assert list({row["subject"]: 0 for row in rows}) == ["'007", "'=1+1", "$a_b$", "Zoë"]
    assert float(rows[-1]["radius"]) == pytest.approx(3.5 * np.exp((4.2 - 0.09 * 43) / 3), 1e-5)
    own, common = found.case_of("Zoë").model, read_case(tmp_path / "out/best.toml").model
    assert (own.parameters["level"], common.parameters["level"]) == (3, 0)
    assert own.doses[0].times == common.doses[0].times == [5, 10]


def test_the_residuals_take_a_value_for_each_subject(tmp_path):
    residuals = td.Residuals(two_arms(tmp_path))
    assert residuals.subjects == NAMES
    assert np.abs(residuals([FIRSTS, 0.2, 0.03])).max() < 1e-6
    np.testing.assert_allclose(residuals([3, 0.2, 0.03])[::7], 3 - np.array(FIRSTS), atol=1e-9)
    with pytest.raises(td.InputError, match="may have 4"):
        residuals([3, FIRSTS, 0.03])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"each": ["model.Q"]}, "fit.each holds 'model.Q', which is not in fit.free"),
        ({"population": ["shape.radius"]}, "both hold shape.radius"),
        ({"noise": "logs"}, 'Did you mean "log"'),
        ({"hold_out": -1}, "fit.hold_out must be at least 0"),
        ({"hold_out": 7}, "leaves no time after fit.start"),
        ({"bounds": {KILL: [1, 0]}}, "a lower and a higher number"),
        ({"bounds": {KILL: [1, 2]}}, "leaves out the first guess 0.01"),
        ({"bounds": {"model.Q": [1, 2]}}, "fit.bounds holds 'model.Q'"),
        ({"given": {"model.parameters.levl": "Level"}}, "Did you mean model.parameters.level"),
        ({"given": {KILL: "Level"}}, "fit.given and fit.free both hold"),
        ({"given": {"model.beta": "Level"}}, "subject '007': model.beta must be positive"),
        ({"doses": {"drg": "Dose"}}, "fit.doses.drg is no variable.*Did you mean drug"),
        ({"columns": {"t": "Day", "subject": "Mouse", "mean_c": "R"}}, "columns.mean_c is no size"),
        ({"where": {"Mouse": "007"}, "each": [], "population": [KILL]}, "at least two subjects"),
        ({"profile": "model.Q"}, "needs a key of fit.free"),
        ({"profile": "shape.radius"}, "no one value to profile"),
    ],
)
def test_mistakes_are_refused_by_name(change, complaint, tmp_path):
    with pytest.raises(td.InputError, match=complaint):
        fit(two_arms(tmp_path), output=tmp_path / "out", **change)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_scores_of_a_forecast_are_those_of_separate_calculations(tmp_path):
    logs = cohort(0, 3, noise=0.05)[1]
    with pytest.warns(TumourWarning, match="stray from the fit"):
        found = fit(case_of(tmp_path / "a.csv", logs, each=KEYS[:1], hold_out=2))

    def score(law, guess):
        def every(t, *x):
            return np.ravel([law(t, first, *x[3:]) for first in x[:3]])

        best = curve_fit(every, DAYS[:5], logs[:, :5].ravel(), guess)[0]
        return np.sqrt(np.mean((every(DAYS[5:], *best) - logs[:, 5:].ravel()) ** 2))

    right = {
        "rmse": score(lambda t, *x: cohorts.log_volume(x, t), [1, 1, 1, 0.3, -0.1]),
        "gompertz": score(lambda t, y, a, b: y - a * np.expm1(-b * t) / b, [5, 5, 5, 0.2, 0.1]),
        "no_change": np.sqrt(np.mean((logs[:, 5:] - logs[:, 4:5]) ** 2)),
        "rows": 6,
    }
    assert {key: found.held_out[key] for key in right} == pytest.approx(right, rel=1e-3)


@pytest.mark.slow
def test_an_animal_with_one_measurement_borrows_from_the_rest(tmp_path):
    logs = cohort(1, 8, noise=0.05)[1]
    logs[0, 1:] = np.nan
    found = fit(case_of(tmp_path / "a.csv", logs, population=KEYS))
    lone, centre = found.subjects["m0"]["model.Q"], found.parameters["model.Q"]
    assert lone["value"] == pytest.approx(centre["value"], rel=1e-3)
    error = np.hypot(centre["spread"], centre["standard_error"])
    assert lone["standard_error"] == pytest.approx(error, rel=1e-3)
    with pytest.warns(TumourWarning, match="undetermined for 'm0'"):
        separate = fit(case_of(tmp_path / "a.csv", logs, each=KEYS))
    assert separate.subjects["m0"]["model.Q"]["value"] is None and not separate.undetermined
    assert separate.parameters["model.Q"]["value"] == separate.case.model.Q


@pytest.mark.slow
def test_a_forecast_from_undetermined_values_warns(tmp_path):
    logs = cohort(1, 3, noise=0.01)[1]
    logs[0, 1:-1] = np.nan
    with pytest.warns(TumourWarning) as said:
        fit(case_of(tmp_path / "a.csv", logs, each=KEYS, hold_out=1))
    assert any("forecast for 'm0' rests on values" in str(one.message) for one in said)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "spread"), [(0, 0.03), (1, 0.03), (2, 0.03), (0, 0), (1, 0)])
def test_subjects_that_stray_from_a_shared_rate_warn(seed, spread, tmp_path):
    random = np.random.default_rng(seed)
    firsts, rates = random.normal(5, 0.3, (6, 1)), random.normal(0.15, spread, (6, 1))
    logs = firsts + rates * DAYS + 0.1 * random.normal(size=(6, 7))
    case = case_of(tmp_path / "a.csv", logs, free=KEYS[::2], population=KEYS[:1])
    with warnings.catch_warnings(action="ignore"):
        said = fit(case, overrides=["model.Q=0"]).summary["warnings"]
    assert ["Let model.growth differ" in one for one in said] == [True] * bool(spread)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "gone", "noise", "warns"),
    [("Q", 0, "constant", True), ("Q", "<14", "log", True), ("growth", "<14", "log", False)],
)
def test_a_population_with_early_responders_is_right_or_warns(key, gone, noise, warns, tmp_path):
    t, rates = DAYS[::2], {"Q": 0, "growth": 0} | {key: np.linspace(-0.5, 0.2, 10)[:, None]}
    errors = np.exp(0.05 * np.random.default_rng(0).normal(size=(10, 4)))
    volumes = 4 / 3 * np.pi * radius(t, 3, **rates) ** 3 * errors
    rows = [f"m{i},{t[j]},{gone if v < 14 else v}" for (i, j), v in np.ndenumerate(volumes)]
    (tmp_path / "a.csv").write_text("\n".join(["subject,t,volume", *rows]))
    case = {"model": {"alpha": 1, "beta": 1e6, "Q": 0, "growth": 0}, "shape": {"radius": 2}}
    keys = {"free": ["shape.radius", f"model.{key}"], "population": f"model.{key}", "noise": noise}
    with warnings.catch_warnings(action="ignore"):
        found = fit(case, data=tmp_path / "a.csv", **keys)
    assert any("'m0', 'm1'" in one for one in found.summary["warnings"]) == warns
    if not warns:
        one = found.parameters[f"model.{key}"]
        assert one["value"] == pytest.approx(-0.15, abs=0.2 * one["standard_error"])
        assert one["spread"] == pytest.approx(np.std(rates[key], ddof=1), rel=0.15)


@pytest.mark.slow
def test_several_quantities_fix_what_a_size_cannot(tmp_path):
    """Living cells multiply at the rate b and die at the rate d, and the dead stay."""
    t, random = np.repeat(DAYS, 4), np.random.default_rng(0)
    living = np.exp(0.05 * t)
    volume = 1 + 0.15 / 0.05 * (living - 1)
    measured = 4 / 3 * np.pi * np.c_[volume, volume - living] + [0.3, 0.01] * random.normal(
        size=(28, 2)
    )
    np.savetxt(tmp_path / "a.csv", np.c_[t, measured], delimiter=",", header="t,V,D", comments="")
    model = {
        "alpha": 1,
        "beta": 1e4,
        "Q": 0,
        "growth": "b*live",
        "parameters": {"b": 0.3, "d": 0.2},
    }
    model["species"] = {"live": {"carried": True, "reaction": "(b - d)*live", "initial": 1}}
    model["variables"] = {"dead": {"integral": "1 - live"}}
    free, columns = ["model.parameters.b", "model.parameters.d"], {"volume": "V", "dead": "D"}
    found = fit(
        {"model": model, "shape": {"radius": 1}},
        free=free,
        data=tmp_path / "a.csv",
        columns=columns,
    )
    for key, value in zip(free, (0.15, 0.1), strict=True):
        one = found.parameters[key]
        assert abs(one["value"] - value) < 3 * one["standard_error"] < 0.05 * value
    noises = [one["noise"] for one in found.summary["quantities"].values()]
    assert noises == pytest.approx([0.3, 0.01], rel=0.3) and found.summary["weights"] == "noise"
    assert list(found.prediction) == "t volume low high dead dead_low dead_high".split()


@pytest.mark.slow
def test_a_column_that_only_the_full_solver_has(tmp_path):
    """A source that is larger on one side moves a disk."""
    case = {"model": {"alpha": 1, "beta": 1, "Q": "1 + k*x", "parameters": {"k": 0.4}}}
    case |= {"shape": {"radius": 1, "dim": 2}, "numerics": {"tolerance": 1e-3}}
    run = td.simulate(td.Model(**case["model"]), td.Ball(1, 2), end=1, progress=False).history
    rows = np.c_[run["t"], run["centroid_x"]][1::3]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="t,x", comments="")
    keys = {"free": "model.parameters.k", "columns": {"centroid_x": "x"}}
    found = fit(case, data=tmp_path / "a.csv", overrides=["model.parameters.k=0.1"], **keys)
    assert found.summary["solver"] == "full"
    assert found.parameters["model.parameters.k"]["value"] == pytest.approx(0.4, rel=5e-3)


def test_a_ball_that_would_not_stay_round_warns(tmp_path):
    rows = np.c_[DAYS, radius(DAYS, 3, 2, -1.5)]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="t,radius", comments="")
    case = {"model": {"alpha": 1, "beta": 0.01, "Q": 1, "growth": -1.5}, "shape": {"radius": 3}}
    with pytest.warns(TumourWarning, match="would not stay round"):
        fit(case, free=["model.Q"], data=tmp_path / "a.csv")


@pytest.mark.slow
def test_workers_executors_and_ranks_give_the_same_fit(tmp_path, cli):
    case = case_of(tmp_path / "a.csv", cohort(2, 30)[1], population=KEYS, hold_out=1)
    (tmp_path / "case.toml").write_text(to_toml(case))
    cli("fit", "case.toml", "--output", "out", ranks=2)
    cli("fit", "case.toml", "--output", "two", "--jobs", "2")
    with ThreadPoolExecutor(2) as executor:
        others = [td.fit(case, executor=executor).summary]
    others += [json.loads((tmp_path / name / "fit.json").read_text()) for name in ("out", "two")]
    assert others == [fit(case).summary] * 3


def test_a_level_at_the_time_of_its_first_dose_warns(tmp_path):
    (tmp_path / "a.csv").write_text("t,Level,Dose\n0,10.3,10\n1,5,\n2,2.4,")
    model = {"alpha": 1, "beta": 1, "Q": 0, "variables": {"drug": {"rate": "-drug"}}}
    keys = {"columns": {"drug": "Level"}, "doses": {"drug": "Dose"}, "data": tmp_path / "a.csv"}
    with pytest.warns(TumourWarning, match="level before that dose"):
        td.Residuals({"model": model, "shape": {"radius": 1}}, free="model.Q", **keys)
