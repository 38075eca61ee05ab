"""Fixtures for running the program as its users do."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tumour_dolfinx.environment import limit_threads

REPOSITORY = Path(__file__).resolve().parents[1]

limit_threads()
# A shell's background job ignores Ctrl-C, and so would the runs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _environment():
    """As after activating the environment that runs the tests."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {**os.environ, "PATH": path}


@pytest.fixture
def launch(tmp_path):
    """`launch(*command, ranks=1)` runs a command in `tmp_path` and returns a CompletedProcess.

    Further keywords: `status` (the exit status to insist on; None takes any), `timeout`, `cwd`,
    and `env` (variables to add).
    """

    def launch(*command, ranks=1, status=0, timeout=300, cwd=tmp_path, env=None):
        environment = {**_environment(), **(env or {})}
        words = [str(word) for word in command]
        if ranks > 1:
            words = [shutil.which("mpiexec", path=environment["PATH"]), "-n", str(ranks), *words]
        with subprocess.Popen(
            words,
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            process_group=0,
        ) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except BaseException:
                # The ranks end with their launcher, since it holds their only line to the others.
                os.killpg(process.pid, 9)
                raise
        if status is not None:
            assert process.returncode == status, f"{words}\n{stdout}\n{stderr}"
        return subprocess.CompletedProcess(words, process.returncode, stdout, stderr)

    return launch


@pytest.fixture
def cli(launch):
    """`cli("run", "case.toml", ranks=2, status=3)` runs the command line. See `launch`."""
    return lambda *arguments, **options: launch("tumour-dolfinx", *arguments, **options)


@pytest.fixture
def python(launch):
    """`python(script, *arguments, ranks=2)` runs a Path, or source text. See `launch`."""

    def python(script, *arguments, **options):
        source = [script] if isinstance(script, Path) else ["-c", script]
        # `-m mpi4py` ends all ranks when one raises, so that a failure shows without a timeout.
        guard = ["-m", "mpi4py"] if options.get("ranks", 1) > 1 else []
        paths = [str(REPOSITORY / "tests" / "support"), *filter(None, [os.getenv("PYTHONPATH")])]
        env = {"PYTHONPATH": os.pathsep.join(paths), **options.pop("env", {})}
        return launch(sys.executable, *guard, *source, *arguments, env=env, **options)

    return python


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def samples():
    """Other people's meshes and scans, which are not ours to ship. Tests skip without them."""
    folder = REPOSITORY.parent / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip(f"no samples in {folder}")
    return folder


@pytest.fixture
def in_process(monkeypatch):
    """Read shapes here: each refusal would otherwise cost a new reader process."""
    from tumour_dolfinx.shapes import readers

    monkeypatch.setattr(readers, "isolated", lambda function, *args, timeout: function(*args))
