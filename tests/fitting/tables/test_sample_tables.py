"""The shared sample tables, which are skipped where they are absent."""

import numpy as np
import pytest
from table_reading import entries, observed

from tumour_dolfinx.errors import InputError, TumourWarning

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

DAYS, MICE = [0, 3, 7, 10, 14, 17, 21, 24], ["M1", "M2", "M3"]
CALIPER = "[Length (mm)]*[Width (mm)]^2/2"


def assert_plain(found, samples, tolerance=0):
    plain = observed(samples / "tables/plain.csv")
    pairs = [sorted(zip(one.t, one.values, strict=True)) for one in (found, plain)]
    assert len(plain.t) == 24
    np.testing.assert_allclose(*pairs, tolerance)


@pytest.mark.parametrize(
    ("name", "columns", "tolerance"),
    [
        ("mean_and_sd_rows.csv", {}, 0),
        ("total_row.csv", {}, 0),
        ("prism_replicates.csv", {"t": "Day", "volume": "Control"}, 0),
        ("nonmem_dose_rows.csv", {"t": "TIME", "volume": "DV"}, 0),
        ("dates_iso.csv", {"t": "Date"}, 0),
        ("dates_yyyymmdd.csv", {"t": "Date"}, 0),
        ("day_labels.csv", {}, 0),
        ("wide_mouse_columns.csv", {"t": "Day", "volume": MICE}, 0),
        ("wide_day_columns.csv", {"subject": "Mouse", "volume": DAYS}, 0),
        ("wide_day_columns.csv", {"volume": MICE}, 0),
        ("workbook.xlsx", {}, 0),
        ("r_row_names.txt", {}, 0),
        ("caliper.csv", {"t": "Day", "volume": CALIPER}, 3e-3),
        ("spheroid_area.csv", {"t": "Elapsed", "volume": "4/3*pi*([Area]/pi)^1.5"}, 1e-3),
        ("thousands.csv", {}, 5e-3),
    ],
)
def test_a_sample_holds_the_plain_sizes(name, columns, tolerance, samples):
    assert_plain(observed(samples / "tables" / name, columns=columns), samples, tolerance)


def test_the_sample_with_merged_cells(samples):
    with pytest.warns(TumourWarning, match="merged cells"):
        assert_plain(observed(samples / "tables/merged_day_cells.csv"), samples)


def test_the_sample_with_two_observables(samples):
    path, columns = samples / "tables/two_observables.csv", {"t": "Time", "volume": "Value"}
    with pytest.raises(InputError, match="column Observable"):
        observed(path, columns=columns)
    assert_plain(observed(path, columns=columns, where={"Observable": "Tumour volume"}), samples)


def test_the_samples_with_limits(samples):
    below = observed(samples / "tables/below_limit.csv")
    assert list(below.values[below.sides == -1]) == [14] * 10
    marked = observed(samples / "tables/monolix_cens.csv", columns={"t": "TIME", "volume": "Y"})
    assert list(marked.values[marked.sides == -1]) == [50] * 12


def test_the_mice_of_both_arms(samples):
    found = observed(
        [samples / "growth/mice_control.csv", samples / "growth/mice_treated.csv"],
        columns={"t": "Time", "subject": "ID", "volume": "Value"},
        where={"Observable": "Tumour volume"},
        doses={"drug": "Dose"},
        needs_subjects=True,
        positive=True,
    )
    assert (len(found.t), len(found.subjects)) == (102 + 112, 16)
    assert entries(found)[0] == ("40", 0, 0.191808)
    assert [subject.doses for subject in found.subjects[:8]] == [{}] * 8
    assert [s.doses["drug"][0] for s in found.subjects[8:]] == [list(range(3, 17))] * 8


def test_the_layers_of_the_spheroids(samples):
    found = observed(
        samples / "growth/spheroid_layers.csv",
        columns={"t": "Day", "inhibited": "[R]*[ϕ]", "necrotic": "[R]*[η]", "radius": "R"},
        where={"CellLine": "983b", "InitialCondition": 5000},
        start=3,
    )
    assert found.quantities == ["radius", "inhibited", "necrotic"]
    assert list(np.bincount(found.quantity)) == [159] * 3
