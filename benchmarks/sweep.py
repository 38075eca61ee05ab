"""How much sooner two workers end a 5 x 5 plane sweep than one. Leave the machine idle."""

import tempfile
import time
from pathlib import Path

import tumour_dolfinx as td

CASE = Path(td.__file__).parent / "case" / "examples" / "fingers.toml"
GRID = {"model.beta": [0.02, 0.04, 0.06, 0.08, 0.1], "model.Q": [0.6, 0.7, 0.8, 0.9, 1.0]}


def seconds(jobs: int, grid: dict) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        td.sweep(CASE, grid, folder, overrides=["run.end=2"], jobs=jobs, progress=False)
        return time.perf_counter() - start


seconds(1, {"model.Q": [1]})  # fills the form cache
one, two = seconds(1, GRID), seconds(2, GRID)
print(f"One worker takes {one:.1f} s, and two are {one / two:.2f} times as fast")
