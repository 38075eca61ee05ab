"""What `run` and `resume` have in common."""

import argparse
import os
import shlex
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..results.summary import COMPLETE
from ..settings.units import unit_of
from .console import world

if TYPE_CHECKING:
    from ..analysis.result import Result


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a key of the case, as in model.beta=0.1; may be repeated",
    )


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    add_overrides(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the results that the output folder holds"
    )
    parser.add_argument(
        "-q", "--quiet", action="store_true", help="print only warnings, errors and early stops"
    )


def run_and_report(
    arguments: argparse.Namespace, start: Callable[..., "Result"], **options: Any
) -> int:
    """Call `start` with the options, print how it ended, and return the exit status."""
    from ..driver.starting import EarlyStopWarning

    warnings.simplefilter("ignore", EarlyStopWarning)  # it is printed below
    progress = False if arguments.quiet else None
    result = start(overwrite=arguments.overwrite, progress=progress, **options)
    finished = result.status in COMPLETE
    comm = world()
    if not finished and (comm is None or comm.rank == 0):
        print(result.message, file=sys.stderr, flush=True)
    if not arguments.quiet:
        print(*_report(result), sep="\n")
    return 0 if finished else 3


def _report(result: "Result") -> list[str]:
    import numpy as np

    summary, history = result.summary, result.history
    lines, error = list(summary["notes"]), summary["error"]
    if result.status in COMPLETE:
        lines.append(result.message)
    names = ("volume", "area") if summary["dim"] == 3 else ("area", "perimeter")
    for name, column in zip(names, ("volume", "area"), strict=True):
        lines.append(f"  {name:<10} {history[column][0]:.6g} -> {history[column][-1]:.6g}")
        unit = unit_of(summary["units"], "length", summary["dim"] - (column == "area"))
        lines[-1] += f" {unit}".rstrip()
        if error and error[column] is not None:
            size = error[column] * history[column][-1]
            lines[-1] += f" +/- {size:.2g} (estimated relative error {error[column]:.1e})"
    for name in summary["species"]:
        means = history[f"mean_{name}"]
        lines.append(
            f"  {'mean ' + name:<10} {means[np.isfinite(means)][0]:.6g} -> {means[-1]:.6g}"
        )
        if error and (share := error.get(f"mean_{name}")) is not None:
            lines[-1] += f" (estimated error {share:.1e} of its size)"
    if events := Counter(event["kind"] for event in summary["events"]):
        lines.append(
            f"  events: {', '.join(f'{kind} {count}' for kind, count in events.items())}; "
            f"now parts {history['parts'][-1]:g}, cavities {history['cavities'][-1]:g}"
        )
    if error:
        lines.append(f"  trusted until t = {error['trusted_until']:.6g}")
    lines.append(
        f"  steps {summary['steps']}, remeshes {summary['remeshes']}, "
        f"unknowns {history['dofs'][-1]:,.0f}, seconds {sum(summary['seconds'].values()):.1f}"
    )
    path = str(result.folder).removeprefix(os.path.join(os.getcwd(), ""))
    folder = shlex.quote(path)
    lines += [f"Results are in {path}", f"  pictures:  tumour-dolfinx plot {folder}"]
    if result.status == "interrupted":
        lines.append(f"  go on:     tumour-dolfinx resume {folder}")
    return lines
