"""What to tell a user whose `columns` do not fit the table."""

import json

from ...settings.checks import suggestion
from ...spreadsheets import cell_of, is_number
from ..observations import SIZES
from .layout import Layout
from .summaries import statistic
from .table import Table, places, some
from .terms import lacking
from .times import is_time

_TIMES = r"(t|time|days?|dates?|weeks?|hours?|elapsed|study.?day)\b.*"


def no_column(key: str, text: str, table: Table) -> str:
    heading = lacking(text, table)
    hint = suggestion(heading, list(filter(None, table.titles)))
    return f'fit.{key} needs a column "{heading}", which {table} lacks. {hint}'


def no_size(table: Table) -> str:
    return (
        f"fit.columns must say which column of {table} is the radius, diameter or volume, as in "
        f'columns = {{t = "Day", radius = "R"}}. It has: {some(table.titles, 40)}.'
    )


def for_wide_table(layout: Layout, table: Table, is_across: bool) -> str:
    """The `columns` that would read the table, if it looks wide."""
    size, titles = next(iter(layout.quantities), "volume"), table.titles
    if is_across:
        subject = [titles[column] for column in table.likely_subjects] or titles[:1]
        start = f"subject = {_quoted(subject[0])}, " if subject[0] else ""
        shape, headings = "time", [title for title in titles if is_time(title)]
    else:
        time = (places(layout.texts("t")[0], titles) or table.matching(_TIMES) or [0])[0]
        times = [cell for row in table.rows if is_time(cell := cell_of(row, time))]
        start, shape = f"t = {_quoted(titles[time])}, ", "subject"
        headings = [
            title
            for column, title in enumerate(titles)
            if title and column != time and not statistic(title)
            if any(is_number(cell_of(row, column)) for row in table.rows)
        ]
        is_long = len(set(times)) < len(times) or any(places(name, titles) for name in SIZES)
        if len(headings) < 2 or not times or is_long:
            return ""
    line = f"columns = {{{start}{size} = {_quoted(headings)}}}"
    kinds = "" if layout.quantities else ", or radius or diameter in place of volume"
    return f" If it has a column for each {shape}, write {line}{kinds}."


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
