"""Values of different things, or in different units, in one column."""

import re
from collections import defaultdict

from ...errors import InputError
from ...spreadsheets import MISSING
from .plans import Plan
from .records import Record, grouped
from .table import folded, some

_OBSERVABLES = r"observable|variable|parameter|analyte|dvid|ytype|obsid|observation.?(id|type|name)"
_THINGS = re.compile(r"volume|radius|diameter|area|length|width|weight|mass|concentration")
_UNIT_WORD = re.compile(r"(?<![a-z])units?(?![a-z])")
_SPELLINGS = {
    "d": "days?",
    "h": "hours?|hrs?",
    "w": "weeks?|wks?",
    "mm3": "ul",
    "cm3": "ml|cc",
    "um": "microns?",
}
_UNITS = re.compile(r"[dhw]|min|[numck]?[mgl][23]?(/.*)?|gy")


def mixed_columns(plan: Plan, records: list[Record]) -> list[int]:
    """The columns which say that these records of one table measure different things."""
    named, found = plan.table.matching(_OBSERVABLES), []
    for column in range(len(plan.table.titles)):
        cells = {cell.casefold() for cell in {record.cells[column] for record in records}}
        things = {thing[0] for cell in cells if (thing := _THINGS.search(cell))}
        # Remarks speak of such things too, but few rows have one.
        is_mixed = column in named or (len(things) > 1 and "" not in cells)
        if is_mixed and len(cells - {""}) > 1:
            found.append(column)
    return [column for column in found if column not in (*plan.where.values(), *plan.subject)]


def check_one_observable(measured: list[Record]) -> None:
    for plan, records in grouped(measured, lambda record: record.plan).items():
        for column in mixed_columns(plan, records):
            labels = list(dict.fromkeys(filter(None, (record.cells[column] for record in records))))
            title = plan.table.titles[column]
            key = title if re.fullmatch(r"[A-Za-z_]+", title) else f'"{title}"'
            raise plan.table.fault(
                f"mixes several things, by its column {title}: {some(labels)}. Choose one, as in "
                f'where = {{{key} = "{labels[0]}"}}.'
            )


def check_one_unit(records: list[Record]) -> None:
    """By the columns that state the unit of a time, a measurement or a dose."""
    found: dict[tuple[str, str], dict[str, Record]] = defaultdict(dict)
    for plan, own in grouped(records, lambda record: record.plan).items():
        for column, title in enumerate(map(folded, plan.table.titles)):
            if not _UNIT_WORD.search(title):
                continue
            topic = _UNIT_WORD.sub("", title).strip(" _.-()").removeprefix("of ")
            for record in own:
                if not MISSING.fullmatch(cell := record.cells[column]):
                    for key in _keys_about(topic, record):
                        found[key, title].setdefault(_unit(cell), record)
    for (key, _), units in found.items():
        if len(units) > 1 and any(map(_UNITS.fullmatch, units)):
            places = [
                f"{unit} on line {record.line} of {record.plan.table.file}"
                for unit, record in units.items()
            ]
            raise InputError(
                f"fit.data has two units for fit.{key}: {places[0]}, and {places[1]}. Convert them "
                "to one, or choose rows by fit.where."
            )


def _keys_about(topic: str, record: Record) -> list[str]:
    """The keys whose values in this record have the unit that is headed "<topic> unit"."""
    plan, titles = record.plan, [*record.plan.table.titles, ""]
    topics = {term: {"", "observable", "value", "size", q} for q, term in record.terms.items()}
    if record.has_dose:
        topics |= {term: {"dose"} if topics else {"dose", ""} for term in plan.doses.values()}
    if topics and plan.time:
        topics[plan.time] = {"time"}
    return [
        term.key
        for term, names in topics.items()
        if topic in names or (topic and topic in (folded(titles[place]) for place in term.places))
    ]


def _unit(cell: str) -> str:
    text = re.sub(r"[\s^*]", "", folded(cell)).replace("μ", "u")
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, text)), text)
