"""The cells of one file or sheet, and how its headings are matched."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from ...errors import InputError, Unusable, warn
from ...spreadsheets import Row

UNCOMPUTED = "=formula"  # stands in a cell whose formula has no stored value
_SUBJECTS = re.compile(
    r"(subject|subj|usubj|mouse|mice|rat|animal|patient|spheroid|tumou?r|well|sample|individual)?"
    r"[ _.-]*(id|no\.?|nr\.?|number|name|#)?|ear ?tag"
)


@dataclass(frozen=True, eq=False)
class Table:
    file: Path
    rows: list[Row]
    sheet: str = ""  # in a workbook
    # By line and column, the text of the merged cell that reaches down over this one.
    merged: dict[tuple[int, int], str] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)  # the headings, once they are found
    above: list[Row] = field(default_factory=list)

    def __str__(self) -> str:
        return f'{self.file}, sheet "{self.sheet}",' if self.sheet else str(self.file)

    def headed(self, index: int) -> "Table":
        """With this row as its headings."""
        rows = self.rows
        return replace(self, above=rows[:index], titles=rows[index][1], rows=rows[index + 1 :])

    def place(self, key: str, heading: str) -> int | None:
        """Of the column that this key of `[fit]` names."""
        found = places(heading, self.titles)
        if len(found) > 1:
            name = str(self).rstrip(",")
            raise InputError(
                f'fit.{key} fits {len(found)} columns "{heading}" of {name}. Rename one.'
            )
        return found[0] if found else None

    def matching(self, pattern: str | re.Pattern[str]) -> list[int]:
        """The columns whose whole heading has this pattern, in lower case."""
        titles = enumerate(map(folded, self.titles))
        return [index for index, title in titles if title and re.fullmatch(pattern, title)]

    @property
    def likely_subjects(self) -> list[int]:
        return self.matching(_SUBJECTS)

    def fault(self, complaint: str) -> InputError:
        return InputError(f"fit.data {self} {complaint}")

    def uncomputed(self, line: int) -> InputError:
        return self.fault(
            f"has a formula without a stored value on line {line}. Open the workbook in a "
            "spreadsheet program, let it calculate, and save it."
        )

    def warn(self, doubt: str) -> None:
        warn(f"fit.data {self} {doubt}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except Unusable as fault:
            raise self.fault(str(fault)) from None


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """The same text, however it was typed or saved. A workbook's 1 is a CSV file's 1.0."""
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\u2212", "-").split())
    return re.sub(r"^(0|[1-9]\d*)[.,]0+$", r"\1", text)


def folded(text: str) -> str:
    return plain(text.lstrip("# ")).casefold()


def places(heading: str, titles: Sequence[str]) -> list[int]:
    """Upper and lower case differ only where the table has both."""
    found = [index for index, title in enumerate(titles) if folded(title) == folded(heading)]
    exact = [i for i in found if plain(titles[i].lstrip("# ")) == plain(heading.lstrip("# "))]
    return exact or found


def some(texts: Sequence[str], most: int = 12) -> str:
    texts = list(filter(None, texts))
    return ", ".join([*texts[:most], *["..."] * (len(texts) > most)])
