"""Write small tables, and read them as a fit does."""

from pathlib import Path
from tempfile import TemporaryDirectory

from openpyxl import Workbook

from tumour_dolfinx.fitting.tables.layout import read_layout
from tumour_dolfinx.fitting.tables.reading import read_observations
from tumour_dolfinx.settings.checks import Checks


def observed(data, start=0, needs_subjects=False, positive=False, **keys):
    with Checks("fit") as check:
        layout = read_layout(check, {"data": data, **keys}, Path.cwd())
    return read_observations(layout, start, needs_subjects=needs_subjects, positive=positive)


def entries(found):
    """The subject, the time and the value of each measurement."""
    names = [found.subjects[index].name for index in found.subject]
    return list(zip(names, found.t.tolist(), found.values.tolist(), strict=True))


def workbook(path, change=None, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book.worksheets[0])
    book.save(path)
    return path


def saved(folder, *texts):
    """A file for each text, in which a slash with spaces around it ends a line."""
    paths = [folder / f"{name}.csv" for name in "abcd"[: len(texts)]]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text.replace(" / ", "\n") + "\n", "utf-8")
    return paths


def read(*texts, **keys):
    with TemporaryDirectory() as folder:
        return observed(saved(Path(folder), *texts), **keys)
