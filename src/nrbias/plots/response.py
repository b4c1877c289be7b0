"""The plot of the level of effort."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nrbias.labels import Labels
from nrbias.plots.figure import COLOURS, GREY, house_style, new_panels, plain, wrap_labels


@house_style()
def effort_plot(series: Sequence[pd.DataFrame], labels: Labels, by: str) -> Figure:
    """Plot the cumulative estimates against the level of effort, with a panel for each frame in `series`."""
    across = min(3, len(series))
    figure, panels = new_panels(0.2 + 1.8 * math.ceil(len(series) / across), len(series), across)
    titles = wrap_labels((labels.title(rows.iloc[0]) for rows in series), 72 // across)
    for axes, rows, title in zip(panels, series, titles, strict=True):
        at = np.arange(len(rows))
        axes.fill_between(at, rows["ci_lower"], rows["ci_upper"], color=COLOURS[0], alpha=0.15, lw=0)
        axes.plot(at, rows["estimate"], color=COLOURS[0], marker="o", ms=3)
        axes.axhline(rows["estimate"].iloc[-1], color=GREY, ls="--", lw=0.8)
        most_ticks = 3 if rows["through"].str.len().max() > 4 else 6
        ticks = at[:: math.ceil(len(at) / most_ticks)]
        axes.set_xticks(ticks, wrap_labels((labels.level(by, value) for value in rows["through"].iloc[ticks]), 14))
        axes.set_title(title, fontsize=9, loc="left")
        axes.set_xlabel(plain(labels.name(by), 72 // across))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1) if rows["level"].iloc[0] else "{x:,.6g}")
    return figure
