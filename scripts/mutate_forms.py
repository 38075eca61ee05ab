"""Flip the sign of each term in forms/, and drop it, and check that the tests notice.

    python scripts/mutate_forms.py [--only TEXT] [pytest arguments]

A term is an operand of a sum or a difference, an entry of a table, or a function's whole result if
that is neither. The mutants run in a copy of the checkout. Exits 1 if one of them passes.
"""

import argparse
import ast
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

REPOSITORY = Path(__file__).resolve().parents[1]
# UFL would remove a term times 0, and an empty form fails without any test of its value.
FACTORS = {"flipped": "(-1)", "dropped": "1e-30"}


def is_sum(node):
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def is_sum_of_terms(node):
    return is_sum(node) and not isinstance(node.right, ast.Constant)  # not a count, as d + 1


def has_parts(tree):
    return any(is_sum_of_terms(node) or isinstance(node, ast.Dict) for node in ast.walk(tree))


def terms(function: ast.FunctionDef) -> Iterator[ast.expr]:
    for node in ast.walk(function):
        if is_sum_of_terms(node):
            yield from (side for side in (node.left, node.right) if not is_sum(side))
        elif isinstance(node, ast.Dict):
            yield from (value for key, value in zip(node.keys, node.values, strict=True) if key)
        elif isinstance(node, ast.DictComp | ast.Return) and not has_parts(node):
            yield node.value


def mutants(path: Path) -> Iterator[tuple[str, str]]:
    """The name and the source of each."""
    source = path.read_bytes()  # the columns of `ast` count bytes
    starts = [0, *(match.end() for match in re.finditer(b"\n", source))]
    for function in ast.parse(source).body:
        for term in terms(function) if isinstance(function, ast.FunctionDef) else ():
            start = starts[term.lineno - 1] + term.col_offset
            end = starts[term.end_lineno - 1] + term.end_col_offset
            before, text, after = (
                b.decode() for b in (source[:start], source[start:end], source[end:])
            )
            for change, factor in FACTORS.items():
                name = f"{path.stem}.{function.name}: {ast.unparse(term)}, {change}"
                yield name, f"{before}({factor} * ({text})){after}"


def first_failure(copy: Path, tests: list[str]) -> str | None:
    """Of the tests in the copy. Its compiled forms stay there too."""
    settings = {
        "PYTHONPATH": copy,
        "XDG_CACHE_HOME": copy / "cache",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *tests]
    run = subprocess.run(
        command, cwd=copy, env=os.environ | settings, capture_output=True, text=True
    )
    if run.returncode == 0:
        return None
    if not (failed := re.search(r"^FAILED (.*?)(?: - |$)", run.stdout, re.MULTILINE)):
        sys.exit(f"The tests broke, rather than failed:\n{run.stdout}{run.stderr}")
    return failed[1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--only", default="", help="a regular expression for the mutants' names")
    options, tests = parser.parse_known_args()
    tests = tests or ["tests/forms/test_forms.py"]
    with TemporaryDirectory() as folder:
        copy, survived, count = Path(folder), 0, 0
        for name in ("forms", "tumour_dolfinx", "tests"):
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(REPOSITORY / name, copy / name, ignore=ignore)
        shutil.copy(REPOSITORY / "pyproject.toml", copy)
        if failure := first_failure(copy, tests):
            sys.exit(f"{failure} fails without a mutation.")
        for original in sorted((copy / "forms").glob("*.py")):
            in_use = copy / "tumour_dolfinx" / "forms" / original.name  # the link became a folder
            for name, source in mutants(original):
                if re.search(options.only, name):
                    in_use.write_text(source, encoding="utf-8")
                    failure = first_failure(copy, tests)
                    print(f"{name}: {failure or 'SURVIVED'}", flush=True)
                    count, survived = count + 1, survived + (failure is None)
            shutil.copy(original, in_use)
    print(f"{count - survived} of {count} mutants were caught.")
    return 1 if survived or not count else 0


if __name__ == "__main__":
    sys.exit(main())
