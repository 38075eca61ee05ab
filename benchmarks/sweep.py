"""How much faster a 5 x 5 plane sweep is on two workers than on one. It needs two idle cores."""

import csv
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.7
TURNS = 5  # the median of their ratios passes over a slow spell of the machine
CASE = """
model = {alpha = 1, beta = 1, Q = 1}
shape = {radii = [1.0, 0.6]}
run = {end = 4}
"""
GRID = ["--vary", "model.beta=0.1,0.2,0.4,0.8,1.6", "--vary", "model.Q=0.8,1.0,1.2,1.4,1.6"]


def seconds(grid, jobs):
    """Of the whole command, so that one worker pays for its start as two do. The picture is left
    out, since one process draws it."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(CASE)
        command = [sys.executable, "-m", "tumour_dolfinx", "sweep", "case.toml", *grid]
        options = ["--output", "grid", "--jobs", str(jobs), "--no-plot", "--quiet"]
        began = time.perf_counter()
        subprocess.run([*command, *options], cwd=folder, check=True)
        taken = time.perf_counter() - began
        with Path(folder, "grid", "sweep.csv").open(encoding="utf-8-sig") as table:
            assert {row["status"] for row in csv.DictReader(table)} == {"finished"}
        return taken


if __name__ == "__main__":
    seconds(["--vary", "model.Q=1"], 1)  # compiles the forms
    ratios = []
    for _ in range(TURNS):
        one, two = seconds(GRID, 1), seconds(GRID, 2)
        print(f"One worker {one:.1f} s, two workers {two:.1f} s", flush=True)
        ratios.append(one / two)
    ratio = statistics.median(ratios)
    print(f"Two are {ratio:.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f}).")
    sys.exit(0 if ratio >= TARGET else f"That is short of {TARGET}.")
