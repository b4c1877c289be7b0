"""The bias at each stage of response, before and after its steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from nrbias.labels import Labels
from nrbias.plots.figure import COLOURS, GREY, house_style, new_figure, plain, tidy, wrap_labels
from nrbias.plots.rows import row_heights

_KEYS = ["variable", "level"]
_BEFORE: dict[str, Any] = {"marker": "o", "ms": 6.5, "mfc": "white", "color": COLOURS[1], "ls": "none"}
_AFTER: dict[str, Any] = {"marker": "o", "ms": 4, "color": COLOURS[0], "ls": "none"}


@house_style()
def bias_by_stage(rows: pd.DataFrame, stages: Sequence[str], labels: Labels, is_adjusted: bool) -> Figure:
    """A panel for each `stage` of `rows`, the overall one being unnamed, all on one scale."""
    rows = rows.assign(line=rows.groupby(_KEYS, sort=False).ngroup())
    titles = wrap_labels(map(labels.title, rows.drop_duplicates(_KEYS).itertuples()), 26)
    heights = row_heights(titles, 0.24)
    middles = np.cumsum(heights) - heights / 2
    figure = new_figure(6.5, 1.35 + heights.sum())
    panels = figure.subplots(1, len(stages), sharex=True, sharey=True, squeeze=False)[0]
    for axes, stage in zip(panels, stages, strict=True):
        panel = rows[rows["stage"] == stage]
        at = middles[panel["line"].to_numpy()]
        before, after = panel["standardized_bias_before"], panel["standardized_bias"]
        axes.axvline(0, color="black", lw=0.8, zorder=1)
        axes.hlines(at, before, after, color=GREY, lw=1, zorder=1)
        axes.plot(before, at, **_BEFORE)
        if is_adjusted:
            axes.plot(after, at, **_AFTER)
        axes.set_title(plain(stage or "Overall", max(8, 56 // len(stages))), fontsize=9)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.tick_params(axis="x", labelsize=8)
        axes.margins(x=0.12)
        tidy(axes)
    panels[0].set_yticks(middles, titles)
    panels[0].set_ylim(heights.sum(), 0)
    figure.supxlabel("Bias in standard deviations", fontsize=9)
    keys = [Line2D([], [], label="Came in", **_BEFORE), Line2D([], [], label="Left after the steps", **_AFTER)]
    if is_adjusted:
        figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    return figure
