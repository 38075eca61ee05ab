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
        help="what gives the colour: pressure (the default), velocity, curvature, normal_speed, "
        'a species, growth, Q, or a formula such as "step(0.1 - c)"',
    )
    parser.add_argument(
        "--contours",
        type=float,
        nargs="+",
        metavar="LEVEL",
        help="draw lines where the field has these values",
    )
    parser.add_argument("--no-mesh", action="store_true", help="leave out the edges of the cells")
    parser.add_argument("--cmap", metavar="NAME", help="a Matplotlib colour map, such as viridis")
    parser.add_argument(
        "--background",
        metavar="NAME",
        help="draw this one of the model's maps behind the tumour; in 3D, in the plane of the cut",
    )
    parser.add_argument(
        "--outlines",
        action="store_true",
        help="also draw the outlines at all times, or at --times, in one panel",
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
    from ..plots.colouring import require_drawable
    from ..plots.style import COLOUR_SCALES, Look
    from ..plots.surroundings import require_background
    from ..settings.checks import Checks

    look = {
        key: getattr(arguments, key) for key in ("field", "view", "contours", "cmap", "background")
    }
    look["mesh"] = not arguments.no_mesh
    with Checks() as check:
        results = []
        for folder in arguments.folders:
            with check.gathering():
                results.append(load(folder))
        for t in arguments.times or ():
            check.number("--times", t)
        check.choice("colours", arguments.colours, COLOUR_SCALES)
        if arguments.outlines and len(arguments.folders) > 1:
            check.fail("--outlines", "draws one run. Give one folder at a time.")
        with check.gathering():
            Look(**look)
        if results:
            ends = [result.frames[i] for result in results for i in (0, -1)]
            with check.gathering():
                require_background(arguments.background, ends, arguments.view)
            require_drawable(arguments.field, ends)
    output = Path(arguments.output or Path(arguments.folders[0], "plots"))
    choices = {"times": arguments.times, "colours": arguments.colours, **look}
    if len(results) > 1:
        is_file = output.suffix.lower()[1:] in FORMAT["choices"]
        path = output if is_file else output / f"comparison.{arguments.format}"
        print(compare(results, _vacant(path), **choices).path)
        return
    (result,) = results
    if arguments.times:  # they may all lie before the branch that added a name
        Look(**look).require_in(map(result.frame, arguments.times))
    history, outlines, shapes = (
        output / f"{name}.{arguments.format}" for name in ("history", "outlines", "shapes")
    )
    if arguments.outlines:
        _vacant(outlines)
    if arguments.format != "png":
        history, shapes = _vacant(history), _vacant(shapes)
    # The history and the outlines come first, since they need no OpenGL.
    print(result.plot_history(history).path, flush=True)
    if arguments.outlines:
        picture = result.plot_outlines(
            outlines, times=arguments.times, cmap=arguments.cmap, background=arguments.background
        )
        print(picture.path, flush=True)
    print(result.plot(shapes, **choices).path, flush=True)
    if not arguments.no_animation:
        print(result.animate(output / "animation.gif", **look).path)


def _vacant(path: Path) -> Path:
    from ..results.folder import blaming

    with blaming(path, "write"):
        if path.is_file() and not is_our_picture(path):
            raise InputError(f"{path} is not a picture of ours. Move it, or give another --output.")
    return path
