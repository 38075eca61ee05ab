"""Tables with a row for each measurement."""

import pytest
from table_reading import entries, observed, read

from tumour_dolfinx.errors import InputError, TumourWarning

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

TABLES = {
    "plain": "line,Day,R\na,1,10.5\na,2,11.25\nb,2,7\na,3,NaN\na,4,13\na,0.5,9\n",
    "semicolons": "In May\n\nline;Day;R\na;1;10,5\na;2;11,25\nb;2;7\na;3;\na;4;13\na;0,5;9\n",
    "tabs": "line\tday\tR \r\na\t1\t10,5\na\t2\t11,25\nb\t2\t7\na\t3\t#N/A\na\t4\t13\na\t0,5\t9\n",
    "quoted": 'line,Day,R\na,1,"10,5"\na,2,"11,25"\nb,2,7\na,3,NA\na,4,13\na,"0,5",9\n',
}
CHOICE = {"columns": {"t": "Day", "radius": "R"}, "where": {"line": "a"}, "start": 1}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_read_as_people_save_it(name, encoding, tmp_path):
    (tmp_path / "own.csv").write_text(TABLES[name], encoding)
    found = observed(tmp_path / "own.csv", **CHOICE)
    assert entries(found) == [("", 1, 10.5), ("", 2, 11.25), ("", 4, 13)]
    reasons = ["not chosen by fit.where", "with a missing value", "before fit.start"]
    assert list(found.left_out.items()) == [(reason, 1) for reason in reasons]


@pytest.mark.parametrize(
    ("more", "change", "complaint"),
    [
        ("", {"columns": {"t": "Days", "radius": "R"}}, 'column "Days".*Did you mean Day'),
        ("", {"columns": {"t": "Day"}}, "which column.*It has: line, Day, R"),
        ("", {"columns": {"t": "Day", "radius": "Day"}}, "one column for both"),
        ("", {"columns": {"radius": "R", "volume": "R"}}, "radius and volume. Keep one"),
        ("", {"columns": {"t": 1}}, "fit.columns.t must be the heading"),
        ("", {"columns": {"t": "Day", "radius": "[Rr]/2"}}, 'column "Rr".*Did you mean R'),
        ("", {"columns": {"t": "Day", "radius": "[R]/Day"}}, r"as in \[Day\]"),
        ("", {"columns": {"t": "Day", "radius": "2[R]"}}, r"radius = '2\[R\]': it cannot be read"),
        ("", {"columns": {"t": "Day", "radius": "[R]/([Day]-2)"}}, "line 3.*not finite"),
        ("", {"where": {"line": "c"}}, 'fit.where.line = "c" selects no row.*a, b'),
        ("", {"where": {"cell": 1}}, 'fit.where.cell needs a column "cell"'),
        ("", {"start": 9}, "no size after fit.start = 9"),
        ("", {"needs_subjects": True}, "fit.columns.subject"),
        ("a,5,14,5\n", {}, "more cells on line 8"),
        ("a,5,-999\n", {}, "negative size -999 on line 8"),
        ("a,5,-999\n", {"columns": {"t": "Day", "volume": "[R]^2"}}, "line 8, a negative size"),
        ("a,5,0\n", {"positive": True}, "line 8.*<14.*constant"),
        ("a,5,BLQ\n", {}, "'BLQ' on line 8.*<14"),
        ("a,5,big\n", {}, "'big' on line 8"),
        ("a,Baseline,3\n", {}, "'Baseline' on line 8.*A time is"),
    ],
)
def test_bad_input_is_refused_by_name(more, change, complaint):
    with pytest.raises(InputError, match=complaint):
        read(TABLES["plain"] + more, **CHOICE | change)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [("absent.csv", "absent.csv cannot be read"), (3, "must be the name"), (["a", "./a"], "twice")],
)
def test_bad_files_are_refused(data, complaint):
    with pytest.raises(InputError, match=complaint):
        observed(data)


def test_a_table_with_one_column_of_numbers_is_told_which_it_lacks():
    with pytest.raises(InputError, match='needs a column "t"'):
        read("Sample,radius / a,150 / b,160")


@pytest.mark.parametrize(
    ("text", "values", "dropped"),
    [
        ("mouse,t,volume / A,1,4 / B,1,6 / Mean,1,5 / SD,1,1 / n,1,2", [4, 6], 3),
        ("mouse,t,volume / A,1,4 / B,2,6 / Total,3,10", [4, 6], 1),
        ("mouse,t,volume / A,1,4 / B,1,6 / Mean,1,5 / Min,1,4 / Max,1,6", [4, 6], 3),
        ("mouse,t,volume / Max,1,4 / SD1,1,6 / SD 2,1,5 / Mean (n=3),1,5", [4, 6, 5], 1),
        ("mouse,t,volume / Max,1,4 / Min,1,6 / SD,1,5", [4, 6, 5], 0),
        ("mouse,t,volume / M,1,4 / N,1,6 / Control mean,1,5", [4, 6], 1),
        (
            "arm,mouse,t,volume / a,1,1,4 / a,2,1,6 / Average,,1,5 / a,SEM,1,1 / a,Mean,1,5",
            [4, 6],
            3,
        ),
        ("what,t,volume / Mean,1,4 / SD,1,1 / Mean,2,6 / SD,2,2", [4, 6], 2),
        ("arm,t,volume / Media,1,4 / Total body dose,1,6", [4, 6], 0),
        ("strain,t,volume / SD,1,4 / Wistar,1,6 / Total,2,10", [4, 6], 1),
        ("arm,mouse,t,volume / a,1,1,4 / a,2,1,6 / Mean,all,1,5", [4, 6], 1),
        ("what,t,volume / Mean,1,4 / Mean,2,6", [4, 6], 0),
        ("mouse,t,volume,how / A,1,4,mean of two / B,1,6,", [4, 6], 0),
        ("t,volume / 1,4 / 2,6 / Mean,5 / Weighed by Jo", [4, 6], 2),
    ],
)
def test_summaries_are_left_out_and_counted(text, values, dropped):
    found = read(text)
    assert (list(found.values), sum(found.left_out.values())) == (values, dropped)


def test_limits_are_bounds():
    found = read("t;volume / 1;<14 / 2;≤ 1,5 / 3;20 / 4;>2000 / 5;>=9")
    assert (list(found.values), list(found.sides)) == ([14, 1.5, 20, 2000, 9], [-1, -1, 0, 1, 1])
    assert list(read("t,volume,CENS / 1,5,1 / 2,6,0 / 3,7,-1 / 4,8,.").sides) == [-1, 0, 1, 0]
    text = "t,L,W / 1,<2,<2 / 2,3,<2 / 3,3,3"
    assert list(read(text, columns={"volume": "[L]*[W]^2/2"}).sides) == [-1, -1, 0]
    assert list(read(text, columns={"volume": "1/[W]"}).sides) == [1, 1, 0]
    with pytest.raises(InputError, match=r"line 2.*both sides"):
        read(text, columns={"volume": "[L]/[W]"})


@pytest.mark.parametrize("flags", ["EVID", "MDV", "AMT"])
def test_the_zeros_of_dose_rows_are_no_sizes(flags):
    found = read(f"t,volume,{flags} / 1,5,0 / 2,0,1 / 3,0,.")
    assert entries(found) == [("", 1, 5), ("", 3, 0)] and sum(found.left_out.values()) == 1


def test_several_quantities_with_formulas():
    text = "t,Core,Volume [mm3] / 1,-0.5,8 / 2,,10 / 3,1,NA / 4,,"
    columns = {"core": "[core]*[Volume [mm3]]", "volume": "Volume [mm3]", "c": "Core"}
    found = read(text, columns=columns)
    assert found.quantities == ["volume", "core", "c"]
    assert (list(found.values), list(found.quantity)) == ([8, -4, -0.5, 10, 1], [0, 1, 2, 0, 2])
    assert found.left_out == {"with a missing value": 1}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("t,What,volume / 1,Mean diameter,9 / 1,Body weight,22", "column What"),
        ("t,DVID,volume / 1,1,100 / 1,2,22", "column DVID"),
        ("t,What,volume / 1,Tumour volume,100 / 1,Body weight,22", 'What = "Tumour volume"'),
        ("t,volume,Unit / 1,100,mm^3 / 2,0.2,cm3", "two units.*mm3 on line 2.*cm3 on line 3"),
        ("t,Time unit,volume / 1,d,100 / 36,h,120", "two units"),
        ("t,volume / Day 1,100 / Week 2,120", "two units"),
    ],
)
def test_mixtures_are_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)


def test_spellings_of_a_unit_and_the_units_of_other_columns_are_no_mixture():
    assert len(read("t,volume,Unit,Weight unit / 1,5,mm³,g / 2,6,mm^3,kg / 3,7,µL,g").t) == 3


@pytest.mark.parametrize(
    "times",
    [
        "2024-01-30|2024-02-02|2024-02-13",
        "20240130|20240202|20240213",
        "2024-01-30 09:00|2024-02-02T09:00:00|2024-02-13T10:00+01:00",
        "30/01/2024|02/02/2024|13/02/2024",
        "1/30/24 9:00 AM|2/2/24 9:00 AM|2/13/24 9:00 AM",
        "30.01.2024|2.2.2024|13.2.2024",
        "30-Jan-24|2 February 2024|Feb 13, 2024",
        "30JAN2024|02FEB2024|13FEB2024",
        "D0|Day 3|day_14",
        "0 d|3 days|14",
    ],
)
def test_times_become_days(times):
    rows = [f"Max;{time};5" for time in times.split("|")]
    assert list(read(" / ".join(["mouse;t;volume", *rows])).t) == [0, 3, 14]


@pytest.mark.parametrize(
    ("times", "complaint"),
    [
        ("01/02/2024|03/02/2024", "01/02/2024 on line 2, which can be read two ways"),
        ("13/02/2024|02/14/2024", "line 3, which is no date, or is not written like"),
        ("2024-02-01|2024-02-30", "line 3, which is no date"),
        ("2024-02-01|7", "'7' on line 3, where a date should be"),
    ],
)
def test_doubtful_dates_are_refused(times, complaint):
    with pytest.raises(InputError, match=complaint):
        read(" / ".join(["t,volume", *(f"{time},5" for time in times.split("|"))]))


def test_all_files_share_one_clock():
    late, early = "t,volume / 2024-03-01 12:00,5", "t,volume / 28.02.2024,4"
    assert list(read(late, early).t) == [2.5, 0]
    with pytest.raises(InputError, match=r"b\.csv has numbers for its times"):
        read(late, "t,volume / 1,4")


def test_each_animal_may_have_a_clock_of_its_own():
    text = "Date,Implant,volume / 2024-01-09,2024-01-02,5 / 2024-01-09,2024-01-06,4"
    assert list(read(text, columns={"t": "[Date] - [Implant]"}).t) == [7, 3]


def test_cells_that_were_merged_are_filled_with_a_warning():
    text = "arm,t,volume / a,0,1 / ,,2 / ,3,3 / ,,4 / b,0,5 / ,,6"
    with pytest.warns(TumourWarning, match="merged cells"):
        assert entries(read(text, where={"arm": "a"})) == [
            ("", *x) for x in [(0, 1), (0, 2), (3, 3), (3, 4)]
        ]
    assert read("t,volume / 0,1 / ,2 / 3,3 / 4,4").left_out == {"with a missing value": 1}
    assert len(read("ok,t,volume / y,1,1 / ,2,2 / y,3,3 / ,4,4", where={"ok": "y"}).t) == 2


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("634;902;1,109", [634, 902, 1109]),
        ("634;902;1.109", [634, 902, 1109]),
        ("5;1,109;1,200,000", [5, 1109, 1_200_000]),
        ("634;1,109.5;1,200", [634, 1109.5, 1200]),
        ("1.109;2.250;3", [1.109, 2.25, 3]),
    ],
)
def test_thousands(cells, values):
    assert (
        list(read(" / ".join(["t;volume", *(f"1;{c}" for c in cells.split(";"))])).values) == values
    )


def test_doubtful_thousands_do_not_pass_in_silence():
    with pytest.raises(InputError, match="may or may not have a thousands"):
        read("t;radius / 1;100 / 2;112,345 / 3;150")
    with pytest.warns(TumourWarning, match="read as 1.109"):
        read("t;radius / 1;1,109 / 2;1,345")


def test_the_row_names_of_r():
    assert entries(read('"t" "volume" / "4" 0 120 / "9" 3 218')) == [("", 0, 120), ("", 3, 218)]
    with pytest.warns(TumourWarning, match="numbers of the rows"):
        assert list(read("t volume / 1 0 120 / 2 3 218").t) == [0, 3]
    with pytest.raises(InputError, match="more cells on line 2"):
        read("t,volume / 1,120,5 / 2,218,3")


def test_a_date_in_a_note_is_no_time_and_serial_dates_are_doubted():
    assert read("t,volume / 1,4 / 2,6 / 2024-01-15,by Jo").left_out == {"of text or totals": 1}
    with pytest.warns(TumourWarning, match="numbers for dates"):
        read("t,volume / 45306,4 / 45309,6")
