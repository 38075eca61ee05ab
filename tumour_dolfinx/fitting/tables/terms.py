"""What a key takes from each row: a column, or a formula of columns in square brackets."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...settings.checks import shown
from ...settings.formula import Formula
from ...spreadsheets import MISSING
from .table import Table


@dataclass(frozen=True, eq=False)
class Term:
    key: str  # of `[fit]`
    text: str
    places: list[int]
    formula: Formula | None = None

    def cells(self, row: list[str]) -> list[str]:
        return [row[place] for place in self.places]

    def is_in(self, row: list[str]) -> bool:
        return not any(MISSING.fullmatch(row[place]) for place in self.places)

    def __call__(self, operands: Floats) -> Floats:
        """`operands` has a row for each of the places."""
        if self.formula is None:
            return operands[0]
        return np.asarray(self.formula({f"_{i}": row for i, row in enumerate(operands)}))


def term_of(key: str, text: str, table: Table) -> Term | None:
    """None if the table lacks a column for it. A heading may hold brackets of its own."""
    if (place := table.place(key, text)) is not None:
        return Term(key, text, [place])
    arithmetic, headings = split(text)
    found = [place for heading in headings if (place := table.place(key, heading)) is not None]
    if not headings or len(found) < len(headings):
        return None
    return Term(key, text, found, _formula(key, text, arithmetic, len(headings)))


def lacking(text: str, table: Table) -> str:
    """The heading whose absence leaves this text without a term."""
    arithmetic, headings = split(text)
    try:
        _formula("", text, arithmetic, len(headings))
    except InputError:
        return text
    return next((heading for heading in headings if table.place("columns", heading) is None), text)


def split(text: str) -> tuple[str, list[str]]:
    """The text with a name for each of its outermost brackets, and the headings in them."""
    arithmetic, depth, opened = "", 0, 0
    headings: dict[str, int] = {}
    for index, letter in enumerate(text):
        if letter == "[":
            opened, depth = opened if depth else index + 1, depth + 1
        elif letter == "]" and depth:
            if not (depth := depth - 1):
                arithmetic += f" _{headings.setdefault(text[opened:index], len(headings))} "
        elif not depth:
            arithmetic += letter
    return (text, []) if depth else (arithmetic, list(headings))


def _formula(key: str, text: str, arithmetic: str, count: int) -> Formula:
    stated = f"fit.{key} = {shown(text)}"
    try:
        formula = Formula(arithmetic, "", None)
    except InputError as error:
        own = f" = {shown(arithmetic)}"
        raise InputError(
            *(stated + problem.removeprefix(own) for problem in error.problems)
        ) from None
    for name in sorted(formula.variables - {f"_{index}" for index in range(count)}):
        raise InputError(f"{stated}: put the heading {name} in square brackets, as in [{name}].")
    return formula
