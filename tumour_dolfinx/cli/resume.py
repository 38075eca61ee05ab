"""`tumour-dolfinx resume DIR [--end T]`."""

import argparse

from .outcome import add_shared_arguments, run_and_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the results folder of an earlier run")
    parser.add_argument("--end", type=float, metavar="T", help="a new final time")
    parser.add_argument(
        "-o",
        "--output",
        metavar="NEW",
        help="branch into this folder and leave DIR as it is; needed to change the model",
    )
    add_shared_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..driver.resuming import resume

    return run_and_report(
        arguments,
        resume,
        folder=arguments.folder,
        end=arguments.end,
        output=arguments.output,
        overrides=arguments.overrides,
    )
