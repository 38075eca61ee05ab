"""The measurements in a row. A long table has one set of them, and a wide table has many."""

import re
from dataclasses import dataclass
from itertools import takewhile
from statistics import median

from ...errors import InputError
from ...spreadsheets import cell_of, is_number
from ..observations import SIZES
from .headings import wanted_headings
from .layout import Layout
from .summaries import statistic
from .table import Table, folded, places, plain, some
from .terms import Term, term_of
from .times import is_time

_ALIKE = 5  # replicates' typical sizes differ by less than this factor


@dataclass(frozen=True)
class Series:
    terms: dict[str, Term]  # by quantities
    name: str = ""  # of the subject, if it has a column of its own
    time: str = ""  # if the times run across the top


def stated(layout: Layout, table: Table) -> dict[str, list[str]]:
    """The texts for each quantity. If `columns` names none, a size is headed by its name."""
    sizes = [size for size in SIZES if places(size, table.titles)]
    return {name: layout.texts(name) for name in layout.quantities or sizes * (len(sizes) == 1)}


def down_the_rows(layout: Layout, table: Table, has_subjects: bool) -> list[Series]:
    """Of a table with a column of times."""
    texts, series = stated(layout, table), []
    for group in zip(*texts.values(), strict=True):
        found = {q: term_of(f"columns.{q}", t, table) for q, t in zip(texts, group, strict=True)}
        if terms := {quantity: term for quantity, term in found.items() if term}:
            is_listed = len(next(iter(texts.values()))) > 1 or _is_list(layout) > has_subjects
            one = Series(terms, _name(group[0], table) if is_listed else "")
            series += _replicates(one, table) if len(texts) == 1 else [one]
    return series


def _is_list(layout: Layout) -> bool:
    return any(isinstance(layout.columns[name], list) for name in layout.quantities)


def _name(text: str, table: Table) -> str:
    return plain(next((table.titles[place] for place in places(text, table.titles)), text))


def _replicates(series: Series, table: Table) -> list[Series]:
    """Prism, or a merged heading, leaves the further columns of a group without a heading."""
    [(quantity, term)] = series.terms.items()
    first = term.places[0]
    unheaded = takewhile(lambda c: not table.titles[c], range(first + 1, len(table.titles)))
    further = [column for column in unheaded if _typical(table, column) is not None]
    if term.formula or not further:
        return [series]
    group = plain(table.titles[first])
    labels = {column: cell_of(table.rows[0], column) for column in (first, *further)}
    if not all(labels.values()) or any(map(is_time, table.rows[0][1][:first])):
        labels = {column: str(column - first + 1) for column in labels}
    kinds = {column: statistic(label) for column, label in labels.items()}
    if "mean" in kinds.values():
        means = [column for column, kind in kinds.items() if kind == "mean"]
        labels = {c: labels[c] for c in [c for c in kinds if not kinds[c]] or means[:1]}
    else:
        if table.likely_subjects or not all(_are_alike(table, first, c) for c in further):
            table.warn(
                f"has numbers without a heading beside {group}, which were left out. If they are "
                f"replicates, give each column a heading, and list those in fit.{term.key}."
            )
            return [series]
    return [
        Series({quantity: Term(term.key, term.text, [column])}, f"{group} {plain(label)}")
        for column, label in labels.items()
    ]


def _are_alike(table: Table, one: int, other: int) -> bool:
    first, second = _typical(table, one), _typical(table, other)
    return first is not None and second is not None and first / _ALIKE <= second <= first * _ALIKE


def _typical(table: Table, column: int) -> float | None:
    """The size of the column's numbers, but for their decimals' mark."""
    cells = [cell for row in table.rows if is_number(cell := cell_of(row, column).lstrip("<>≤≥= "))]
    digits = [re.sub(r"[.,](?=.*[.,])|['’ ]", "", cell).replace(",", ".") for cell in cells]
    return median(abs(float(number)) for number in digits) if cells else None


def across_the_top(
    layout: Layout, table: Table, subject: int | None
) -> tuple[list[Series], list[str]]:
    """Of a table with a row for each subject. Also the subjects that `columns` picks, if any."""
    texts = stated(layout, table) or {size: [size] for size in _sizes_in_titles(table)}
    times = layout.texts("t") if isinstance(layout.columns.get("t"), list) else []
    if not texts:
        return [], []
    (quantity, first), *others = texts.items()
    names = {folded(cell_of(row, subject)) for row in table.rows} if subject is not None else set()
    found = [text for text in first if term_of(f"columns.{quantity}", text, table)]
    picked = []
    if not (len(found) > 1 and (times or all(map(is_time, found)))):
        picked = [text for text in first if folded(text) in names]
        corner = table.titles[subject] if subject is not None else ""
        is_whole = len(first) == 1 and (quantity in folded(first[0]) or places(first[0], [corner]))
        if others or not (picked or is_whole):
            return [], []
        texts = {quantity: times or [title for title in table.titles if is_time(title)]}
        if not times:
            _check_no_time_missed(layout, table, subject)
    headings = texts[quantity]
    if times and len(times) != len(headings):
        raise InputError(f"fit.columns.t must list a time for each of {some(headings)}.")
    series = []
    for time, *group in zip(times or headings, *texts.values(), strict=True):
        terms = {q: term_of(f"columns.{q}", t, table) for q, t in zip(texts, group, strict=True)}
        if present := {name: term for name, term in terms.items() if term}:
            series.append(Series(present, time=time))
    return series, picked


def _check_no_time_missed(layout: Layout, table: Table, subject: int | None) -> None:
    """Such as a column headed Baseline, beside the days."""
    times = [column for column, title in enumerate(table.titles) if is_time(title)]
    wanted = wanted_headings(layout)
    for column, title in enumerate(table.titles):
        is_known = column in (*times, subject) or statistic(title) or (folded(title) in wanted)
        beside = [time for time in times if abs(time - column) == 1]
        if not is_known and any(_are_alike(table, time, column) for time in beside):
            table.warn(
                f'has numbers under "{title}", which is no time, so they were left out. If they '
                "are measurements, head them by their time. If not, list the times in fit.columns."
            )


def _sizes_in_titles(table: Table) -> list[str]:
    text = " ".join(cell for _, cells in [*table.above, (0, table.titles)] for cell in cells)
    sizes = [size for size in SIZES if size in f"{text} {table.sheet}".casefold()]
    return sizes if len(sizes) == 1 else []
