"""`tumour-dolfinx sweep CASE --vary KEY=A,B,C --output DIR`."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from ..case.overrides import value_of
from ..errors import RunStopped
from ..settings.checks import Checks, shown
from .console import on_first_rank
from .studies import add_case_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help="the values of a key, as in model.beta=0.1,0.3,1; repeat it for each key",
    )
    parser.add_argument("--no-plot", action="store_true", help="do not draw sweep.png")


def run(arguments: argparse.Namespace) -> int:
    vary = _axes(arguments.vary)
    from ..sweeping.sweep import sweep

    default_output = Path("results", f"{Path(arguments.case).stem}-sweep")
    try:
        done = sweep(
            arguments.case,
            vary,
            output=default_output if arguments.output is None else arguments.output,
            overrides=arguments.overrides,
            jobs=arguments.jobs,
            progress=False if arguments.quiet else None,
            plot=not arguments.no_plot,
        )
    except (KeyboardInterrupt, RunStopped) as stop:
        why = f" ({stop.reason.split('. ')[0]})" if isinstance(stop, RunStopped) else ""
        said = f"Interrupted{why}. The same command goes on."
        on_first_rank(partial(print, said, file=sys.stderr))
        return 3
    if not arguments.quiet:
        print(done.message + f" The folder already held {done.reused}." * bool(done.reused))
        print(f"The table is in {done.folder / 'sweep.csv'}.")
    return 3 if all(row["status"] == "failed" for row in done.rows) else 0


def _axes(options: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    with Checks() as check:
        for option in options:
            key, _, text = (part.strip() for part in option.partition("="))
            if "." not in key or not all(items := _items(text)):
                wanted = "table.key=A,B,C, as in model.beta=0.1,0.3,1"
                check.fail("--vary", f"{shown(option)} must be {wanted}.")
            elif key in axes:
                check.fail("--vary", f"names {key} twice. Give all its values at once.")
            else:
                axes[key] = [value_of(key, item) for item in items]
    return axes


def _items(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes, so that max(x, 0) and [1, 2] stay whole."""
    items, depth, quote = [""], 0, ""
    for mark in text:
        if mark in "\"'" and quote in ("", mark):
            quote = "" if quote else mark
        elif not quote:
            depth += (mark in "([{") - (mark in ")]}")
        if mark == "," and not depth and not quote:
            items.append("")
        else:
            items[-1] += mark
    return [item.strip() for item in items]
