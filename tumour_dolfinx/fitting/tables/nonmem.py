"""The columns by which NONMEM and Monolix mark their rows."""

from ...errors import Unusable
from ...spreadsheets import MISSING, numbers
from .records import Record

MARKED = "marked as no measurement (EVID, MDV or AMT)"
HEADINGS = "evid|mdv|amt"
_MOST_DOSES = 10_000  # from one row


def flag(record: Record, heading: str) -> float:
    """0 if the cell is empty, or the table has no such column."""
    cell = record.under(heading)
    try:
        return 0.0 if MISSING.fullmatch(cell) else float(numbers([(record.line, cell)])[0])
    except Unusable:
        raise record.plan.table.fault(
            f"has {cell[:40]!r} under {heading.upper()} on line {record.line}, where a number "
            "should be. Rename the column if it is not NONMEM's."
        ) from None


def is_no_measurement(record: Record) -> bool:
    if (event := flag(record, "evid")) in (3, 4):
        raise record.plan.table.fault(
            f"starts a subject afresh on line {record.line} (EVID = {event:g}). Give each period "
            "a subject of its own, with EVID = 1 for its doses."
        )
    if record.plan.table.matching("evid|mdv"):
        return bool(event or flag(record, "mdv"))
    is_zero = not any(cell.strip("0.,") for cell in record.measured_cells)
    return is_zero and bool(flag(record, "amt"))


def side(record: Record) -> int:
    """Monolix writes 1 if the truth is below the value, and -1 if it is above."""
    mark = flag(record, "cens")
    if mark not in (-1, 0, 1) or (mark and len(record.terms) > 1):
        raise record.plan.table.fault(
            f"has CENS = {mark:g} on line {record.line}. It must be 1 (below the value), -1 "
            "(above) or 0, for one quantity. Or drop that column, and write limits as <14."
        )
    return -int(mark)


def dose_times(record: Record) -> list[float]:
    """ADDL more doses follow the row's own, at intervals of II."""
    more, table = flag(record, "addl"), record.plan.table
    interval = flag(record, "ii") if more else 0.0
    if more and not (more.is_integer() and 0 < more <= _MOST_DOSES and interval > 0):
        raise table.fault(
            f"has ADDL = {more:g} on line {record.line}. That needs a whole number up to "
            f"{_MOST_DOSES:,}, and a positive interval in a column II."
        )
    if flag(record, "ss"):
        raise table.fault(f"has a steady state (SS) on line {record.line}. List its doses instead.")
    return [record.t + index * interval for index in range(int(more) + 1)]


def is_infusion(record: Record) -> bool:
    cells = map(record.under, ("rate", "tinf", "dur", "duration"))
    return any(cell.strip("0.,") and not MISSING.fullmatch(cell) for cell in cells)
