"""The manual's code blocks and the example scripts run, and the manual's links lead somewhere.

The blocks of a page run in order, in one empty folder. Python blocks share their names, shell
blocks run under `bash -e`, and TOML blocks take a first step as parts of a case file. A comment on
the line before a block changes that, and several may be joined by semicolons:

    <!-- test: slow -->        only in `make test-slow`
    <!-- test: skip, WHY -->   never: it needs a cluster, a container, an installation or hours
    <!-- test: file NAME -->   it is saved under that name
    <!-- test: status 2 -->    it must end with that exit status
"""

import re
import shutil
import tomllib
import warnings
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pytest
import tomli_w

import tumour_dolfinx as td
from tumour_dolfinx.case.case import KEYS, read_case
from tumour_dolfinx.cli.main import COMMANDS
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.fitting.request import KEYS as FIT_KEYS
from tumour_dolfinx.settings.formula import FUNCTIONS

REPOSITORY = Path(__file__).resolve().parents[1]
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]
SCRIPTS = sorted(REPOSITORY.glob("examples/*.py"))
BLOCK = re.compile(r"^(?:<!-- test: ([^\n]*?) -->\n+)?( *)```(\w*)\n(.*?)^\2```$", re.M | re.S)
LEAST_CASE = {
    "model": {"alpha": 1, "beta": 1, "Q": 1},
    "shape": {"radius": 1},
    "run": {"end": 1},
}
CODE = {"python", "sh", "bash", "toml"}
HOUR = 3600


class Block(NamedTuple):
    line: int
    language: str
    code: str
    marks: dict[str, str]


def blocks_of(page):
    text = page.read_text("utf-8")
    for match in BLOCK.finditer(text):
        marks = dict(re.findall(r"(?:^|;) *(\w+),? *([^;]*)", match[1] or ""))
        code = re.sub(f"(?m)^{match[2]}", "", match[4])
        yield Block(text.count("\n", 0, match.start(4)), match[3], code, marks)


def runs():
    for page in PAGES:
        blocks = [block for block in blocks_of(page) if "skip" not in block.marks]
        blocks = [block for block in blocks if block.language in CODE or "file" in block.marks]
        if quick := [block for block in blocks if "slow" not in block.marks]:
            yield pytest.param(quick, id=page.name)
        if quick != blocks:
            yield pytest.param(blocks, id=f"{page.name}-whole", marks=pytest.mark.slow)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A folder with what the manual names of the repository, where it may write freely."""
    for name in ("examples", "meshes", "benchmarks"):
        leave_out = shutil.ignore_patterns("results", ".*", "__pycache__")
        shutil.copytree(REPOSITORY / name, tmp_path / name, ignore=leave_out)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def take_first_step(toml):
    """On a coarse mesh, unless the block says otherwise. An option that goes unused is a fault."""
    tables = LEAST_CASE | tomllib.loads(toml)
    tables["numerics"] = {"tolerance": 1e-2} | tables.get("numerics", {})
    Path("block.toml").write_text(tomli_w.dumps(tables), "utf-8")
    with warnings.catch_warnings(action="error", category=TumourWarning):
        case = read_case("block.toml")
        simulation = td.Simulation(case.model, case.shape, case.numerics)
        assert next(simulation.steps(case.run.end, case.run.save_every)).t > 0
    simulation.close()


@pytest.mark.parametrize("blocks", list(runs()))
def test_code_blocks(blocks, checkout, launch):
    names = {"__name__": "__main__"}
    for line, language, code, marks in blocks:
        if "file" in marks:
            (checkout / marks["file"]).write_text(code, "utf-8")
        if language == "toml":
            take_first_step(code)
        elif "file" in marks:
            continue
        elif language == "python":
            exec(compile("\n" * line + code, "the page", "exec"), names)
        else:
            status = int(marks.get("status", 0))
            launch("bash", "-e", "-o", "pipefail", "-c", code, status=status, timeout=HOUR)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path.name, marks=[pytest.mark.slow] * ("# test: slow" in path.read_text()))
        for path in SCRIPTS
    ],
)
def test_example_script(script, checkout, python):
    assert "Traceback" not in python(Path("examples", script), timeout=HOUR).stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_the_test(page):
    blocks = list(blocks_of(page))
    assert 2 * len(blocks) == page.read_text("utf-8").count("```")
    for line, language, _, marks in blocks:
        assert language in {*CODE, "text", "math", "mermaid"}, line
        assert marks.keys() <= {"slow", "skip", "file", "status"}, line
        assert marks.get("skip") != "", f"line {line}: say why it is skipped"


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / unquote(path) if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_reference_names_every_key_function_and_command():
    pages = (REPOSITORY / f"docs/{name}.md" for name in ("case-file", "sweeps", "fitting"))
    quoted = re.findall(r"`([^`\n]+)`", "".join(page.read_text("utf-8") for page in pages))
    words = set(re.findall(r"\w+", " ".join(quoted)))
    functions = {name.replace("arc", "a") for name in FUNCTIONS}
    assert set(FIT_KEYS) <= words
    assert {*COMMANDS, *functions, *(key for keys in KEYS.values() for key in keys)} <= words


def test_changelog_begins_with_this_version():
    changelog = (REPOSITORY / "docs/changelog.md").read_text("utf-8")
    assert re.findall(r"(?m)^## (.*)", changelog)[0] == td.__version__
