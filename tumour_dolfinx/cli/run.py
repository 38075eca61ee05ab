"""`tumour-dolfinx run CASE --output DIR`."""

import argparse
from pathlib import Path

from .console import on_first_rank
from .outcome import add_shared_arguments, run_and_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file in TOML")
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="the results folder (default: results/ + CASE's name)"
    )
    add_shared_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..case.case import read_case

    case = on_first_rank(lambda: read_case(arguments.case, arguments.overrides))

    from ..driver.starting import simulate

    default_output = Path("results", Path(arguments.case).stem)
    return run_and_report(
        arguments,
        simulate,
        model=case.model,
        shape=case.shape,
        numerics=case.numerics,
        end=case.run.end,
        save_at=case.run.save_at,
        until=case.run.until,
        save_every=case.run.save_every,
        checkpoint_every=case.run.checkpoint_every,
        output=default_output if arguments.output is None else arguments.output,
    )
