"""Frames side by side, or one after another, with their titles, colour bar and scale."""

import math
from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from ..files import PROGRAM
from ..geometry.frame import Frame
from ..settings.units import unit_of
from . import plane
from .camera import Camera
from .picture import DPI, Picture
from .plane_surroundings import draw_behind, draw_map_key
from .style import INK, Limits, Look, as_text, title_of

type Titles = Sequence[Sequence[str]]

# In inches.
_TITLE, _FOOT, _LABEL, _BAR, _GAP = 0.34, 0.34, 0.4, 0.95, 0.08
_OVERSAMPLING = 2
_ANIMATION_DPI = 110


def draw_grid(
    rows: Sequence[Sequence[Frame | None]],
    titles: Titles,
    labels: Sequence[str],
    look: Look,
    colours: str,
) -> Picture:
    return Picture.of(grid_page(rows, titles, labels, look, colours).figure)


def grid_page(
    rows: Sequence[Sequence[Frame | None]],
    titles: Titles,
    labels: Sequence[str],
    look: Look,
    colours: str,
    below: float = 0.0,
    inks: Sequence[str] = (),
) -> "Page":
    """`below` inches stay free under the rows. `inks` are the colours of their labels."""
    frames = [frame for row in rows for frame in row if frame is not None]
    page = Page(
        len(rows),
        max(map(len, rows)),
        Camera.on(frames, look.view, look.background),
        look,
        unit_of(frames[0].units, "length"),
        bool(labels),
        bar_for_each=colours == "panel",
        below=below,
    )
    page.map_key(frames)
    everywhere = look.limits(frames)
    for i, row in enumerate(rows):
        limits = look.limits(filter(None, row)) if colours == "row" and any(row) else everywhere
        for j, frame in enumerate(row):
            if frame is not None and colours == "panel":
                limits = look.limits([frame])
                page.colour_bar(limits, range(i, i + 1), j)
            if frame is not None:
                page.panel(i, j, frame, limits, titles[i][j], DPI)
        if colours == "row":
            page.colour_bar(limits, range(i, i + 1))
        if labels:
            page.label(i, labels[i], inks[i] if inks else INK)
    if colours == "shared":
        page.colour_bar(everywhere, range(len(rows)))
    return page


def draw_animation(frames: Sequence[Frame], look: Look) -> Picture:
    camera, limits = Camera.on(frames, look.view, look.background), look.limits(frames)
    images = []
    for frame in frames:
        page = Page(1, 1, camera, look, unit_of(frame.units, "length"))
        page.panel(0, 0, frame, limits, title_of(frame), _ANIMATION_DPI)
        page.colour_bar(limits, range(1))
        page.map_key([frame])
        images.append(
            Image.open(BytesIO(Picture.of(page.figure, _ANIMATION_DPI).data)).convert("RGB")
        )
    file = BytesIO()
    pause = max(50, min(300, 4000 // len(images)))  # milliseconds
    durations = [pause] * (len(images) - 1) + [1500]
    images[0].save(
        file,
        "GIF",
        save_all=True,
        append_images=images[1:],
        duration=durations,
        loop=0,
        comment=PROGRAM,
    )
    return Picture(file.getvalue(), ".gif")


def _mark_levels(bar: Colorbar, levels: Sequence[float], limits: Limits) -> None:
    """Each gets a line, and a number unless that would run into another."""
    plane.draw_cased(bar.ax, np.array([[(0, level), (1, level)] for level in levels]))
    low, high = limits
    ticks: list[float] = []
    for tick in (*levels, *bar.get_ticks()):
        if low <= tick <= high and all(abs(tick - other) > 0.07 * (high - low) for other in ticks):
            ticks.append(tick)
    bar.set_ticks(sorted(ticks))


class Page:
    """Panels are placed by hand, because all must have the same scale."""

    def __init__(
        self,
        rows: int,
        columns: int,
        camera: Camera,
        look: Look,
        unit: str,
        labelled: bool = False,
        bar_for_each: bool = False,
        below: float = 0.0,
    ) -> None:
        self.camera, self.look, self.columns, self.below = camera, look, columns, below
        longest = {1: 3.6, 2: 3.0}.get(max(rows, columns), 2.4)
        self.width = longest / max(camera.aspect, 1)
        self.height = self.width * camera.aspect
        self.left = _LABEL if labelled else _GAP
        self.pitch = self.width + _GAP + (_BAR if bar_for_each else 0)
        width = self.left + columns * self.pitch + (0 if bar_for_each else _BAR)
        height = rows * (self.height + _TITLE) + _FOOT + below
        self.figure = Figure((max(width, 1.5 * below), height), facecolor="white")
        self._scale_bar(unit)

    def panel(self, i: int, j: int, frame: Frame, limits: Limits, title: str, dpi: float) -> None:
        axes = self._axes(self.left + j * self.pitch, self._bottom(i), self.width, self.height)
        if frame.mesh.dim == 2:
            if self.camera.box is not None:
                draw_behind(axes, frame, self.camera.box, self.look.background)
            plane.draw(axes, frame, self.look, limits)
        else:
            from .solid import render

            pixels = round(_OVERSAMPLING * dpi * self.width)
            image = render(frame, self.look, self.camera, limits, pixels)
            axes.imshow(image, extent=self.camera.extent, aspect="auto")
        axes.axis(self.camera.extent)
        axes.set_axis_off()
        axes.set_title(title, color=INK, fontsize=11, pad=3)

    def colour_bar(self, limits: Limits, rows: range, column: int | None = None) -> None:
        column = self.columns - 1 if column is None else column
        bottom, top = self._bottom(rows[-1]), self._bottom(rows[0]) + self.height
        height = min(0.8 * (top - bottom), 3.2)
        left = self.left + column * self.pitch + self.width + 1.5 * _GAP
        axes = self._axes(left, (bottom + top - height) / 2, 0.11, height)
        bar = self.figure.colorbar(ScalarMappable(Normalize(*limits), self.look.colours), cax=axes)
        # A long formula may reach beyond the bar, but not beyond the bar's rows.
        size = np.clip(130 * (top - bottom + _TITLE) / len(self.look.label), 5, 10)
        bar.set_label(self.look.label, color=INK, fontsize=size)
        axes.locator_params(nbins=5)
        axes.ticklabel_format(useOffset=False, scilimits=(-2, 4))
        axes.tick_params(length=2, color=INK, labelcolor=INK, labelsize=8)
        axes.spines["outline"].set_visible(False)
        if levels := [level for level in self.look.levels if limits[0] <= level <= limits[1]]:
            _mark_levels(bar, levels, limits)

    def map_key(self, frames: Sequence[Frame]) -> None:
        name, box = self.look.background, self.camera.box
        frame = next((frame for frame in frames if name in frame.maps), None)
        if frame is not None and name is not None and box is not None:
            left = self.figure.get_figwidth() - _BAR - _GAP
            draw_map_key(self._axes(left, self.below + 0.14, 0.55, 0.08), frame, name, box)

    def label(self, i: int, text: str, ink: str) -> None:
        self.figure.text(
            _LABEL / 2,
            self._bottom(i) + self.height / 2,
            text,
            rotation=90,
            ha="center",
            va="center",
            color=ink,
            fontsize=min(max(130 * (self.height + _TITLE) / max(len(text), 1), 5), 11),
            transform=self.figure.dpi_scale_trans,
        )

    def axes_below(self) -> Axes:
        return self._axes(0.85, 0.55, self.figure.get_figwidth() - 1.2, self.below - 0.9)

    def _scale_bar(self, unit: str) -> None:
        room = self.camera.size[0] / 3
        decade = 10.0 ** math.floor(math.log10(room))
        span = max(factor * decade for factor in (1, 2, 5) if factor * decade <= room * 1.001)
        axes = self._axes(self.left + _GAP, self.below + 0.06, self.width, _FOOT - 0.1)
        axes.plot([0, span], [0, 0], color=INK, linewidth=1.5, solid_capstyle="butt")
        axes.text(span, 0, as_text(f"  {span:g} {unit}"), va="center", color=INK, fontsize=8)
        axes.set_xlim(0, self.camera.size[0])
        axes.set_axis_off()

    def _bottom(self, i: int) -> float:
        return self.figure.get_figheight() - (i + 1) * (self.height + _TITLE)

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = self.figure.get_size_inches()
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))
