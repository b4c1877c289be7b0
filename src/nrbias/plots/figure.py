"""The look that all plots share. Figures are built without pyplot, so no window opens and no setting stays changed."""

import io
import textwrap
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image

from nrbias.text import printable

# Okabe and Ito's palette, which people with any common colour blindness can tell apart. Markers and line styles
# repeat the distinction for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINES = ("-", "--", "-.", ":")
GREY = "#6B6B6B"
# Tried for the characters that matplotlib's own font lacks, where the system has them.
_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Arial Unicode MS")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook that has not imported pyplot."""
        return to_png(self)


def new_figure(width: float = 6.5, height: float = 4.0) -> Figure:
    """An empty figure, sized in inches."""
    return _Figure(figsize=(width, height), dpi=150, layout="constrained")


def series_style(position: int) -> dict[str, Any]:
    """The colour and marker of a weight set. The unadjusted weights come first, in grey."""
    colour = COLOURS[(position - 1) % len(COLOURS)] if position else GREY
    return {"color": colour, "marker": MARKERS[position % len(MARKERS)]}


def tidy(axes: Axes) -> None:
    """Drop the top and right borders, and size the text for a page."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set_fontsize(9)


def plain(text: object, width: int | None = None) -> str:
    """Text from the data, safe from being read as mathtext or as a hidden legend entry, and wrapped to `width`."""
    shown = printable(text) if width is not None else "\n".join(map(printable, str(text).split("\n")))
    if width is not None:
        shown = textwrap.fill(shown, width)
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def wrap_labels(labels: Iterable[object], width: int = 32, lines: int = 3) -> list[str]:
    """Labels for one axis or legend, wrapped to `width` and made `plain`. Different labels never come out alike.

    A label of more than `lines` lines loses its middle. If that makes two alike, they lose the words they share
    instead, and failing that they are kept whole.
    """
    whole = [" ".join(printable(label).split()) for label in labels]
    shown = {label: _shorten(label, width, lines) for label in whole}
    alike = defaultdict(list)
    for label, short in shown.items():
        alike[short].append(label)
    for group in (group for group in alike.values() if len(group) > 1):
        shared = _shared_words(group)
        for label in group:
            words = label.split()
            if shared > 3:
                shown[label] = _shorten(" ".join([*words[:2], "…", *words[shared - 1 :]]), width, lines)
    uses = Counter(shown.values())
    return [plain(shown[label] if uses[shown[label]] == 1 else textwrap.fill(label, width)) for label in whole]


def _shared_words(labels: list[str]) -> int:
    """How many words all the labels begin with."""
    places = list(zip(*(label.split() for label in labels), strict=False))
    return next((at for at, words in enumerate(places) if len(set(words)) > 1), len(places))


def _shorten(label: str, width: int, lines: int) -> str:
    wrapped = textwrap.wrap(label, width)
    if len(wrapped) <= lines:
        return "\n".join(wrapped)
    ending = label[2 - width :]
    return "\n".join([*wrapped[: lines - 1], "… " + (ending.partition(" ")[2] or ending)])


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib's own defaults in place of the user's matplotlibrc and rcParams, which are put back afterwards.

    Artists read the settings as they are made, so a figure is built inside this block, or in a function decorated
    with `@house_style()`.
    """
    with matplotlib.rc_context(_house_settings()):
        yield


@cache
def _house_settings() -> Any:
    installed = {font.name for font in fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]
    defaults = matplotlib.rcParamsDefault
    settings = {name: defaults[name] for name in defaults if not name.startswith(("backend", "interactive"))}
    return settings | {"font.family": fonts}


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
