"""The picture of a profile likelihood."""

from matplotlib.figure import Figure

from ..arrays import Floats
from ..plots.history import tidy_axes
from ..plots.picture import Picture
from ..plots.style import INK, LINES

_DECADES = 30.0  # values that span this factor get a logarithmic axis


def draw_profile(
    key: str, values: Floats, rises: Floats, threshold: float, ends: tuple[float | None, ...]
) -> Picture:
    figure = Figure((5.6, 4), layout="constrained", facecolor="white")
    axes = figure.subplots()
    low, high = (
        last if end is None else end for end, last in zip(ends, values[[0, -1]], strict=True)
    )
    label = "95% interval" + ", with an open end" * (None in ends)
    axes.axvspan(low, high, color=LINES[1], alpha=0.15, lw=0, label=label)
    axes.axhline(threshold, color=INK, lw=0.8, ls="--")
    axes.plot(values, rises, ".-", color=LINES[1], label="the other keys fitted again")
    if 0 < _DECADES * values[0] < values[-1]:
        axes.set_xscale("log")
    tidy_axes(axes)
    axes.set_ylim(top=1.35 * max(float(rises.max()), threshold))
    axes.set_xlabel(key, color=INK)
    axes.set_ylabel("rise in χ² (higher fits worse)", color=INK)
    axes.legend(frameon=False, fontsize=9, loc="upper center")
    return Picture.of(figure)
