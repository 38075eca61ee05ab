"""Tables that could be read in a wrong way without anyone noticing."""

import pytest
from table_reading import read

from tumour_dolfinx.errors import InputError, TumourWarning

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

DOSES = {"doses": {"drug": "Dose"}}
ACROSS = {"columns": {"subject": "Mouse", "volume": "volume"}}


def test_the_interval_of_further_doses_is_converted_with_the_time():
    text = "TIME,DAY,volume,Dose,ADDL,II,EVID / 24,1,.,5,2,168,1 / 480,20,9,.,.,.,0"
    [subject] = read(text, columns={"t": "[TIME]/24 - 1"}, **DOSES).subjects
    assert subject.doses["drug"][0] == pytest.approx([0, 7, 14])
    with pytest.raises(InputError, match="in the unit of TIME"):
        read(text, columns={"t": "DAY"}, **DOSES)


def test_rows_that_nonmem_ignores_are_neither_doses_nor_values():
    text = "C,t,volume,Dose,EVID / .,0,.,1,1 / C,1,.,2,1 / .,2,.,3,2 / C,3,8,.,0 / .,4,9,.,0"
    found = read(text, **DOSES)
    assert (found.subjects[0].doses, list(found.values)) == ({"drug": ([0], [1])}, [9])


def test_the_limits_of_a_mean_are_no_measurements():
    assert list(read("t,Stat,volume / 1,mean,5 / 1,lower,3 / 1,upper CI,6").values) == [5]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t,M1,M2 / 1,5,6 / t,M3,M4 / 1,7,8", {"columns": {"volume": ["M1", "M2"]}}),
        ("Mouse,0,7 / A,5,6 / Mouse,7,14 / B,7,8", ACROSS),
        ("t,L,W / 1,5,4 / t,W,L / 2,5,6", {"columns": {"volume": "[L]*[W]^2/2"}}),
    ],
)
def test_a_block_with_other_headings_is_refused(text, keys):
    with pytest.raises(InputError, match="other headings on line 3"):
        read(text, **keys)


def test_a_second_row_of_times_is_no_subject():
    assert list(read("Mouse,2024-01-02,2024-01-09 / Day,5,12 / A,7,8", **ACROSS).values) == [7, 8]


def test_headings_may_be_repeated():
    assert list(read("t,volume,Note / 1,5, / T,Volume,Page 2 / 2,6,").values) == [5, 6]


@pytest.mark.parametrize(
    ("texts", "keys", "doubt"),
    [
        (["Control / t,volume / 1,5 / Treated / t,volume / 1,4"], {}, "Control, Treated"),
        (["Mouse,0,7 / A,5,6 / B,7,8 / Mean,6,7 / %T/C,100,80"], ACROSS, "%T/C below"),
        (["t A B / 1 5 6 / 2   7"], {"columns": {"volume": ["A", "B"]}}, "few cells on line 3"),
        (["t,volume,BLQ / 1,20,0 / 2,14,1"], {}, "head it CENS"),
        (["t,volume / 02.01,5 / 16.01,6"], {}, "such as 02.01"),
        (["t,volume / 1,5 / 2,6"] * 2, {}, "count twice"),
        (["t,volume,, / 1,100,30,8 / 2,200,70,8"], {}, "without a heading"),
        (["t,volume,Dose / 0,5,2 / 3,6,2 / 7,7,2"], DOSES, "use fit.given"),
        (["t,volume,Dose,CMT / 0,5,2,1 / 3,6,2,2"], DOSES, "several values of CMT"),
        (["t,volume,Dose / 1,5,2", "t,volume,Dose (mg) / 1,6,2"], DOSES, "no doses were read"),
    ],
)
def test_a_doubtful_reading_warns(texts, keys, doubt):
    with pytest.warns(TumourWarning, match=doubt):
        read(*texts, **keys)
