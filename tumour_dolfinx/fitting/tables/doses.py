"""The doses that each subject got."""

import re
from collections import defaultdict

from ...errors import InputError, warn
from ...spreadsheets import MISSING
from . import nonmem
from .records import Record
from .table import folded, some

type Doses = dict[str, tuple[list[float], list[float]]]

_AMOUNT = re.compile(r"dos[ei]|amt|amount", re.IGNORECASE)


def doses_of(subjects: dict[str, list[Record]], start: float) -> dict[str, Doses]:
    """For each subject and variable, the times in order and the amounts."""
    found: dict[str, Doses] = {}
    early, twice, infused = [], [], []
    for name, records in subjects.items():
        doses: dict[str, dict[float, float]] = defaultdict(dict)
        for record in records:
            for variable, amount in _amounts(record).items():
                infused += [record] * nonmem.is_infusion(record)
                for t in nonmem.dose_times(record):
                    if t < start:
                        early.append(record)
                        continue
                    twice += [record] * (t in doses[variable])
                    doses[variable][t] = doses[variable].get(t, 0) + amount
        found[name] = {v: (sorted(own), [own[t] for t in sorted(own)]) for v, own in doses.items()}
    _doubt_levels(subjects)
    for record in twice[:1]:
        doubt = f"has a second dose at one time on line {record.line}"
        if not record.plan.names_subjects:
            raise record.plan.table.fault(
                f"{doubt}. Name the column of the animals in fit.columns.subject, or keep one row "
                "for each dose."
            )
        record.plan.table.warn(f"{doubt}, and both were given. Keep one row for each dose.")
    for record in early[:1]:
        record.plan.table.warn(
            f"has doses before fit.start = {start:g}, which are not given: {len(early):,}, the "
            f"first on line {record.line}. Start earlier, or set what is left of them."
        )
    for record in infused[:1]:
        record.plan.table.warn(
            f"has an infusion on line {record.line}, but each dose is given at once. Split it into "
            "several rows if its duration matters."
        )
    return found


def _doubt_levels(subjects: dict[str, list[Record]]) -> None:
    """The last of such doses could have no effect, which suggests that none was meant."""
    dosed = [own for own in subjects.values() if any(record.has_dose for record in own)]
    if dosed and all(
        len(own) > 2 and all(r.terms and _amounts(r) == _amounts(own[0]) for r in own)
        for own in dosed
    ):
        dosed[0][0].plan.table.warn(
            "has the same dose on every row of a subject, so one was given at each measurement. "
            "If it is the arm's level, use fit.given. Otherwise empty the last row's dose."
        )


def _amounts(record: Record) -> dict[str, float]:
    amounts = {name: record.numbers.get(term.key, 0) for name, term in record.plan.doses.items()}
    if any(amount < 0 for amount in amounts.values()):
        raise record.plan.table.fault(
            f"has a negative dose on line {record.line}. Leave the cell empty if there was none."
        )
    return {name: amount for name, amount in amounts.items() if amount}


def check_whole(records: list[Record]) -> None:
    """A dose per kilogram on a day without a weight would be lost."""
    for record in records:
        titles = record.plan.table.titles
        for term in record.plan.doses.values():
            named = [place for place in term.places if _AMOUNT.search(titles[place])]
            cell = record.cells[(named or term.places)[0]]
            if not term.is_in(record.cells) and not MISSING.fullmatch(cell) and cell.strip("0.,"):
                record.plan.table.warn(
                    f"lacks a cell for fit.{term.key} on line {record.line}, so no dose is given "
                    "there. Fill it in if there was one."
                )
                return


def check_none_lost(every: list[Record], kept: list[Record], measured: list[Record]) -> None:
    """Doses that reach no measured subject, though they seem meant for one. `every` is all rows."""

    def when(record: Record) -> tuple[str, ...]:
        assert record.plan.time
        return folded(record.name), *record.plan.time.cells(record.cells)

    fitted = {folded(record.name) for record in measured}
    given = {when(record) for record in kept if record.has_dose}
    for record in every:
        name = folded(record.name)
        if name and name in fitted and record.has_dose and when(record) not in given:
            record.plan.table.warn(
                f"has a dose of {record.name} on line {record.line}, which fit.where leaves out. "
                "If that is wrong, list that row's value in fit.where too."
            )
            break
    listed = {folded(record.name) for record in every if record.plan.series and not record.has_dose}
    dosed = {record.name: record.plan for record in kept if record.has_dose and record.name}
    if strays := [name for name in dosed if folded(name) not in listed | fitted]:
        doubt = f"fit.data has doses but no measurements of {some(strays)}."
        cure = "Check that all tables name the subjects and head the sizes alike."
        if len(strays) == len(dosed) and not any(plan.series for plan in dosed.values()):
            raise InputError(f"{doubt} {cure}")
        warn(f"{doubt} {cure}")
