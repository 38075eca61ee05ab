"""`tumour-dolfinx reproduce --output DIR`."""

import argparse
import sys
from functools import partial

from ..errors import RunStopped
from .console import on_first_rank
from .studies import add_shared_arguments, names_and_workers

_EXPERIMENTS = ("convergence", "spheroids", "regularisation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_shared_arguments(parser, _EXPERIMENTS, quick="coarse meshes, long steps and short runs")
    parser.add_argument(
        "-o",
        "--output",
        default="results/paper",
        metavar="DIR",
        help="the folder for figures, tables and runs (default: results/paper). "
        "The runs that it holds are not repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    names, workers = names_and_workers(arguments, _EXPERIMENTS)
    from ..environment import require_dolfinx

    require_dolfinx()
    from ..batches.workers import as_finished
    from ..results.folder import as_path
    from ..verification.paper.output import Output

    show = partial(print, flush=True)
    output = Output(as_path(arguments.output, "--output"), names, arguments.quick)
    left = on_first_rank(output.prepare)
    show(f"{len(left)} of {len(output.runs)} runs are still to be done.")
    try:
        with as_finished(left, workers) as finished:
            for count, (index, _) in enumerate(finished, 1):
                show(f"  {count}/{len(left)} {left[index].path.name}")
    except (KeyboardInterrupt, RunStopped) as stop:
        if isinstance(stop, RunStopped) and stop.status != "interrupted":
            raise
        on_first_rank(partial(print, "Interrupted. The same command goes on.", file=sys.stderr))
        return 3
    on_first_rank(lambda: output.write_figures(show))
    return 0
