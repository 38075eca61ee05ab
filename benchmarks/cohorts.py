"""How the time of a population's fit grows with the number of animals."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import tumour_dolfinx as td

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference.cohorts import KEYS, case_of, cohort

FEW, MANY, TARGET = 20, 200, 12
SEEDS = range(3)


def seconds(seed, count):
    """On one core, so that the larger cohort gains nothing by its workers."""
    with tempfile.TemporaryDirectory() as folder:
        case = case_of(Path(folder, "a.csv"), cohort(seed, count)[1], population=KEYS)
        began = time.process_time()
        assert td.fit(case, jobs=1, progress=False).status == "converged"
        return time.process_time() - began


if __name__ == "__main__":
    seconds(0, 5)  # imports the modules
    pairs = [(seconds(seed, FEW), seconds(seed, MANY)) for seed in SEEDS]
    for few, many in pairs:
        print(f"{FEW} animals: {few:.1f} s; {MANY}: {many:.1f} s")
    ratio = statistics.median(many / few for few, many in pairs)
    print(f"{MANY} animals take {ratio:.1f} times as long as {FEW} (target: at most {TARGET})")
