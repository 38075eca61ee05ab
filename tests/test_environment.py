"""A missing or wrong library is met with the way to get the right one."""

import os
from importlib.metadata import distributions

import pytest

from tumour_dolfinx.environment import limit_threads, missing_libraries, require_dolfinx

GOOD = "__version__ = '0.11.0'; default_scalar_type = 'float64'; has_petsc4py = True\n"
FIRST_USES = """
import tumour_dolfinx as td

model, ball = td.Model(1, 1, 1), td.Ball(1)
for use in (lambda: td.simulate(model, ball, end=1), lambda: td.Simulation(model, ball)):
    try:
        use()
    except ImportError as error:
        print(error)
"""


@pytest.mark.parametrize(
    ("dolfinx", "fault"),
    [
        ("raise ModuleNotFoundError('No module named dolfinx')", "cannot be loaded"),
        (GOOD + "__version__ = '0.9.0'", "this one is 0.9.0"),
        (GOOD + "__version__ = '0.110.0'", "this one is 0.110.0"),
        (GOOD + "default_scalar_type = 'complex128'", "this one has complex128"),
        (GOOD + "has_petsc4py = False", "built without"),
    ],
    ids=["missing", "old", "new", "complex", "no-petsc"],
)
def test_wrong_dolfinx(python, tmp_path, dolfinx, fault):
    (tmp_path / "dolfinx.py").write_text(dolfinx)
    messages = python(FIRST_USES).stdout.splitlines()
    assert [fault in message and "[binary]" in message for message in messages] == [True, True]


@pytest.mark.parametrize(
    ("module", "error", "cure"),
    [
        ("mpi4py", "ModuleNotFoundError('No module named mpi4py')", "[binary]"),
        ("gmsh", "ModuleNotFoundError('No module named gmsh')", "pip install gmsh"),
        ("gmsh", "OSError('libGLU.so.1: cannot open shared object file')", "libglu1-mesa"),
    ],
)
def test_command_line_without_a_library(cli, tmp_path, module, error, cure):
    (tmp_path / f"{module}.py").write_text(f"raise {error}")
    (tmp_path / "case.toml").write_text(cli("example", "ball").stdout)
    message = cli("run", "case.toml", status=2, env={"PYTHONPATH": str(tmp_path)}).stderr
    assert cure in message
    assert "Traceback" not in message
    assert not (tmp_path / "results").exists()


def test_launcher_of_another_mpi(python):
    """Each of its processes would take itself for the only one, and write the same files."""
    script = "import mpi4py.MPI, os; os.environ['OMPI_COMM_WORLD_SIZE'] = '4'" + FIRST_USES
    assert "4 processes were started, but each is alone" in python(script).stdout


def test_a_pmix_launcher_is_refused_before_the_wheel_aborts(cli, python):
    if not any(distributions(name="mpich")):
        pytest.skip("this MPI is not the binary wheel's")
    open_mpi = {"PMIX_NAMESPACE": "1", "PMIX_RANK": "0", "OMPI_COMM_WORLD_RANK": "0"}
    assert "bin/mpiexec or `srun --mpi=pmi2`" in cli("example", status=2, env=open_mpi).stderr
    assert python(FIRST_USES, env=open_mpi).stdout.count("through PMIx") == 2


@pytest.mark.parametrize(
    ("variables", "warns"),
    [
        ({"SLURM_STEP_NUM_TASKS": "16"}, True),
        ({}, False),
        ({"SLURM_ARRAY_TASK_ID": "3", "SLURM_STEP_NUM_TASKS": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "16", "SLURM_PTY_PORT": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "1"}, False),
    ],
    ids=["bare-srun", "batch-script", "job-array", "interactive", "mpiexec-n-1"],
)
def test_lone_copies_under_srun_are_told_so(monkeypatch, recwarn, variables, warns):
    require_dolfinx()  # MPI itself must not see the stand-ins
    monkeypatch.setattr(os, "environ", {"SLURM_NTASKS": "16", "SLURM_PROCID": "0", **variables})
    require_dolfinx.__wrapped__()
    assert any("srun --mpi=pmi2" in str(warning.message) for warning in recwarn) == warns


def test_missing_libraries_are_named_by_package():
    assert missing_libraries({"libc.so.6": "libc6", "libabsent.so.9": "absent"}) == ["absent"]


def test_threads_are_limited_unless_the_user_chose(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "4"})
    limit_threads()
    assert os.environ == {"OMP_NUM_THREADS": "4"}
    os.environ.clear()
    limit_threads()
    assert os.environ["OPENBLAS_NUM_THREADS"] == os.environ["OMP_NUM_THREADS"] == "1"


def test_signals_stay_with_python(python):
    """As under `nohup`, before `| head`, and in a script that catches a scheduler's warning."""
    script = """
import signal
import tumour_dolfinx as td
from tumour_dolfinx.environment import require_dolfinx

signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGTERM, lambda *_: print("caught"))

def send():
    for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM):
        signal.raise_signal(number)

require_dolfinx()
send()
simulation = td.Simulation(td.Model(1, 1, 1), td.Ball(1, dim=2))
send()
simulation.remesh()
send()
"""
    assert python(script).stdout.split() == ["caught"] * 3


@pytest.mark.parametrize("chosen", [None, "y"])
def test_later_programs_inherit_only_the_users_choice_of_memory_hooks(python, chosen):
    script = f"""
import os, subprocess
from tumour_dolfinx.environment import require_dolfinx

os.environ.pop("UCX_MEM_EVENTS", None)
if {chosen!r}:
    os.environ["UCX_MEM_EVENTS"] = {chosen!r}
require_dolfinx()
print(subprocess.getoutput("echo ${{UCX_MEM_EVENTS-None}}"))
"""
    assert python(script).stdout.strip() == str(chosen)
