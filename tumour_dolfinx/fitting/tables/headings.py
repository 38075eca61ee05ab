"""Which row of a table holds its headings."""

import re
from itertools import pairwise

from ...spreadsheets import LONGEST_TITLE, Row, is_number
from ..observations import SIZES
from .layout import Layout
from .table import folded
from .terms import split
from .times import is_time, unlabelled


def wanted_headings(layout: Layout) -> set[str]:
    texts = [text for name in layout.columns for text in layout.texts(name)]
    texts += [*layout.given.values(), *layout.doses.values()]
    operands = [heading for text in texts for heading in split(text)[1]]
    return set(map(folded, ["t", *SIZES, *layout.where, *texts, *operands])) - {""}


def matches(row: Row, wanted: set[str]) -> int:
    return len(wanted.intersection(map(folded, row[1])))


def heading_row(rows: list[Row], wanted: set[str]) -> int:
    """The row with most of the wanted names. Without any, the widest row that has no number."""

    def merit(index: int) -> tuple[int, int]:
        cells = rows[index][1]
        words = 0 if any(map(is_number, cells)) else sum(map(bool, cells))
        return matches(rows[index], wanted), words

    return max(range(min(len(rows), LONGEST_TITLE)), key=merit)


def sense(rows: list[Row], wanted: set[str]) -> int:
    """How much these cells look like the wanted table, to choose a separator by."""
    has_records = any(len(cells) > 1 and any(map(is_time, cells)) for _, cells in rows)
    found = max((matches(row, wanted) for row in rows[:LONGEST_TITLE]), default=0)
    return 3 * has_records + min(found, 2)


def row_of_times(rows: list[Row], subject: list[str]) -> int | None:
    """The row of headings, if the times run across the top."""
    best, most, words = None, (False, 1), 0
    for index, (_, cells) in enumerate(rows[:LONGEST_TITLE]):
        times = [unlabelled(cell)[0] for cell in cells if is_time(cell)]
        labels = {folded(cell) for cell in cells if cell and not is_time(cell)}
        is_named = folded(subject[0]) in labels
        # A row of measurements also holds numbers, but it lies under headings or names an animal.
        is_first = words < len(times) and not re.search(r"\d$", cells[0]) and _rise(times)
        if len(times) > 1 and (is_named or is_first) and (is_named, len(times)) > most:
            best, most = index, (is_named, len(times))
        words = max(words, len(set(cells) - {""}))
    return best


def _rise(times: list[str]) -> bool:
    plain = [time.replace(",", ".") for time in times]
    numbers = [float(time) for time in plain if re.fullmatch(r"-?\d+(\.\d+)?", time)]
    return all(earlier < later for earlier, later in pairwise(numbers))
