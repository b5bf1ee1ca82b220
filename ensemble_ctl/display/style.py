"""What all plots share: colours, the scales of axes, legends and the PNG file.

Nothing here touches pyplot or the rc settings, and nothing is typeset as mathematics: that
keeps a user's names intact, and saves the time that the math parser takes to start.
"""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import (
    FixedLocator,
    Formatter,
    FuncFormatter,
    LogLocator,
    NullFormatter,
    NullLocator,
)
from numpy.typing import ArrayLike

from ensemble_ctl.display.labels import distinct, font_families, plain
from ensemble_ctl.display.quantities import number, numbers, power_of_ten
from ensemble_ctl.files.atomic import write_atomically

# Okabe and Ito's colours, which colour-blind readers can tell apart; their yellow is too pale.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK = "#CC79A7", "#56B4E9", "#000000"
GREY = "0.45"  # for limits and notes
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES = ("-", "--", ":", "-.")
COLOUR_MAP = "viridis"
DPI = 150
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$" is a letter like any other

_LOG_RATIO = 8.0  # values that span less than this factor read better on a linear scale
_ROUNDING = 1e-13  # an error below this is rounding, and no scale needs to resolve it
_MOST_DECADES = 7  # that get a tick each
_FAST_COMPRESSION = 1  # zlib's level: the default takes longer than the drawing, to save a tenth


class FullNumbers(Formatter):
    """Ticks that each say their whole value, with no common factor or offset in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return numbers(values)


def line_style(index: int) -> dict[str, Any]:
    """The colour and the dashes of a plot's `index`th line."""
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


class Picture(Figure):
    """A figure that a notebook shows by itself, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return png_of(self)


def new_figure(width: float, height: float, *, fitted: bool = False) -> Figure:
    """A figure, sized in inches. A `fitted` one finds its own margins, at twice the cost."""
    figure = Picture(figsize=(width, height), dpi=DPI, layout="constrained" if fitted else None)
    FigureCanvasAgg(figure)
    return figure


def label_axes(axes: Axes, x: str = "", y: str = "", *, grid: bool = True) -> None:
    axes.set_xlabel(plain(x, 60), **PLAIN)
    axes.set_ylabel(plain(y, 50), **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "linear" and axis.isDefault_majfmt:
            axis.set_major_formatter(FullNumbers())
    if grid:
        axes.grid(color="0.9", linewidth=0.6)


def add_legend(
    owner: Axes | Figure, handles: Sequence[Artist], labels: Sequence[str], **options: Any
) -> Legend:
    # Matplotlib drops a label that starts with "_", so the texts are put in afterwards.
    legend = owner.legend(handles, ["-"] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), distinct(labels, 70), strict=True):
        text.set(text=label, **PLAIN)
    return legend


def legend_above(axes: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend in one row above the axes, where it can hide no data."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    add_legend(axes, handles, labels, ncols=len(labels), columnspacing=1.3, **place)


def finite(values: ArrayLike) -> np.ndarray:
    """The finite ones among `values`, flat."""
    known = np.asarray(values, dtype=float).ravel()
    return known[np.isfinite(known)]


def suits_log(values: ArrayLike) -> bool:
    known = finite(values)
    return bool(known.size and 0 < _LOG_RATIO * known.min() < known.max())


def set_log_scale(axes: Axes, which: Literal["x", "y"], values: ArrayLike) -> None:
    """Make an axis logarithmic, with ticks to suit the positive `values` on it."""
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    known = finite(values)
    _set_log_ticks(axes.xaxis if which == "x" else axes.yaxis, known.min(), known.max())


def set_error_scale(axes: Axes, errors: ArrayLike) -> None:
    """Give the y axis a log scale if `errors` span decades, linear near 0 if they reach it."""
    known = finite(errors)
    sizes = np.abs(known[known != 0])
    if suits_log(known):
        set_log_scale(axes, "y", known)
    elif sizes.size and -1e-3 * sizes.max() < known.min() <= 0 and suits_log(sizes):
        edge = 10.0 ** math.floor(math.log10(max(sizes.min(), -known.min(), _ROUNDING)))
        axes.set_yscale("symlog", linthresh=edge, linscale=1.5)
        decades = np.arange(math.floor(math.log10(sizes.max())), math.log10(edge) - 0.5, -1)
        ticks = 10 ** decades[:: len(decades) // _MOST_DECADES + 1]
        axes.yaxis.set_major_locator(FixedLocator([0, *ticks]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.yaxis.set_major_formatter(FullNumbers())


def error_norm(errors: ArrayLike) -> Normalize:
    """The colour scale for `errors`."""
    known = finite(errors)
    if not known.size:
        return Normalize(0, 1)
    if known.min() > -10 * _ROUNDING and known.max() > 100 * _ROUNDING:
        # One nearly perfect member must not take most of the colours.
        low = max(known.min(), min(1e-4 * known.max(), float(np.quantile(known, 0.1))))
        low = max(low, _ROUNDING)
        if suits_log([low, known.max()]):
            return LogNorm(low, known.max(), clip=True)
    return Normalize(known.min(), known.max())


def add_colour_bar(figure: Figure, colours: ScalarMappable, label: str, **place: Any) -> None:
    bar = figure.colorbar(colours, **place)
    bar.set_label(label, **PLAIN)
    norm = colours.norm
    if isinstance(norm, LogNorm) and norm.vmin and norm.vmax:
        _set_log_ticks(bar.ax.yaxis, norm.vmin, norm.vmax)
    else:
        bar.ax.yaxis.set_major_formatter(FullNumbers())


def use_label_fonts(figure: Figure) -> None:
    """Let the figure's texts draw on the fonts that the users' names need."""
    if len(families := font_families()) > 1:
        for text in figure.findobj(Text):
            text.set_fontfamily(families)


def png_of(figure: Figure) -> bytes:
    use_label_fonts(figure)
    image, options = io.BytesIO(), {"compress_level": _FAST_COMPRESSION}
    figure.savefig(image, format="png", dpi=DPI, facecolor="white", pil_kwargs=options)
    return image.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, png_of(figure))


def _set_log_ticks(axis: Axis, low: float, high: float) -> None:
    decades = math.log10(high) - math.log10(low)
    steps = (1.0, 2.0, 5.0) if decades < 2 else (1.0,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    if decades < 2 and low >= 1e-3 and high < 1e4:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
    axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())
