"""Choose among the named regions of a file: segments, structures, outlines or physical groups."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ...settings.checks import nearest
from ..contents import Labels, Request, Unusable

_MOST_LISTED = 16


@dataclass(frozen=True)
class Region:
    number: float | None
    name: str = ""
    key: int = 0  # the reader's own: a layer, a dimension or a place in a list
    alias: str = ""  # what is shown of a name that must not be repeated

    @property
    def shown(self) -> str:
        return "".join(filter(str.isprintable, self.alias or self.name))[:80]

    def __str__(self) -> str:
        number = "" if self.number is None else f"{self.number:.10g}"
        name = f'"{self.shown}"' if self.name else ""
        return f"{name} ({number})" if name and number else name or number


def listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + more


def chosen(regions: Sequence[Region], request: Request, noun: str) -> list[Region]:
    """Those that the labels name, or without labels the only one."""
    if not request.labels and len(regions) > 1:
        raise several(regions, noun)
    found: list[Region] = []
    for label in request.labels:
        matches = matching(regions, label, noun)
        if len(matches) > 1 and not isinstance(label, str):
            raise Unusable(
                f"has several {noun}s with the number {label:g}: {listed(matches)}. "
                "Give a name as shape.label."
            )
        if len(matches) > 1:
            request.doubts.append(
                f"the {noun}s {listed(matches)} share a name, and were joined. "
                "To take one, give its number as shape.label"
            )
        found += matches
    return list(dict.fromkeys(found or regions))


def chosen_groups(groups: Sequence[Region], request: Request) -> tuple[list[Region], str]:
    """The groups of a mesh's cells that the labels name, or none to take all. Also in words."""
    if request.labels:
        wanted = chosen(groups, request, "physical group")
        return wanted, f"the physical group {listed(wanted)}"
    if len(groups) > 1:
        request.doubts.append(
            f"its physical groups {listed(groups)} were taken together. To take one, give its "
            "name or number as shape.label"
        )
    return [], "all its cells"


def several(regions: Sequence[object], noun: str) -> Unusable:
    return Unusable(
        f"has several {noun}s: {listed(regions)}. Choose one, or a list of them, with shape.label."
    )


def matching(regions: Sequence[Region], label: float | str, noun: str) -> list[Region]:
    if isinstance(label, str):
        matches = [region for region in regions if region.name == label]
        matches = matches or [region for region in regions if _plain(region.name) == _plain(label)]
    else:
        matches = [region for region in regions if region.number == label]
        matches = matches or [region for region in regions if region.name == f"{label:.10g}"]
    if matches:
        return matches
    if not regions:
        raise Unusable(f"has no {noun}s, so shape.label does not apply. Leave it out.")
    given = Region(None, label) if isinstance(label, str) else Region(label)
    close = nearest(str(label), [region.shown for region in regions if region.name])
    raise Unusable(
        f"has no {noun} with shape.label = {given}. "
        f"Its {noun}s: {listed(regions)}." + (f' Did you mean "{close}"?' if close else "")
    )


def numbers_only(labels: Labels) -> tuple[float, ...]:
    for label in labels:
        if isinstance(label, str):
            raise Unusable(
                f'has no names or colours, so shape.label = "{label}" does not apply. '
                "Give the tumour's value, without quotes."
            )
    return tuple(label for label in labels if not isinstance(label, str))


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
