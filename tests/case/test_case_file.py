"""Reading, overriding and writing case files."""

import codecs
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tumour_dolfinx import Ball, InputError, Model, Numerics
from tumour_dolfinx.case.case import KEYS, Case, read_case
from tumour_dolfinx.case.template import Template
from tumour_dolfinx.errors import TumourWarning
from tumour_dolfinx.settings.schedule import Run

CASE = """\
# Sphéroïde, 5 µm
[model]
alpha = 10.0
beta = 1
Q = "1.5 + x^2"

[shape]
radii = [0.5, 0.5, 1.0]

[run]
end = 1.0
"""
SQUARE = "x,y\n0,0\n1,0\n1,1\n0,1\n"


@pytest.fixture
def read(tmp_path):
    def read(text=CASE, *overrides):
        path = tmp_path / "case.toml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_case(path, overrides)

    return read


def problems(read, *arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return caught.value.problems


def test_tables_mirror_the_objects(read):
    case = read()
    assert (case.model, case.numerics, case.run) == (Model(10, 1, "1.5 + x^2"), Numerics(), Run(1))
    assert case.shape.radii == (0.5, 0.5, 1.0)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"], ids=repr)
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "cp1252"),
        (b"", "mac-roman"),
    ],
)
def test_however_it_was_saved(read, mark, encoding, newline):
    assert read(mark + CASE.replace("\n", newline).encode(encoding)).tables() == read().tables()


def test_no_break_spaces(read):
    assert read(CASE.replace(" = ", "\u00a0=\u00a0")).tables() == read().tables()


@pytest.mark.parametrize("name", ["données/lésion 1.csv", "données\\lésion 1.csv"])
def test_file_is_relative_to_the_case_and_survives_a_code_page(read, tmp_path, name):
    outline = tmp_path / "données" / "lésion 1.csv"
    outline.parent.mkdir()
    outline.write_text(SQUARE)
    text = CASE.replace("radii = [0.5, 0.5, 1.0]", f"file = '{name}'")
    assert read(text.encode("cp1252")).shape.table()["file"] == str(outline)


def test_all_mistakes_in_one_message(read):
    text = """
        end = 1
        [modle]
        alhpa = 1
        beta = nan
        Q = "1 + w"
        [shape]
        radii = [1, 1, 2]
        [numerics]
        degree = "2"
        mesh_size = 1e-5
        save_every = -1
    """
    expected = [
        "--set 'beta' must be",
        "end belongs under [run]",
        "Did you mean [model]?",
        "numerics.save_every belongs under [run]",
        "model.alhpa is not a known key. Did you mean alpha?",
        "model.beta must be a finite number",
        "'w' is not known",
        "numerics.degree must be a whole number",
        "run.save_every must be positive",
        "numerics.mesh_size",
    ]
    for part, problem in zip(expected, problems(read, text, "beta"), strict=True):
        assert part in problem


def test_step_that_would_never_reach_the_end(read):
    assert "numerics.step" in problems(read, CASE, "model.mu=-1", "numerics.step=1e-30")[1]
    with pytest.raises(InputError, match="100,000,000 steps"):
        Case(Model(1, 1, 1), Ball(1), Numerics(step=1e-30), Run(1))


def test_empty_file_lists_what_is_needed(read):
    keys = [problem.split()[0] for problem in problems(read, "")]
    assert keys == ["model.alpha", "model.beta", "model.Q", "[shape]", "run.end"]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("raddii = [1, 1]", ["Did you mean radii?"]),
        ("radii = 1", ["must be a list"]),
        ("radii = [1]", ["two or three"]),
        ("radii = [1, -1]\nscale = 2", ["goes with shape.file", "must be positive"]),
        ("radii = [1, 1]\nfile = 'a.stl'", ["Keep one"]),
        ("radius = 1\nmodes = [{degree = 2, amplitud = 0.1}]", ["amplitude?", "missing"]),
        ("file = 'gone.stl'\nscale = 0", ["shape.scale", "gone.stl does not exist"]),
        ("file = 3", ["name of a file"]),
    ],
)
def test_mistakes_in_the_shape(read, shape, expected):
    found = problems(read, CASE.replace("radii = [0.5, 0.5, 1.0]", shape))
    for part, problem in zip(expected, found, strict=True):
        assert part in problem


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("mu = 0,5", "with a point"),
        ("mu = .5", "digit on each side"),
        ("mu = 1 + x", "in quotes"),
        ("mu = “1”", "straight quotes"),
        ("mu = −1", "minus sign"),
        ("mu = (1, 2)", "square brackets"),
        ("mu = True", "lower case"),
        ('mu = "C:\\Users\\me"', "with /"),
        ("```toml", "backticks"),
        ("mu: 1", "key = value"),
        ("alpha = 2", "once"),
    ],
)
def test_slip_in_the_syntax_gets_its_line_and_cure(read, line, cure):
    (problem,) = problems(read, CASE.replace("beta = 1\n", f"beta = 1\n{line}\n"))
    assert "line 5" in problem
    assert cure in problem


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bytes(range(256)), "not a text file"),
        (b"#" * 2_000_000, "too large"),
        (b"a = " + b"[" * 5000, "nested"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
    ],
    ids=["binary", "large", "nested", "digits"],
)
def test_file_that_is_no_case(read, data, message):
    assert message in problems(read, data)[0]


def test_missing_case_file(read, tmp_path):
    read()
    with pytest.raises(InputError, match=r"does not exist. Did you mean case\.toml"):
        read_case(tmp_path / "cas.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_case(tmp_path)


def test_overrides(read):
    case = read(
        CASE + "save_every = 0.1",
        "model.beta=.25",
        "model.Q = 2 - step(t - 1)",
        "shape.radii=[1, 2]",
        "numerics.scheme=published",
        "numerics.remesh=False",
        "numerics.petsc.pressure.pc_type=none",
        "run.save_every=none",
        "run.end=5",
        "run.end=2",
    )
    assert case.model == Model(10, 0.25, "2 - step(t - 1)")
    assert case.shape.radii == (1, 2)
    petsc = {"pressure": {"pc_type": "none"}}
    assert case.numerics == Numerics("published", remesh=False, petsc=petsc)
    assert case.run == Run(2)


@pytest.mark.parametrize("override", ["beta=1", "model.beta", "model.=1", "model.beta.x=1"])
def test_malformed_override(read, override):
    assert problems(read, CASE, override)[0].startswith(f"--set {override!r}")


def test_file_on_the_command_line_is_found_from_the_working_folder(read, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    Path("square.csv").write_text(SQUARE)
    shape = read(CASE, "shape.radii=none", "shape.file=square.csv").shape
    assert shape.table()["file"] == str(tmp_path / "elsewhere" / "square.csv")


def test_z_in_a_plane_problem_is_pointed_out(read):
    with pytest.warns(TumourWarning, match="z, which is 0"):
        read(CASE, "shape.radii=[1, 2]", "model.Q=1 + z")


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["numerics.step=1e-3", "numerics.petsc.surface.ksp_rtol=1e-12", "model.mu=0.1234567890123"],
        ["shape.radii=none", "shape.radius=2", "shape.modes=[[3, 0.1, -2]]"],
    ],
)
def test_written_case_reads_back(read, overrides):
    case = read(CASE, *overrides)
    assert "degree = 2" in case.to_toml()
    assert read(case.to_toml()).tables() == case.tables()


def test_written_case_does_not_pretend_to_hold_a_function(read):
    text = Case(Model(1, 1, lambda x, t: 1), Ball(1), Numerics(), Run(1)).to_toml()
    assert "# Q was a Python function" in text
    assert problems(read, text) == ("model.Q is missing. Add it to [model].",)


VALUES = ["0", "-1", "2", "1e308", "1e-320", "nan", "true", "[]", "[1, 2]", "[[2, 0.1]]", "[{}]"]
VALUES += ["{}", "{a = 1}", "''", "x", "1979-05-27", "none", '"\\u0000"', "a" * 5000, "~"]
NAMES = [*(f"{table}.{key}" for table, keys in KEYS.items() for key in keys), "a.b", "run.a.b"]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["radii = [1, 2]", "radius = 1", "file = 'gone.stl'"]),
    st.dictionaries(st.sampled_from(NAMES), st.sampled_from(VALUES), min_size=1, max_size=3),
)
def test_any_value_anywhere_is_a_case_or_an_input_error(read, shape, changes):
    text = CASE.replace("radii = [0.5, 0.5, 1.0]", shape)
    try:
        case = read(text, *(f"{name}={value}" for name, value in changes.items()))
    except InputError as error:
        assert error.problems
    else:
        assert read(case.to_toml()).tables() == case.tables()


def test_only_a_formula_is_said_to_use_z_in_the_plane(recwarn):
    def case(Q):
        model, shape = {"alpha": 1, "beta": 1, "Q": Q}, {"radius": 1, "dim": 2}
        return Template({"model": model, "shape": shape, "run": {"end": 1}}).case({})

    case(lambda x, t: 1 + x[0])
    assert not recwarn.list
    with pytest.warns(UserWarning, match="uses z"):
        case("1 + z")
