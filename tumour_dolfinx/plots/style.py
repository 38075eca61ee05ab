"""What can be drawn, and the look that all pictures share."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ..arrays import Floats, Mask
from ..errors import InputError
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import node_labels, part_labels
from ..geometry.frame import Frame
from ..settings.checks import Checks, nearest, settle, shown
from ..settings.fields import NORMAL_SPEED, PAPERS_FIELDS
from ..settings.units import time_text
from .colouring import Colouring, require_drawable
from .surroundings import require_background

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

FIELDS = {field.name: field.label for field in (*PAPERS_FIELDS, NORMAL_SPEED) if field.label}
VIEWS = ("cutaway", "cut", "boundary")
COLOUR_SCALES = ("shared", "row", "panel")
_SMALL_PART = 0.3  # of the radius of the largest
_LONGEST_LABEL = 60

INK = "#2b2d42"
PLAIN = "#e6e2dc"  # the inside, for a field that lives on the boundary alone
LINES = ("#7b2a90", "#e8684a", "#1b8a9c", "#d9a400")

CANNOT_RENDER = (
    "3D pictures need OpenGL, and none works here. On Debian or Ubuntu, run `sudo apt-get install "
    "libosmesa6`, which needs no display. A results folder can also be drawn on another machine, "
    "or opened in ParaView."
)

type Limits = tuple[float, float]
type Levels = float | Iterable[float] | None


@dataclass(frozen=True)
class Look:
    """The field or formula that gives the colour, how a 3D body is opened, and the lines on it.

    `Result.plot` says what each means.
    """

    field: str = "pressure"
    view: str = "cutaway"
    contours: Levels = None
    mesh: bool = True
    cmap: str | None = None
    background: str | None = None

    def __post_init__(self) -> None:
        with Checks() as check:
            check.choice("view", self.view, VIEWS)
            settle(self, mesh=check.flag("mesh", self.mesh))
            if (given := self.contours) is not None:
                levels = (
                    list(given) if np.iterable(given) and not isinstance(given, str) else [given]
                )
                numbers = {check.number("a level of contours", level) for level in levels}
                settle(self, contours=tuple(sorted(numbers)))
            if self.cmap is not None:
                # It is looked up here, since a script may have registered it in this process only.
                settle(self, colours=colour_map(self.cmap))

    @property
    def label(self) -> str:
        text = FIELDS.get(self.field, " ".join(self.field.split()))
        return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"

    @cached_property
    def colours(self) -> "Colormap":
        return colour_map(self.cmap)

    @property
    def levels(self) -> tuple[float, ...]:
        """Of the contours."""
        return cast(tuple[float, ...], self.contours or ())

    def require_in(self, frames: Iterable[Frame]) -> None:
        """A species that a branch added is missing from the earlier frames, and is blank there."""
        frames = list(frames)
        require_drawable(self.field, frames)
        require_background(self.background, frames, self.view)

    def colouring(self, frame: Frame) -> Colouring:
        found = Colouring.of(self.field, frame)
        hidden = self.view == "boundary" and frame.mesh.dim == 3
        return replace(found, in_bulk=False) if hidden else found

    def limits(self, frames: Iterable[Frame]) -> Limits:
        ranges = np.array([self._size_and_range(frame) for frame in frames])
        # A tumour about to vanish is a dot, whose huge pressure would take the whole scale.
        seen = ranges[ranges[:, 0] >= 0.05 * ranges[:, 0].max()]
        low, high = seen[:, 1].min(), seen[:, 2].max()
        if low > high:
            return 0.0, 1.0
        # A field that is constant but for its error, as on a ball, must not look blotchy.
        least = 0.02 * max(abs(low), abs(high)) or 1.0
        margin = max(least - (high - low), 0) / 2
        return float(low - margin), float(high + margin)

    def _size_and_range(self, frame: Frame) -> tuple[float, float, float]:
        colouring, counts = self.colouring(frame), _of_large_parts(frame.mesh)
        counts |= FIELDS.keys().isdisjoint(colouring.fields)  # a species does not grow as 1/radius
        if colouring.in_bulk:
            values = colouring(colouring.rows("bulk"))
        else:
            nodes = frame.mesh.boundary_nodes
            values, counts = colouring(colouring.rows("boundary")[nodes]), counts[nodes]
        finite = values[np.isfinite(values) & counts]
        size = np.ptp(frame.mesh.points, axis=0).max()
        return float(size), float(finite.min(initial=np.inf)), float(finite.max(initial=-np.inf))


@dataclass(frozen=True)
class Curve:
    """The volume of a run against time."""

    label: str
    t: Floats
    volume: Floats
    branched_at: float | None


def colour_map(name: str | None = None) -> "Colormap":
    """One of Matplotlib's. The default is magma without its ends: lines vanish on the black, and
    the yellow is muddy in the shade."""
    from matplotlib import colormaps, colors

    if name is None:
        trimmed = colors.ListedColormap(colormaps["magma"](np.linspace(0.24, 0.92, 256)))
        return trimmed.with_extremes(bad=PLAIN)
    if isinstance(name, str) and name in colormaps:
        return colormaps[name].with_extremes(bad=PLAIN)
    match = nearest(name, colormaps) if isinstance(name, str) else None
    hint = f'Did you mean "{match}"?' if match else 'Try "viridis", "coolwarm" or "gray".'
    raise InputError(f"cmap must name one of Matplotlib's colour maps, not {shown(name)}. {hint}")


def as_text(label: str) -> str:
    """Matplotlib would set what lies between two $ as mathematics."""
    return label.replace("$", r"\$")


def axis_label(name: str, unit: str) -> str:
    return as_text(f"{name} ({unit})" if unit else name)


def title_of(frame: Frame) -> str:
    return as_text(time_text(frame.t, frame.units, 4))


def isolevels(limits: Limits) -> Floats:
    return np.linspace(*limits, 14)[1:-1]


def _of_large_parts(mesh: CurvedMesh) -> Mask:
    """The nodes that set the colour scale. A small part's pressure would take all of it."""
    parts = part_labels(mesh.cells[:, : mesh.dim + 1])
    volumes = np.bincount(parts[mesh.facet_cells], mesh.volume_shares())
    return (volumes > _SMALL_PART**mesh.dim * volumes.max())[node_labels(mesh.cells, parts)]
