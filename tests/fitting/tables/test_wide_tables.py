"""Tables with a column for each subject, or for each time."""

import tomllib

import pytest
from table_reading import entries, read

from tumour_dolfinx.errors import InputError, TumourWarning

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

BY_MOUSE = "Day,M1,M2,Mean / 0,10,20,15 / 3,11,21,16 / 7,12,,12"
BY_DAY = "Mouse,0,3,7,Mean / M1,10,11,12,11 / M2,20,21,,20.5 / Mean,15,16,12,14"
ALL = [("M1", 0, 10), ("M1", 3, 11), ("M1", 7, 12), ("M2", 0, 20), ("M2", 3, 21)]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (BY_MOUSE, {"t": "Day", "volume": ["M1", "m2"]}),
        (BY_MOUSE, {"t": "Day", "subject": "Mouse", "volume": ["M1", "M2"]}),
        (BY_DAY, {"subject": "Mouse", "volume": ["0", "3", "7"]}),
        (BY_DAY, {"subject": "Mouse", "t": "Day", "volume": [0, 3.0, 7]}),
        (BY_DAY, {"t": "Mouse", "volume": ["M1", "M2"]}),
        (BY_DAY, {"volume": [0, 3, 7]}),
        (BY_DAY, {"volume": ["M1", "M2"]}),
        (BY_DAY, {"subject": "Mouse", "volume": ["M1", "M2"]}),
        (BY_DAY, {"subject": "Mouse", "volume": "Volume"}),
        (BY_DAY, {"subject": "Mouse", "t": [0, 3, 7], "volume": "Volume"}),
        ("Tumour volumes (mm3) / " + BY_DAY, {"subject": "Mouse"}),
        ("Study of May,2024 / " + BY_DAY, {"volume": ["M1", "M2"]}),
        (BY_DAY.replace("Mouse", "Day"), {"t": "Day", "volume": ["M1", "M2"]}),
        (BY_DAY.replace("Mouse", ""), {"volume": ["M1", "M2"]}),
        (BY_DAY.replace("0,3,7", "Day 0,Day 3,Day 7"), {"subject": "Mouse", "volume": "volume"}),
        (BY_DAY.replace("0,3,7", "2024-01-01,2024-01-04,2024-01-08"), {"volume": ["M1", "M2"]}),
        (BY_DAY.replace("0,3,7", "a,b,c"), {"t": [0, 3, 7], "volume": ["a", "b", "c"]}),
    ],
)
def test_every_way_to_ask_for_a_wide_table(text, columns):
    found = read(text, columns=columns, needs_subjects=True)
    assert (found.quantities, sorted(entries(found))) == (["volume"], ALL)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (BY_MOUSE, {}),
        (BY_MOUSE, {"t": "Day"}),
        (BY_MOUSE, {"t": "Day", "volume": "Volume"}),
        (BY_DAY, {}),
        (BY_DAY, {"subject": "Mouse"}),
        (BY_DAY, {"t": "Day", "volume": "M9"}),
    ],
)
def test_who_names_too_little_is_shown_columns_that_work(text, columns):
    with pytest.raises(InputError) as error:
        read(text, columns=columns)
    line = str(error.value).split("write ")[-1].split("}")[0] + "}"
    assert sorted(entries(read(text, **tomllib.loads(line)))) == ALL


@pytest.mark.parametrize(
    ("text", "columns", "complaint"),
    [
        (BY_MOUSE, {"t": "Day", "volume": ["M1", "M3"]}, "M3"),
        (BY_DAY, {"volume": ["M1", "M3"]}, "M3"),
        (BY_DAY, {"volume": [0, 3, 8]}, '"8"'),
        (BY_MOUSE, {"t": "Day", "volume": ["M1", "M2"], "c": "Mean"}, "as many headings"),
        ("Mouse,Day,V / A,0,10 / A,3,12", {"volume": "V"}, 'needs a column "t"'),
    ],
)
def test_a_heading_that_is_absent_is_named(text, columns, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, columns=columns)


def test_animals_may_be_numbers_and_lie_in_several_files():
    found = read("t,101 / 1,5", "t,102,103 / 1,6,7", columns={"volume": [101, 102, 103]})
    assert entries(found) == [("101", 1, 5), ("102", 1, 6), ("103", 1, 7)]


def test_two_tumours_of_one_mouse_are_two_subjects():
    columns = {"subject": "Mouse", "volume": ["Left", "Right"]}
    found = read("Mouse,t,Left,Right / A,1,5,6", columns=columns)
    assert entries(found) == [("A Left", 1, 5), ("A Right", 1, 6)]


def test_arms_beside_the_days():
    text = "Arm,Mouse,0,3 / 0,1,10,12 / 5,2,10,9"
    found = read(text, columns={"subject": "Mouse", "volume": [0, 3]}, given={"k": "Arm"})
    assert [(one.name, one.given) for one in found.subjects] == [("1", {"k": 0}), ("2", {"k": 5})]


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ("", [("Control 1", 1, 10), ("Control 2", 1, 12), ("Control 3", 1, 11)]),
        (",A,B,C,D,E / ", [("Control A", 1, 10), ("Control B", 1, 12), ("Control C", 1, 11)]),
        (",Mean,SD,N,Mean,SD / ", [("Control Mean", 1, 10)]),
    ],
)
def test_replicates_without_headings(second, expected):
    text = f"t,Control,,,Drug, / {second}1,10,12,11,5,6"
    assert entries(read(text, columns={"volume": "Control"})) == expected


def test_other_numbers_without_a_heading_are_no_replicates():
    with pytest.warns(TumourWarning, match="without a heading"):
        assert list(read("t,volume, / 1,500,22 / 2,600,23").values) == [500, 600]


def test_a_column_among_the_days_that_is_no_time_is_reported():
    with pytest.warns(TumourWarning, match="Baseline"):
        read("Mouse,Baseline,3,7 / A,9,10,12", columns={"volume": ["A"]})
