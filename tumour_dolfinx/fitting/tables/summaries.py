"""Rows of means, deviations and totals among the measurements."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from .table import folded

_KINDS = {
    "mean": r"(geo(metric)? ?)?means?|averages?|avg|mittelwert|moyenne|media|promedio",
    "median": "median",
    "total": r"(sub|grand )?totals?|sum|summe|gesamt",
    "spread": r"s\.? ?d|s\.?e\.?m?|st(an)?d?(ard)?\.? ?(dev(iation)?|err(or)?)|std|%? ?cv ?%?|iqr"
    r"|var(iance)?|(95 ?% )?ci|count",
    "extreme": "min(imum)?|max(imum)?",
    "number": "n",
}
# "Control mean" and "Mean (n = 8)" are means, but "SD1" and "SD 2" are animals.
_BESIDE = {
    "mean": r"(\w+[ _:-]+){0,2}(%s)([ _:,(±+/-].*)?",
    "spread": r"(\w{2,}[ _:]+){0,2}(%s)( ?\(.*| \D+)?",
}
_BESIDE |= dict.fromkeys(["median", "total"], _BESIDE["mean"])


@lru_cache(maxsize=4096)
def statistic(label: str) -> str:
    """The kind of summary that this label could name, or nothing."""
    text = folded(label).rstrip(":.")
    forms = ((kind, _BESIDE.get(kind, "%s") % words) for kind, words in _KINDS.items())
    return next((kind for kind, form in forms if re.fullmatch(form, text)), "")


def summaries(labels: Collection[str]) -> set[str]:
    """Those of a column's labels that name no subject.

    SD is also a strain and Max a name, so they count only beside a mean or a total.
    """
    kinds = {label: statistic(label) for label in labels if label}
    if not {"mean", "median", "total"} & set(kinds.values()):
        return set()
    doubtful = {""}
    if list(kinds.values()).count("extreme") < 2:
        doubtful.add("extreme")
    if any(len(label) == 1 and label.isalpha() and not kind for label, kind in kinds.items()):
        doubtful.add("number")
    return {label for label, kind in kinds.items() if kind not in doubtful}


def are_summaries(rows: Sequence[list[str]], columns: list[int], subject: list[int]) -> list[bool]:
    """By the labels in these columns. Without any other rows, the means are the measurements."""
    kinds = [""] * len(rows)
    for column in columns:
        labels = summaries({row[column] for row in rows})
        if all(row[column] in labels for row in rows) and len(labels) == 1:
            continue
        for index, row in enumerate(rows if labels else []):
            # A remark on an animal's row, such as "mean of two", makes no summary of it.
            is_remark = subject and column not in subject and all(row[c] for c in subject)
            if row[column] in labels and not is_remark:
                kinds[index] = statistic(row[column])
    kept = next((kind for kind in ("", "mean", "median", "total") if kind in kinds), "")
    return [kind != kept for kind in kinds]
