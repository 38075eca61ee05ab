"""Time runs with grooves and creases beside the last release, each with its error.

Seconds are those of the whole process. Those in brackets leave out the imports and the smoothing of
a scan. Leave the machine otherwise idle. The brain is left out if ../shared/samples is absent.

python benchmarks/long_runs.py [--only brain ragged1 ragged2 ragged3 ball cleft] [--turns 2]
"""

import argparse
import compileall
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import fmean, geometric_mean

from release import RELEASE, REPOSITORY, package_in, released

SAMPLES = REPOSITORY.parent / "shared" / "samples"
RAGGED = {f"ragged{seed}": seed for seed in (1, 2, 3)}
NEARBY = (7e-5, 8.5e-5, 1e-4, 1.2e-4, 1.4e-4)  # an unstable run's error is partly luck
# The cleft's is the spectral solver's. A ragged mask is compared with its own run at 1e-4.
RIGHT = {
    "brain": {"volume": 31_490},
    "ball": {"volume": 635.64},
    "cleft": {"volume": 457.2331, "area": 351.8966},
}


type Run = tuple[str, float, int]  # the program, the tolerance and the ranks


def runs_of(name: str) -> list[Run]:
    """The programs take turns, so that a slow spell of the machine hits them alike."""
    if name in ("ball", "cleft"):
        both, ours = NEARBY if name == "cleft" else [1e-4], [(1e-4, 2), (1e-3, 1), (1e-2, 1)]
    else:
        both, ours = [1e-2, 1e-3], [(1e-4, 1)]
    pairs = [(program, tolerance, 1) for tolerance in both for program in (RELEASE, "now")]
    return pairs + [("now", *run) for run in ours]


def one_run(source: str, name: str, tolerance: str, mask: str, output: str) -> None:
    """With the package in the folder `source`. Prints the seconds from the first mesh on."""
    td, topology = package_in(source), "stop"
    warnings.simplefilter("ignore")  # they are in the summary
    model = td.Model(1, 0.1, 1.5)
    if name == "ball":
        shape, end = td.PerturbedBall(2.5, [(2, 0.6), (3, 0.3, 2), (4, 0.25, -3)]), 7
    elif name == "cleft":
        shape, end = td.Ellipsoid(0.5, 0.5, 1.0), 11
    else:
        model, shape, end = td.Model(1, 0.5, 0.02, growth=0.006), td.read_shape(mask), 60
        topology, _ = "continue", shape.report  # which smooths it
    numerics = td.Numerics(tolerance=float(tolerance), topology=topology)
    _, start = td.Simulation, time.perf_counter()  # which imports the solver
    td.simulate(
        model,
        shape,
        numerics,
        end=end,
        save_every=end,
        output=output,
        progress=False,
        overwrite=True,
    )
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"solving": time.perf_counter() - start}))


def described(name: str, output: Path, finest: Path) -> tuple[str, float]:
    """What the run in `output` came to, and its error."""
    td = package_in(str(REPOSITORY))
    run, keys = td.load(output), ("volume", "area")
    history = run.history
    if run.status != "finished":
        return f"{run.status} at t = {history['t'][-1]:.4g}", float("nan")
    right = RIGHT.get(name) or {key: td.load(finest).history[key][-1] for key in keys}
    error = max(abs(history[key][-1] / value - 1) for key, value in right.items())
    words = (
        f"{len(history['t']) - 1} steps, {history['remeshes'][-1]:.0f} remeshes, "
        f"up to {max(history['dofs']):.0f} unknowns, volume {history['volume'][-1]:.2f}, "
        f"area {history['area'][-1]:.2f}, error {error:.1e}"
    )
    if name == "brain":
        words += f", Dice {run.overlap(SAMPLES / 'brain_day60.nrrd').dice:.3f}"
    elif name in RAGGED:
        words += f", Dice {run.overlap(max((finest / 'frames').glob('bulk*.vtu'))).dice:.3f}"
    return words, error


def compare(name: str, turns: int, sources: dict[str, str], folder: Path) -> None:
    from compare import measure
    from ragged_masks import write_ragged_mask

    mask = SAMPLES / "brain_tumour_label.nrrd"
    if name in RAGGED:
        write_ragged_mask(mask := folder / f"{name}.nrrd", RAGGED[name])
    timings = {run: [] for run in runs_of(name)}
    outputs = {run: folder / "-".join(map(str, (name, *run))) for run in timings}
    for run in list(timings) * turns:
        program, tolerance, ranks = run
        arguments = sources[program], name, tolerance, mask, outputs[run]
        timings[run].append(measure([sys.executable, __file__, "--one", *arguments], ranks))

    def mean(run: Run, key: str = "seconds") -> float:
        return fmean(one[key] for one in timings[run])

    errors = {}
    for run, made in timings.items():
        program, tolerance, ranks = run
        words, errors[run] = described(name, outputs[run], outputs["now", 1e-4, 1])
        if program == "now" and (before := (RELEASE, tolerance, 1)) in timings:
            whole, solving = (mean(before, key) / mean(run, key) for key in ("seconds", "solving"))
            words = f"{whole:.2f} ({solving:.2f}) times as fast, {words}"
        each = ", ".join(f"{one['seconds']:.1f} ({one['solving']:.1f})" for one in made)
        print(f"{name:8}{program:8}{tolerance:<8.2g}{ranks} rank(s): {each} s, {words}", flush=True)
    for program in sources if name == "cleft" else ():
        nearby = [(program, tolerance, 1) for tolerance in NEARBY]
        seconds, error = fmean(map(mean, nearby)), geometric_mean(errors[run] for run in nearby)
        print(f"{name:8}{program:8}over five tolerances: {seconds:.1f} s, error {error:.1e}")


def main() -> None:
    from compare import launch

    names = ["brain"] * SAMPLES.is_dir() + [*RAGGED, "ball", "cleft"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--turns", type=int, default=1)
    args = parser.parse_args()
    with released() as old, tempfile.TemporaryDirectory() as folder:
        sources = {RELEASE: old, "now": str(REPOSITORY)}
        for source in sources.values():  # as after an install, and with the forms compiled
            compileall.compile_dir(Path(source, "tumour_dolfinx"), quiet=1)
            launch([sys.executable, __file__, "--warm", source])
        for name in args.only:
            compare(name, args.turns, sources, Path(folder))


def warm(source: str) -> None:
    td = package_in(source)
    waisted = td.PerturbedBall(1, [(2, 0.5), (4, -0.25)])
    next(td.Simulation(td.Model(1, 0.1, 1.5), waisted, td.Numerics(tolerance=1e-2)).steps(1))


if __name__ == "__main__":
    if task := {"--one": one_run, "--warm": warm}.get("".join(sys.argv[1:2])):
        task(*sys.argv[2:])
    else:
        main()
