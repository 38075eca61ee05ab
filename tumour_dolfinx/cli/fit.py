"""`tumour-dolfinx fit CASE --output DIR`."""

import argparse
from pathlib import Path

from .studies import add_case_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--profile",
        action="append",
        default=[],
        metavar="KEY",
        help="also find this key's interval from its profile likelihood; may be repeated",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the fit that the output folder holds"
    )


def run(arguments: argparse.Namespace) -> int:
    from ..fitting.fit import fit

    default_output = Path("results", f"{Path(arguments.case).stem}-fit")
    found = fit(
        arguments.case,
        output=default_output if arguments.output is None else arguments.output,
        profile=arguments.profile,
        overrides=arguments.overrides,
        overwrite=arguments.overwrite,
        jobs=arguments.jobs,
        progress=False if arguments.quiet else None,
    )
    if not arguments.quiet:
        print(found)
        print(f"fit.json, best.toml, prediction.csv and fit.png are in {found.folder}.")
    return 0 if found.status == "converged" else 3
