"""The columns by which NONMEM and Monolix mark their rows."""

import numpy as np

from ...errors import Unusable
from ...spreadsheets import MISSING, numbers
from .records import Record, grouped
from .table import plain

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


def is_ignored(record: Record) -> bool:
    """A C in the first column comments a row out, and EVID = 2 is neither a value nor a dose."""
    is_comment = record.plan.table.matching("c")[:1] == [0] and record.cells[0] == "C"
    return is_comment or flag(record, "evid") == 2


def side(record: Record) -> int:
    """Monolix writes 1 if the truth is below the value, and -1 if it is above."""
    mark = flag(record, "cens")
    if mark not in (-1, 0, 1) or (mark and len(record.terms) > 1):
        raise record.plan.table.fault(
            f"has CENS = {mark:g} on line {record.line}. It must be 1 (below the value), -1 "
            "(above) or 0, for one quantity. Or drop that column, and write limits as <14."
        )
    return -int(mark)


def doubt_unread_limits(measured: list[Record]) -> None:
    """Under other headings than CENS, a 1 may as well mean an animal that left the study."""
    for plan, own in grouped(measured, lambda record: record.plan).items():
        for column in plan.table.matching("b[lq][lq]|bloq|censor(ed|ing)?"):
            if any(record.cells[column] == "1" for record in own):
                plan.table.warn(
                    f"has a column {plan.table.titles[column]}, which was not read. If its 1 marks "
                    "a value below a limit, head it CENS."
                )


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
    interval = _on_the_clock(record, interval) if more else 0.0
    return [record.t + index * interval for index in range(int(more) + 1)]


def _on_the_clock(record: Record, interval: float) -> float:
    """II has the unit of the column TIME, which `columns.t` may convert."""
    time, table = record.plan.time, record.plan.table
    assert time
    column = next(iter(table.matching("time")), time.places[0])
    if column not in time.places:
        raise table.fault(
            f"has II on line {record.line}, in the unit of {table.titles[column]}, which "
            'fit.columns.t does not use. Convert that column, as in t = "[TIME]/24".'
        )
    operands = np.zeros((len(time.places), 2))
    operands[time.places.index(column), 1] = interval
    return float(np.ptp(time(operands)))


def check_one_compartment(records: list[Record]) -> None:
    for plan, own in grouped((r for r in records if r.has_dose), lambda r: r.plan).items():
        for column in plan.table.matching("cmt|adm") if len(plan.doses) == 1 else []:
            if len({plain(record.cells[column]) for record in own}) > 1:
                plan.table.warn(
                    f"has doses with several values of {plan.table.titles[column]}, which all go "
                    "to one variable. Give each its own column in fit.doses."
                )


def is_infusion(record: Record) -> bool:
    cells = map(record.under, ("rate", "tinf", "dur", "duration"))
    return any(cell.strip("0.,") and not MISSING.fullmatch(cell) for cell in cells)
