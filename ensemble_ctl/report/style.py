"""What all plots share: colours, scales, plain text and the PNG file.

Nothing here touches pyplot or the rc settings, and nothing is typeset as mathematics: that
keeps a user's names intact, and saves the time that the math parser takes to start.
"""

import io
import math
import warnings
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
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from ensemble_ctl.files.atomic import write_atomically

# Okabe and Ito's colours, which colour-blind readers can tell apart; their yellow is too pale.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK = "#CC79A7", "#56B4E9", "#000000"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK)
DASHES = ("-", "--", ":", "-.")
COLOUR_MAP = "viridis"
DPI = 150
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOG_RATIO = 8.0  # values that span less than this factor read better on a linear scale
_ROUNDING = 1e-13


def plain(text: str, most: int = 40) -> str:
    """A user's text on one line, and short enough for a label. Draw it with `**PLAIN`."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(line) <= most:
        return line
    return f"{line[: most // 2]}…{line[-((most - 1) // 2) :]}"


def line_style(index: int) -> dict[str, Any]:
    """The colour and the dashes of a plot's `index`th line."""
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}


def new_figure(width: float, height: float, *, fitted: bool = False) -> Figure:
    """A figure, sized in inches. A `fitted` one finds its own margins, at twice the cost."""
    figure = Figure(figsize=(width, height), dpi=DPI, layout="constrained" if fitted else None)
    FigureCanvasAgg(figure)
    return figure


def set_margins(
    figure: Figure, left: float = 0.95, right: float = 0.3, bottom: float = 0.6, top: float = 0.4
) -> None:
    """Leave these margins, in inches, around the axes."""
    width, height = figure.get_size_inches()
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def label_axes(axes: Axes, x: str = "", y: str = "", *, grid: bool = True) -> None:
    axes.set_xlabel(plain(x, 60), **PLAIN)
    axes.set_ylabel(plain(y, 50), **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    if grid:
        axes.grid(color="0.9", linewidth=0.6)


def add_legend(
    owner: Axes | Figure, handles: Sequence[Artist], labels: Sequence[str], **options: Any
) -> Legend:
    # Matplotlib drops a label that starts with "_", so the texts are put in afterwards.
    legend = owner.legend(handles, ["-"] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=plain(label, 70), **PLAIN)
    return legend


def legend_above(axes: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend in one row above the axes, where it can hide no data."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    add_legend(axes, handles, labels, ncols=len(labels), columnspacing=1.3, **place)


def power_of_ten(value: float) -> str:
    """0.002 as 2×10⁻³."""
    digit, exponent = f"{abs(value):.0e}".split("e")
    if value == 0 or int(exponent) == 0:
        return f"{value:g}".replace("-", "−")
    factor = "" if digit == "1" else f"{digit}×"
    return f"{'−' if value < 0 else ''}{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def finite(values: ArrayLike) -> np.ndarray:
    """The finite ones among `values`, flat."""
    numbers = np.asarray(values, dtype=float).ravel()
    return numbers[np.isfinite(numbers)]


def suits_log(values: ArrayLike) -> bool:
    numbers = finite(values)
    return bool(numbers.size and 0 < _LOG_RATIO * numbers.min() < numbers.max())


def set_log_scale(axes: Axes, which: Literal["x", "y"], values: ArrayLike) -> None:
    """Make an axis logarithmic, with ticks to suit the positive `values` on it."""
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    numbers = finite(values)
    _set_log_ticks(axes.xaxis if which == "x" else axes.yaxis, numbers.min(), numbers.max())


def set_error_scale(axes: Axes, errors: ArrayLike) -> None:
    """Give the y axis a log scale if `errors` span decades, linear near 0 if they reach it."""
    numbers = finite(errors)
    sizes = np.abs(numbers[numbers != 0])
    if suits_log(numbers):
        set_log_scale(axes, "y", numbers)
    elif sizes.size and -1e-3 * sizes.max() < numbers.min() <= 0 and suits_log(sizes):
        edge = 10.0 ** math.floor(math.log10(max(sizes.min(), -numbers.min(), _ROUNDING)))
        axes.set_yscale("symlog", linthresh=edge, linscale=1.5)
        decades = np.arange(math.floor(math.log10(sizes.max())), math.log10(edge) - 0.5, -1)
        axes.yaxis.set_major_locator(FixedLocator([0, *10 ** decades[:: len(decades) // 7 + 1]]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))


def error_norm(errors: ArrayLike) -> Normalize:
    """The colour scale for `errors`."""
    numbers = finite(errors)
    if not numbers.size:
        return Normalize(0, 1)
    if numbers.min() > -_ROUNDING and numbers.max() > 1e3 * _ROUNDING:
        # One nearly perfect member must not take most of the colours.
        low = max(numbers.min(), min(1e-4 * numbers.max(), float(np.quantile(numbers, 0.1))))
        low = max(low, _ROUNDING)
        if suits_log([low, numbers.max()]):
            return LogNorm(low, numbers.max(), clip=True)
    return Normalize(numbers.min(), numbers.max())


def add_colour_bar(figure: Figure, colours: ScalarMappable, label: str, **place: Any) -> None:
    bar = figure.colorbar(colours, **place)
    bar.set_label(label, **PLAIN)
    norm = colours.norm
    if isinstance(norm, LogNorm) and norm.vmin and norm.vmax:
        _set_log_ticks(bar.ax.yaxis, norm.vmin, norm.vmax)
    else:
        bar.ax.ticklabel_format(axis="y", scilimits=(-3, 4))


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; that needs no message.
        warnings.filterwarnings("ignore", message="Glyph|Matplotlib currently does not support")
        figure.savefig(
            image, format="png", dpi=DPI, facecolor="white", pil_kwargs={"compress_level": 3}
        )
    write_atomically(path, image.getvalue())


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
