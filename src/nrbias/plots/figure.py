"""The look that all plots share. Figures are built without pyplot, so no window opens and no setting stays changed."""

import io
import math
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image
from scipy.special import stdtrit

from nrbias.text import printable

# Okabe and Ito's palette, which people with any common colour blindness can tell apart. Markers and line styles
# repeat the distinction for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINES = ("-", "--", "-.", ":")
GREY = "#6B6B6B"
_FRAMELESS = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
TOLERANCE: dict[str, Any] = {"color": "#DCE5EE", "lw": 0, "zorder": 0, "label": "Tolerance"}
# Tried for the characters that matplotlib's own font lacks, where the system has them.
_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Arial Unicode MS")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Let a notebook show the figure without importing pyplot."""
        return to_png(self)


def new_figure(width: float = 6.5, height: float = 4.0) -> Figure:
    """An empty figure, sized in inches."""
    return _Figure(figsize=(width, height), dpi=150, layout="constrained")


def new_panels(
    height: float, count: int = 1, across: int | None = None, width: float = 6.5, **layout: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in rows of `across`, with text sized for a page. `layout` is as in `subplots`."""
    figure, across = new_figure(width, height), across or count
    panels = list(figure.subplots(math.ceil(count / across), across, squeeze=False, **layout).flat)
    for axes in panels:
        axes.tick_params(labelsize=8)
        axes.xaxis.label.set_fontsize(9)
        axes.yaxis.label.set_fontsize(9)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def series_style(position: int) -> dict[str, Any]:
    """The colour and marker of a weight set. The unadjusted weights come first, in grey."""
    colour = COLOURS[(position - 1) % len(COLOURS)] if position else GREY
    return {"color": colour, "marker": MARKERS[position % len(MARKERS)]}


def offset(position: int, count: int) -> float:
    """Return how far to shift one of several series, from −0.5 to 0.5, so that intervals do not overlap."""
    return (position + 0.5) / count - 0.5


def margin(rows: pd.DataFrame, alpha: float = 0.05) -> pd.Series:
    """Half the width of each row's interval, from its `se` and `df`."""
    return (rows["se"] * stdtrit(np.minimum(rows["df"], 1e9), 1 - alpha / 2)).fillna(0)


def plain(text: object, width: int) -> str:
    """Text from the data, wrapped to `width`, and safe from being read as mathtext or as a hidden legend entry."""
    return _escaped(textwrap.fill(printable(text), width))


def wrap_labels(labels: Iterable[object], width: int = 32, lines: int = 3) -> list[str]:
    """Wrap the labels of an axis or legend. A long one loses its middle, unless two would then be the same."""
    whole = [" ".join(printable(label).split()) for label in labels]
    short = {label: _shorten(label, width, lines) for label in whole}
    uses = Counter(short.values())
    return [_escaped(short[label]) if uses[short[label]] == 1 else plain(label, width) for label in whole]


def _escaped(text: str) -> str:
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _shorten(label: str, width: int, lines: int) -> str:
    wrapped = textwrap.wrap(label, width)
    if len(wrapped) <= lines:
        return "\n".join(wrapped)
    ending = label[2 - width :]
    return "\n".join([*wrapped[: lines - 1], "… " + (ending.partition(" ")[2] or ending)])


def house_style() -> Any:
    """Return a context manager or decorator that applies the plots' style while a figure is being built.

    It has matplotlib's own defaults in place of the user's matplotlibrc and rcParams, which are put back afterwards.
    """
    installed = {font.name for font in fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]
    defaults: Any = matplotlib.rcParamsDefault
    settings: Any = {name: defaults[name] for name in defaults if not name.startswith(("backend", "interactive"))}
    return matplotlib.rc_context(settings | _FRAMELESS | {"font.family": fonts})


def to_png(figure: Figure) -> bytes:
    """The figure as PNG bytes that depend on nothing but its content."""
    buffer, original = io.BytesIO(), figure.canvas
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        try:
            canvas = FigureCanvasAgg(figure)
            canvas.draw()  # once, where savefig draws twice
        finally:
            figure.set_canvas(original)
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    image.convert("RGB").save(buffer, "png", compress_level=2, dpi=(figure.dpi, figure.dpi))
    return buffer.getvalue()
