"""The command line: what it prints, what it writes, and how it exits."""

import json
import math
import tomllib

import pytest

import tumour_dolfinx as td
from tumour_dolfinx.cli.example import FOLDER
from tumour_dolfinx.cli.main import COMMANDS, main

DISK = """
[model]
alpha = 1
beta = 1
Q = 1.5
[shape]
radii = [1, 1]
[run]
end = 0.2
"""
EXAMPLES = sorted(path.stem for path in FOLDER.glob("*.toml"))
HEAVY = {"dolfinx", "mpi4py", "gmsh", "scipy", "matplotlib", "pyvista", "vtkmodules", "nibabel"}


@pytest.fixture(autouse=True)
def case_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "disk.toml").write_text(DISK)


def disk_area(t, source=1.5, radius=1.0):
    return math.pi * (2 * source + (radius - 2 * source) * math.exp(-t / 2)) ** 2


def imported(finished):
    lines = [line for line in finished.stderr.splitlines() if line.startswith("import time:")]
    packages = {line.split("|")[-1].strip().split(".")[0] for line in lines}
    assert "tumour_dolfinx" in packages
    return packages


def test_version(cli, launch, repository):
    assert cli("--version", ranks=2).stdout == f"tumour-dolfinx {td.__version__}\n"
    assert td.__version__ in launch("python", "-m", "tumour_dolfinx", "--version").stdout
    assert f"\nversion: {td.__version__}\n" in (repository / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--help"], 0),
        *(([command, "--help"], 0) for command in COMMANDS),
        (["run", "disk.toml", "--set", "model.bta=1", "--set", "numerics.mesh_size=1e-9"], 2),
    ],
    ids=str,
)
def test_quick_answers_load_no_heavy_library(cli, arguments, status):
    assert not HEAVY & imported(
        cli(*arguments, status=status, env={"PYTHONPROFILEIMPORTTIME": "1"})
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "example spheroid"),
        (["rnu"], "Did you mean run?"),
        (["run"], "CASE"),
        (["run", "disc.toml"], "Did you mean disk.toml?"),
        (["run", "disk.toml", "--over"], "unrecognized"),
        (["example", "sferoid"], "Did you mean spheroid?"),
        (["resume", "nowhere"], "nowhere"),
    ],
    ids=str,
)
def test_wrong_use(cli, arguments, message):
    assert message in cli(*arguments, status=2).stderr


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        (["model.alpha=0", "model.Q=9^9^9^9", "run.ends=1"], ["alpha", "model.Q", "run.ends"]),
        (["numerics.mesh_size=1e-7"], ["numerics.mesh_size"]),
    ],
    ids=["in the file", "at the mesher"],
)
def test_bad_input_is_one_message_on_any_number_of_ranks(cli, tmp_path, overrides, keys):
    arguments = ["run", "disk.toml", *(f"--set={override}" for override in overrides)]
    alone, together = (cli(*arguments, ranks=ranks, status=2, timeout=60) for ranks in (1, 3))
    assert (alone.stdout, alone.stderr) == (together.stdout, together.stderr)
    assert all(key in alone.stderr for key in keys)
    assert "Traceback" not in alone.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["disk.toml"]


def test_run_refuse_overwrite_resume_and_branch(tmp_path, capsys):
    def area(folder):
        return td.load(folder).history["volume"][-1]

    assert main(["run", "disk.toml"]) == 0
    assert "Results are in results/disk" in capsys.readouterr().out
    assert area("results/disk") == pytest.approx(disk_area(0.2), rel=1e-3)

    history = (tmp_path / "results/disk/history.csv").read_bytes()
    assert main(["run", "disk.toml", "--set", "model.Q=2"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "results/disk/history.csv").read_bytes() == history

    assert main(["run", "disk.toml", "--set", "model.Q=2", "--overwrite", "--quiet"]) == 0
    assert capsys.readouterr().out == ""
    assert main(["resume", "results/disk", "--end", "0.4"]) == 0
    assert area("results/disk") == pytest.approx(disk_area(0.4, source=2), rel=1e-3)

    assert main(["resume", "results/disk", "--end", "0.6", "--set", "model.Q=0", "-o", "new"]) == 0
    radius = math.sqrt(disk_area(0.4, source=2) / math.pi)
    assert area("new") == pytest.approx(disk_area(0.2, source=0, radius=radius), rel=1e-3)
    assert td.load("results/disk").history["t"][-1] == 0.4


def test_saved_case_repeats_the_run(tmp_path):
    assert main(["run", "disk.toml", "-o", "first", "--set", "model.Q=1 + x^2"]) == 0
    assert tomllib.loads((tmp_path / "first/case.toml").read_text())["numerics"]["degree"] == 2
    assert main(["run", "first/case.toml", "-o", "second"]) == 0
    first, second = (td.load(name).history["volume"] for name in ("first", "second"))
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize("ranks", [1, 2])
def test_source_that_turns_into_nan_stops_with_the_last_good_state(cli, tmp_path, ranks):
    source = "model.Q=1.5 + 0*sqrt(0.1 - t)"
    finished = cli("run", "disk.toml", "-o", "out", "--set", source, ranks=ranks, status=3)
    assert finished.stderr.count("(diverged)") == finished.stdout.count("Results are in") == 1
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("diverged", ranks)
    assert 0 < summary["t"] <= 0.1
    assert td.load("out").history["volume"][-1] == pytest.approx(disk_area(summary["t"]), rel=1e-3)


def test_unforeseen_error_on_one_rank_ends_all(launch):
    script = """
import sys
from mpi4py import MPI
from tumour_dolfinx.cli import example, main
example.run = lambda arguments: 1 / 0 if MPI.COMM_WORLD.rank else MPI.COMM_WORLD.barrier()
sys.exit(main.main(["example"]))
"""
    assert launch("python", "-c", script, ranks=2, status=None, timeout=60).returncode == 1


def test_examples_are_listed(capsys):
    assert main(["example"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize(
    "overrides",
    [
        pytest.param(["--set=run.end=0.02", "--set=numerics.tolerance=1e-2"], id="start"),
        pytest.param([], id="whole", marks=pytest.mark.slow),
    ],
)
def test_example_runs(tmp_path, capsys, name, overrides):
    assert main(["example", name]) == 0
    (tmp_path / "case.toml").write_text(capsys.readouterr().out)
    assert main(["run", "case.toml", *overrides]) == 0
    said = capsys.readouterr().err
    # The cleft is unstable on purpose, and its check may say that the error has grown.
    expected = said.count("The estimated error is") if name == "cleft" else 0
    assert overrides or said.count("warning") == expected
