"""One experiment gives the same observations, however it is saved."""

import csv
import random
import unicodedata
from datetime import date, timedelta

import pytest
from table_reading import entries, observed, workbook

from tumour_dolfinx.fitting.observations import Subject

pytestmark = pytest.mark.filterwarnings("error::tumour_dolfinx.errors.TumourWarning")

NAMES = ["007", "7", 12, "Zoé", "Max", "SD1", "Käfig 2, links", "N", "D3"]
TITLES = ["Souris n°", "Día", "Größe [mm3]", "Arm", "Dose", "Línea"]
KEYS = {
    "columns": {"subject": TITLES[0], "t": TITLES[1], "volume": TITLES[2]},
    "given": {"k": "Arm"},
    "doses": {"drug": "Dose"},
    "where": {"Línea": "côlon"},
}
TIMES = [
    lambda day: day,
    lambda day: f"Day {day}",
    lambda day: date(2024, 2, 20) + timedelta(day),
    lambda day: f"{date(2024, 2, 20) + timedelta(day):%d/%m/%Y}",
]


def experiment(draw):
    """Its rows, and the entries and the subjects that they stand for."""
    rows, measured, subjects, time = [], [], [], draw.choice(TIMES)
    for name in draw.sample(NAMES, 4):
        arm = draw.choice([0, 2.5])
        for day in (0, 3, 14):
            size = round(draw.uniform(1, 2000), draw.choice([0, 1, 3])) if day else 80.25
            rows.append([name, time(day), size, None if day else arm, None, "côlon"])
            measured.append((str(name), day, size))
        rows.append([name, time(5), None, None, arm, None])
        subjects.append(Subject(str(name), {"k": arm}, {"drug": ([5], [arm])} if arm else {}))
    rows.append(["other", time(3), 9, 1, None, "lung"])
    rows.append(["Mean", time(3), 9, None, None, "côlon"])
    return rows, measured, subjects


def save(rows, draw, folder):
    case, form = draw.choice([str, str.upper, str.lower]), draw.choice(["NFC", "NFD"])
    above = draw.choice([[], [["Study 12, May; by Jo"], []], [["Seeded", 5000], ["Arm and dose"]]])
    order = draw.sample(range(len(TITLES)), len(TITLES))
    rows = [list(map(case, TITLES))] + [[*r[:-1], r[-1] and case(r[-1])] for r in rows]
    rows = above + [[row[column] for column in order] for row in rows]
    rows = [[unicodedata.normalize(form, c) if isinstance(c, str) else c for c in r] for r in rows]
    if draw.random() < 0.25:
        return workbook(folder / "a.xlsx", Sizes=rows)
    mark, whole = draw.choice(".,"), draw.choice([int, float])

    def text(cell):
        return str(whole(cell) if cell == int(cell) else cell).replace(".", mark)

    encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * (form == "NFC")])
    with (folder / "a.csv").open("w", encoding=encoding, newline="") as file:
        quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(file, delimiter=draw.choice(",;\t|"), quoting=quoting)
        writer.writerows([text(c) if isinstance(c, int | float) else c for c in r] for r in rows)
    return folder / "a.csv"


@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 1000), marks=pytest.mark.slow)]
)
def test_one_experiment_gives_one_result(seeds, tmp_path):
    for seed in seeds:
        draw = random.Random(seed)
        rows, measured, subjects = experiment(draw)
        found = observed(save(rows, draw, tmp_path), needs_subjects=True, **KEYS)
        assert (entries(found), found.subjects) == (measured, subjects), seed
        unused = 1 + sum(not subject.doses for subject in subjects)
        assert found.left_out == {"not chosen by fit.where": unused, "of text or totals": 1}, seed
