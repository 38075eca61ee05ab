"""The numbers of the records, with their limits."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError, Unusable
from ...spreadsheets import Cell, is_number, numeric_cells
from ..observations import SIZES
from . import nonmem
from .plans import TIME, Plan
from .records import Record
from .table import UNCOMPUTED
from .terms import Term
from .times import is_time, read_dates, unlabelled

_LIMIT = re.compile(r"(?:([<≤⩽])|[>≥⩾])=? *(.*)")
_NO_LIMIT = re.compile(
    r"(?i).*\b(b[lq][lq]|b?l?lo[dq]|[au]loq|alq|bdl|bld|(im|un|non.?)?palpable)\b.*"
)


@dataclass(frozen=True)
class Clock:
    """The days from the earliest date in all the tables to each of their dates."""

    days: dict[tuple[Plan, int], dict[str, float]]  # by the column of times

    @classmethod
    def of(cls, records: list[Record]) -> "Clock":
        columns: dict[tuple[Plan, int], list[Cell]] = defaultdict(list)
        for record in records:
            for place in record.plan.time.places if record.plan.time else []:
                columns[record.plan, place].append((record.line, record.cells[place]))
        dates = {}
        for (plan, place), cells in columns.items():
            with plan.table.blamed():
                dates[plan, place] = read_dates(cells)
        dated = dict.fromkeys(plan for (plan, _), found in dates.items() if found)
        if not dated:
            return cls({})
        for plan in (plan for plan, _ in dates if plan not in dated):
            raise plan.table.fault(
                f"has numbers for its times, but {next(iter(dated)).table} has dates. Use the "
                "same in all."
            )
        origin, day = min(min(found.values()) for found in dates.values() if found), timedelta(1)
        return cls(
            {
                column: {cell: (date - origin) / day for cell, date in found.items()}
                for column, found in dates.items()
                if found
            }
        )


def read_numbers(records: list[Record], clock: Clock) -> None:
    """Give each record its `numbers` and `sides`."""
    wanted: dict[Plan, dict[Term, list[Record]]] = defaultdict(lambda: defaultdict(list))
    units: dict[str, str] = {}
    for record in records:
        plan, terms = record.plan, list(record.terms.values())
        if record.has_dose:
            if not record.has_time:
                raise plan.table.fault(f"has a dose without a time on line {record.line}. Add it.")
            terms += [term for term in plan.doses.values() if term.is_in(record.cells)]
        if terms and plan.time:
            terms.insert(0, plan.time)
            cell = record.cells[plan.time.places[0]]
            units.setdefault(unlabelled(cell)[1], cell)
        for term in terms + [term for term in plan.given.values() if term.is_in(record.cells)]:
            wanted[plan][term].append(record)
    if len(labels := [cell for unit, cell in units.items() if unit]) > 1:
        raise InputError(f"fit.data has times in two units: {labels[0]} and {labels[1]}. Use one.")
    for plan, own in wanted.items():
        with plan.table.blamed():
            _read_table(plan, own, clock)


def _read_table(plan: Plan, wanted: dict[Term, list[Record]], clock: Clock) -> None:
    # The columns of a wide table are pooled, since together they show the decimal mark best.
    pools: dict[tuple[str, int], list[Cell]] = defaultdict(list)
    for term, records in wanted.items():
        for index, place in enumerate(term.places):
            if not (term.key == TIME and (plan, place) in clock.days):
                pools[term.key, index] += [(r.line, _number(term, r, place)) for r in records]
    found = numeric_cells("fit.data", list(pools.values()))
    numbers = dict(zip(pools, map(iter, found), strict=True))
    for term, records in wanted.items():
        operands = [
            [next(numbers[term.key, index]) for _ in records]
            if (term.key, index) in numbers
            else [_days(clock.days[plan, place], record, place) for record in records]
            for index, place in enumerate(term.places)
        ]
        _evaluate(term, records, np.array(operands))


def _days(days: dict[str, float], record: Record, place: int) -> float:
    if (cell := record.cells[place]) not in days:
        raise Unusable(f"has {cell[:40]!r} on line {record.line}, where a date should be.")
    return days[cell]


def _is_measured(term: Term) -> bool:
    return term.key.startswith("columns.") and term.key != TIME


def _number(term: Term, record: Record, place: int) -> str:
    """The cell without its label or its sign of a limit."""
    cell = number = record.cells[place]
    if term.key == TIME:
        number = unlabelled(cell)[0]
    elif _is_measured(term) and (limit := _LIMIT.fullmatch(cell)):
        number = limit[2]
    if is_number(number):
        return number
    if cell == UNCOMPUTED:
        raise record.plan.table.uncomputed(record.line)
    if cell.endswith("%"):
        cure = "Format the column as plain numbers, and not as percentages."
    elif term.key == TIME:
        cure = "A time is a number, a label such as Day 3, or a date such as 2024-01-15."
    elif term.key.startswith("given."):
        cure = f"For fit.{term.key}, add a column with a number for each arm, such as its dose."
    elif is_time(cell) and not unlabelled(cell)[1]:
        cure = "A spreadsheet may have turned it into a date. Format the column as numbers."
    elif _is_measured(term) and _NO_LIMIT.fullmatch(cell):
        cure = "Write the limit itself, as in <14 or >2000."
    else:
        cure = "Write the number alone, or leave the cell empty."
    raise Unusable(f"has {cell[:40]!r} on line {record.line}, where a number should be. {cure}")


def _evaluate(term: Term, records: list[Record], operands: Floats) -> None:
    def refuse(wrong: Mask, complaint: str) -> None:
        for index in np.flatnonzero(wrong)[:1]:
            cells = ", ".join(term.cells(records[index].cells))
            raise Unusable(f"has {cells} on line {records[index].line}, {complaint}")

    values, sides = term(operands), np.zeros_like(operands)
    refuse(~np.isfinite(values), f"for which fit.{term.key} is not finite. Leave a cell empty.")
    if _is_measured(term):
        sides = _sides(term, records, operands)
        is_mixed = (sides.min(axis=0) < 0) & (sides.max(axis=0) > 0)
        refuse(is_mixed, f"which bound fit.{term.key} from both sides. Leave a cell empty.")
    if term.formula and term.key.removeprefix("columns.") in SIZES:
        # A square hides a mark for a missing value, such as -999.
        is_hidden = (operands < 0).any(axis=0) & (term(abs(operands)) == values)
        refuse(is_hidden, "a negative size. Leave the cell empty if the value is missing.")
    for record, value, side in zip(records, values, np.sign(sides.sum(axis=0)), strict=True):
        record.numbers[term.key], record.sides[term.key] = float(value), int(side)


def _sides(term: Term, records: list[Record], operands: Floats) -> Floats:
    """For each operand, the side of the term's value on which its limit puts the truth."""
    sides = np.zeros_like(operands)
    has_flags = bool(records[0].plan.table.matching("cens"))
    for index, record in enumerate(records):
        for row, cell in enumerate(term.cells(record.cells)):
            if limit := _LIMIT.fullmatch(cell):
                sides[row, index] = -1 if limit[1] else 1
            elif has_flags:
                sides[row, index] = nonmem.side(record)
    for row in range(len(operands)) if term.formula else []:
        nudged = operands.copy()
        nudged[row] += 1e-6 * (abs(nudged[row]) + 1e-6)
        sides[row] *= np.where(term(nudged) < term(operands), -1, 1)
    return sides
