"""Doses at times and on conditions, and runs that stop and go on between them."""

import json
import math
import signal
from dataclasses import replace

import numpy as np
import pytest
from cases import finished

import tumour_dolfinx as td
from tumour_dolfinx import Dose, Species, Variable
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.fitting.ball.solver import solve_ball

DISK, ROUGH = td.Ball(1.0, 2), td.Numerics(tolerance=1e-3)
LIVE = {"live": Species(carried=True, reaction="0.3*live", initial=1)}


def model(*doses, growth=0.1, species=None, **variables):
    variables = variables or {"n": Variable()}
    return td.Model(10, 50, 0, 0, growth, species=species or {}, variables=variables, doses=doses)


def count(**timing):
    return Dose(**timing, set={"n": "n + 1"})


def doses_of_both(given, end):
    return finished(given, end).doses, solve_ball(given, 1.0, 2, np.array([end])).doses


@pytest.mark.parametrize(
    "numerics", [ROUGH, td.Numerics(step=0.04), td.Numerics(scheme="published", step=0.01)]
)
def test_rows_and_frames_hold_the_values_before_a_dose(numerics):
    given = model(count(at={"start": 0, "every": 0.1, "count": 9}), growth="n")
    given = replace(given, beta=1)  # a large one makes the published scheme unstable
    result = td.simulate(given, DISK, numerics, end=0.3, save_every=0.1)
    assert result.summary["doses"] == [0, 0.1, 0.2]
    assert [frame.variables["n"] for frame in result.frames] == [0, 1, 2, 3]
    assert (np.diff(result.history["t"]) > 0).all()
    assert result.history["volume"][-1] == pytest.approx(math.pi * math.exp(0.6), rel=3e-3)
    assert list(solve_ball(given, 1.0, 2, 0.1 * np.arange(4)).history["n"]) == [0, 1, 2, 3]


def test_one_dose_sets_all_at_once_and_two_follow_each_other():
    swap, double = Dose(1, {"a": "b", "b": "a"}), Dose([1, 1], {"a": "k*a"}, columns={"k": [2, 5]})
    given = model(swap, double, a=Variable(initial=1), b=Variable(initial=3))
    row = finished(given, 2).state.measures
    assert (row["a"], row["b"]) == (30, 1)


def test_a_dose_may_use_an_integral_and_feed_a_diffusing_species():
    spot = "exp(-((x - 0.3)^2 + y^2)/1e-4)/(1e-4*pi)"
    given = model(
        Dose(0.5, {"drug": f"drug + {spot}"}),
        Dose(0.7, {"seen": "total"}),
        growth=0,
        species={"drug": Species(0.1, "-drug")},
        total=Variable(integral="drug"),
        seen=Variable(),
    )
    row = finished(given, 0.8, tolerance=3e-3).state.measures
    assert row["seen"] == pytest.approx(math.exp(-0.2), rel=1e-2)


def test_a_beam_kills_exactly_what_it_covers():
    given = model(
        Dose(0, {"live": "live*(1 - 0.9*step(x - 0.5))"}), growth="0.3*live", species=LIVE
    )
    living = math.pi - 0.9 * (math.pi / 3 - 3**0.5 / 4)
    row = finished(given, 1, tolerance=1e-3).state.measures
    assert row["volume"] == pytest.approx(math.pi + living * math.expm1(0.3), rel=1e-3)


def test_a_condition_fires_each_time_that_it_rises():
    for doses in doses_of_both(model(count(when="sin(2*pi*t) - 0.99")), 4):
        assert doses == pytest.approx(np.arange(4) + math.asin(0.99) / 2 / math.pi, abs=1e-6)


def test_a_condition_that_starts_above_zero_waits():
    for doses in doses_of_both(model(count(when="volume - 1"), count(when="volume - 4")), 4):
        assert doses == pytest.approx([10 * math.log(4 / math.pi)], abs=3e-3)


def test_a_dose_rearms_its_own_condition_and_sets_off_another():
    refill, second = Dose(when="0.5 - p", set={"p": 1}), count(when="p - 0.9999")
    given = model(refill, second, p=Variable("-p", 1), n=Variable())
    for doses in doses_of_both(given, 1.5):
        assert doses == pytest.approx(math.log(2) * np.array([1, 1, 2, 2]), abs=1e-3)


def test_a_steady_species_that_is_solved_for_afresh_does_not_fire_twice():
    species = {"c": Species(1, "-c", boundary=1, steady=True)}
    given = model(count(when="0.85 - mean_c"), growth=1, species=species)
    full, ball = doses_of_both(given, 1)
    assert len(full) == 1 and full == pytest.approx(ball, abs=2e-3)


@pytest.mark.parametrize(
    "doses",
    [
        [Dose(when="volume - 3.5", set={"on": 1}), Dose(when="3.5 - volume", set={"on": 0})],
        [Dose(when="clock - 0.1", set={"clock": 0.1})],
    ],
)
def test_a_condition_that_fires_without_end_stops_the_run_by_name(doses):
    given = model(*doses, growth="1 - 2*on", on=Variable(), clock=Variable(1))
    with pytest.raises(td.RunStopped, match=r"stalled.*model.doses.0.when.*without end"):
        finished(given, 1, tolerance=1e-2)
    with pytest.raises(td.RunStopped, match="without end"):
        solve_ball(given, 1.0, 2, np.array([1.0]))


def test_until_sees_the_jump_of_a_dose():
    given = model(Dose(1, {"p": 1}), p=Variable("-1000*p"))
    result = td.simulate(given, DISK, ROUGH, end=2, until="p - 0.999")
    assert (result.status, result.summary["t"]) == ("reached", pytest.approx(1))


def test_a_dose_that_is_not_finite_stops_the_run_before_it():
    with pytest.warns(TumourWarning, match="doses.0.set.n is not finite"):
        result = td.simulate(model(Dose(1, {"n": "log(n)"})), DISK, ROUGH, end=2)
    assert (result.status, result.summary["t"], result.summary["doses"]) == ("diverged", 1, [])


def test_a_fraction_of_radiation_costs_few_steps():
    untreated = model(growth="0.3*live - 0.2*(1 - live)", species=LIVE)
    treated = replace(untreated, doses=[Dose([1, 2, 3, 4], {"live": "0.7*live"})])
    steps = [finished(one, 5).step_count for one in (untreated, treated)]
    assert steps[1] - steps[0] <= 4 * 10


def test_a_run_is_soon_back_at_the_steps_that_a_drug_needs():
    given = model(Dose([4, 8], {"p": "p + 1"}), growth="0.3 - 0.2*p", p=Variable("-0.5*p", 1))
    history = td.simulate(given, DISK, end=12, save_every=4).history
    for start in (4, 8):
        steps = history["step"][(history["t"] > start) & (history["t"] <= start + 4)]
        assert len(steps) - 4 / steps.max() <= 10


def test_the_check_follows_doses():
    kill = Dose(when="volume - 3.5", set={"live": "live/2"})
    given = model(kill, Dose(1, {"live": "live/2"}), growth="0.3*live", species=LIVE)
    result = td.simulate(given, DISK, replace(ROUGH, check=True), end=2)
    assert max(result.history["mean_live_error"].max(), result.history["volume_error"].max()) < 5e-3


TREATED = """
[model]
alpha = 10
beta = 5
Q = 0
growth = "(1 - plasma - 1.5*treated)*live"
species.live = {carried = true, reaction = "(1 - plasma - 1.5*treated)*live", initial = 1}
variables = {plasma = {rate = "-2*plasma"}, treated = {}, living = {integral = "live"}}
doses = [
    {at = [0.25, 0.5, 1.25], set = {plasma = "plasma + 0.5"}},
    {file = "fractions.csv", set = {live = "live*exp(-0.1*gray*(1 + x/3))"}},
    {when = "volume - 4.5", set = {treated = 1}},
    {when = "4.2 - volume", set = {treated = 0}},
]
[shape]
radii = [1, 1.2]
[numerics]
tolerance = 1e-3
[run]
end = 1.5
checkpoint_every = 0
"""
KILLED = """
import os, signal
from tumour_dolfinx.cli.main import main
from tumour_dolfinx.driver.loop import RunLoop

add_row = RunLoop._add_row
def add_or_die(loop, row):
    add_row(loop, row)
    if row["t"] > 0.6:
        os.kill(os.getpid(), signal.SIGKILL)

RunLoop._add_row = add_or_die
main(["run", "case.toml", "--output", "killed"])
"""


@pytest.fixture
def unbroken(tmp_path):
    from tumour_dolfinx.case.case import read_case

    (tmp_path / "case.toml").write_text(TREATED)
    (tmp_path / "fractions.csv").write_text("t,gray\n0.4,2\n1,1\n")
    case = read_case(tmp_path / "case.toml")
    return case, td.simulate(case.model, case.shape, case.numerics, end=1.5)


@pytest.mark.slow
def test_a_run_killed_between_doses_resumes_on_other_ranks(tmp_path, python, cli, unbroken):
    python(KILLED, status=-signal.SIGKILL)
    (tmp_path / "fractions.csv").unlink()
    cli("resume", "killed", ranks=2)
    whole, resumed = unbroken[1], td.load(tmp_path / "killed")
    assert len(whole.summary["doses"]) > 6
    assert resumed.summary["doses"] == pytest.approx(whole.summary["doses"], abs=1e-5)
    for name in ("t", "volume", "plasma", "treated", "living"):
        assert resumed.history[name] == pytest.approx(whole.history[name], abs=1e-4)


@pytest.mark.parametrize(
    "stop",
    [{"end": 0.5}, pytest.param({"end": 1.5, "until": "volume - 4.5"}, marks=pytest.mark.slow)],
)
def test_a_run_that_ends_at_a_dose_gives_it_once_on_resuming(tmp_path, unbroken, stop):
    case, whole = unbroken
    first = td.simulate(case.model, case.shape, case.numerics, output=tmp_path / "run", **stop)
    assert first.summary["t"] not in first.summary["doses"]
    td.resume(tmp_path / "run")
    resumed = td.resume(tmp_path / "run", end=1.5, overrides="run.until=none")
    assert resumed.summary["doses"].count(first.summary["t"]) == 1
    assert resumed.summary["doses"] == pytest.approx(whole.summary["doses"], abs=1e-2)
    assert (
        json.loads((tmp_path / "run/summary.json").read_text())["doses"] == resumed.summary["doses"]
    )
    assert resumed.history["living"][-1] == pytest.approx(whole.history["living"][-1], rel=1e-2)


def test_a_branch_may_add_a_treatment(tmp_path):
    td.simulate(td.Model(10, 50, 0, 0, 0.3), DISK, ROUGH, end=1, output=tmp_path / "grown")
    treated = model(Dose([0.5, 1, 1.5], {"live": "live/2"}), growth="0.3*live", species=LIVE)
    with pytest.warns(TumourWarning, match="new time 0.5"):
        result = td.resume(tmp_path / "grown", output=tmp_path / "branch", model=treated, end=2)
    assert result.summary["doses"] == [1, 1.5]
    gain, first = math.exp(0.15), math.pi * math.exp(0.3)
    exact = first * (1 + (gain - 1) / 2 + gain * (gain - 1) / 4)
    assert result.history["volume"][-1] == pytest.approx(exact, rel=3e-3)


def test_a_run_from_a_frame_keeps_its_variables():
    given = model(count(at=[0.2, 0.5, 0.7]))
    frame = td.simulate(given, DISK, ROUGH, end=0.5).frames[-1]
    result = td.simulate(given, frame, ROUGH, end=1)
    assert (result.summary["doses"], result.history["n"][-1]) == ([0.5, 0.7], 3)


def test_a_sweep_over_a_schedule_and_a_size_of_dose(tmp_path):
    dose = {"at": {"start": 0, "every": 0.3, "count": 9}, "set": {"n": "n + size"}}
    given = {"alpha": 1, "beta": 1, "Q": 0, "growth": 0, "variables": {"n": {}}, "doses": [dose]}
    case = {"model": given, "shape": {"radii": [1, 1]}, "run": {"end": 1}}
    vary = {"model.doses.0.at.every": [0.3, 0.6], "model.parameters.size": [2]}
    td.sweep(case | {"numerics": {"tolerance": 1e-2}}, vary, output=tmp_path, jobs=1, plot=False)
    assert list(
        np.genfromtxt(tmp_path / "sweep.csv", delimiter=",", names=True, usecols="n")["n"]
    ) == [8, 4]
