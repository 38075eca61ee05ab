"""Variables, doses and carried species as users write them, rightly or wrongly."""

import pickle
import tomllib

import pytest

import tumour_dolfinx as td
from tumour_dolfinx.case.case import case_of, read_case
from tumour_dolfinx.cli.example import FOLDER

BASE = {"alpha": 1, "beta": 1, "Q": 0, "parameters": {"k": 1}}
SPECIES = {"c": {"diffusion": 1, "boundary": 1, "steady": True}, "live": {"carried": True}}
VARIABLES = {"p": {"rate": "-p"}, "total": {"integral": "live"}}


def model(**keys):
    return td.Model(**BASE | {"species": SPECIES, "variables": VARIABLES} | keys)


def dose(**keys):
    return {"doses": [{"at": 1, "set": {"p": 1}} | keys]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variables": {"a": {"value": "b"}, "b": {"integral": "a*c"}}}, "a uses b uses a"),
        ({"variables": {"a": {"value": "a + 1"}}}, "variables.a is made from itself"),
        ({"variables": {"a": {"rate": "c"}}}, "variables.a.rate is one number, but c differs"),
        ({"variables": {"a": {"rate": 1, "value": 1}}}, "rate and value are both"),
        ({"variables": {"a": {"integral": 1, "initial": 1}}}, "initial has no effect"),
        ({"variables": {"a": {"rat": 1}}}, "Did you mean rate"),
        ({"variables": {"a": 3}}, "variables.a must be a table"),
        ({"variables": {"mean_c": {}}}, "is a column already"),
        ({"variables": {"k": {}}}, "also a parameter"),
        ({"variables": {"pressure": {}}}, "reserved"),
        ({"variables": {f"v{i}": {} for i in range(51)}}, "at most 50 variables"),
        ({"species": {"s": {"carried": True, "steady": True}}}, "species.s.carried and steady"),
        ({"species": {"s": {"carried": True, "on": "boundary"}}}, "species.s.carried is only"),
        ({"species": {"s": {"carried": True, "flux": 1}}}, "species.s.flux needs a diffusion"),
        ({"species": {"live": {"carried": True, "initial": "pressure"}}}, "cannot use pressure"),
        (dose(set={"q": 1}), "doses.0.set.q is neither"),
        (dose(set={"c": 1}), "doses.0.set.c is a steady species"),
        (dose(set={"total": 1}), "doses.0.set.total is an integral"),
        (dose(set={"k": 1}), "doses.0.set.k is a parameter"),
        (dose(set={"p": "x"}), "doses.0.set.p is one number"),
        (dose(set={"p": "gray"}), "'gray' is not known"),
        (dose(set={}), "doses.0.set is missing"),
        (dose(at=None), "doses.0.at is missing"),
        (dose(at=[1, -2]), "at least 0"),
        (dose(at="1, 2"), "doses.0.at must be a number"),
        (dose(at={"start": 1, "every": 0, "count": 2}), "at.every must be positive"),
        (dose(at={"start": 1, "every": 1}), "at.count is missing"),
        (dose(at={"start": 1, "every": 1, "count": 10**9}), "100000"),
        (dose(when="volume - 1"), "at and when are both"),
        (dose(at=None, when="c - 1"), "'c' is not known"),
        (dose(at=None, when="k"), "never changes"),
        (dose(at=None, when="volume > 6"), "doses.0.when"),
        (dose(at=None, file="none.csv"), "doses.0.file none.csv is not a file"),
        (dose(columns={"gray": [1, 2]}), "a number for each time"),
        ({"doses": {"at": 1}}, r"\[\[model.doses\]\]"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(td.InputError, match=message):
        model(**keys)


def test_bad_input_exits_before_anything_is_written(cli, tmp_path):
    case, wrong = FOLDER / "radiotherapy.toml", "model.doses.0.set.oxygen=1"
    assert "set.oxygen" in cli("run", case, "--output", "out", "--set", wrong, status=2).stderr
    assert not any(tmp_path.iterdir())


def from_table(tmp_path, data, formula="p + gray"):
    (tmp_path / "doses.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    (found,) = model(doses=[td.Dose(file=tmp_path / "doses.csv", set={"p": formula})]).doses
    return found.times, found.columns


@pytest.mark.parametrize(
    "data",
    [
        "t,gray\n1,2.5\n1.5,2\n",
        "\ufefft;gray\r\n1;2,5\r\n1,5;2\r\n;\r\n",
        "t\tgray\n1\t2.5\n1.5\t2".encode("utf-16"),
        "Plan of 3 May\n\nT (days),note,Gray [Gy]\n"
        '1,"first, high",2.5\n1.2,rest,\n1.5,,2\nTotal,,4.5\n',
        "# t gray\n1  2.5\n1.5  2\n",
        "sep=;\nt;gray\n1;2.5\n1.5;2\n",
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, data):
    assert from_table(tmp_path, data) == ([1, 1.5], {"gray": [2.5, 2]})


@pytest.mark.parametrize("data", ["t\n0,5\n1,5\n", "t,note\n0.5,first\n1.5,second\n"])
def test_a_table_may_hold_only_times(tmp_path, data):
    assert from_table(tmp_path, data, "p + 1") == ([0.5, 1.5], {})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("day,gray\n1,2\n", "no column headed t"),
        ("t,grey\n1,2\n", "no column gray.*Did you mean grey"),
        ("t,gray\n1,2\n2,2 Gy\n", "'2 Gy' on line 3"),
        ("t,gray\n1,2\n,2\n", "on line 3"),
        ("t,gray\n2024-05-01,2\n", "'2024-05-01' on line 2"),
        ("t,gray\n1,2,5\n", "more cells on line 2"),
        ("t,gray\n-1,2\n", "time -1 on line 2"),
        ("t,gray,p\n1,2,3\n", "column p, which is also a name"),
        ("t,gray,gray\n1,2,3\n", "2 columns gray"),
        ("", "is empty"),
        (b"PK\3\4\0\0\0" + bytes(range(256)), "not a text file"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, data, message):
    with pytest.raises(td.InputError, match=f"doses.0.file .*{message}"):
        from_table(tmp_path, data)


@pytest.mark.parametrize(
    "name", ["living-and-dead", "radiotherapy", "resistant-clone", "adaptive-therapy"]
)
def test_an_example_is_short_and_survives_being_written(name):
    case = read_case(path := FOLDER / f"{name}.toml")
    assert len(path.read_text().splitlines()) < 30
    assert case_of(tomllib.loads(case.to_toml()), FOLDER).model == case.model
    assert pickle.loads(pickle.dumps(case.model)) == case.model
