"""Which records `where` chooses, and which of those are summaries."""

import re
from collections import Counter, defaultdict
from contextlib import suppress

from ...errors import InputError, Unusable
from ...spreadsheets import MISSING, numbers
from .layout import Layout
from .mixtures import mixed_columns
from .plans import Plan
from .records import TEXT, Record, grouped
from .subjects import ARMS
from .summaries import are_summaries
from .table import folded, some

_REMARKS = r".*\b(notes?|comments?|remarks?|observations?|method|response|status)\b.*"


def chosen(layout: Layout, records: list[Record], left_out: Counter[str]) -> list[Record]:
    """A record that is kept for its dose alone loses its measurements."""
    count = len(records)
    for name, wanted in layout.where.items():
        records = _selected(records, name, wanted)
    left_out["not chosen by fit.where"] += count - len(records)
    kept = []
    for plan, own in grouped(records, lambda record: record.plan).items():
        left = _without_summaries(plan, own)
        left_out[TEXT] += len({r.line for r in own}) - len({r.line for r in left})
        kept += left
    return kept


def _selected(records: list[Record], name: str, wanted: list[str | float]) -> list[Record]:
    cells = {r: r.cells[r.plan.where[name]] for r in records if name in r.plan.where}
    found = dict.fromkeys(cells.values())
    good = {cell for cell in found if any(_equals(cell, value) for value in wanted)}
    for value in wanted:
        if not any(_equals(cell, value) for cell in good):
            shown = f'"{value}"' if isinstance(value, str) else f"{value:g}"
            raise InputError(
                f"fit.where.{name} = {shown} selects no row. Among the rows that are left, that "
                f"column holds: {', '.join(list(filter(None, found))[:12]) or 'nothing'}."
            )
    # A row that says nothing in this column follows the other rows of its subject.
    said: dict[tuple[Plan | None, str], set[str]] = defaultdict(set)
    for record, cell in cells.items():
        if not MISSING.fullmatch(cell):
            for plan in (record.plan, None):
                said[plan, folded(record.name)].add(cell)
    kept, unfiltered = [], {}
    for record in records:
        if record in cells and cells[record] in good:
            kept.append(record)
        elif record not in cells or (record.has_dose and MISSING.fullmatch(cells[record])):
            subject = folded(record.name)
            others = said[record.plan, subject] or (said[None, subject] if subject else set())
            if others and not others & good:
                continue
            if others - good and re.fullmatch(ARMS, folded(name)):
                raise record.plan.table.fault(
                    f"does not say on line {record.line} which {name} is meant. Fill it in, or "
                    "give each animal a name of its own, under fit.columns.subject."
                )
            if record in cells:
                record.terms = {}
            elif record.terms and not others:
                unfiltered[record.plan.table] = True
            kept.append(record)
    for table in unfiltered:
        table.warn(
            f"has no column {name}, so fit.where.{name} leaves out none of its rows, but for "
            "subjects that another table excludes."
        )
    return kept


def _equals(cell: str, value: str | float) -> bool:
    """5000 may be written 5000.0 or 5,000."""
    if isinstance(value, str):
        return folded(cell) == folded(value)
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell) and value == int(re.sub(r"\D", "", cell)):
        return True
    with suppress(Unusable):
        return bool(numbers([(0, cell)])[0] == value)
    return False


def _without_summaries(plan: Plan, records: list[Record]) -> list[Record]:
    table = plan.table
    used = {c for series in plan.series for term in series.terms.values() for c in term.places}
    # What `where` asks for is wanted, whatever it is called.
    used |= {*plan.where.values(), *table.matching(_REMARKS)}
    filled = [record for record in records if record.terms or record.has_dose]
    used |= set(mixed_columns(plan, filled))
    columns = [column for column in range(len(table.titles)) if column not in used]
    subject = plan.subject or table.likely_subjects[:1]
    rows, values = [r.cells for r in filled], [r.measured_cells for r in filled]
    marks = are_summaries(rows, values, columns, subject)
    _doubt_footers(plan, filled, marks)
    lines = {record.line for record, mark in zip(filled, marks, strict=True) if mark}
    return [record for record in records if record.line not in lines]


def _doubt_footers(plan: Plan, records: list[Record], are_marked: list[bool]) -> None:
    """What first appears below the last summary is seldom an animal, whatever it is called."""
    if not (marked := [index for index, is_marked in enumerate(are_marked) if is_marked]):
        return
    known = {record.name for record in records[: marked[-1] + 1]}
    later = dict.fromkeys(r.name for r in records[marked[-1] :] if r.name and r.name not in known)
    if later and marked[0] > 0:
        plan.table.warn(
            f"has {some(list(later))} below its rows of means or totals, and read them as "
            "subjects. If they are none, delete those rows. Otherwise move them up."
        )
