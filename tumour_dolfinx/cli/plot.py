"""`tumour-dolfinx plot DIR [DIR ...]`."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import PICTURE_FORMATS, is_our_picture
from .console import on_first_rank

FORMAT: dict[str, Any] = {
    "choices": PICTURE_FORMATS,
    "default": "png",
    "help": "of the still pictures (default: png)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        metavar="DIR",
        nargs="+",
        help="the results folder of a run; several are drawn in one picture",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="PICTURES",
        help="the folder for the pictures (default: DIR/plots); for several runs, also a file",
    )
    parser.add_argument(
        "--times",
        type=float,
        nargs="+",
        metavar="T",
        help="draw the saved frames nearest to these times (default: four, from start to end)",
    )
    parser.add_argument(
        "--field",
        default="pressure",
        help="what gives the colour: pressure (the default), velocity, curvature, normal_speed "
        "or a species",
    )
    parser.add_argument(
        "--view",
        default="cutaway",
        help="in 3D: cutaway (the default) removes a quarter, cut a half, and boundary nothing",
    )
    parser.add_argument(
        "--colours",
        default="shared",
        help="one colour scale for all shapes: shared (the default); or one for each row or panel",
    )
    parser.add_argument("--format", **FORMAT)
    parser.add_argument("--no-animation", action="store_true", help="leave out the animation")


def run(arguments: argparse.Namespace) -> int:
    on_first_rank(lambda: _draw(arguments))
    return 0


def _draw(arguments: argparse.Namespace) -> None:
    from ..analysis.comparing import compare
    from ..analysis.result import load
    from ..plots.style import COLOUR_SCALES, Look
    from ..settings.checks import Checks

    with Checks() as check:
        results = []
        for folder in arguments.folders:
            with check.gathering():
                results.append(load(folder))
        for t in arguments.times or ():
            check.number("--times", t)
        check.choice("colours", arguments.colours, COLOUR_SCALES)
        chosen = Look(arguments.field, arguments.view)
        if results:
            chosen.require_in(result.frames[i] for result in results for i in (0, -1))
    look = {"field": arguments.field, "view": arguments.view}
    output = Path(arguments.output or Path(arguments.folders[0], "plots"))
    choices = {"times": arguments.times, "colours": arguments.colours, **look}
    if len(results) > 1:
        is_file = output.suffix.lower()[1:] in FORMAT["choices"]
        path = output if is_file else output / f"comparison.{arguments.format}"
        print(compare(results, _vacant(path), **choices).path)
        return
    (result,) = results
    history, shapes = (output / f"{name}.{arguments.format}" for name in ("history", "shapes"))
    if arguments.format != "png":
        history, shapes = _vacant(history), _vacant(shapes)
    # The history comes first, since it needs no OpenGL.
    print(result.plot_history(history).path, flush=True)
    print(result.plot(shapes, **choices).path, flush=True)
    if not arguments.no_animation:
        print(result.animate(output / "animation.gif", **look).path)


def _vacant(path: Path) -> Path:
    from ..results.folder import blaming

    with blaming(path, "write"):
        if path.is_file() and not is_our_picture(path):
            raise InputError(f"{path} is not a picture of ours. Move it, or give another --output.")
    return path
