"""File systems without locks, launchers that kill, and the batch script, all as stand-ins."""

import fcntl
import os
import signal

import pytest
from runs import assert_same_run, run
from test_interruptions import model_that

import tumour_dolfinx as td
from tumour_dolfinx.driver import signals
from tumour_dolfinx.driver.starting import EarlyStopWarning


def test_a_run_goes_on_where_flock_fails_as_on_cray(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(UserWarning, match="has no locks"):
        assert run(tmp_path, end=0.02).status == "finished"


def test_sigusr1_stops_a_run_that_can_then_go_on(tmp_path):
    def send():
        assert signal.getsignal(signal.SIGUSR1) != signal.SIG_DFL, "this would end the tests"
        signal.raise_signal(signal.SIGUSR1)

    model = model_that(send)
    with pytest.warns(EarlyStopWarning, match="SIGUSR1"):
        assert run(tmp_path, model).summary["steps"] == 12
    td.resume(tmp_path, model=model)
    assert_same_run(tmp_path, run())


def test_a_scripts_own_use_of_sigusr1_is_kept():
    caught = []
    before = signal.signal(signal.SIGUSR1, lambda *_: caught.append(True))
    try:
        result = run(model=model_that(lambda: signal.raise_signal(signal.SIGUSR1)))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert (result.status, caught) == ("finished", [True])


@pytest.mark.parametrize(("variable", "saved"), [("OMPI_COMM_WORLD_RANK", 11), ("PMI_RANK", 10)])
def test_under_open_mpi_a_long_step_is_saved_unasked(tmp_path, monkeypatch, variable, saved):
    """What is on the disk in the twelfth step is all that a SIGKILL then would leave."""
    run(end=0.01)  # MPI itself must not see the stand-in
    monkeypatch.setenv(variable, "0")
    monkeypatch.setattr(signals, "_SECONDS_AT_RISK", 0)
    monkeypatch.setattr(signals, "_CHECKPOINT_SHARE", float("inf"))
    left = []
    run(tmp_path, model_that(lambda: left.extend(tmp_path.glob("checkpoints/*.npz"))))
    assert max(left).name == f"step_{saved:08d}.npz"


@pytest.fixture
def stand_in(tmp_path, launch):
    """Runs a script with a shell script in place of one tool, and returns what was printed."""

    def call(tool, body, *command, **variables):
        path = tmp_path / "tools" / tool
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
        variables["PATH"] = f"{path.parent}{os.pathsep}{os.environ['PATH']}"
        return launch("bash", *command, env=variables).stdout

    return call


def test_the_batch_script_joins_its_tasks_and_resumes(stand_in, repository, tmp_path):
    job = "srun", 'echo "$@"', repository / "examples/cluster.slurm"
    assert stand_in(*job, SLURM_MPI_TYPE="").startswith("--mpi=pmi2 tumour-dolfinx run ")
    (tmp_path / "results/cluster/checkpoints").mkdir(parents=True)
    (tmp_path / "results/cluster/checkpoints/step_00000001.npz").touch()
    assert stand_in(*job, SLURM_MPI_TYPE="pmix").startswith("--mpi=pmix tumour-dolfinx resume ")


DOCKER = """case $1 in
info) echo "[name=seccomp $SECURITY]" ;;
image) echo linux/amd64 ;;
*) echo "BuildKit=$DOCKER_BUILDKIT $*" ;;
esac"""


def test_the_image_is_built_for_x86_with_buildkit(stand_in, repository):
    unset = dict.fromkeys(["DOCKER_BUILDKIT", "PLATFORM", "BASE"], "")
    command = stand_in("docker", DOCKER, repository / "docker/build.sh", **unset)
    assert command.startswith("BuildKit=1 build ") and " --platform linux/amd64 " in command


@pytest.mark.parametrize(("security", "user"), [("", "1234:1234"), ("name=rootless", "0:0")])
def test_the_container_runs_as_the_owner_of_the_files(stand_in, repository, security, user):
    stand_in("id", "echo 1234", "-c", "true")
    command = stand_in("docker", DOCKER, repository / "docker/run", "--help", SECURITY=security)
    assert f" --user {user} " in command and " --platform linux/amd64 " in command
