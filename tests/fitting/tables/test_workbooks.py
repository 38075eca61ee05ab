"""Excel workbooks, and the formats that are not read."""

from datetime import datetime
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from table_reading import entries, observed, workbook

from tumour_dolfinx.errors import InputError, TumourWarning
from tumour_dolfinx.fitting.tables import workbook as reader

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

TITLES = ["subject", "t", "volume"]


def styled(cell, style):
    return lambda sheet: setattr(sheet[cell], "number_format", style)


def rewritten(path, old, new):
    with ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


def test_cells_keep_their_meaning(tmp_path):
    rows = [[7, datetime(2024, 1, 2), 1.234], [7.0, datetime(2024, 1, 3, 12), 120], ["x", None, 1]]
    found = observed(workbook(tmp_path / "a.xlsx", styled("A2", "000"), Sizes=[TITLES, *rows]))
    assert entries(found) == [("007", 0, 1.234), ("7", 1.5, 120)]


def test_sheets_with_the_wanted_headings_count_as_files(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx",
        Notes=[["Weighed by Jo"]],
        Control=[TITLES, ["A", 1, 5]],
        Weights=[["subject", "t", "grams"], ["A", 1, 22]],
        Treated=[["In May"], [], TITLES, ["B", 1, 4]],
    )
    found = observed(path)
    assert entries(found) == [("A", 1, 5), ("B", 1, 4)]
    assert found.left_out == {"on sheets that lack a heading": 1}
    assert entries(observed(path, where={"sheet": "Treated"})) == [("B", 1, 4)]
    assert entries(observed(path, columns={"subject": "sheet"}))[0] == ("Control", 1, 5)
    with pytest.raises(InputError, match=r'"Control", lacks'):
        observed(path, columns={"radius": "R"})


def test_merged_labels_reach_down_and_merged_values_count_once(tmp_path):
    def merge(sheet):
        for cells in ("A2:A3", "B3:B4", "C4:C5"):
            sheet.merge_cells(cells)

    rows = [TITLES, ["A", 1, 5], [None, 2, 6], ["B", None, 7], ["C", 3, None]]
    found = observed(workbook(tmp_path / "a.xlsx", merge, Sizes=rows))
    assert entries(found) == [("A", 1, 5), ("A", 2, 6), ("B", 2, 7)]


def test_hidden_rows_count_with_a_warning(tmp_path):
    def hide(sheet):
        sheet.row_dimensions[2].hidden = True

    path = workbook(tmp_path / "a.xlsx", hide, Sizes=[TITLES, ["A", 1, 5]])
    with pytest.warns(TumourWarning, match="hidden rows"):
        assert len(observed(path).t) == 1


def test_a_formula_needs_its_stored_value(tmp_path):
    def book(value):
        rows = [TITLES, ["A", 1, "=2*3"], ["A", 2, "=2*3"]]
        return rewritten(workbook(tmp_path / "a.xlsx", Sizes=rows), b"<v />", value)

    assert list(observed(book(b"<v>6</v>")).values) == [6, 6]
    for value in (b"<v/>", b"<v>0</v>"):
        with pytest.raises(InputError, match="formula without a stored value on line 2"):
            observed(book(value))


@pytest.mark.parametrize(
    ("cell", "style", "complaint"),
    [("C2", "0%", "percentages"), ("C2", "d-mmm", "into a date"), ("B2", "d-mmm", "looks like a")],
)
def test_formats_that_change_a_number_are_refused(cell, style, complaint, tmp_path):
    path = workbook(tmp_path / "a.xlsx", styled(cell, style), Sizes=[TITLES, ["A", 3, 5]])
    with pytest.raises(InputError, match=complaint):
        observed(path)


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Sizes=[TITLES, ["A", 3, 5]])
    monkeypatch.setattr(reader, "LARGEST", 10**6)
    with pytest.raises(InputError, match="unpacks to over 1 MB"):
        observed(rewritten(path, b"<sheetData>", b"<sheetData>" + b" " * 10**6))


@pytest.mark.parametrize(
    ("name", "start", "complaint"),
    [
        ("a.pzfx", b"<?xml", "Prism"),
        ("a.prism", b"PK\x03\x04", "Prism"),
        ("a.xml", b'<?xml version="1.0"?><GraphPadPrismFile>', "Prism"),
        ("a.ods", b"PK\x03\x04", "OpenDocument"),
        ("a.xls", b"\xd0\xcf\x11\xe0\0", "old Excel"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0\0", "password"),
        ("a.xlsx", b"PK\x03\x04 cut", "damaged"),
        ("a.csv", b"", "is empty"),
    ],
)
def test_other_formats_are_refused_by_cause(name, start, complaint, tmp_path):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(InputError, match=complaint):
        observed(tmp_path / name)


def test_numbers_that_are_stored_as_text(tmp_path):
    rows = [TITLES, ["A", "1", "850"], ["A", "2", " 900"], ["A", "3", "1,000"]]
    assert list(observed(workbook(tmp_path / "a.xlsx", Sizes=rows)).values) == [850, 900, 1000]


def test_names_from_formulas_without_values_are_not_one_name(tmp_path):
    with pytest.raises(InputError, match="formula without a stored value on line 2"):
        observed(workbook(tmp_path / "a.xlsx", Sizes=[TITLES, ["=D2", 1, 5], ["=D3", 1, 6]]))
