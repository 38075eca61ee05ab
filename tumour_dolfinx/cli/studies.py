"""What the commands of many runs have in common."""

import argparse
from collections.abc import Collection

from ..settings.checks import Checks
from .outcome import add_overrides


def add_shared_arguments(
    parser: argparse.ArgumentParser, names: Collection[str], quick: str
) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)} (default: all)"
    )
    parser.add_argument("--quick", action="store_true", help=quick)
    parser.add_argument(
        "-j",
        "--jobs",
        type=int,
        metavar="N",
        help="runs at a time (default: one for each core, up to 6; under mpiexec, always one)",
    )


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    """Of `sweep` and `fit`."""
    parser.add_argument("case", metavar="CASE", help="a case file in TOML")
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="the folder to write to (default: one in results/)"
    )
    add_overrides(parser)
    parser.add_argument(
        "-j",
        "--jobs",
        type=int,
        metavar="N",
        help="runs at a time (default: one for each core, up to 6; under mpiexec, for each rank)",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def names_and_workers(
    arguments: argparse.Namespace, names: Collection[str]
) -> tuple[list[str], int]:
    from ..batches.workers import default_workers

    jobs = default_workers() if arguments.jobs is None else arguments.jobs
    with Checks() as check:
        chosen = [check.choice("NAME", name, names) for name in arguments.names or names]
        workers = check.integer("--jobs", jobs, at_least=1)
    return list(dict.fromkeys(chosen)), workers
