"""Rows of means, deviations and totals among the measurements."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache

from ...spreadsheets import MISSING
from .table import folded, plain

# "Control mean" and "Mean (n = 8)" are means, but "SD1", "SD 2" and "Total body dose" are not.
_BEFORE, _ASIDE = r"(\w{2,}[ _:-]+){0,2}", r"( ?[(\[].*)?"
_AFTER = r"([ _:,(±+/-].*)?"
_KINDS = {
    "mean": rf"{_BEFORE}((geo)?means?|averages?|avg|mittelwert|moyenne|promedio){_AFTER}",
    "median": rf"{_BEFORE}median{_AFTER}",
    "total": rf"{_BEFORE}((sub)?totals?|sum|summe|gesamt)( \w+)?{_ASIDE}",
    "spread": rf"{_BEFORE}(s\.? ?d|s\.?e\.?m?|st(an)?d?(ard)?\.? ?(dev(iation)?|err(or)?)|std"
    rf"|%? ?cv ?%?|iqr|range|var(iance)?|(95 ?% )?ci|count|stabw|lower|upper|q[13]"
    rf"|quartile)( \D+)?{_ASIDE}",
    "extreme": "min(imum)?|max(imum)?",
    "number": "n",
}


@lru_cache(maxsize=4096)
def statistic(label: str) -> str:
    """The kind of summary that this label could name, or nothing."""
    text = folded(label).rstrip(":.")
    return next((kind for kind, form in _KINDS.items() if re.fullmatch(form, text)), "")


def _summaries(values: Mapping[str, list[str]]) -> set[str]:
    """Those of a column's labels that name no subject. Each label comes with its values.

    SD is also a strain, and Max and N are names, so they count only beside a mean or a median.
    """
    kinds = {label: statistic(label) for label in values if label}
    found = list(kinds.values())
    if not {"mean", "median"} & set(found):
        return {label for label, kind in kinds.items() if kind == "total"}

    def is_summary(label: str, kind: str) -> bool:
        if "" not in found:
            return True
        if kind == "number":
            return all(plain(cell) in map(str, range(len(found))) for cell in values[label])
        return found.count(kind) > 1 if kind == "extreme" else bool(kind)

    return {label for label, kind in kinds.items() if is_summary(label, kind)}


def _is_nobody(name: str) -> bool:
    return bool(MISSING.fullmatch(name)) or folded(name) == "all"


def are_summaries(
    rows: Sequence[list[str]], values: Sequence[list[str]], columns: list[int], subject: list[int]
) -> list[bool]:
    """By the labels in these columns. Without any other rows, the means are the measurements."""
    kinds = [""] * len(rows)
    for column in columns:
        by_label: dict[str, list[str]] = defaultdict(list)
        for row, cells in zip(rows, values, strict=True):
            by_label[row[column]] += cells
        labels = _summaries(by_label) if len(by_label) > 1 else set()
        for index, row in enumerate(rows if labels else []):
            # A remark on an animal's row, such as "mean of two", makes no summary of it.
            is_named = subject and not any(_is_nobody(row[place]) for place in subject)
            is_remark = is_named and column not in subject
            if row[column] in labels and not is_remark:
                kinds[index] = statistic(row[column])
    kept = next((kind for kind in ("", "mean", "median", "total") if kind in kinds), "")
    return [kind != kept for kind in kinds]
