"""What can be drawn, and the look that all pictures share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats, Mask, length
from ..geometry.curved_mesh import CurvedMesh
from ..geometry.facets import node_labels, part_labels
from ..geometry.frame import Frame
from ..settings.checks import Checks
from ..settings.fields import NORMAL_SPEED, PAPERS_FIELDS
from ..settings.units import time_text

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

FIELDS = {field.name: field.label for field in (*PAPERS_FIELDS, NORMAL_SPEED) if field.label}
VIEWS = ("cutaway", "cut", "boundary")
COLOUR_SCALES = ("shared", "row", "panel")
_SMALL_PART = 0.3  # of the radius of the largest

INK = "#2b2d42"
PLAIN = "#e6e2dc"  # the inside, for a field that lives on the boundary alone
LINES = ("#7b2a90", "#e8684a", "#1b8a9c", "#d9a400")

CANNOT_RENDER = (
    "3D pictures need OpenGL, and none works here. On Debian or Ubuntu, run `sudo apt-get install "
    "libosmesa6`, which needs no display. A results folder can also be drawn on another machine, "
    "or opened in ParaView."
)

type Limits = tuple[float, float]


@dataclass(frozen=True)
class Look:
    """The field that gives the colour, and how a 3D body is opened."""

    field: str = "pressure"
    view: str = "cutaway"

    def __post_init__(self) -> None:
        with Checks() as check:
            check.choice("view", self.view, VIEWS)

    @property
    def label(self) -> str:
        return FIELDS.get(self.field, self.field)

    def require_in(self, frames: Iterable[Frame]) -> None:
        """A species that a branch added is missing from the earlier frames, and is blank there."""
        undrawn = {field.name for field in PAPERS_FIELDS if not field.label}
        names = dict.fromkeys(name for frame in frames for name in frame.boundary)
        with Checks() as check:
            check.choice("field", self.field, [name for name in names if name not in undrawn])

    def on_boundary(self, frame: Frame) -> Floats:
        """The field at all nodes, of which only the boundary's have a value."""
        values = np.zeros(len(frame.mesh.points))
        values[frame.mesh.boundary_nodes] = self._boundary_values(frame)
        return values

    def inside(self, frame: Frame) -> Floats | None:
        hidden = self.view == "boundary" and frame.mesh.dim == 3
        return None if hidden or self.field not in frame.bulk else _scalar(frame.bulk[self.field])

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

    def _boundary_values(self, frame: Frame) -> Floats:
        return _scalar(
            frame.boundary.get(self.field, np.full(len(frame.mesh.boundary_nodes), np.nan))
        )

    def _size_and_range(self, frame: Frame) -> tuple[float, float, float]:
        values, counts = self.inside(frame), _of_large_parts(frame.mesh)
        if values is None:
            values, counts = self._boundary_values(frame), counts[frame.mesh.boundary_nodes]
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


def colour_map() -> "Colormap":
    """Magma without its ends: lines vanish on the black, and the yellow is muddy in the shade."""
    from matplotlib import colormaps, colors

    return colors.ListedColormap(colormaps["magma"](np.linspace(0.24, 0.92, 256))).with_extremes(
        bad=PLAIN
    )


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


def _scalar(values: Floats) -> Floats:
    return length(values) if values.ndim == 2 else values
