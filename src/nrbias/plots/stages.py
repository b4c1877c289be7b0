"""The bias at each stage of response, before and after its steps."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrbias.labels import Labels
from nrbias.plots.figure import COLOURS, GREY, house_style, new_panels, plain, wrap_labels
from nrbias.plots.rows import Rows

_KEYS = ["variable", "level"]


@house_style()
def bias_by_stage(biases: pd.DataFrame, stages: Sequence[str], labels: Labels, is_adjusted: bool) -> Figure:
    """Plot a panel for each stage, all on one scale. The overall comparison is the stage with an empty name."""
    line = biases.groupby(_KEYS, sort=False).ngroup().to_numpy()
    rows = Rows(wrap_labels(map(labels.title, biases.drop_duplicates(_KEYS).itertuples()), 26), 0.24)
    figure, panels = new_panels(1.35 + rows.inches, len(stages), sharex=True, sharey=True)
    for axes, stage in zip(panels, stages, strict=True):
        in_stage = (biases["stage"] == stage).to_numpy()
        at = rows.middles[line[in_stage]]
        before, after = biases["standardized_bias_before"][in_stage], biases["standardized_bias"][in_stage]
        rows.label(axes)
        axes.hlines(at, before, after, color=GREY, lw=1, zorder=1)
        axes.plot(before, at, "o", ms=6.5, mfc="white", color=COLOURS[1], label="Came in")
        if is_adjusted:
            axes.plot(after, at, "o", ms=4, color=COLOURS[0], label="Left after the steps")
        axes.set_title(plain(stage or "Overall", max(8, 56 // len(stages))), fontsize=9)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.margins(x=0.12)
    figure.supxlabel("Bias in standard deviations", fontsize=9)
    if is_adjusted:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, fontsize=8)
    return figure
