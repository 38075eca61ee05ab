"""Time this solver beside the two baselines, all in one run. Leave the machine otherwise idle.

python benchmarks/compare.py --ngsolve PYTHON_WITH_NGSOLVE --output results/benchmark
"""

import argparse
import compileall
import csv
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
REFERENCE = HERE.parent / "tests" / "reference"
MESH = REFERENCE / "spheroid.msh"
CASE = HERE.parent / "tumour_dolfinx" / "case" / "examples" / "spheroid.toml"
OURS = [sys.executable, HERE / "our_steps.py"]
PLAIN = [sys.executable, HERE / "baselines" / "plain_dolfinx.py", MESH]
MESH_SIZES = {"tiny": 0.5, "8k": 0.098, "80k": 0.0436, "500k": 0.0233}
REPEATS = 3


def launch(command: list, ranks: int = 1, core: int = 0) -> tuple[str, float, int]:
    """Run a process on one core, or on several ranks: its output, seconds and peak bytes."""
    core = sorted(os.sched_getaffinity(0))[core]
    mpiexec = Path(sys.executable).with_name("mpiexec")
    launcher = [mpiexec if mpiexec.exists() else "mpiexec", "-n", ranks, "-bind-to", "core"]
    command = [*(launcher if ranks > 1 else ["taskset", "-c", core]), *command]
    single = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    with subprocess.Popen(
        map(str, command), stdout=subprocess.PIPE, text=True, env=single
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(map(str, command))}\n{output}")
    return output, time.perf_counter() - start, usage.ru_maxrss * 1024


def measure(command: list, ranks: int = 1, core: int = 0) -> dict:
    output, seconds, peak = launch(command, ranks, core)
    return {"peak": peak} | json.loads(output.splitlines()[-1]) | {"seconds": seconds}


def middle(runs: list[dict], key: str) -> dict:
    return sorted(runs, key=lambda run: run[key])[len(runs) // 2]


def per_step(ngsolve: list) -> dict:
    """The programs take turns, so that a slow spell of the machine hits them alike."""
    commands = {
        "ours": [*OURS, "--mesh", MESH, "--steps", 200],
        "ngsolve": [*ngsolve, "--steps", 200],
        "plain": [*PLAIN, "--steps", 20],
    }
    launch([*OURS, "--mesh", MESH, "--steps", 5])  # fills the form cache
    turns = {name: [] for name in commands}
    for name in ["ours", "ngsolve", "ours", "plain", "ours", "ngsolve", "ours"] * 2:
        turns[name].append(measure(commands[name]))
    runs = {
        name: made[0] | {"seconds_per_step": statistics.fmean(r["seconds_per_step"] for r in made)}
        for name, made in turns.items()
    }
    for name, run in runs.items():
        ratio = run["seconds_per_step"] / runs["ours"]["seconds_per_step"]
        print(
            f"{name:8} {run['seconds_per_step'] * 1e3:6.1f} ms a step, {ratio:5.1f} times ours, "
            f"volume {run['volume']:.6f} at t = {run['t']:g}, peak {run['peak'] / 1e6:.0f} MB"
        )
    return runs


def to_error(ngsolve: list) -> dict:
    """Whole processes to t = 1, with their errors against the spectral solution."""
    with (REFERENCE / "trajectories.csv").open() as table:
        key = {"dim": "3", "alpha": "10", "t": "1"}
        exact = next(row for row in csv.DictReader(table) if key.items() <= row.items())

    def ours(tolerance: float) -> dict:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "tumour_dolfinx", "run", CASE, "--output", folder]
            _, seconds, peak = launch([*command, "--set", f"numerics.tolerance={tolerance}"])
            with Path(folder, "history.csv").open() as history:
                *_, last = csv.DictReader(history)
        return last | {"seconds": seconds, "peak": peak}

    def fixed(command: list, steps: int) -> dict:
        return measure([*command, "--steps", steps, "--tau", 1 / steps])

    ours(1e-2)  # fills the form cache
    tolerances = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
    runs, turns = {"ngsolve": {}}, []
    # Our short runs take turns with NGSolve's, so that a slow spell of the machine hits both.
    for steps in (100, 1000, 300):
        runs["ngsolve"][steps] = fixed(ngsolve, steps)
        turns += [{t: ours(t) for t in tolerances} for _ in range(REPEATS)]
    runs["ngsolve"] = dict(sorted(runs["ngsolve"].items()))
    runs["ours"] = {t: middle([turn[t] for turn in turns], "seconds") for t in tolerances}
    runs["plain"] = {steps: fixed(PLAIN, steps) for steps in (50, 100)}
    for name, series in runs.items():
        for setting, run in series.items():
            run["error"] = max(abs(float(run[k]) / float(exact[k]) - 1) for k in ("volume", "area"))
            print(f"{name:8} {setting:<7g} error {run['error']:.1e} in {run['seconds']:6.2f} s")
    ratios = [runs["ngsolve"][1000]["seconds"] / turn[1e-4]["seconds"] for turn in turns]
    print(
        f"The default run ends {min(ratios):.0f} to {max(ratios):.0f} times sooner than NGSolve's "
        f"1000 steps, and {statistics.median(ratios):.0f} times in the median"
    )
    return runs


def growth(_: list) -> dict:
    """The smaller sizes are timed before and after the largest, which takes minutes."""
    turns = {name: [] for name in MESH_SIZES}
    for name in ["tiny", *["8k", "80k", "8k"] * 2, "500k", *["8k", "80k", "8k"] * 2]:
        command = [*OURS, "--mesh-size", MESH_SIZES[name], "--steps", 30, "--remesh"]
        turns[name].append(measure(command))
    for runs in turns.values():
        dofs, iterations = runs[0]["dofs"], runs[0]["iterations"]
        step, remesh, peak = (
            statistics.fmean(run[key] for run in runs)
            for key in ("seconds_per_step", "remesh_per_dof", "peak")
        )
        print(
            f"{dofs:7} unknowns: {step / dofs * 1e6:5.2f} µs a step "
            f"and {(peak - turns['tiny'][0]['peak']) / dofs / 1e3:.2f} kB each, "
            f"iterations {iterations}, {remesh * 1e6:.0f} µs a remesh"
        )
    return turns


def two_ranks(_: list) -> dict:
    command = [*OURS, "--mesh-size", MESH_SIZES["80k"], "--steps", 30]
    rounds = [{ranks: measure(command, ranks) for ranks in (1, 2)} for _ in range(7)]
    ratios = [r[1]["seconds_per_step"] / r[2]["seconds_per_step"] for r in rounds]
    each = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    print(f"Two ranks are {statistics.median(ratios):.2f} times as fast as one ({each})")
    # Two runs that never wait for each other show what the machine's two cores can give at best.
    with ThreadPoolExecutor(2) as pool:
        pair = list(pool.map(lambda core: measure(command, core=core), (0, 1)))
    alone = statistics.median(r[1]["seconds_per_step"] for r in rounds)
    ceiling = 2 * alone / max(run["seconds_per_step"] for run in pair)
    print(f"Two separate runs at once do {ceiling:.2f} times the work of one")
    return {"rounds": rounds, "pair": pair}


def draw(runs: dict, path: Path) -> None:
    from matplotlib.figure import Figure

    labels = {
        "ours": "tumour_dolfinx, by tolerance",
        "ngsolve": "NGSolve, published scheme, by steps",
        "plain": "plain DOLFINx, published scheme, by steps",
    }
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, label in labels.items():
        points = {setting: (run["seconds"], run["error"]) for setting, run in runs[name].items()}
        axes.loglog(*zip(*points.values(), strict=True), "o-", label=label)
        for setting, point in points.items():
            axes.annotate(f"{setting:g}", point, (6, 3), textcoords="offset points", fontsize=8)
    axes.set(xlabel="seconds, whole process on one core", ylabel="error in volume or area at t = 1")
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)
    figure.savefig(path, dpi=110)


def main() -> None:
    parts = {"step": per_step, "error": to_error, "growth": growth, "ranks": two_ranks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ngsolve", required=True, help="a Python with ngsolve and gmsh")
    parser.add_argument("--output", type=Path, default=Path("results/benchmark"))
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(HERE.parent / "tumour_dolfinx", quiet=1)  # as an install would

    ngsolve = [args.ngsolve, HERE / "baselines" / "peer_ngsolve.py", MESH]
    results = {"machine": f"{platform.machine()}, {os.cpu_count()} cores"}
    for name in args.only:
        print(f"\n{name}", flush=True)
        results[name] = parts[name](ngsolve)
        (args.output / "benchmark.json").write_text(json.dumps(results, indent=1))
    if "error" in results:
        draw(results["error"], args.output / "error-against-time.png")


if __name__ == "__main__":
    main()
