"""The first page's figure: where each variable stood before weighting, and where it stands after."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nrbias.plots.figure import COLOURS, GREY, house_style, new_figure, tidy, wrap_labels
from nrbias.plots.rows import row_heights


@house_style()
def before_and_after(rows: pd.DataFrame, legend: tuple[str, str], axis: str) -> Figure:
    """`rows` have a `title`, and in standard deviations `before`, `after`, its interval's `margin` and the `tolerance`.

    `legend` names the two marks. Without a first name, there is no mark for before.
    """
    titles = wrap_labels(rows["title"], 44, 2)
    heights = row_heights(titles, 0.2)
    edges = np.append(0, np.cumsum(heights))
    middles, band = edges[:-1] + heights / 2, np.repeat(rows["tolerance"].to_numpy(), 2)
    figure = new_figure(6.5, 0.75 + edges[-1])
    axes = figure.add_subplot()
    if legend[0]:
        axes.hlines(middles, rows["before"], rows["after"], color=GREY, lw=0.7, ls=":")
        axes.plot(rows["before"], middles, "o", ms=6, mfc="white", color=GREY, label=legend[0])
    axes.hlines(middles, rows["after"] - rows["margin"], rows["after"] + rows["margin"], color=COLOURS[0], lw=1.4)
    axes.plot(rows["after"], middles, "o", ms=4, color=COLOURS[0], label=legend[1])
    least, most = axes.get_xlim()
    axes.fill_betweenx(np.repeat(edges, 2)[1:-1], -band, band, color="#DCE5EE", lw=0, zorder=0, label="Tolerance")
    reach = 1.1 * np.nan_to_num(min(rows["tolerance"].max(), 3 * rows["tolerance"].min()))
    axes.set_xlim(min(least, -reach), max(most, reach))
    axes.axvline(0, color="black", lw=0.8, zorder=1)
    axes.set_yticks(middles, titles)
    axes.set_ylim(edges[-1], 0)
    axes.set_xlabel(axis)
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8)
    tidy(axes)
    axes.xaxis.label.set_fontsize(8)
    return figure
