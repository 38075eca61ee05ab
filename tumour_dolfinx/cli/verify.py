"""`tumour-dolfinx verify`."""

import argparse
from functools import partial

from .studies import add_shared_arguments, names_and_workers

_TOPICS = ("space", "time", "growth", "species", "surroundings")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser, _TOPICS, quick="only a few studies, all in 2D")


def run(arguments: argparse.Namespace) -> int:
    topics, workers = names_and_workers(arguments, _TOPICS)
    from ..environment import require_dolfinx

    require_dolfinx()
    from ..verification.orders import SLACK
    from ..verification.report import report
    from ..verification.suite import sections

    chosen = [section for section in sections(arguments.quick) if section.topic in topics]
    if topics != ["growth"]:
        print("Each entry is the finest run's error, and in brackets the observed order.")
        print(f"Degree k must show k - {SLACK:g} or better, and BDF q likewise.\n")
    failures = report(chosen, workers, partial(print, flush=True))
    count = sum(len(section.studies) for section in chosen)
    if failures:
        print(f"FAILED: {len(failures)} of {count} studies fall short.", *failures, sep="\n  ")
        return 1
    print(f"Passed: all {count} studies.")
    return 0
