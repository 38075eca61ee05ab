"""`tumour-dolfinx example NAME`."""

import argparse
import json
import re
from pathlib import Path

from ..errors import InputError
from ..settings.checks import shown, suggestion

FOLDER = Path(__file__).resolve().parents[1] / "case" / "examples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out to list the examples")


def run(arguments: argparse.Namespace) -> int:
    examples = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.toml"))}
    if arguments.name is None:
        for name, text in examples.items():
            print(f"{name:<16}  {text.splitlines()[0].removeprefix('# ')}")
    elif arguments.name in examples:
        print(re.sub(r'(?m)^file = "(.*?)"', _with_full_path, examples[arguments.name]), end="")
    else:
        hint = suggestion(arguments.name, examples)
        raise InputError(f"There is no example {shown(arguments.name)}. {hint}")
    return 0


def _with_full_path(match: re.Match[str]) -> str:
    """So that the printed case runs wherever it is saved."""
    return f"file = {json.dumps(str(FOLDER / match[1]), ensure_ascii=False)}"
