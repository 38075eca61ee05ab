"""Which records belong to one animal, and what `given` says of it."""

from itertools import combinations

from ...errors import InputError, warn
from ...spreadsheets import MISSING
from .layout import Layout
from .plans import Plan
from .records import Record, grouped
from .table import Table, folded, some

ARMS = r"((treatment|study|dose)[ _.]?)?(arm|group)|treatment|cohort|study|experiment|cell.?line"


def by_subject(layout: Layout, records: list[Record], is_needed: bool) -> dict[str, list[Record]]:
    """The records by the names of their subjects, which are then their own names too."""
    plans = list(dict.fromkeys(record.plan for record in records))
    is_needed_here = is_needed or bool(layout.given or layout.doses) or "subject" in layout.columns
    if any(plan.names_subjects for plan in plans):
        for record in records if is_needed_here else []:
            if not record.name and (record.terms or record.has_dose):
                raise record.plan.table.fault(
                    f"names no subject on line {record.line}. Fill in the column that "
                    "fit.columns.subject names, also where its cells were merged."
                )
        _join_cases(records)
    elif is_needed and not layout.given:
        raise _no_subjects(plans[0].table, "fit.each and fit.population need")
    else:
        _check_doses_are_shared(records)
        for record in records if layout.given else []:
            record.name = _arm(layout, record)
    if layout.doses or any(plan.names_subjects for plan in plans):
        _split_namesakes(records, plans)
    subjects = grouped(records, lambda record: record.name)
    if is_needed_here and all(plan.names_subjects for plan in plans):
        for name, own in subjects.items():
            given_of(layout, name, own, must=False)
        _doubt_namesakes(subjects)
    return subjects


def _no_subjects(table: Table, who: str) -> InputError:
    likely = [table.titles[column] for column in table.likely_subjects] or ["Mouse"]
    return InputError(
        f"{who} fit.columns.subject: the column that names each animal, as in "
        f'subject = "{likely[0]}". {table} has: {some(table.titles)}.'
    )


def _check_doses_are_shared(records: list[Record]) -> None:
    """Without subjects, the doses of all animals would go to one tumour."""
    for plan, own in grouped(records, lambda record: record.plan).items():
        for column in plan.table.likely_subjects[:1] if plan.doses else []:
            if len(_labels(own, column)) > 1:
                raise _no_subjects(plan.table, "fit.doses needs")


def _arm(layout: Layout, record: Record) -> str:
    values = {text: record.numbers.get(f"given.{key}") for key, text in layout.given.items()}
    if None not in values.values():
        return ", ".join(f"{text} = {value:.12g}" for text, value in values.items())
    if record.terms or record.has_dose:
        raise record.plan.table.fault(
            f"has no number for fit.given on line {record.line}. Fill it in, or name the column "
            "of the animals in fit.columns.subject."
        )
    return ""


def _times(records: list[Record]) -> set[tuple[str, float]]:
    return {(quantity, record.t) for record in records for quantity in record.terms}


def _join_cases(records: list[Record]) -> None:
    """m1 is a slip for M1, unless both were measured at one time."""
    for alike in grouped(records, lambda record: record.name.casefold()).values():
        spellings = grouped(alike, lambda record: record.name)
        pairs = combinations(spellings.values(), 2)
        if len(spellings) > 1 and not any(_times(one) & _times(other) for one, other in pairs):
            warn(
                f"fit.data has the subjects {' and '.join(spellings)}, which were taken for one. "
                "Spell them alike, or if they are not one, give them different names."
            )
            for record in alike:
                record.name = next(iter(spellings))


def _split_namesakes(records: list[Record], plans: list[Plan]) -> None:
    """Tables that measure one name over the same period number their animals separately."""
    if len(plans) == 1:
        return
    names = grouped(records, lambda record: record.name)
    parts = {name: grouped(own, lambda record: record.plan) for name, own in names.items()}
    rivals = {
        frozenset((one, other))
        for own in parts.values()
        for one, other in combinations(own, 2)
        if _overlap(own[one], own[other])
    }
    split = []
    for name, own in parts.items():
        apart = {plan for pair in rivals if pair <= own.keys() for plan in pair}
        if not apart or (not name and not any(plan.doses for plan in own)):
            continue
        split += [name] * all(plan.names_subjects for plan in own)
        for plan, part in own.items():
            if plan not in apart:
                raise plan.table.fault(
                    f"does not say on line {part[0].line} which animal is meant: several tables "
                    f"measure {name or 'one'}. Give each animal a name of its own."
                )
            for record in part:
                record.name = f"{name} ({_label(plan, plans)})" if name else _label(plan, plans)
    if split:
        warn(
            f"fit.data has {some(split)} in several tables over the same period, so each table's "
            "is a subject of its own. If a sheet holds something else, choose with "
            'where = {sheet = "Its name"}.'
        )


def _overlap(one: list[Record], other: list[Record]) -> bool:
    first, second = _times(one), _times(other)
    for quantity in {q for q, _ in first} & {q for q, _ in second}:
        spans = [[t for q, t in times if q == quantity] for times in (first, second)]
        if max(map(min, spans)) <= min(map(max, spans)):
            return True
    return False


def _label(plan: Plan, plans: list[Plan]) -> str:
    """The shortest name that tells the table from the others."""
    tables = [other.table for other in plans]
    for label in (
        lambda table: table.file.stem,
        lambda table: table.sheet or table.file.stem,
        lambda table: f"{table.file.name} {table.sheet}".strip(),
    ):
        if len(set(map(label, tables))) == len(tables):
            return str(label(plan.table))
    return f"{plan.table.file} {plan.table.sheet}".strip()


def _doubt_namesakes(subjects: dict[str, list[Record]]) -> None:
    """Arms often number their animals from 1."""
    for name, records in subjects.items():
        for plan, own in grouped((r for r in records if r.terms), lambda r: r.plan).items():
            table = plan.table
            arms = [column for column in table.matching(ARMS) if len(_labels(own, column)) > 1]
            repeats = len(_times(own)) < sum(len(record.terms) for record in own)
            if arms or repeats:
                sign = f"in more than one {table.titles[arms[0]]}" if arms else "twice at one time"
                table.warn(
                    f"has the subject {name} {sign}, and it was taken for one animal. If animals "
                    f"share a name, tell them apart, as in {_both(plan, arms)} in fit.columns."
                )
                return


def _labels(records: list[Record], column: int) -> set[str]:
    cells = {record.cells[column] for record in records}
    return {folded(cell) for cell in cells if not MISSING.fullmatch(cell)}


def _both(plan: Plan, arms: list[int]) -> str:
    titles = plan.table.titles
    arm = titles[arms[0]] if arms else "Group"
    return (
        f'subject = ["{arm}", "{titles[plan.subject[0]]}"]'
        if plan.subject
        else f'subject = "{arm}"'
    )


def given_of(
    layout: Layout, name: str, records: list[Record], must: bool = True
) -> dict[str, float]:
    given = {}
    for key, text in layout.given.items():
        found: dict[float, list[Record]] = {}
        for record in records:
            if f"given.{key}" in record.numbers:
                found.setdefault(record.numbers[f"given.{key}"], []).append(record)
        values = list(found)
        if len(values) > 1:
            one, other = (found[value][0] for value in values[:2])
            raise other.plan.table.fault(
                f"gives {name} two values of {text}: {values[0]:g} on line {one.line} and "
                f"{values[1]:g} on line {other.line}. fit.given takes one for each subject. If two "
                f"animals share that name, write {_both(other.plan, other.plan.given[key].places)} "
                "in fit.columns. For amounts that change in time, use fit.doses."
            )
        if values:
            given[key] = values[0]
        elif must:
            raise records[0].plan.table.fault(
                f"has no number under {text} for {name}, which fit.given.{key} needs. Fill it in "
                "on one of its rows, with 0 if that is meant."
            )
    return given
