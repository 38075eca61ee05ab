"""Time the paper's spheroid and two long, unstable 3D runs beside the last release.

Leave the machine otherwise idle.

python benchmarks/long_runs.py [--only spheroid cleft ball]
"""

import argparse
import json
import sys
import time
from statistics import fmean

from release import RELEASE, REPOSITORY, package_in, released

ENDS = {"spheroid": 1.0, "cleft": 11.0, "ball": 7.0}
SPECTRAL = {"volume": 457.2331, "area": 351.8966}  # of the cleft
# The programs take turns, so that a slow spell of the machine hits them alike.
TURNS = {
    "spheroid": ["now", RELEASE] * 9,
    "cleft": ["now", RELEASE, "2 ranks"] * 4,
    "ball": ["now", RELEASE, "2 ranks", RELEASE, "now"],
}


def time_relaxing() -> list[float]:
    """A list that gets the seconds of each try at moving inner nodes, which count as remeshing."""
    seconds = []
    try:
        from tumour_dolfinx.adaptivity import remeshing as module

        name = "relaxed"
    except ImportError:  # in the release
        from tumour_dolfinx.simulation import mesh_changes as module

        name = "_try_relaxing"
    relax = getattr(module, name)

    def timed(*arguments):
        start, outcome = time.perf_counter(), relax(*arguments)
        seconds.append(time.perf_counter() - start)
        return outcome

    setattr(module, name, timed)
    return seconds


def one_run(name: str, source: str) -> None:
    """With the package in the folder `source`. Prints a JSON line."""
    td = package_in(source)
    modes = [(2, 0.6), (3, 0.3, 2), (4, 0.25, -3)]
    shape = td.PerturbedBall(2.5, modes) if name == "ball" else td.Ellipsoid(0.5, 0.5, 1.0)
    model = td.Model(10, 1, 1.5) if name == "spheroid" else td.Model(1, 0.1, 1.5)
    simulation = td.Simulation(model, shape)
    relaxing = [] if name == "spheroid" else time_relaxing()
    # Each step that begins with a remesh is charged for what it took beyond the step before it.
    remeshing, usual, remeshes, clock = 0.0, 0.0, 0, time.perf_counter()
    for state in simulation.steps(ENDS.get(name, 0.01)):
        seconds, clock = time.perf_counter() - clock - sum(relaxing), time.perf_counter()
        remeshing += sum(relaxing)
        relaxing.clear()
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
    with released() as old:
        programs = {RELEASE: (old, 1), "now": (REPOSITORY, 1), "2 ranks": (REPOSITORY, 2)}
        for source in (old, REPOSITORY):  # fills the form cache
            measure([sys.executable, __file__, "--one", "start", source])
        for name in names:
            runs = {label: [] for label in programs if label in TURNS[name]}
            for label in TURNS[name]:
                source, ranks = programs[label]
                runs[label].append(
                    measure([sys.executable, __file__, "--one", name, source], ranks)
                )
            report(name, runs)


def report(name: str, runs: dict[str, list[dict]]) -> None:
    seconds = {label: fmean(run["seconds"] for run in turns) for label, turns in runs.items()}
    for label, turns in runs.items():
        run, each = turns[0], ", ".join(f"{run['seconds']:.2f}" for run in turns)
        share = fmean(run["remeshing"] for run in turns) / seconds[label]
        result = f"volume {run['volume']:.2f}"
        if name == "cleft":
            result += f", error {max(abs(run[k] / exact - 1) for k, exact in SPECTRAL.items()):.1e}"
        print(
            f"{name:9}{label:8}{seconds[label]:6.2f} s ({each}), "
            f"{seconds[RELEASE] / seconds[label]:.2f} times as fast, "
            f"{share:.0%} in {run['remeshes']} remeshes, {run['steps']} steps, "
            f"{run['dofs']} unknowns, {result}",
            flush=True,
        )


if __name__ == "__main__":
    one_run(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main()
