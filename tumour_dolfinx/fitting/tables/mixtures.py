"""Values of different things, or in different units, in one column."""

import re
from collections import defaultdict
from itertools import groupby

from ...errors import InputError
from ...spreadsheets import MISSING
from .records import Record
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


def check_one_observable(measured: list[Record]) -> None:
    for plan, group in groupby(measured, lambda record: record.plan):
        records, table = list(group), plan.table
        known = {*plan.where.values(), *plan.subject}
        named = table.matching(_OBSERVABLES)
        for column in (c for c in range(len(table.titles)) if c not in known):
            cells = {folded(r.cells[column]): r.cells[column] for r in reversed(records)}
            things = {found[0] for cell in cells if (found := _THINGS.search(cell))}
            # Remarks speak of such things too, but few rows have one.
            is_mixed = column in named or (len(things) > 1 and "" not in cells)
            labels = list(dict.fromkeys(filter(None, (r.cells[column] for r in records))))
            if is_mixed and len(cells.keys() - {""}) > 1:
                title = table.titles[column]
                key = title if re.fullmatch(r"[A-Za-z_]+", title) else f'"{title}"'
                raise table.fault(
                    f"mixes several things, by its column {title}: {some(labels)}. Choose one, "
                    f'as in where = {{{key} = "{labels[0]}"}}.'
                )


def check_one_unit(records: list[Record]) -> None:
    """By the columns that state the unit of a time, a measurement or a dose."""
    found: dict[str, dict[str, Record]] = defaultdict(dict)
    for plan, group in groupby(records, lambda record: record.plan):
        own, table = list(group), plan.table
        titles = [*map(folded, table.titles), ""]
        for column in (c for c, title in enumerate(titles) if _UNIT_WORD.search(title)):
            of = _UNIT_WORD.sub("", titles[column]).strip(" _.-()").removeprefix("of ")
            for record in own:
                terms = [*record.terms.values(), *(plan.doses.values() if record.has_dose else [])]
                for term in [*terms, plan.time] if terms and plan.time else []:
                    names = {titles[place] for place in term.places}
                    names.add({"t": "time"}.get(name := term.key.split(".")[-1], name))
                    if term.key.startswith("doses."):
                        names |= {"dose", *[""] * (not record.terms)}
                    elif term is not plan.time:
                        names |= {"", "observable", "value", "size"}
                    if of in names and not MISSING.fullmatch(record.cells[column]):
                        about = f"{term.key}, in the column {titles[column]}"
                        found[about].setdefault(_unit(record.cells[column]), record)
    for about, units in found.items():
        if len(units) > 1 and any(map(_UNITS.fullmatch, units)):
            (one, first), (other, second) = list(units.items())[:2]
            raise InputError(
                f"fit.data has two units for fit.{about}: {one} on line {first.line} of "
                f"{first.plan.table.file}, and {other} on line {second.line} of "
                f"{second.plan.table.file}. Convert them to one, or choose rows by fit.where."
            )


def _unit(cell: str) -> str:
    text = re.sub(r"[\s^*]", "", folded(cell)).replace("μ", "u")
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, text)), text)
