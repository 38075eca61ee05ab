"""A fit that is interrupted keeps its best values, and one that has ended takes a profile."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from reference.cohorts import KEYS, case_of, cohort

import tumour_dolfinx as td
from tumour_dolfinx.case.case import read_case
from tumour_dolfinx.case.tables import to_toml
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.fitting.output import FitFolder


def stored(folder):
    return json.loads((folder / "fit.json").read_text())


def values(summary):
    return [one["value"] for one in summary["parameters"].values()]


def stop_below(rmse, monkeypatch):
    note = FitFolder.note

    def noted(folder, point, milestone):
        note(folder, point, milestone)
        if np.mean(point.misfits**2) < rmse**2:
            raise KeyboardInterrupt

    monkeypatch.setattr(FitFolder, "note", noted)


@pytest.mark.parametrize(
    ("count", "kinds"), [(1, {}), pytest.param(4, {"population": KEYS[:2]}, marks=pytest.mark.slow)]
)
def test_the_same_call_goes_on(count, kinds, tmp_path, monkeypatch, capsys):
    case, out = case_of(tmp_path / "a.csv", cohort(0, count, 0.02)[1], **kinds), tmp_path / "out"
    whole = td.fit(case, jobs=1, progress=True).summary
    assert f"RMSE {whole['rmse']:.4g} at radius = " in capsys.readouterr().err
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_below(2 * whole["rmse"], patch)
        td.fit(case, output=out, jobs=1)
    kept = stored(out)
    assert kept["status"] == "interrupted" and kept["rmse"] < 2 * whole["rmse"]
    assert kept["parameters"]["model.Q"]["value"] == read_case(out / "best.toml").model.Q
    with pytest.raises(td.InputError, match=r"interrupted fit of another case.*--overwrite"):
        td.fit(case, output=out, noise="constant")
    assert stored(out) == kept
    again = td.fit(case, output=out, jobs=1).summary
    assert again["status"] == "converged" and again["runs"] < whole["runs"]
    np.testing.assert_allclose(values(again), values(whole), 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_the_same_command_goes_on_after_a_kill(how, tmp_path, cli):
    case = case_of(tmp_path / "a.csv", cohort(0, 60)[1], population=KEYS)
    (tmp_path / "case.toml").write_text(to_toml(case))
    words = "fit", "case.toml", "--output", "out"
    with subprocess.Popen(
        [sys.executable, "-m", "tumour_dolfinx", *words], cwd=tmp_path
    ) as process:
        while not (tmp_path / "out/best.toml").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(how)
    assert stored(tmp_path / "out")["status"] == "interrupted"
    cli(*words)
    np.testing.assert_allclose(values(stored(tmp_path / "out")), values(td.fit(case).summary), 2e-3)


@pytest.mark.slow
def test_profiles_join_a_fit_that_has_ended_and_leave_with_it(tmp_path, capsys):
    case, out = case_of(tmp_path / "a.csv", cohort(0, 1, 0.02)[1]), tmp_path / "out"
    (tmp_path / "case.toml").write_text(to_toml(case))
    command = ["fit", str(tmp_path / "case.toml"), "--output", str(out)]
    first = td.fit(tmp_path / "case.toml", output=out)
    profile = first.profile("model.Q")
    assert profile.interval == pytest.approx(
        [first.parameters["model.Q"][k] for k in ("low", "high")], 0.02
    )
    assert main([*command, "--profile", "shape.radius"]) == 0
    assert "The profile of shape.radius gives" in capsys.readouterr().out
    assert list(stored(out)["profiles"]) == ["model.Q", "shape.radius"]
    assert len(list(out.glob("profile_*"))) == 4
    assert main([*command, "--profile", "model.Q", "--set", "fit.noise=constant"]) == 2
    assert main([*command, "--overwrite", "--set", "fit.noise=constant"]) == 0
    first.profile("model.growth")
    assert not list(out.glob("profile_*")) and not stored(out)["profiles"]
