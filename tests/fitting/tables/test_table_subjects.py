"""Who is who, what each was given, and what each was dosed with."""

import pytest
from table_reading import read

from tumour_dolfinx.errors import InputError, TumourWarning

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

DOSES = {"doses": {"drug": "Dose"}}


def names(found):
    return [subject.name for subject in found.subjects]


def doses(found):
    return {subject.name: subject.doses.get("drug") for subject in found.subjects}


def test_names_are_text_in_order_of_first_appearance():
    rows = ["7,1", "007,1", "1.0,1", "1,2", "1.10,1", "1.1,1", "Zoé,1", "Zoe\u0301,2", "Zoe,1"]
    found = read(" / ".join(["subject,t,volume", *(f"{row},5" for row in rows), "gone,1,"]))
    assert names(found) == ["7", "007", "1", "1.10", "1.1", "Zoé", "Zoe"]


def test_letter_case_tells_animals_apart_only_if_both_were_measured_at_once():
    assert names(read("subject,t,volume / a,1,5 / A,1,6")) == ["a", "A"]
    with pytest.warns(TumourWarning, match="M1 and m1, which were taken for one"):
        assert names(read("subject,t,volume / M1,1,5 / m1,2,6")) == ["M1"]


def test_a_name_in_two_files_is_one_animal_only_in_consecutive_periods():
    first = "subject,t,volume / 1,0,5 / 1,7,6"
    assert names(read(first, "subject,t,volume / 1,14,7")) == ["1"]
    with pytest.warns(TumourWarning, match="subject of its own"):
        found = read(first, "subject,t,volume,Dose / 1,3,7,2 / 2,3,7,", **DOSES)
    assert doses(found) == {"1 (a)": None, "1 (b)": ([3], [2]), "2": None}
    with pytest.raises(InputError, match="which animal is meant"):
        read(first, first.replace("5", "4"), "subject,t,Dose / 1,3,2", **DOSES)


def test_a_name_in_two_arms_is_not_one_animal_in_silence():
    text = "Arm,subject,t,volume / 0,1,1,5 / 10,1,2,6"
    with pytest.raises(InputError, match=r'two values of Arm.*subject = \["Arm", "subject"\]'):
        read(text, given={"k": "Arm"})
    with pytest.warns(TumourWarning, match="more than one Arm"):
        read(text, needs_subjects=True)
    with pytest.warns(TumourWarning, match="twice at one time"):
        read("subject,t,volume / 1,1,5 / 1,1,6", needs_subjects=True)
    found = read(text, given={"k": "Arm"}, columns={"subject": ["Arm", "subject"]})
    assert names(found) == ["0 1", "10 1"]


def test_given_numbers():
    text = "subject,t,What,volume,mg,kg / A,0,w,22,1,0.5 / A,1,v,5,, / B,1,v,6,, / B,2,v,7,0,1"
    found = read(text, given={"model": {"k": "[mg]/[kg]"}}, where={"What": "v"})
    assert [subject.given for subject in found.subjects] == [{"model.k": 2}, {"model.k": 0}]
    arms = read("Arm,t,volume / 0,1,5 / 2.5,1,6 / 0,2,7", given={"k": "Arm"}, needs_subjects=True)
    assert (names(arms), list(arms.subject)) == (["Arm = 0", "Arm = 2.5"], [0, 1, 0])


def test_a_list_of_the_subjects_may_hold_their_arms():
    sizes, animals = "subject,t,volume / A,1,5 / B,1,6", "subject,Sex,mg / B,f,10 / A,m,0"
    [subject] = read(sizes, animals, given={"k": "mg"}, where={"Sex": "f"}).subjects
    assert (subject.name, subject.given) == ("B", {"k": 10})


@pytest.mark.parametrize(
    ("text", "keys", "complaint"),
    [
        ("subject,t,volume,Arm / A,1,5,control", {"given": {"k": "Arm"}}, "a number for each arm"),
        ("subject,t,volume,Arm / A,1,5,1 / B,1,5,", {"given": {"k": "Arm"}}, "no number.*for B"),
        ("subject,t,volume / A,1,5 / NA,1,5", {"needs_subjects": True}, "no subject on line 3"),
        ("t,volume / 1,5", DOSES, 'fit.doses.drug needs a column "Dose"'),
        ("t,volume,Dose / 1,5, / 2,6, / ,,3", DOSES, "dose without a time on line 4"),
        ("t,volume,Dose / 1,5,-9", DOSES, "negative dose"),
        ("t,volume,Dose / 1,5,10 mg", DOSES, "'10 mg' on line 2"),
        ("t,volume,Dose / 1,5,2 / 1,6,2", DOSES, "second dose.*fit.columns.subject"),
        ("Mouse,t,volume,Dose / A,1,5,2 / B,2,6,2", DOSES, 'subject = "Mouse"'),
        ("t,volume,Dose,ADDL / 1,5,2,3", DOSES, "ADDL = 3.*II"),
        ("t,volume,Dose,EVID / 1,5,,0 / 2,0,2,4", DOSES, "EVID = 4"),
        ("t,volume,Dose,Dose unit / 1,5,1,mg / 2,5,900,µg", DOSES, "two units"),
        (
            "Arm,subject,t,volume,Dose / a,1,1,5, / b,1,1,5, / b,1,2,5, / ,1,1,,9",
            DOSES | {"where": {"Arm": "a"}},
            "line 5 which Arm",
        ),
    ],
)
def test_what_cannot_be_assigned_is_refused(text, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, **keys)


def test_doses_follow_their_subjects_through_where():
    control = "subject,Arm,t,volume / C,a,1,5"
    treated = "subject,Arm,t,volume,Dose / A,a,1,5,0 / B,b,1,5, / A,,4,,2 / A,,2,,1 / B,,2,,9"
    found = read(control, treated, where={"Arm": "a"}, **DOSES)
    assert doses(found) == {"C": None, "A": ([2, 4], [1, 2])}
    assert found.left_out == {"not chosen by fit.where": 2}


def test_the_doses_of_an_excluded_namesake_do_not_leak():
    control = "subject,Arm,t,volume / 1,a,1,5"
    treated = "subject,Arm,t,volume,Dose / 1,b,1,5, / 1,,2,,9"
    with pytest.warns(TumourWarning, match="dose of 1 on line 3, which fit.where leaves out"):
        assert doses(read(control, treated, where={"Arm": "a"}, **DOSES)) == {"1": None}


def test_doses_may_have_a_file_of_their_own():
    sizes = "subject,Arm,t,volume / A,a,1,5 / B,b,1,6"
    given = "subject,t,mg,kg / A,0,1,0.5 / B,0,3,0.5"
    keys = {"doses": {"drug": "[mg]/[kg]"}, "where": {"Arm": "a"}}
    assert doses(read(sizes, given, **keys)) == {"A": ([0], [2])}
    with pytest.raises(InputError, match="doses but no measurements of Mouse A"):
        read(sizes, "subject,t,mg,kg / Mouse A,0,1,0.5", **keys)


def test_files_without_subjects_keep_their_own_doses():
    found = read("t,volume / 1,5", "t,volume,Dose / 1,4,2", **DOSES)
    assert doses(found) == {"a": None, "b": ([1], [2])}


def test_further_doses_are_expanded_and_early_ones_reported():
    text = "t,volume,Dose,ADDL,II,EVID / 0,.,5,3,2,1 / 3,9,.,.,.,0"
    assert doses(read(text, **DOSES)) == {"": ([0, 2, 4, 6], [5] * 4)}
    with pytest.warns(TumourWarning, match="before fit.start = 2"):
        assert doses(read(text, start=2, **DOSES)) == {"": ([2, 4, 6], [5] * 3)}


def test_where_with_several_files():
    texts = "t,volume,Arm / 1,5,a / 1,6,c", "t,volume,Arm / 1,7,b"
    assert list(read(*texts, where={"Arm": ["a", "b"]}).values) == [5, 7]
    with pytest.warns(TumourWarning, match=r"c\.csv has no column Arm"):
        assert list(read(*texts, "t,volume / 1,8", where={"Arm": "a"}).values) == [5, 8]
    with pytest.raises(InputError, match=r'"volume", which .*c\.csv lacks'):
        read(*texts, "t,vol / 1,8", columns={"volume": "volume"})


def test_a_dose_whose_formula_lacks_a_cell_is_reported():
    text = "t,volume,kg,Dose / 1,5,2, / 2,5,2,3 / 3,,,3"
    with pytest.warns(TumourWarning, match="line 4, so no dose"):
        assert doses(read(text, doses={"drug": "[kg]*[Dose]"})) == {"": ([2], [6])}


def test_sizes_under_other_headings_are_not_taken_for_a_list_of_subjects():
    texts = "subject,Arm,t,volume / A,0,1,5", "subject,Arm,Tag,V / B,1,1,5 / B,1,2,6"
    with pytest.raises(InputError, match='needs a column "t"'):
        read(*texts, given={"k": "Arm"})
