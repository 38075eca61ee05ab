"""A sweep as a notebook shows it: the main columns of its table, and its picture."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from .rows import Row, as_text

_MOST_ROWS = 40
_MAIN = ("status", "t", "volume", "area")


def as_html(message: str, keys: Iterable[str], rows: Sequence[Row], picture: bytes | str) -> str:
    """The picture is a PNG file, or the reason why there is none."""
    names, shown = [*keys, *_MAIN], rows[:_MOST_ROWS]
    names += ["message"] * any(row["status"] not in ("finished", "reached") for row in shown)
    names += ["warnings"] * any(row["warnings"] for row in shown)
    lines = [_line("th", ["", *names])]
    lines += [_line("td", [i, *(row.get(n, "") for n in names)]) for i, row in enumerate(shown)]
    more = f" The first {len(shown)} are listed." * (len(shown) < len(rows))
    if isinstance(picture, str):
        below = f"<p>{escape(picture)}</p>"
    else:
        below = f'<img src="data:image/png;base64,{b64encode(picture).decode()}" alt="The shapes">'
    return f"<p>{escape(message)}{more}</p><table>{''.join(lines)}</table>{below}"


def _line(tag: str, values: Iterable[Any]) -> str:
    texts = (f"{value:.6g}" if isinstance(value, float) else as_text(value) for value in values)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
