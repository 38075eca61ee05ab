"""Signals, kills, a full disk and a second run: none may lose work."""

import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import CASE, MODEL, assert_same_run, contents, run

import tumour_dolfinx as td
from tumour_dolfinx.driver.starting import EarlyStopWarning
from tumour_dolfinx.errors import interrupts


@pytest.fixture(scope="module")
def unbroken():
    return run()


def model_that(act, after=0.115):
    """The usual model, which calls `act` once, in the first step past a time."""
    pending = [act]

    def source(x, t):
        if t > after and pending:
            pending.pop()()
        return 1.5 + 0.3 * x[0] + 0.2 * x[1] * np.cos(t)

    return replace(MODEL, Q=source)


@contextmanager
def started(folder, *arguments, ranks=1):
    """The command line, running in the background."""
    tools = Path(sys.executable).parent
    mpiexec = shutil.which("mpiexec", path=f"{tools}{os.pathsep}{os.environ['PATH']}")
    command = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    command += [sys.executable, "-m", "tumour_dolfinx", *arguments]
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, process_group=0, **quiet) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None or condition(), "the run ended too soon"
        assert time.monotonic() < deadline
        time.sleep(0.001)


def rows_in(folder):
    with suppress(FileNotFoundError):
        return (folder / "history.csv").read_bytes().count(b"\n") - 1
    return 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_step_in_progress(tmp_path, unbroken, number):
    handler = signal.getsignal(number)
    model = model_that(lambda: [signal.raise_signal(number) for _ in range(2)])
    with pytest.warns(EarlyStopWarning, match="`resume` goes on"):
        result = run(tmp_path, model)
    assert signal.getsignal(number) is handler
    assert (result.status, result.summary["steps"]) == ("interrupted", 12)
    assert td.load(tmp_path).times == pytest.approx([0, 0.05, 0.1, 0.12])
    assert (tmp_path / "checkpoints/step_00000012.npz").exists()
    td.resume(tmp_path, model=model)
    assert_same_run(tmp_path, unbroken)


def test_a_second_ctrl_c_ends_the_run_at_once(tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr(interrupts, "_ECHO_SECONDS", -1)
    handler = signal.getsignal(signal.SIGINT)
    model = model_that(lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, model)
    assert signal.getsignal(signal.SIGINT) is handler
    td.resume(tmp_path, model=model)
    assert_same_run(tmp_path, unbroken)


def test_a_run_off_the_main_thread_does_without_signals():
    results = []
    thread = threading.Thread(target=lambda: results.append(run(end=0.02)))
    thread.start()
    thread.join()
    assert results[0].status == "finished"


@pytest.mark.parametrize(
    "number", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGTERM]
)
def test_a_signal_to_mpiexec_saves_and_exits_3(tmp_path, number):
    (tmp_path / "case.toml").write_text(CASE)
    long = ["--set", "numerics.step=1e-5", "--set", "run.save_every=none"]
    with started(tmp_path, "run", "case.toml", "-o", "out", *long, ranks=2) as process:
        wait_until(lambda: rows_in(tmp_path / "out") > 5, process)
        process.send_signal(number)
        assert process.wait(60) == 3
    result = td.load(tmp_path / "out")
    assert result.status == "interrupted" and "`resume` goes on" in result.message
    assert (tmp_path / f"out/checkpoints/step_{len(result.history['t']) - 1:08d}.npz").exists()


def test_checkpoints_are_also_written_by_the_clock(tmp_path):
    seen = []
    run(tmp_path, model_that(lambda: seen.extend(tmp_path.glob("*/*.npz"))), checkpoint_every=0)
    assert max(seen).name == "step_00000011.npz"


def test_an_error_in_the_source_loses_no_step(tmp_path, unbroken):
    model = model_that(lambda: 1 / 0)
    with pytest.raises((ZeroDivisionError, td.InputError)):
        run(tmp_path, model)
    assert "t = 0.11" in td.load(tmp_path).message and "by zero" in td.load(tmp_path).message
    assert (tmp_path / "checkpoints/step_00000011.npz").exists()
    td.resume(tmp_path, model=model)
    assert_same_run(tmp_path, unbroken)


def test_a_second_run_is_kept_out(tmp_path, unbroken):
    def intrude():
        before = contents(tmp_path)
        for start in (lambda: run(tmp_path, overwrite=True), lambda: td.resume(tmp_path)):
            with pytest.raises(td.InputError, match="another run is writing"):
                start()
        intrusions.append(contents(tmp_path) == before)

    intrusions = []
    run(tmp_path, model_that(intrude))
    assert intrusions == [True]
    assert_same_run(tmp_path, unbroken)


def go_on(folder, **options):
    if any(folder.glob("checkpoints/*.npz")):
        td.resume(folder)
    else:
        run(folder, **options)


@pytest.mark.slow
def test_a_kill_between_any_two_writes_loses_nothing(tmp_path, monkeypatch):
    """A copy of the folder, made just before a file takes its place, is what a kill leaves."""
    short, move = {"end": 0.04, "save_every": 0.02}, os.replace

    def copy_and_move(source, target):
        if tmp_path / "run" in Path(target).parents:
            copies.append(shutil.copytree(tmp_path / "run", tmp_path / str(len(copies))))
        move(source, target)

    copies = []
    monkeypatch.setattr(os, "replace", copy_and_move)
    whole = run(tmp_path / "run", **short)
    assert len(copies) > 14
    for copy in copies:
        go_on(copy, **short)
        assert_same_run(copy, whole)


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 2, 4, 8, 10, 11, 13, 16])
@pytest.mark.filterwarnings("ignore::tumour_dolfinx.driver.starting.EarlyStopWarning")
def test_a_disk_that_fills_after_some_files_loses_nothing(tmp_path, monkeypatch, room):
    folder, short = tmp_path / "run", {"end": 0.04, "save_every": 0.02}
    whole, move, files = run(**short), os.replace, iter(range(room))

    def move_if_there_is_room(source, target):
        if next(files, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", move_if_there_is_room)
        if room < 8:  # too little for the initial state
            with pytest.raises(td.InputError, match="No space left"):
                run(folder, **short)
            assert not folder.exists()
        else:
            result = run(folder, **short)
            assert result.status == td.load(folder).status == "interrupted"
            assert "No space left" in result.message
            assert all(frame.t <= result.summary["t"] for frame in td.load(folder).frames)
    go_on(folder, **short)
    assert_same_run(folder, whole)


@pytest.mark.slow
def test_a_write_that_fails_halfway_on_one_rank_stops_all(python, tmp_path, unbroken):
    run(tmp_path / "out", end=0.1)
    limit = (tmp_path / "out/history.csv").stat().st_size + 300
    script = f"""
import resource
import tumour_dolfinx as td
from tumour_dolfinx.driver.loop import RunLoop
advance = RunLoop.advance
def with_little_room(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
    return advance(*arguments)
RunLoop.advance = with_little_room
result = td.resume("out", end=0.2)
assert result.status == "interrupted" and "File too large" in result.message, result.message
"""
    python("from mpi4py import MPI" + script, ranks=2)
    assert (tmp_path / "out/history.csv").read_text().endswith("\n")
    td.resume(tmp_path / "out")
    assert_same_run(tmp_path / "out", unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kills", "radii"),
    [(2, [1.0, 0.8]), pytest.param(20, [1.0, 0.8, 0.9], marks=pytest.mark.slow)],
)
def test_killed_at_random_moments_a_run_keeps_its_history(cli, tmp_path, kills, radii):
    (tmp_path / "case.toml").write_text(CASE)
    changes = [f"shape.radii={radii}", f"run.end={0.1 * kills + 0.3}", "numerics.step=0.005"]
    changes += ["run.checkpoint_every=0.02", "numerics.mesh_size=0.4"]
    start = ["run", "case.toml", *(f"--set={change}" for change in changes)]
    cli(*start, "-o", "unbroken")
    chance, folder = random.Random(kills), tmp_path / "out"
    for kill in range(kills):
        command = ["resume", "out"] if kill else [*start, "-o", "out"]
        target = max(20 * kill, rows_in(folder)) + chance.randint(3, 10)
        with started(tmp_path, *command, ranks=[2, 1, 3][kill % 3]) as process:
            wait_until(lambda target=target: rows_in(folder) >= target, process)
            time.sleep(chance.uniform(0, 0.02))
            os.killpg(process.pid, signal.SIGKILL)
        assert td.load(folder).status == "interrupted"
    cli("resume", "out")
    assert_same_run(folder, td.load(tmp_path / "unbroken"))
