"""Which columns of which tables hold what the layout asks for."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

from ...errors import InputError
from ...spreadsheets import cell_of, check_widths, is_number
from ..observations import SIZES
from . import advice
from .formats import read_tables
from .headings import heading_row, matches, row_of_times, sense, wanted_headings
from .layout import Layout
from .series import Series, across_the_top, down_the_rows, stated
from .table import Table, folded, places
from .terms import Term, term_of
from .times import is_time

TIME = "columns.t"


@dataclass(frozen=True, eq=False)
class Plan:
    table: Table
    time: Term | None  # None in a list of the subjects
    subject: list[int]
    series: list[Series]
    given: dict[str, Term]
    doses: dict[str, Term]
    where: dict[str, int]
    picked: list[str] = field(default_factory=list)  # the rows that `columns` names, if it does

    @property
    def is_across(self) -> bool:
        return any(series.time for series in self.series)

    @property
    def names_subjects(self) -> bool:
        return bool(self.subject or self.is_across or any(series.name for series in self.series))


class _Lacking(InputError):
    """A table has not the wanted headings, as some sheets of a workbook may not."""


def read_plans(layout: Layout, left_out: Counter[str]) -> list[Plan]:
    wanted, plans, undosed = wanted_headings(layout), [], []
    for file in layout.files:
        found, failures = [], []
        for sheet in read_tables(file, partial(sense, wanted=wanted)):
            heading = heading_row(sheet.rows, wanted)
            try:
                found.append(_plan(layout, sheet, heading))
            except _Lacking as failure:
                undosed.append(sheet.headed(heading))
                failures.append((matches(sheet.rows[heading], wanted), failure))
                if failures[-1][0]:
                    left_out["on sheets that lack a heading"] += len(sheet.rows) - heading - 1
        if not found:
            raise InputError(*max(failures, key=lambda failure: failure[0])[1].problems)
        plans += found
    _check_all_found(layout, plans)
    for table in undosed + [plan.table for plan in plans if not plan.doses]:
        _doubt_unread_doses(layout, table)
    for plan in plans:
        with plan.table.blamed():
            check_widths(plan.table.titles, plan.table.rows)
    return plans


def _doubt_unread_doses(layout: Layout, table: Table) -> None:
    for text in layout.doses.values():
        for column in table.matching(rf"{re.escape(folded(text))}\b.*"):
            cells = (cell_of(row, column) for row in table.rows)
            if any(is_number(cell) and cell.strip("0.,") for cell in cells):
                table.warn(
                    f"has a column {table.titles[column]}, from which no doses were read. Head its "
                    "doses, times and subjects as [fit] names them."
                )


def quantities_of(layout: Layout, plans: list[Plan]) -> list[str]:
    found = {name for plan in plans for series in plan.series for name in series.terms}
    return layout.quantities or [size for size in SIZES if size in found]


def _plan(layout: Layout, sheet: Table, heading: int) -> Plan:
    table = _with_sheet_column(layout, sheet.headed(heading))
    time = _time(layout, table)
    across = None if time else row_of_times(sheet.rows, layout.texts("subject"))
    if across is not None:
        table = _with_sheet_column(layout, sheet.headed(across))
    columns = [table.place("columns.subject", text) for text in layout.texts("subject")]
    subject = [column for column in columns if column is not None] if None not in columns else []
    series, picked = list[Series](), list[str]()
    if across is not None or isinstance(layout.columns.get("t"), list):
        if "subject" not in layout.columns:
            labels = [column for column, title in enumerate(table.titles) if not is_time(title)]
            filled = [c for c in labels if any(cell_of(row, c) for row in table.rows)]
            subject = subject or table.likely_subjects[:1] or [c for c in filled[:1] if c < 2]
        series, picked = across_the_top(layout, table, subject[-1] if subject else None)
        # Each record gets its column's time as one more cell.
        time = Term(TIME, "t", [len(table.titles)]) if series else None
    elif time := time or term_of(TIME, layout.texts("t")[0], table):
        series = down_the_rows(layout, table, bool(subject))
    plan = Plan(
        table,
        time,
        subject,
        series,
        _terms("given", layout.given, table),
        _terms("doses", layout.doses, table),
        {n: c for n in layout.where if (c := table.place(f"where.{n}", n)) is not None},
        picked,
    )
    _check(layout, plan, across is not None)
    return plan


def _with_sheet_column(layout: Layout, table: Table) -> Table:
    """`where` and `subject` may use a sheet's name, as if it stood in a column."""
    is_asked = places("sheet", [*layout.where, *layout.texts("subject")])
    if not (table.sheet and is_asked) or places("sheet", table.titles):
        return table
    rows = [(line, [*cells, table.sheet]) for line, cells in table.rows]
    return replace(table, titles=[*table.titles, "sheet"], rows=rows)


def _time(layout: Layout, table: Table) -> Term | None:
    """A column that holds times. "Day" may also stand in the corner, above the subjects."""
    text = layout.columns.get("t", "t")
    if isinstance(text, list) or text == layout.columns.get("subject"):
        return None
    term = term_of(TIME, text, table)
    has_times = term and any(is_time(cell_of(row, term.places[0])) for row in table.rows)
    return term if has_times else None


def _terms(key: str, texts: dict[str, str], table: Table) -> dict[str, Term]:
    found = {name: term_of(f"{key}.{name}", text, table) for name, text in texts.items()}
    return {name: term for name, term in found.items() if term}


def _check(layout: Layout, plan: Plan, is_across: bool) -> None:
    table, problems = plan.table, []
    texts = stated(layout, table)
    absent = [q for q in texts if not any(term_of(f"columns.{q}", t, table) for t in texts[q])]
    names = [tuple(cell_of(row, column) for column in plan.subject) for row in table.rows]
    names = list(filter(any, names))
    has_each_once = names and len(set(names)) == len(names)
    is_list_of_subjects = has_each_once and (plan.given or plan.where) and not is_across
    if is_list_of_subjects and not plan.time and len(absent) == len(texts):
        return
    if not plan.time and not is_across:
        problems.append(advice.no_column(TIME, layout.texts("t")[0], table))
    if not plan.series and not (plan.doses and plan.time):
        if not texts:
            problems.append(advice.no_size(table))
        elif len(absent) == len(texts):
            problems += [advice.no_column(f"columns.{q}", texts[q][0], table) for q in absent]
        elif is_across:
            problems.append(advice.no_column(TIME, layout.texts("t")[0], table))
    if problems:
        problems[-1] += advice.for_wide_table(layout, table, is_across)
    if "subject" in layout.columns and not plan.subject and not any(s.name for s in plan.series):
        lacked = [text for text in layout.texts("subject") if not places(text, table.titles)]
        problems.append(advice.no_column("columns.subject", lacked[0], table))
    if problems:
        raise _Lacking(*problems)
    if plan.is_across and plan.doses:
        raise table.fault(
            "has no times for its doses. Put them in a file with a row for each dose."
        )
    for term in (term for series in plan.series for term in series.terms.values()):
        if plan.time and term.places == plan.time.places:
            raise InputError("fit.columns names one column for both the time and the size.")
    if not any(re.search(r"[\d=]", cell) for _, cells in table.rows for cell in cells):
        raise _Lacking(*table.fault("has no row with a time and a size.").problems)


def _check_all_found(layout: Layout, plans: list[Plan]) -> None:
    """A file may lack a column, but one that all lack is a mistake."""
    table = max(plans, key=lambda plan: bool(plan.series)).table
    terms = [term for plan in plans for series in plan.series for term in series.terms.values()]
    terms += [term for plan in plans for term in [*plan.given.values(), *plan.doses.values()]]
    found = {(term.key, term.text) for term in terms}
    found |= {(f"where.{name}", name) for plan in plans for name in plan.where}
    picked = {folded(name) for plan in plans for name in plan.picked}
    asked = [
        (f"columns.{name}", text)
        for name in layout.quantities
        for text in layout.texts(name)
        if folded(text) not in picked
        if len(layout.texts(name)) > 1 or not any(plan.is_across for plan in plans)
    ]
    asked += [(f"where.{name}", name) for name in layout.where]
    asked += [(f"given.{key}", text) for key, text in layout.given.items()]
    asked += [(f"doses.{name}", text) for name, text in layout.doses.items()]
    problems = [
        advice.no_column(key, text, table) for key, text in asked if (key, text) not in found
    ]
    if not layout.quantities and len(quantities_of(layout, plans)) != 1:
        problems.append(advice.no_size(table))
    if problems:
        raise InputError(*problems)
