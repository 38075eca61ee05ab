"""Several tables in one sheet, and one table in several."""

import re
from itertools import combinations

from ...errors import warn
from ...spreadsheets import Row, cell_of, is_number
from .plans import Plan
from .summaries import statistic
from .table import folded, some


def without_headings(rows: list[Row], plan: Plan) -> list[Row]:
    """Headings may be repeated. Other ones would have their values read under the first."""
    table, titles = plan.table, list(map(folded, plan.table.titles))
    keys = [*plan.subject, *(plan.time.places if plan.time and not plan.is_across else [])]
    terms = [*plan.doses.values(), *(t for series in plan.series for t in series.terms.values())]
    used = [*keys, *(place for term in terms for place in term.places)]
    kept, captions = list[Row](), [_caption(table.above)]
    for index, (line, cells) in enumerate(rows):
        is_keyed = any(titles[key] and folded(cells[key]) == titles[key] for key in keys)
        if not is_keyed and cells != table.titles:
            kept.append((line, cells))
            continue
        goes_on = any(any(map(is_number, later)) for _, later in rows[index + 1 :])
        if goes_on and any(folded(cells[column]) != titles[column] for column in used):
            raise table.fault(
                f"has other headings on line {line} than above: {some(cells)}. Put each block in "
                "a file or a sheet of its own."
            )
        captions.append(_caption(kept))
    if len(set(captions) - {""}) > 1 and not (plan.subject or plan.where):
        table.warn(
            f"has blocks titled {some(list(dict.fromkeys(captions)))}, which were pooled. To tell "
            "them apart, put the titles in a column, for fit.where or fit.columns.subject."
        )
    return kept


def _caption(above: list[Row]) -> str:
    is_text = above and not any(map(is_number, above[-1][1]))
    return cell_of(above[-1], 0) if is_text else ""


def doubt_copies(plans: list[Plan]) -> None:
    """Values that count twice make the intervals too narrow."""
    measured = [plan.table for plan in plans if plan.series and "sheet" not in plan.where]
    for one, other in combinations(measured, 2):
        if [cells for _, cells in one.rows] == [cells for _, cells in other.rows]:
            warn(f"fit.data {one} and {other} hold the same rows, which count twice. Keep one.")
    for table in measured if len(measured) > 1 else []:
        if statistic(table.sheet) or re.search("summar|overview", folded(table.sheet)):
            table.warn(
                "seems to sum up other sheets, and counts as further measurements. Choose the "
                'sheets, as in where = {sheet = ["Control", "Treated"]}.'
            )
