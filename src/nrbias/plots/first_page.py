"""The first page's figure: where each variable stood before weighting, and where it stands after."""

import pandas as pd
from matplotlib.figure import Figure

from nrbias.plots.figure import COLOURS, GREY, house_style, new_panels, wrap_labels
from nrbias.plots.rows import Rows


@house_style()
def before_and_after(biases: pd.DataFrame, legend: tuple[str, str], axis: str) -> Figure:
    """Plot rows that have a `title` and, in standard deviations, `before`, `after`, `margin` and `tolerance`.

    `legend` names the two marks. Without a first name, there is no mark for before.
    """
    rows = Rows(wrap_labels(biases["title"], 44, 2), 0.2)
    before, after, tolerance = biases["before"], biases["after"], biases["tolerance"]
    figure, (axes,) = new_panels(0.75 + rows.inches)
    if legend[0]:
        axes.hlines(rows.middles, before, after, color=GREY, lw=0.7, ls=":")
        axes.plot(before, rows.middles, "o", ms=6, mfc="white", color=GREY, label=legend[0])
    axes.hlines(rows.middles, after - biases["margin"], after + biases["margin"], color=COLOURS[0], lw=1.4)
    axes.plot(after, rows.middles, "o", ms=4, color=COLOURS[0], label=legend[1])
    rows.shade(axes, tolerance, min(tolerance.max(), 3 * tolerance.min()))
    rows.label(axes)
    axes.set_xlabel(axis, fontsize=8)
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    figure.legend(loc="outside upper right", ncols=3, fontsize=8)
    return figure
