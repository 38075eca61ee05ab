"""Every table as a long one: a record for each subject and time."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from ...spreadsheets import Row, is_number, is_record
from .blocks import without_headings
from .layout import Layout
from .plans import TIME, Plan
from .series import Series
from .summaries import statistic
from .table import UNCOMPUTED, folded, plain
from .terms import Term
from .times import is_time

TEXT = "of text or totals"
_CLOCK = re.compile(r"(?i)(study )?(day|date|week|time)s?( ?\(.*\))?:?")  # a second row of headings
_NAMELESS = re.compile(r"#?N/?A|NaN|nan|[-–—.?]+")


@dataclass(eq=False)
class Record:
    plan: Plan
    line: int
    cells: list[str]
    terms: dict[str, Term]  # by the quantities that it measures
    name: str  # of its subject
    numbers: dict[str, float] = field(default_factory=dict)  # by the terms' keys, once read
    sides: dict[str, int] = field(default_factory=dict)

    @property
    def t(self) -> float:
        return self.numbers[TIME]

    @property
    def has_time(self) -> bool:
        return self.plan.time is not None and self.plan.time.is_in(self.cells)

    @property
    def has_dose(self) -> bool:
        """A dose of 0 is none."""
        return any(
            term.is_in(self.cells) and any(cell.strip("0.,") for cell in term.cells(self.cells))
            for term in self.plan.doses.values()
        )

    @property
    def measured_cells(self) -> list[str]:
        return [cell for term in self.terms.values() for cell in term.cells(self.cells)]

    def under(self, heading: str) -> str:
        """The cell in a column that the table may or may not have."""
        return next((self.cells[column] for column in self.plan.table.matching(heading)), "")


def grouped[Key: Hashable](
    records: Iterable[Record], key: Callable[[Record], Key]
) -> dict[Key, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return dict(groups)


def read_records(layout: Layout, plan: Plan, left_out: Counter[str]) -> list[Record]:
    table, width = plan.table, len(plan.table.titles)
    rows = [(line, (cells + [""] * width)[:width]) for line, cells in table.rows]
    rows = _without_text(without_headings(rows, plan), plan)
    left_out[TEXT] += len(table.rows) - len(rows)
    _fill_merged(layout, plan, rows)
    picked, records = set(map(folded, plan.picked)), []
    for line, cells in rows:
        if picked and folded(cells[plan.subject[-1]]) not in picked:
            left_out["not named in fit.columns"] += 1
            continue
        if UNCOMPUTED in (cells[column] for column in (*plan.subject, *plan.where.values())):
            raise table.uncomputed(line)
        parts = [plain(cells[column]) for column in plan.subject]
        if plan.is_across and not parts:
            parts = [f"row {line}"]
        is_named = all(part and not _NAMELESS.fullmatch(part) for part in parts)
        for series in plan.series or [Series({})]:
            terms = {name: term for name, term in series.terms.items() if term.is_in(cells)}
            name = " ".join([*parts, series.name]).strip() if is_named else ""
            records.append(Record(plan, line, [*cells, series.time], terms, name))
    return records


def _without_text(rows: list[Row], plan: Plan) -> list[Row]:
    """Notes, and totals in the place of a time."""
    if plan.time is None:
        return rows

    def has_values(row: Row) -> bool:
        return any(re.match(r"\W*\d", cell) or cell == UNCOMPUTED for cell in _values(row, plan))

    if plan.is_across:
        rows = [row for row in rows if not any(_CLOCK.fullmatch(row[1][c]) for c in plan.subject)]
        return list(filter(has_values, rows))
    time = plan.time.places[0]
    # Under times that are numbers, a date belongs to a note.
    are_numbers = 2 * sum(is_number(cells[time]) for _, cells in rows) > len(rows)

    def counts(row: Row) -> bool:
        cell = row[1][time]
        if cell == UNCOMPUTED or (is_time(cell) and not are_numbers):
            return True
        is_limit = not cell and any(re.match(r"[<>≤≥]", value) for value in _values(row, plan))
        return is_limit or (is_record(row, time) and (is_number(cell) or not statistic(cell)))

    return list(filter(counts, rows))


def _values(row: Row, plan: Plan) -> list[str]:
    terms = [term for series in plan.series for term in series.terms.values()]
    return [cell for term in terms for cell in term.cells(row[1])]


def _fill_merged(layout: Layout, plan: Plan, rows: list[Row]) -> None:
    """A cell that is merged over several rows holds its text in the first alone."""
    table = plan.table
    labels = [*plan.subject, *(plan.time.places if plan.time and not plan.is_across else [])]
    labels += [column for name, column in plan.where.items() if "" not in layout.where[name]]
    given = [column for term in plan.given.values() for column in term.places]
    doses = [column for term in plan.doses.values() for column in term.places]
    for line, cells in rows if table.merged else []:
        for column in labels + given:
            cells[column] = table.merged.get((line, column), cells[column])
        if any((line, column) in table.merged for column in doses):
            raise table.fault(f"has a dose in merged cells on line {line}. Give each dose a cell.")
    measured = [row for row in rows if any(_values(row, plan))] or rows
    for column in dict.fromkeys(labels + given * (not plan.names_subjects)):
        if _looks_merged([cells[column] for _, cells in measured]):
            for (_, above), (_, cells) in pairwise(rows):
                cells[column] = cells[column] or above[column]
            table.warn(
                f"has empty cells under {table.titles[column]}, as merged cells leave them. Each "
                "was read as the cell above it. If that is right, fill them in."
            )


def _looks_merged(cells: list[str]) -> bool:
    """Most labels have a gap below them, and none repeats the one before."""
    labels = list(filter(None, cells))
    gaps = sum(bool(above) and not cell for above, cell in pairwise(cells))
    is_gappy = gaps > 1 and 2 * gaps > len(labels)
    return is_gappy and bool(cells[0]) and all(one != other for one, other in pairwise(labels))
