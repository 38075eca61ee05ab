"""Run the paper's spheroid on two ranks and draw it, as a user of this Python's environment would.

It runs in an empty folder, with no compiled forms, and must give the spectral reference's answer.
"""

import csv
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

REFERENCE = Path(__file__).resolve().parents[1] / "tests" / "reference" / "trajectories.csv"
COMMANDS = """
    tumour-dolfinx example spheroid > case.toml
    mpiexec -n 2 tumour-dolfinx run case.toml --output out
    tumour-dolfinx plot out
"""
# Open MPI refuses root, and counts a core with two threads once.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def reference_row(case: dict) -> dict[str, str]:
    equator, _, pole = case["shape"]["radii"]
    wanted = {"dim": 3, "equator": equator, "pole": pole, "t": case["run"]["end"], **case["model"]}
    (row,) = (r for r in rows(REFERENCE) if all(float(r[key]) == wanted[key] for key in wanted))
    return row


def run(folder: Path) -> None:
    programs = Path(sys.executable).parent
    if not (programs / "tumour-dolfinx").exists():
        sys.exit(f"The package is not installed for {sys.executable}.")
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables["PATH"] = os.pathsep.join([str(programs), os.environ["PATH"]])
    variables["XDG_CACHE_HOME"] = str(folder / "cache")
    subprocess.run(["bash", "-ec", COMMANDS], cwd=folder, env=variables | OPEN_MPI, check=True)


def faults(folder: Path) -> list[str]:
    case = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    summary = json.loads((folder / "out" / "summary.json").read_text("utf-8"))
    last, right = rows(folder / "out" / "history.csv")[-1], reference_row(case)
    error = max(abs(float(last[name]) / float(right[name]) - 1) for name in ("volume", "area"))
    print(f"Volume and area are off by {error:.1e}, with {summary['versions']}.")
    checks = {
        "the error exceeds the tolerance": error <= case["numerics"]["tolerance"],
        "it did not run on two ranks": summary["ranks"] == 2,
        "it gave warnings": not summary["warnings"],
        "its picture is blank": (folder / "out" / "plots" / "shapes.png").stat().st_size > 10_000,
    }
    return [fault for fault, passed in checks.items() if not passed]


def main() -> None:
    with TemporaryDirectory() as folder:
        run(Path(folder))
        if found := faults(Path(folder)):
            sys.exit(f"The main job failed: {'; '.join(found)}.")
    print("The main job passed.")


if __name__ == "__main__":
    main()
