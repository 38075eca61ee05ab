"""Outlines in a table: a row for each point, or as napari and Cellpose write them."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from ....arrays import Floats
from ....spreadsheets import Row, cell_of, is_number, numbers, read_rows
from ...contents import Contents, Request, Unusable
from ...space import CENTRE, PIXEL, Space, unit_named
from .polygons import Outline, ellipse, joined
from .tracing import is_closed, is_open, loops_in

_MISSING = re.compile(r"nan?|inf(inity)?|null|none|#[A-Z/0]+[!?]?", re.IGNORECASE)
_GROUPING = set(
    "roi id index label name object contour part shape polygon outline cell loop".split()
)
_INDICES = Space(PIXEL, anchor=CENTRE)  # as Cellpose and napari count
_TOTAL = re.compile(r"(grand |sub)?total|sum|mean|average|median|min|max|sd\b", re.IGNORECASE)
_PLANE = re.compile(r"slice|frame|t|time|day|plane", re.IGNORECASE)


def read_table(path: Path, request: Request) -> Contents:
    rows = read_rows(path)
    if outlines := _of_cellpose(rows):
        return joined(outlines, request, "with x, y, x, y, ... along each line", _INDICES)
    data = [index for index, (_, cells) in enumerate(rows) if sum(map(is_number, cells)) >= 2]
    if len(data) < 3:
        raise Unusable("holds no outline: that takes at least three rows of two numbers, x and y.")
    heading, columns = _named_columns(rows[: data[0] + 5])
    data = [index for index in data if index > heading]
    titles = [title for title in rows[heading][1] if title != "#"] if columns else []
    if columns and _width(rows[data[0]]) > _width(rows[heading]) + 1:
        raise _unclear(rows[data[0]])
    if columns and _width(rows[data[0]]) > _width(rows[heading]) and _is_unnamed(rows, data):
        # R leaves the row names without a heading.
        columns, titles = [column + 1 for column in columns], ["", *titles]
    if not columns:
        columns = _guessed_columns([rows[index] for index in data])
        above = rows[data[0] - 1] if data[0] else (0, [])
        if any(cell_of(above, column).lower() in _GROUPING for column in columns):
            raise Unusable(f"lacks a column of x or of y: see the heading on line {above[0]}.")
    body = _body(rows, heading, columns, request)
    cells = [(row[0], cell_of(row, column)) for row in body for column in columns]
    points = numbers(cells).reshape(len(body), -1)

    x, y = (f'"{titles[column]}"' if titles else column + 1 for column in columns[:2])
    is_napari = bool(titles) and _napari_axis(titles[columns[0]]) is not None
    if is_napari and "shapetype" in map(_letters, titles):
        outlines = _of_napari(body, list(map(_letters, titles)), points, request)
    else:
        outlines = _grouped(body, titles, columns, points, request)
    named = unit_named(re.split(r"[\W_]+", titles[columns[0]].strip(")]"))[-1]) if titles else None
    how = f"with x from column {x} and y from column {y}"
    return joined(outlines, request, how, _INDICES if is_napari else Space(named))


def _body(rows: list[Row], heading: int, columns: list[int], request: Request) -> list[Row]:
    """Titles and totals lie round the points. A row that looks like a point must be one."""
    starts = [i for i, row in enumerate(rows) if i > heading and _is_point_like(row, columns)]
    while len(starts) > 3 and _is_total(rows[starts[-1]], rows[starts[0]]):
        starts.pop()
    body = [row for row in rows[starts[0] : starts[-1] + 1] if not _is_comment(row)]
    outside = [*rows[heading + 1 : starts[0]], *rows[starts[-1] + 1 :]]
    request.notes.extend(
        f"line {number} is not a point, and was skipped"
        for number, cells in outside
        if any(map(is_number, cells))
    )
    return [row for row in body if heading < 0 or row[1] != rows[heading][1]]


def _of_cellpose(rows: list[Row]) -> list[Outline]:
    """Each line is a whole outline, of whole numbers."""
    lines = [(line, list(filter(None, cells))) for line, cells in rows]
    lines = [(line, cells) for line, cells in lines if sum(map(is_number, cells)) >= 6]
    counts = [len(cells) for _, cells in lines]
    is_table = len(lines) > 2 and len(set(counts)) == 1
    is_table = is_table and not all(len(set(cells)) > max(len(cells) / 8, 7) for _, cells in lines)
    if not lines or is_table or len(lines) < len(rows) - 4 or _named_columns(rows[:6])[1]:
        return []
    loops = [numbers([(line, cell) for cell in cells]) for line, cells in lines]
    if any(len(loop) % 2 for loop in loops):
        raise Unusable("has a line with an x but no y, and may be truncated. Export it again.")
    loops = [loop.reshape(-1, 2) for loop in loops]
    # A row of x over a row of y reads as two loops along the diagonal.
    if len(loops) == 2 and all(np.abs(np.diff(x)).max() < 0.4 * np.ptp(x) for x in loops):
        raise Unusable("seems to have x in one row and y in another. Put them in columns.")
    if is_open(loops[-1], float(np.ptp(loops[-1], axis=0).max())):
        raise Unusable("is truncated: its last outline is open. Export it again.")
    return [Outline([loop]) for loop in loops]


def _of_napari(
    body: list[Row], titles: list[str], points: Floats, request: Request
) -> list[Outline]:
    outlines = []
    for run in _runs([cell_of(row, titles.index("index")) for row in body]):
        index, kind = (
            cell_of(body[run.start], titles.index(key)) for key in ("index", "shapetype")
        )
        own, kind = points[run, :2], kind.lower()
        if kind == "ellipse":  # by the corners of its box
            loops = [ellipse(own.mean(axis=0), (own[1] - own[0]) / 2, (own[3] - own[0]) / 2)]
        elif kind in ("polygon", "rectangle") or is_closed(own):
            loops = [own]
        else:
            request.doubts.append(f"its {kind} {index} is not closed, and was left out")
            continue
        outlines.append(Outline(loops, number=float(index), plane=_plane(points[run])))
    return outlines


def _grouped(
    body: list[Row], titles: list[str], columns: list[int], points: Floats, request: Request
) -> list[Outline]:
    """A column may tell several outlines apart. So may empty lines."""
    titles = titles + [""] * (max(map(_width, body)) - len(titles))
    others = [column for column in range(len(titles)) if column not in columns]
    options = [(titles[c], [cell_of(row, c) for row in body]) for c in others]
    options.append(("", [str(row[0] - index) for index, row in enumerate(body)]))
    times = [cells for title, cells in options if _PLANE.fullmatch(title)]
    splits = []
    for title, cells in options:
        runs, is_named = _runs(cells), not _GROUPING.isdisjoint(_words(title))
        pieces = [points[run, :2] for run in runs]
        is_split = len(runs) > 1 and all(len(own) >= 8 and is_closed(own) for own in pieces)
        if is_named and min(map(len, pieces)) >= 3:  # unless it names the sides of one outline
            is_split = any(map(is_closed, pieces)) or not any(is_open(own, 0) for own in pieces)
        if is_split:
            splits.append((len(runs), is_named, bool(title), cells))
    if not splits:
        return [Outline(loops_in(points[:, :2], request), plane=_plane(points))]
    _, _, has_title, cells = max(splits, key=lambda split: split[:3])
    outlines = []
    for run in _runs(cells):
        name = cells[run.start] if has_title else ""
        number = int(name) if name.isdecimal() else None
        when = [own[run.start] for own in times if len(set(own[run])) == 1]
        loops, names = loops_in(points[run, :2], request), (name,) if number is None else ()
        outlines.append(Outline(loops, names, number, plane=(*_plane(points[run]), *when)))
    kinds = {re.sub(r"[\W\d_]", "", name) for outline in outlines for name in outline.names}
    if len(kinds) > 1 and not request.labels:
        request.doubts.append(
            "its outlines have different names, and all were taken. Choose with shape.label"
        )
    return outlines


def _runs(cells: list[str]) -> list[slice]:
    ends = np.cumsum([len(list(run)) for _, run in groupby(cells)]).tolist()
    return list(map(slice, [0, *ends], ends))


def _plane(points: Floats) -> tuple[float, ...]:
    if np.ptp(points[:, 2:], axis=0).any():
        raise Unusable("is not a plane outline: its z varies. Give a closed surface instead.")
    return tuple(points[0, 2:])


def _words(title: str) -> list[str]:
    return re.split(r"[\W_]+", title.lower())


def _letters(title: str) -> str:
    return "".join(_words(title))


def _napari_axis(title: str) -> int | None:
    return int(found[1]) if (found := re.fullmatch(r"axis(\d)", _letters(title))) else None


def _is_comment(row: Row) -> bool:
    return row[1][0].startswith("#") and not _MISSING.fullmatch(row[1][0])


def _is_point_like(row: Row, columns: list[int]) -> bool:
    is_caption = re.fullmatch(r"[^\W\d]{2}\D*", row[1][0]) and not _MISSING.fullmatch(row[1][0])
    x, y = (is_number(cell_of(row, column)) for column in columns[:2])
    return not _is_comment(row) and (x or (y and not is_caption))


def _is_total(row: Row, first: Row) -> bool:
    return bool(_TOTAL.match(row[1][0])) and not _TOTAL.match(first[1][0])


def _width(row: Row) -> int:
    return max(index for index, cell in enumerate(row[1]) if cell) + 1


def _is_unnamed(rows: list[Row], data: list[int]) -> bool:
    return _counts_rows([cell_of(rows[index], 0) for index in data])


def _counts_rows(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(list(map(int, cells))) == 1).all())


def _named_columns(rows: list[Row]) -> tuple[int, list[int]]:
    """The heading's row and its columns x, y and perhaps z, as in "X (mm)" or "pos_x"."""
    for index, (_, cells) in enumerate(rows):
        cells = cells[1:] if cells[0] == "#" else cells
        words = list(map(_words, cells))
        # napari counts axes as NumPy does: the last is the column, and so x.
        axes = sorted(
            (n, i) for i, cell in enumerate(cells) if (n := _napari_axis(cell)) is not None
        )
        plain = [{"row": "y", "col": "x", "column": "x"}.get(cell.lower()) for cell in cells]
        if sorted(filter(None, plain)) == ["x", "y"] and not any("x" in own for own in words):
            return index, [plain.index("x"), plain.index("y")]
        if len(axes) >= 2:
            return index, [column for _, column in reversed(axes)]
        x, y, z = ([i for i, cell in enumerate(words) if axis in cell] for axis in "xyz")
        if len(x) == len(y) == 1 and x != y and not any(map(is_number, cells)):
            below = rows[-1]
            if is_number(cell_of(below, x[0])) and is_number(cell_of(below, y[0])):
                return index, x + y + z[:1]
    return -1, []


def _guessed_columns(rows: list[Row]) -> list[int]:
    """Without a heading: the two columns of numbers that neither count the rows nor stay fixed."""
    columns = []
    for column in range(max(map(_width, rows))):
        cells = [cell for row in rows if is_number(cell := cell_of(row, column))]
        if len(cells) > len(rows) / 2:
            columns.append((column, cells))
        elif cells:
            raise _unclear(next(row for row in rows if is_number(cell_of(row, column))))
    if len(columns) > 2:
        columns = [(c, cells) for c, cells in columns if len({*cells}) > 1]
    if len(columns) > 2 and _counts_rows(columns[0][1]):
        del columns[0]
    if len(columns) != 2:
        raise _unclear(rows[0])
    return [column for column, _ in columns]


def _unclear(row: Row) -> Unusable:
    return Unusable(
        f"has {_width(row)} columns on line {row[0]}, and it is not clear which are x and y. Name "
        "them x and y in a heading. With decimal commas, separate the columns by semicolons."
    )
