"""Time two long, unstable 3D runs beside the first release. Leave the machine otherwise idle.

python benchmarks/long_runs.py [--only cleft ball]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
RELEASE = "0f1f0f8"
ENDS = {"cleft": 11.0, "ball": 7.0}
SPECTRAL = {"volume": 457.2331, "area": 351.8966}  # of the cleft


def one_run(name: str, source: str) -> None:
    """With the package in the folder `source`. Prints a JSON line."""
    sys.path.insert(0, source)
    import tumour_dolfinx as td

    assert Path(td.__file__).is_relative_to(source)
    modes = [(2, 0.6), (3, 0.3, 2), (4, 0.25, -3)]
    shape = td.Ellipsoid(0.5, 0.5, 1.0) if name == "cleft" else td.PerturbedBall(2.5, modes)
    simulation = td.Simulation(td.Model(alpha=1, beta=0.1, Q=1.5), shape)
    # Each step that begins with a remesh is charged for what it took beyond the step before it.
    remeshing, usual, remeshes, clock = 0.0, 0.0, 0, time.perf_counter()
    for state in simulation.steps(ENDS.get(name, 0.01)):
        seconds, clock = time.perf_counter() - clock, time.perf_counter()
        if state.measures["remeshes"] > remeshes:
            remeshing, remeshes = remeshing + seconds - usual, state.measures["remeshes"]
        else:
            usual = seconds
    if simulation.comm.rank == 0:
        print(json.dumps(state.measures | {"steps": simulation.step_count, "remeshing": remeshing}))
    simulation.close()


def main() -> None:
    from compare import measure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ENDS, default=list(ENDS))
    names = parser.parse_args().only
    with tempfile.TemporaryDirectory() as old:
        tree = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "x", "-C", old], input=tree, check=True)
        programs = {RELEASE: (old, 1), "now": (HERE.parent, 1), "now, 2 ranks": (HERE.parent, 2)}
        for source in (old, HERE.parent):  # fills the form cache
            measure([sys.executable, __file__, "--one", "start", source])
        for name in names:
            for label, (source, ranks) in programs.items():
                run = measure([sys.executable, __file__, "--one", name, source], ranks)
                line = (
                    f"{name:6}{label:13}{run['seconds']:6.1f} s, "
                    f"{run['remeshing'] / run['seconds']:.0%} in {run['remeshes']} remeshes, "
                    f"{run['steps']} steps, {run['dofs']} unknowns, volume {run['volume']:.2f}"
                )
                error = max(abs(run[key] / value - 1) for key, value in SPECTRAL.items())
                print(line + f", error {error:.1e}" * (name == "cleft"), flush=True)


if __name__ == "__main__":
    one_run(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main()
