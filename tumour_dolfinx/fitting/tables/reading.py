"""From a layout's files to the observations."""

import re
from collections import Counter

import numpy as np

from ...errors import InputError
from ..observations import SIZES, Observations, Subject, reasons
from . import nonmem
from .blocks import doubt_copies
from .doses import check_none_lost, check_whole, doses_of
from .layout import Layout
from .mixtures import check_one_observable, check_one_unit
from .plans import quantities_of, read_plans
from .records import Record, read_records
from .selection import chosen
from .subjects import by_subject, given_of
from .values import Clock, read_numbers

_SERIALS = 32_874, 54_789  # Excel's numbers for the years 1990 and 2050


def read_observations(
    layout: Layout, start: float, *, needs_subjects: bool, positive: bool
) -> Observations:
    """With `needs_subjects` the tables must tell animals apart. With `positive` 0 is refused."""
    left_out = Counter[str]()
    plans = read_plans(layout, left_out)
    doubt_copies(plans)
    every = [record for plan in plans for record in read_records(layout, plan, left_out)]
    records = chosen(layout, every, left_out)
    _drop_empty(records, left_out)
    measured = [record for record in records if record.terms]
    check_one_observable(measured)
    check_one_unit(records)
    nonmem.doubt_unread_limits(measured)
    if layout.doses:
        nonmem.check_one_compartment(records)
        check_none_lost(every, records, measured)
        fitted = {record.name for record in measured}
        check_whole([record for record in every if record.name in fitted])
    records += _spare(every, records)
    read_numbers(records, Clock.of(every))

    for record in measured:
        if record.t < start:
            record.terms = {}
            left_out["before fit.start"] += 1
    measured = [record for record in measured if record.terms]
    quantities = quantities_of(layout, plans)
    _check_values(measured, positive)
    _check_enough(layout, quantities, measured, start, +left_out)

    _doubt_dates(measured, start)

    groups = by_subject(layout, records, needs_subjects)
    groups = {name: own for name, own in groups.items() if any(record.terms for record in own)}
    doses, index = doses_of(groups, start), {name: i for i, name in enumerate(groups)}
    entries = [(r, name, term.key) for r in measured for name, term in r.terms.items()]
    return Observations(
        quantities,
        [Subject(name, given_of(layout, name, own), doses[name]) for name, own in groups.items()],
        t=np.array([record.t for record, _, _ in entries]),
        values=np.array([record.numbers[key] for record, _, key in entries]),
        sides=np.array([record.sides[key] for record, _, key in entries]),
        quantity=np.array([quantities.index(name) for _, name, _ in entries]),
        subject=np.array([index[record.name] for record, _, _ in entries]),
        left_out=dict(+left_out),
    )


def _drop_empty(records: list[Record], left_out: Counter[str]) -> None:
    """A record without a measurement may still hold a dose or a given number."""
    flagged = {plan for plan in {r.plan for r in records} if plan.table.matching(nonmem.HEADINGS)}
    for record in records:
        if record.plan in flagged and nonmem.is_ignored(record):
            reason = nonmem.MARKED
            for term in record.plan.doses.values():
                record.cells[term.places[0]] = ""
        elif record.plan in flagged and nonmem.is_no_measurement(record):
            reason = nonmem.MARKED
        elif not (record.terms and record.has_time):
            reason = "with a missing value"
        else:
            continue
        record.terms = {}
        left_out[reason] += bool(record.plan.series) and not record.has_dose


def _spare(every: list[Record], kept: list[Record]) -> list[Record]:
    """Rows that `where` left out, but which alone hold a chosen subject's given number."""

    def stated(record: Record) -> set[tuple[str, str]]:
        given = record.plan.given
        return {(record.name, key) for key in given if given[key].is_in(record.cells)}

    known = {pair for record in kept for pair in stated(record)}
    names = {(record.plan, record.name) for record in kept if record.name}
    spare = []
    for record in every:
        if (record.plan, record.name) in names and stated(record) - known:
            given = {place for term in record.plan.given.values() for place in term.places}
            cells = [cell if place in given else "" for place, cell in enumerate(record.cells)]
            spare.append(Record(record.plan, record.line, cells, {}, record.name))
    return spare


def _check_values(measured: list[Record], positive: bool) -> None:
    for record in measured:
        for name, term in record.terms.items():
            value, table = record.numbers[term.key], record.plan.table
            if value < 0 and name in SIZES:
                raise table.fault(
                    f"has the negative size {value:g} on line {record.line}. Leave the cell empty "
                    "if the value is missing."
                )
            if value <= 0 and positive:
                raise table.fault(
                    f"has the {name} {value:g} on line {record.line}, which has no logarithm. "
                    'Write it as below a limit, as in <14, or use fit.noise = "constant".'
                )


def _doubt_dates(measured: list[Record], start: float) -> None:
    """Some dates pass for numbers."""
    first = min(measured, key=lambda record: record.t)
    cells = [r.cells[r.plan.time.places[0]] for r in measured if r.plan.time]
    padded = [cell for cell in cells if re.match(r"0[1-9]", cell)]
    if padded and all(re.fullmatch(r"[0-3]\d\.[0-3]\d", cell) for cell in cells):
        first.plan.table.warn(
            f"has times such as {padded[0]}, which were read as numbers. If they are dates, write "
            "them as 2024-01-15."
        )
    if start == 0 and all(_SERIALS[0] <= record.t < _SERIALS[1] for record in measured):
        first.plan.table.warn(
            f"has times from {first.t:g} on, which look like a spreadsheet's numbers for dates. If "
            f"so, format them as dates, or set fit.start = {first.t:g}."
        )


def _check_enough(
    layout: Layout,
    quantities: list[str],
    measured: list[Record],
    start: float,
    left_out: dict[str, int],
) -> None:
    for name in quantities:
        own = [record for record in measured if name in record.terms]
        has_size = name not in SIZES or any(record.numbers[f"columns.{name}"] for record in own)
        if not has_size or not any(record.t > start for record in own):
            raise InputError(
                f"fit.data {', '.join(map(str, layout.files))} has no "
                f"{'size' if name in SIZES else name} after fit.start = {start:g}"
                f"{reasons(left_out)}. Check fit.start, fit.where and fit.columns."
            )
