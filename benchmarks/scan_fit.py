"""Time the fit of three keys to a real mask, and its forecast, beside one run of the last release.

Seconds are those of whole commands. It needs ../shared/samples, and an otherwise idle machine.

python benchmarks/scan_fit.py [--tolerance 1e-3] [--output DIR]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nrrd
import numpy as np
from long_runs import SAMPLES
from release import RELEASE, released

FIRST = SAMPLES / "brain_tumour_label.nrrd"
TRUTH = {"Q": 0.02, "growth": 0.006, "beta": 0.5}
GUESSES = [(2, 0.5, 2), (0.5, 2, 0.5), (2, 2, 2), (0.5, 0.5, 0.5)]  # times the truth


def seconds(*words: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, words)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def case_text(factors: tuple[float, ...], tolerance: float) -> str:
    values = (f"{key} = {f * true}" for (key, true), f in zip(TRUTH.items(), factors, strict=True))
    return (
        f"model = {{alpha = 1, {', '.join(values)}}}\n"
        f"shape = {{file = '{FIRST}'}}\n"
        f"numerics = {{tolerance = {tolerance}, topology = 'continue'}}\n"
        f"[fit]\nfree = {[f'model.{key}' for key in TRUTH]}\n"
        f"scans = [{{t = 60, file = '{SAMPLES / 'brain_day60.nrrd'}'}}]\n"
    )


def dice(ours: np.ndarray, theirs: np.ndarray) -> float:
    return 2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum())


def one_fit(folder: Path, factors: tuple[float, ...], tolerance: float, unit: float) -> None:
    case, fit, chances = folder / "case.toml", folder / "fit", folder / "day120.nrrd"
    case.write_text(case_text(factors, tolerance))
    program = "-m", "tumour_dolfinx"
    fitting = seconds(*program, "fit", case, "-o", fit, "--overwrite", "-q")
    mapping = seconds(*program, "export", fit, "--time", 120, "-o", chances, "--overwrite", "-q")
    summary, later = json.loads((fit / "fit.json").read_text()), SAMPLES / "brain_day120.nrrd"
    print(
        f"Guesses {factors} times the truth: {summary['runs']} runs in {fitting:.1f} s "
        f"({fitting / unit:.1f} times), the map in {mapping:.1f} s ({mapping / unit:.1f} times), "
        f"Dice {dice(nrrd.read(chances)[0] > 0.5, nrrd.read(later)[0] > 0):.3f}"
    )
    for key, one in summary["parameters"].items():
        print(f"  {key} {one['value']:.4g} ({one['low']:.4g} to {one['high']:.4g})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    parser.add_argument("--guesses", type=int, default=len(GUESSES), help="how many sets of them")
    parser.add_argument("--output", type=Path)
    args = parser.parse_args()
    if not FIRST.exists():
        return print(f"{FIRST} is absent.")
    with released() as old, tempfile.TemporaryDirectory() as scratch:
        run = Path(__file__).with_name("long_runs.py"), "--one", old, "brain", 1e-3, FIRST
        unit = min(seconds(*run, Path(scratch, "old")) for _ in range(2))  # the first compiles
        print(f"One run of {RELEASE} to day 60 takes {unit:.1f} s.")
        (folder := args.output or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for factors in GUESSES[: args.guesses]:
            one_fit(folder, factors, args.tolerance, unit)


if __name__ == "__main__":
    main()
