"""A tree of response rates, drawn from its table."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from nrbias import text
from nrbias.labels import Labels
from nrbias.plots.figure import COLOURS, GREY, house_style, new_panels, wrap_labels
from nrbias.tables import rows_of

_INDENT = 0.045  # of the left panel's width, for each split


@house_style()
def tree_figure(table: pd.DataFrame, labels: Labels | None = None) -> Figure:
    """A row for each node, under its parent, beside a bar of its response rate. The classes' bars are solid.

    A withheld rate or count is NaN.
    """
    nodes, labels = rows_of(table), labels or Labels()
    indent = min(_INDENT, 0.3 / max(1, table["depth"].max()))
    titles = wrap_labels([_title(node, labels) for node in nodes], 46, 3)
    bottoms = pd.Series([0.5 + 0.6 * (title.count("\n") + 1) for title in titles]).cumsum()
    middles = dict(zip(table["node"], (bottoms + bottoms.shift(fill_value=0)) / 2, strict=True))
    height = min(0.95 + 0.21 * bottoms.iloc[-1], 60)
    figure, (branches, bars, counts) = new_panels(height, 3, sharey=True, width_ratios=[5.6, 3, 0.9])
    for node, title in zip(nodes, titles, strict=True):
        x, y = 0.01 + indent * node.depth, middles[node.node]
        if node.parent in middles:
            corner = [x - indent, x - indent, x], [middles[node.parent], y, y]
            branches.plot(*corner, color=GREY, lw=0.8, zorder=1)
        branches.plot(x, y, "o", ms=4, color=COLOURS[0], mfc=COLOURS[0] if node.is_leaf else "white")
        branches.text(x + 0.022, y, title, va="center", fontsize=8, linespacing=1.05, in_layout=False)
        _bar(bars, node, y)
        counts.text(1, y, text.number(node.n_cases, 0), ha="right", va="center", fontsize=8)
    if len(nodes) > 1:
        bars.axvline(nodes[0].response_rate, color=GREY, lw=0.8, ls="--", zorder=0)
    bars.set(xlim=(0, 1.14), ylim=(bottoms.iloc[-1], 0), yticks=[], xticks=[0, 0.5, 1])
    bars.xaxis.set_major_formatter(PercentFormatter(1))
    bars.set_title("Weighted response rate", fontsize=9, loc="left")
    branches.set_title("Group (solid: not split further)", fontsize=9, loc="left")
    counts.set_title("Cases", fontsize=9, loc="right")
    bars.spines["bottom"].set_bounds(0, 1)
    for axes in (branches, counts):
        axes.set_xlim(0, 1)
        axes.set_axis_off()
    return figure


def _title(node: Any, labels: Labels) -> str:
    if not node.variable:
        return "All eligible cases"
    levels = [node.levels] if isinstance(node.levels, str) else node.levels
    return f"{labels.name(node.variable)}: {', '.join(labels.level(node.variable, level) for level in levels)}"


def _bar(axes: Axes, node: Any, y: float) -> None:
    if pd.isna(node.response_rate):
        axes.text(0.02, y, "withheld", va="center", fontsize=8, color=GREY)
        return
    fill = COLOURS[0] if node.is_leaf else "white"
    axes.barh(y, node.response_rate, 0.62, color=fill, edgecolor=COLOURS[0], lw=0.8)
    clear = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.text(node.response_rate + 0.025, y, text.percent(node.response_rate, 0), va="center", fontsize=8, bbox=clear)
