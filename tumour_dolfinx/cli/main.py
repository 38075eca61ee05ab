"""Choose a command, and turn its outcome into a message and an exit status."""

import argparse
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module
from typing import Any, NoReturn, TextIO

from ..environment import collect_rarely
from ..errors import InputError, InstallationError, MeshingError, RunStopped, TumourWarning
from ..settings.checks import suggestion
from ..version import __version__
from .console import world

PROGRAM = "tumour-dolfinx"

# Each is a module in this folder, with `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "run": "Simulate a case file.",
    "resume": "Go on from the last checkpoint of a run.",
    "sweep": "Run a case in every combination of some values, and tabulate the outcomes.",
    "fit": "Find the values of some keys that best explain measured sizes or later scans.",
    "plot": "Draw the shapes, history and animation of a run; or several runs together.",
    "export": "Save a run's shape as a surface, a mesh, an outline or a mask.",
    "mesh": "Prepare a shape from a file, and show and save its mesh, without running.",
    "example": "Print a commented case file to start from.",
    "verify": "Measure orders of convergence and growth rates; exit 1 if one falls short.",
    "reproduce": "Run the experiments of the paper, and write its figures with their data.",
}

_EPILOGUE = f"""\
to start:
  {PROGRAM} example spheroid > case.toml
  {PROGRAM} run case.toml --output results/spheroid

exit status:
  0  reached the end, or run.until
  2  bad input, and nothing was written
  3  stopped early for a named reason, with the last good step saved"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file name must not break a message
            stream.reconfigure(errors="backslashreplace")
    try:
        comm = world()
    except InstallationError as error:
        return _fail(error, 2, sys.stderr)
    with ExitStack() as stack:
        messages = sys.stderr
        if comm is not None and comm.rank > 0:
            messages = stack.enter_context(open(os.devnull, "w", errors="ignore"))
            stack.enter_context(redirect_stdout(messages))
        stack.enter_context(warnings.catch_warnings())
        _show_warnings_plainly(messages)
        try:
            with redirect_stderr(messages):
                arguments = _parse(sys.argv[1:] if argv is None else list(argv))
            return _outcome(arguments, messages)
        except Exception:
            if comm is not None and comm.size > 1:  # or the other ranks would wait for this one
                traceback.print_exc()
                comm.Abort(1)
            raise


def _outcome(arguments: argparse.Namespace, messages: TextIO) -> int:
    try:
        status = arguments.handler(arguments)
        sys.stdout.flush()
    except (InputError, InstallationError) as error:
        return _fail(error, 2, messages)
    except MeshingError as error:
        return _fail(f"the shape cannot be meshed: {error}", 2, messages)
    except RunStopped as error:
        return _fail(error, 3, messages)
    except KeyboardInterrupt:
        return _fail("interrupted.", 130, messages)
    except BrokenPipeError:  # as after `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status


def _fail(problem: object, status: int, messages: TextIO) -> int:
    print(f"{PROGRAM}: error: {problem}", file=messages, flush=True)
    return status


def _show_warnings_plainly(messages: TextIO) -> None:
    show_as_python_does = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, TumourWarning):
            print(f"warning: {message}", file=messages, flush=True)
        else:
            show_as_python_does(message, category, *place, **more)

    warnings.showwarning = show


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}\nSee `{self.prog} --help`.\n")


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog=PROGRAM,
        description="Simulate a bulk-surface model of tumour growth.",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    chosen = next((word for word in words if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:  # the others stay unloaded
            module = import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(handler=module.run)
    if not words:
        parser.exit(2, parser.format_help())
    if chosen == words[0] and chosen not in COMMANDS:
        parser.error(f"{chosen!r} is not a command. {suggestion(words[0], COMMANDS)}")
    return parser.parse_args(words)
