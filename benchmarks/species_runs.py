"""Time the reference cases with species beside the last release. Leave the machine idle."""

import json
import sys
import time
from statistics import median

from release import RELEASE, REPOSITORY, package_in, released

TABLES = ("species", "nutrient")
TURNS = 3


def one_turn(source: str) -> None:
    """With the package in the folder `source`. Prints the seconds and the error of each case."""
    package_in(source)
    sys.path.insert(0, str(REPOSITORY / "tests/support"))
    from cases import largest_error, table

    found = {}
    for kind in TABLES:
        for name, case in table(kind).items():
            start = time.perf_counter()
            error, simulation = largest_error(case)
            found[f"{kind}: {name}"] = time.perf_counter() - start, error
            simulation.close()
    print(json.dumps({"cases": found}))


def main() -> None:
    from compare import measure

    with released() as old:
        # The programs take turns. The first turn only fills the form cache.
        turns = [
            [measure([sys.executable, __file__, source])["cases"] for source in (old, REPOSITORY)]
            for _ in range(1 + TURNS)
        ][1:]
    names = list(turns[0][0])
    for label in [*names, *TABLES]:
        some = [label] if label in names else [name for name in names if name.startswith(label)]
        seconds = [[sum(run[name][0] for name in some) for run in turn] for turn in turns]
        before, now = (max(run[name][1] for name in some) for run in turns[0])
        print(
            f"{label:50}{median(new for _, new in seconds):6.2f} s, "
            f"{median(new / old for old, new in seconds):.2f} times {RELEASE}'s, "
            f"error {now:.1e} against {before:.1e}"
        )


if __name__ == "__main__":
    one_turn(sys.argv[1]) if sys.argv[1:] else main()
