"""From two scans to a map of chances, for tumours that the spectral solver grows."""

import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
import tomli_w
from phantoms import KEYS, Phantom
from PIL import Image
from scipy.special import stdtrit

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.errors import InputError, TumourWarning
from tumour_dolfinx.fitting.trial import Trial

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning"),
]

PHANTOM, TWO = Phantom(), KEYS[::2]


def dice(ours, theirs):
    return 2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum())


def assert_holds(fit, truth, widest=0.5):
    assert fit.status == "converged"
    for key, one in fit.parameters.items():
        assert one["low"] < truth[key] < one["high"] < one["low"] + widest * abs(truth[key])


def chances_of(fit, path, t=1.2, **more):
    return nrrd.read(str(fit.export(path, t, **{"jobs": 1, **more})))[0]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    case = PHANTOM.case(folder, scans=(1, 2), keys=TWO)
    return td.fit(case, hold_out=1, output=folder / "fit", jobs=1)


def test_a_scan_that_is_held_out_is_forecast_and_scored(fitted):
    assert_holds(fitted, PHANTOM.truth)
    (score,) = fitted.held_out["scans"]
    assert score["no_change"]["dice"] == pytest.approx(dice(PHANTOM.mask(1), PHANTOM.mask(2)))
    assert score["dice"] > 0.995 > score["even_margin"]["dice"] > score["no_change"]["dice"]
    assert [one["file"] for one in fitted.summary["scans"]] == ["scan1.nrrd"]
    last = fitted.forecasts["1.2"]["budget"][-1]
    assert abs(last["volume"] - PHANTOM.mask(2).sum() * 0.04**2) < 3 * last["volume_error"]["total"]
    half = stdtrit(fitted.summary["draws"]["freedom"], 0.975) * last["volume_error"]["total"]
    assert fitted.prediction["high"][-1] - last["volume"] == pytest.approx(half, rel=0.05)


def test_one_map_comes_from_python_the_command_two_ranks_and_an_executor(fitted, tmp_path, cli):
    ours = chances_of(fitted, tmp_path / "a.nrrd")
    assert ours.dtype == np.float32 and dice(ours > 0.5, PHANTOM.mask(2)) > 0.995
    assert ours.min() == 0 and ours.max() == 1 and ((ours > 0.1) & (ours < 0.9)).any()
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_array_equal(
            chances_of(fitted, tmp_path / "b.nrrd", executor=executor), ours
        )
    moved = shutil.copytree(fitted.folder, tmp_path / "moved")
    for ranks in 1, 2:
        done = cli("export", moved, "--time", 1.2, "--output", f"{ranks}.nrrd", ranks=ranks)
        assert done.stdout.count("Saved the chance") == 1 and "first outline" in done.stdout
        np.testing.assert_allclose(nrrd.read(str(tmp_path / f"{ranks}.nrrd"))[0], ours, atol=1e-3)


def test_each_format_holds_the_chances(fitted, tmp_path):
    ours = chances_of(fitted, tmp_path / "a.nrrd", 0.05)
    assert "0.05" in json.loads((fitted.folder / "fit.json").read_text())["forecasts"]
    readers = {
        "nii.gz": lambda path: nibabel.load(path).get_fdata(),
        "mgz": lambda path: nibabel.load(path).get_fdata()[..., 0],
        "mha": lambda path: SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)).T,
        "tif": lambda path: tifffile.imread(path).T,
        "png": lambda path: np.array(Image.open(path)).T / 255,
    }
    for suffix, read in readers.items():
        found = read(fitted.export(tmp_path / f"a.{suffix}", 0.05, jobs=1))
        np.testing.assert_allclose(found, ours, atol=0.002 if suffix == "png" else 0)


def test_mistakes_are_refused_before_any_run(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(Trial, "__call__", None)
    (tmp_path / "mine.nrrd").write_text("mine")
    for name, t, message in [
        ("a.stl", 1, r"map of chances cannot be saved .* mask \.nii"),
        ("mine.nrrd", 1, "exists"),
        ("a.nrrd", 0, "the time must be"),
        ("a.nrrd", "soon", "the time must be"),
        (fitted.folder.parent / "scan0.nrrd", 1, "never replaced"),
        (fitted.folder.parent / "scan1.nrrd", 1, "never replaced"),
    ]:
        with pytest.raises(InputError, match=message):
            fitted.export(tmp_path / name, t, jobs=1, overwrite="never" in message)


@pytest.mark.parametrize("period", [4, 5])
def test_runs_that_fail_harm_neither_the_fit_nor_the_map(period, fitted, tmp_path, monkeypatch):
    calls, run = [], Trial.__call__

    def flaky(trial):
        calls.append(trial)
        return ["no mesh"] if len(calls) % period == 0 else run(trial)

    monkeypatch.setattr(Trial, "__call__", flaky)
    fit = td.fit(PHANTOM.case(tmp_path, keys=TWO), jobs=1)
    assert_holds(fit, PHANTOM.truth)
    assert f"of which {len(calls) // period} failed" in repr(fit)
    for key, one in fitted.parameters.items():
        assert abs(fit.parameters[key]["value"] - one["value"]) < one["standard_error"]
    calls[:] = [None] * (period - 1)  # so the best run is the next to fail
    assert dice(chances_of(fit, tmp_path / "a.nrrd") > 0.5, PHANTOM.mask(2)) > 0.995
    assert fit.forecasts["1.2"]["failed_runs"] >= 2


@pytest.mark.parametrize("fault", ["shifted", "model may be wrong"])
def test_a_shifted_scan_and_a_wrong_model_are_warned_of(fault, tmp_path):
    phantom = replace(PHANTOM, error=0.7)
    case = phantom.case(tmp_path, keys=TWO)
    if fault == "shifted":
        phantom.save(tmp_path / "scan1.nrrd", np.roll(phantom.mask(1), 3, axis=0))
    else:
        case["model"] |= {
            "Q": "q*(1 + 0.5*cos(2*(x - 2.8))*cos(2*(y - 2.8)) + 2*(x - 2.8)*(y - 2.8))"
        }
        case["model"]["parameters"], case["fit"]["free"] = {"q": 1.0}, ["model.parameters.q"]
    with warnings.catch_warnings(action="ignore"):
        fit = td.fit(case, jobs=1)
        fit.export(tmp_path / "a.nrrd", 0.6, jobs=1)
    for said in fit.summary["warnings"], fit.forecasts["0.6"]["warnings"]:
        assert any(fault in one for one in said)


def test_the_map_spans_a_potency_that_the_scans_cannot_show(tmp_path):
    case = PHANTOM.case(tmp_path, keys=["model.Q"])
    case["model"] |= {"growth": "-1 - kill*drug", "parameters": {"kill": 0.1}}
    case["model"] |= {"variables": {"drug": {}}, "doses": [{"at": [0.8], "set": {"drug": 1}}]}
    case["fit"]["free"] = ["model.Q", "model.parameters.kill"]
    with pytest.warns(TumourWarning, match="kill undetermined"):
        fit = td.fit(case, jobs=1)
    ours = chances_of(fit, tmp_path / "a.nrrd")
    assert ours[PHANTOM.mask(2)].min() > 0.01  # with no effect at all
    best = fit.case
    potent = replace(best.model, parameters={"kill": 0.8})
    td.simulate(potent, best.shape, best.numerics, end=1.2).export(tmp_path / "potent.nrrd")
    shrunk = nrrd.read(str(tmp_path / "potent.nrrd"))[0] > 0
    assert shrunk.sum() < 0.8 * PHANTOM.mask(2).sum() and ours[~shrunk].max() < 0.98
    rows = fit.forecasts["1.2"]["budget"]
    assert rows[-1]["volume_error"]["parameters"] > 10 * rows[2]["volume_error"]["parameters"]


def test_a_fit_with_a_map_a_wall_doses_and_sizes(tmp_path):
    first, x = PHANTOM.mask(0), 0.04 * np.indices(PHANTOM.mask(0).shape)[0]
    header = {"space directions": np.diag(PHANTOM.spacing), "space dimension": 2}
    nrrd.write(str(tmp_path / "white.nrrd"), 1 / (1 + np.exp(3 * (x - 2.8))), header)
    model = {
        "alpha": 1.0,
        "beta": 0.2,
        "Q": 0.4,
        "growth": "-kill*drug",
        "drag": "1 + 2*white",
        "wall": f"x - {x[first].max() + 0.06}",
        "parameters": {"kill": 0.8},
        "maps": {"white": {"file": str(tmp_path / "white.nrrd")}},
        "variables": {"drug": {"rate": "-2*drug"}},
        "doses": [{"at": [0.5], "set": {"drug": "drug + 1"}}],
    }
    shape = {"file": PHANTOM.save(tmp_path / "first.nrrd", first)}
    case = {"model": model, "shape": shape, "numerics": {"tolerance": 1e-3}}
    (tmp_path / "truth.toml").write_text(tomli_w.dumps(case | {"run": {"end": 1.5}}))
    truth = read_case(tmp_path / "truth.toml")
    run = td.simulate(truth.model, truth.shape, truth.numerics, end=1.5, save_every=0.25)
    assert run.history["contact_area"][-1] > 0.5
    scans = [{"t": t + 7, "file": run.export(tmp_path / f"{t}.nrrd", t)} for t in (0.5, 1.0)]
    days = np.array([0.25, 0.5, 0.75, 1.0])
    areas = (
        np.interp(days, run.history["t"], run.history["volume"]) + np.r_[0.02, -0.03, 0.01, 0.02]
    )
    np.savetxt(
        tmp_path / "a.csv", np.c_[days + 7, areas], "%g", ",", header="t,volume", comments=""
    )
    case["model"] = model | {"Q": 0.2, "parameters": {"kill": 1.6}}
    free = {"model.Q": 0.4, "model.parameters.kill": 0.8}
    fit = td.fit(case, free=list(free), scans=scans, data=tmp_path / "a.csv", start=7, jobs=1)
    assert_holds(fit, free, widest=0.3)
    later = nrrd.read(str(run.export(tmp_path / "later.nrrd", 1.5)))[0] > 0
    assert dice(chances_of(fit, tmp_path / "a.nrrd", 8.5) > 0.5, later) > 0.99


def test_the_shape_of_an_unstable_tumour_is_lost(tmp_path):
    phantom = Phantom(beta=0.02, Q=1.5, bumps=(0.01,), times=(0.0, 0.3), error=0.7)
    fit = td.fit(phantom.case(tmp_path, keys=["model.Q"]), jobs=1)
    assert fit.forecasts["0.3"]["shape_lost_at"] is None
    with pytest.warns(TumourWarning) as said:
        fit.export(tmp_path / "a.nrrd", 5, jobs=1)
    assert any("can no longer be told" in str(one.message) for one in said)
    assert 0.5 < fit.forecasts["5"]["shape_lost_at"] < 5


def test_a_profile_agrees_with_the_interval(fitted):
    profile, one = fitted.profile("model.Q", jobs=1), fitted.parameters["model.Q"]
    assert profile.interval == pytest.approx((one["low"], one["high"]), abs=one["standard_error"])


def disk_case(folder, first, Q=0.1, **model):
    """A disk of radius 10 grows to 14 by day 40. `first` is the size of the first scan's pixels,
    or the name of an outline. The disk is centred on a pixel's corner."""
    for name, side, radius in ("first", first, 10), ("later", 0.25, 10 + 40 * Q):
        if not isinstance(side, str):
            places = side * (np.arange(2 * (count := int(24 / side))) - count + 0.5)
            header = {"space directions": side * np.eye(2), "space origin": [places[0]] * 2}
            mask = (np.hypot(places, places[:, None]) < radius).astype(np.uint8)
            nrrd.write(str(folder / f"{name}.nrrd"), mask, header | {"space dimension": 2})
    return {
        "model": {"alpha": 1, "beta": 5, "Q": Q / 2, "growth": 0} | model,
        "shape": {"file": str(folder / (first if isinstance(first, str) else "first.nrrd"))},
        "numerics": {"tolerance": 1e-3},
        "fit": {"free": ["model.Q"], "scans": [{"t": 40, "file": str(folder / "later.nrrd")}]},
    }


def test_an_interrupted_fit_goes_on(tmp_path, monkeypatch):
    case, calls, run = disk_case(tmp_path, 0.5), [], Trial.__call__

    def interrupted(trial):
        calls.append(trial.settings[0]["model.Q"])
        if len(calls) == 6:
            raise KeyboardInterrupt
        return run(trial)

    monkeypatch.setattr(Trial, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        td.fit(case, output=tmp_path / "fit", jobs=1)
    assert td.fit(case, output=tmp_path / "fit", jobs=1).status == "converged"
    assert calls[6] == pytest.approx(0.1, rel=0.05)


def test_a_fine_later_scan_does_not_vouch_for_coarse_first_voxels(tmp_path):
    """The truth is how the radius of the disk's pixels scatters with the grid's place."""
    centres = np.random.default_rng(0).random((500, 1, 2))
    pixels = np.indices((12, 12)).reshape(2, -1).T - 5
    counts = np.sum(3 * np.linalg.norm(pixels - centres, axis=2) < 10, axis=1)
    found = td.fit(disk_case(tmp_path, 3.0), jobs=1).parameters["model.Q"]
    assert 40 * found["standard_error"] == pytest.approx(np.std(3 * np.sqrt(counts / np.pi)), 0.3)


def test_a_first_outline_of_few_points_is_known_to_be_too_small(tmp_path):
    corners = 10 * np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)
    np.savetxt(tmp_path / "first.csv", corners, delimiter=",", header="x,y", comments="")
    assert_holds(td.fit(disk_case(tmp_path, "first.csv"), jobs=1), {"model.Q": 0.1})


def test_a_tumour_that_shrinks_is_stable_and_then_gone(tmp_path):
    fit = td.fit(disk_case(tmp_path, 0.25, Q=-0.1), jobs=1)
    assert chances_of(fit, tmp_path / "a.nrrd", 95).max() > 0.95
    assert not chances_of(fit, tmp_path / "b.nrrd", 130).any()
    assert fit.forecasts["130"]["budget"][-1]["volume"] == 0


def test_runs_in_which_the_tumour_dies_count(tmp_path):
    case = disk_case(tmp_path, 0.25)
    case["model"] |= {"Q": "q - k*step(t - 50)", "parameters": {"q": 0.1, "k": 0.05}}
    case["fit"]["free"] = ["model.parameters.q", "model.parameters.k"]
    with pytest.warns(TumourWarning, match="k undetermined"):
        fit = td.fit(case, jobs=1)
    ours = chances_of(fit, tmp_path / "a.nrrd", 100)
    # Of the range for k, which reaches 0.5, a sixth leaves a radius under 12.
    assert 0.6 < ours[96 + 48, 96] < 0.9 and not fit.forecasts["100"]["failed_runs"]
