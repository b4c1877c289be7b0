"""The counterparts of Figures 4.1 to 4.5 of Lohr, Riddles and Morganstein (2016)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nrbias.plots.figure import COLOURS, GREY, MARKERS, house_style, new_panels

_RATIO = "Mean variance estimate /\nMonte Carlo variance"


def study_figures(study: str, table: pd.DataFrame) -> dict[str, Figure]:
    """Return a study's figures by their numbers in the paper. A study that is not in the paper has none."""
    if study == "propensity":
        return {"4.4": _against_theta(table, "variance_ratio"), "4.5": _against_theta(table, "rejection_rate")}
    if study != "poststratification":
        return {}
    regular, vanishing = table[~table["first_order_vanishes"]], table[table["first_order_vanishes"]]
    return {
        "4.1": _against_theta(regular, "variance_ratio"),
        "4.2": _against_theta(regular, "rejection_rate"),
        "4.3": _second_order(vanishing[vanishing["monte_carlo_variance"] > 0]),
    }


@house_style()
def _against_theta(table: pd.DataFrame, column: str) -> Figure:
    figure, panels = new_panels(3.2, 2, width=7.5, sharey=True)
    is_rate = column == "rejection_rate"
    for axes, variance in zip(panels, ("linearization", "jackknife"), strict=True):
        for n, marker, colour in ((1000, "o", COLOURS[0]), (300, "x", COLOURS[1])):
            rows = table[(table["variance"] == variance) & (table["n"] == n)]
            theta, values = rows["theta"].abs() / 1000, rows[column] * (100 if is_rate else 1)
            axes.plot(theta, values, marker, color=colour, mfc="none", ms=5, label=f"n = {n:,}")
        axes.axhline(5 if is_rate else 1, color=GREY, lw=0.8, ls="--")
        axes.set_title(variance.capitalize(), fontsize=10, loc="left")
        axes.set_xlabel("|θ|, thousands")
    panels[0].set_ylabel("Rejections at 5% (%)" if is_rate else _RATIO)
    figure.legend(*panels[1].get_legend_handles_labels(), fontsize=8, loc="outside right center")
    return figure


@house_style()
def _second_order(table: pd.DataFrame) -> Figure:
    figure, (axes,) = new_panels(3.2)
    for (variance, rows), marker, colour in zip(table.groupby("variance", sort=False), MARKERS, COLOURS, strict=False):
        log_variance = np.log(rows["monte_carlo_variance"])
        axes.plot(log_variance, rows["variance_ratio"], marker, color=colour, mfc="none", label=variance)
    axes.axhline(1, color=GREY, lw=0.8, ls="--")
    axes.set_xlabel("ln Monte Carlo variance")
    axes.set_ylabel(_RATIO)
    figure.legend(fontsize=8, loc="outside right center")
    return figure
