"""How much faster a 5 x 5 plane sweep is on two workers than on one. It needs two idle cores."""

import statistics
import sys
import tempfile
import time

import tumour_dolfinx as td

TARGET = 1.7
TURNS = 5  # the median of their ratios passes over a slow spell of the machine
CASE = {
    "model": {"alpha": 1, "beta": 1, "Q": 1},
    "shape": {"radii": [1.0, 0.6]},
    "run": {"end": 4},
}
GRID = {"model.beta": [0.1, 0.2, 0.4, 0.8, 1.6], "model.Q": [0.8, 1.0, 1.2, 1.4, 1.6]}


def seconds(grid, jobs):
    """With the start of the workers, and without the picture, which one process draws."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        done = td.sweep(CASE, grid, output=folder, jobs=jobs, plot=False, progress=False)
        assert set(done.table["status"]) == {"finished"}, done.message
        return time.perf_counter() - began


if __name__ == "__main__":
    seconds({"model.Q": [1]}, 1)  # compiles the forms
    ratios = []
    for _ in range(TURNS):
        one, two = seconds(GRID, 1), seconds(GRID, 2)
        print(f"One worker {one:.1f} s, two workers {two:.1f} s", flush=True)
        ratios.append(one / two)
    ratio = statistics.median(ratios)
    print(f"Two are {ratio:.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f}).")
    sys.exit(0 if ratio >= TARGET else f"That is short of {TARGET}.")
