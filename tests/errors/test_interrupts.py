"""Ctrl-C stops every long call, wherever it lands."""

import signal
import sys
from contextlib import suppress
from dataclasses import replace

import pytest
from reference.cohorts import case_of, cohort
from runs import MODEL, NUMERICS, SHAPE, run

import tumour_dolfinx as td
from tumour_dolfinx.batches.workers import as_finished
from tumour_dolfinx.driver.loop import RunLoop
from tumour_dolfinx.errors.interrupts import interruptible
from tumour_dolfinx.fitting.trial import Trial

DISK = {
    "model": {"alpha": 1, "beta": 1, "Q": 1},
    "shape": {"radius": 1, "dim": 2},
    "numerics": {"tolerance": 1e-2},
    "run": {"end": 0.01},
}


class Pressed:
    """Ctrl-C arrives as it is freed, where Python would ignore it."""

    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def press_before(owner, name, monkeypatch):
    calls, method = [], getattr(owner, name)

    def pressed(*arguments):
        calls.append(arguments)
        Pressed()
        return method(*arguments)

    monkeypatch.setattr(owner, name, pressed)
    return calls


def test_a_step_ends_first_and_the_loop_can_go_on():
    presses = [0.015, 0.035]

    def source(x, t):
        if presses and t > presses[0]:
            del presses[0]
            Pressed()
        return 1.5

    simulation = td.Simulation(replace(MODEL, Q=source), SHAPE, NUMERICS)
    for t in 0.02, 0.04:
        with pytest.raises(KeyboardInterrupt) as caught:
            list(simulation.steps(0.06))
        assert simulation.state.t == pytest.approx(t)
        assert caught.type is KeyboardInterrupt and len(caught.value._render_traceback_()) == 1
    *_, last = simulation.steps(0.06)
    unbroken = run(model=replace(MODEL, Q=source), end=0.06, save_every=None)
    assert last.measures["volume"] == pytest.approx(unbroken.history["volume"][-1], rel=1e-10)


@pytest.mark.parametrize("until", [None, "t - 0.025"])
def test_a_loop_that_is_run_again_sees_each_state_once(until, monkeypatch):
    def times(simulation):
        seen = []
        for _ in range(9):
            with suppress(KeyboardInterrupt):
                for state in simulation.steps(0.05, until=until):
                    seen.append(state.t)
                return seen, simulation.reached

    unbroken = times(td.Simulation(MODEL, SHAPE, NUMERICS))
    simulation = td.Simulation(MODEL, SHAPE, NUMERICS)
    presses = press_before(simulation, "_advance", monkeypatch)
    assert times(simulation) == unbroken and len(presses) == len(unbroken[0]) > 2


def test_the_body_of_a_loop_is_stopped_too():
    simulation = td.Simulation(MODEL, SHAPE, NUMERICS)
    with pytest.raises(KeyboardInterrupt):
        for _ in simulation.steps(0.05):
            [Pressed(), Pressed()]
    assert simulation.step_count == 1 and sys.getprofile() is None


def test_other_errors_in_finalisers_are_still_reported(monkeypatch):
    class Faulty:
        def __del__(self):
            raise ValueError

    reported = []
    monkeypatch.setattr(sys, "unraisablehook", reported.append)
    with interruptible():
        Faulty()
    assert [one.exc_type for one in reported] == [ValueError]


def test_a_fit_and_a_profile_stop(tmp_path, monkeypatch):
    case = case_of(tmp_path / "a.csv", cohort(0, 1, 0.02)[1])
    fit, calls = td.fit(case, jobs=1), press_before(Trial, "__call__", monkeypatch)
    with pytest.raises(KeyError, match=r"Did you mean value\?"):
        fit.parameters["model.Q"]["valeu"]
    for call in lambda: td.fit(case, jobs=1), lambda: fit.profile("model.Q", jobs=1):
        with pytest.raises(KeyboardInterrupt) as caught:
            call()
        assert len(caught.value._render_traceback_()) == 1
    assert len(calls) == 2


def test_a_press_as_a_run_ends_stops_the_sweep(tmp_path, monkeypatch):
    calls = press_before(RunLoop, "conclude", monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        td.sweep(DISK, {"model.Q": [1, 2]}, output=tmp_path, jobs=1, plot=False)
    assert len(calls) == 1
    monkeypatch.undo()
    assert td.sweep(DISK, {"model.Q": [1, 2]}, output=tmp_path, jobs=1, plot=False).reused == 1


def test_the_studies_of_verify_stop():
    done = []
    with pytest.raises(KeyboardInterrupt), as_finished([lambda: bool(Pressed())] * 2, 1) as found:
        done.extend(found)
    assert done == []


ON_RANKS = """
import signal
from dataclasses import replace
from runs import MODEL, NUMERICS, SHAPE, td
from mpi4py import MPI

def source(x, t):
    if t >= pressed and MPI.COMM_WORLD.rank == 1:
        signal.raise_signal(signal.SIGINT)
    return 1.5

stops = []
for pressed in 0, 0.025:
    try:
        simulation = td.Simulation(replace(MODEL, Q=source), SHAPE, NUMERICS)
        list(simulation.steps(1))
    except KeyboardInterrupt:
        stops.append(pressed)
assert stops == [0, 0.025] and simulation.step_count == 3, (stops, simulation.step_count)
"""


@pytest.mark.slow
def test_a_press_on_one_rank_stops_all(python):
    python(ON_RANKS, ranks=2, timeout=120)
