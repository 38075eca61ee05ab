"""`tumour-dolfinx sweep CASE --vary KEY=A,B,C --output DIR`."""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from ..case.overrides import parsed_value
from ..settings.checks import Checks, shown
from .outcome import add_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file in TOML")
    parser.add_argument(
        "--vary",
        action="extend",
        nargs="+",
        required=True,
        metavar="KEY=A,B,C",
        help="the values of a key, as in model.beta=0.1,0.3,1; may be repeated",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        help="the folder for the table, the picture and the runs (default: results/ + CASE's name "
        "+ -sweep). The runs that it holds are not repeated",
    )
    parser.add_argument(
        "-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one a core, up to 6)"
    )
    add_overrides(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def run(arguments: argparse.Namespace) -> int:
    from ..driver.signals import stoppable
    from ..studies.sweeping import sweep

    default = Path("results", f"{Path(arguments.case).stem}-sweep")
    try:
        with stoppable():
            found = sweep(
                arguments.case,
                _axes(arguments.vary),
                default if arguments.output is None else arguments.output,
                overrides=arguments.overrides,
                jobs=arguments.jobs,
                progress=False if arguments.quiet else None,
            )
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on.", file=sys.stderr)
        return 3
    if not arguments.quiet:
        counts = Counter(row["status"] for row in found.rows)
        print(", ".join(f"{count} {status}" for status, count in counts.items()))
        print(f"The table is {found.folder / 'sweep.csv'}")
    return 0


def _axes(options: list[str]) -> dict[str, list[Any]]:
    axes = {}
    with Checks() as check:
        for option in options:
            key, _, text = (part.strip() for part in option.partition("="))
            if not all(items := _items(text)):
                check.fail("--vary", f"{shown(option)} must be KEY=A,B,C, as in model.beta=0.1,1.")
            elif key in axes:
                check.fail("--vary", f"names {key} twice. Give all its values at once.")
            axes[key] = [None if one.lower() == "none" else parsed_value(key, one) for one in items]
    return axes


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth, quote = [""], 0, ""
    for sign in text:
        if sign == "," and not depth and not quote:
            items.append("")
            continue
        items[-1] += sign
        if quote or sign in "'\"":
            quote = "" if sign == quote else quote or sign
        else:
            depth += (sign in "([{") - (sign in ")]}")
    return [item.strip() for item in items]
