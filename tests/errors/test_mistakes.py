"""A mistake in Python gets the right name, its message alone, and a cure in Python's words."""

import ast
import inspect
import pickle
import re
import warnings
from pathlib import Path

import pytest
from runs import MODEL, SHAPE, run

import tumour_dolfinx as td
from tumour_dolfinx import errors
from tumour_dolfinx.errors.spelling import nearest
from tumour_dolfinx.errors.wording import in_python_words
from tumour_dolfinx.settings.formula import FUNCTIONS

ERRORS = {"InputError", "RunStopped"}


@pytest.fixture(scope="module")
def result():
    return run(end=0.02)


def shown(caught):
    """What IPython prints of an error that one line of a cell raised, or None for its traceback."""
    error = caught.value
    if not hasattr(error, "_render_traceback_"):
        return None
    return re.sub(r"\x1b\[\d+m", "", "\n".join(error._render_traceback_()))


@pytest.mark.parametrize("name", sorted(set(td.__all__) - ERRORS))
def test_each_public_call_knows_a_misspelt_keyword(name):
    call = getattr(td, name)
    parameters = inspect.signature(call).parameters.values()
    if any(one.kind is one.VAR_KEYWORD for one in parameters):
        with pytest.raises(TypeError) as caught:
            call()
        assert "\n" not in shown(caught)
        return
    names = (one.name for one in parameters if one.kind is not one.VAR_POSITIONAL)
    right = max((name for name in names if name[0] != "_"), key=len)
    with pytest.raises(TypeError) as caught:
        call(**{right + "e": 1})
    assert shown(caught) == f"ArgumentError: {name} has no argument {right}e. Did you mean {right}?"


def test_a_method_and_the_package_suggest_names_too(result):
    with pytest.raises(TypeError, match=r"Result.plot has no argument feild. Did you mean field\?"):
        result.plot(feild="curvature")
    with pytest.raises(TypeError, match="compare takes its runs one after another"):
        td.compare(runs=[result, result])
    with pytest.raises(AttributeError, match=r"Did you mean simulate\?"):
        td.simualte  # noqa: B018


def test_a_lookup_suggests_a_name_and_stays_a_key_error(result):
    frame, model = result.frame(0), td.Model(1, 1, "dose", parameters={"dose": 1})
    tables = {"volume": result.history, "pressure": frame.bulk, "curvature": frame.boundary}
    for name, table in (tables | {"dose": model.parameters}).items():
        with pytest.raises(KeyError) as caught:
            pickle.loads(pickle.dumps(table))[name[:-1]]
        assert caught.value.args == (name[:-1],) and table.get(name[:-1]) is None
        assert shown(caught) == f"UnknownKey: '{name[:-1]}' is not known. Did you mean {name}?"


def test_swapped_letters_lead_to_their_own_function():
    for name in FUNCTIONS:
        for i in range(1, len(name) - 1):
            assert nearest(name[:i] + name[i + 1] + name[i] + name[i + 2 :], FUNCTIONS) == name
    with pytest.raises(td.InputError, match=r"Did you mean tanh\?"):
        td.Model(1, 1, "tahn(x)")
    with pytest.raises(td.InputError, match=r"Did you mean dose\?"):
        td.Model(1, 1, "dosse", parameters={"dose": 1})


def test_a_mistake_is_its_message_with_the_cure_in_pythons_words(tmp_path):
    run(tmp_path, end=0.01)
    with pytest.raises(ValueError) as caught:
        td.simulate(MODEL, SHAPE, end=1, output=tmp_path)
    assert shown(caught) == (
        f"InputError: {tmp_path} already holds results: choose another folder, go on with "
        "td.resume, or replace them with overwrite=True"
    )


def test_a_mistake_within_a_users_function_shows_its_line():
    def make():
        return td.Model(1, beta=-1, Q=1)

    with pytest.raises(td.InputError) as caught:
        make()
    assert "return td.Model(1, beta=-1, Q=1)" in shown(caught)
    assert "tumour_dolfinx/" not in shown(caught)


@pytest.mark.parametrize("kind", [ZeroDivisionError, TypeError, KeyError])
def test_an_error_in_a_source_keeps_its_traceback(kind, result):
    def source(x, t):
        if kind is KeyError:
            return result.history["volum"]
        return 1 / 0 if kind is ZeroDivisionError else len(t)

    with pytest.raises(kind) as caught:
        run(model=td.Model(1, 1, source))
    assert shown(caught) is None


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("give --output (output= in Python).", "give output=."),
        ("by --profile model.Q (Fit.profile in Python).", "by Fit.profile."),
        ("or none (--set run.until=none).", 'or none (overrides=["run.until=none"]).'),
        ("a worker died: try --jobs 1.", "a worker died: try jobs=1."),
        ("/runs/a--overwrite exists.", "/runs/a--overwrite exists."),
        (
            "through it: tumour-dolfinx resume 'a b' --set numerics.remesh=true --output c",
            "through it: td.resume('a b', overrides=['numerics.remesh=true'], output='c')",
        ),
    ],
)
def test_a_cure_is_reworded(message, reworded):
    assert in_python_words(message) == reworded


def test_no_message_outside_the_commands_leaves_a_flag():
    package, left = Path(td.__file__).parent, []
    others = "cli", "errors", "algebra", "environment.py"  # the last two name other programs' flags
    for file in package.rglob("*.py"):
        if file.relative_to(package).parts[0] not in others and "--" in (text := file.read_text()):
            nodes = list(ast.walk(ast.parse(text)))
            skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}  # docstrings
            for node in nodes:
                parts = node.values if isinstance(node, ast.JoinedStr) else [node]
                if node not in skipped:
                    texts = (one.value if isinstance(one, ast.Constant) else "1" for one in parts)
                    left += re.findall(
                        r"(?<![\w-])--[a-z]+", in_python_words("".join(map(str, texts)))
                    )
                skipped.update(parts)
    assert left == []


def test_a_warning_is_reworded_in_ipython_alone(monkeypatch):
    with warnings.catch_warnings(record=True, action="always") as caught:
        errors.warn("Give a later --end (end= in Python).")
    assert (caught[0].filename, "--end" in str(caught[0].message)) == (__file__, True)
    monkeypatch.setattr(errors, "ipython", object)
    assert str(caught[0].message) == "Give a later end=."


def test_an_argument_of_the_wrong_kind_is_told_the_right_one():
    with pytest.raises(td.InputError, match=r"td\.Numerics\("):
        td.simulate(td.Model(1, 1, 1), td.Ball(1), {"tolerance": 1e-2}, end=1)
    with pytest.raises(td.InputError, match="Give a formula"):
        td.Model(1, 1, 1, growth=lambda x, t: 1)
