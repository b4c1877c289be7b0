"""Plots of the bias that each weight set leaves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import stdtrit

from nrbias.labels import Labels
from nrbias.plots.figure import house_style, new_figure, series_style, tidy, wrap_labels
from nrbias.plots.rows import largest_biases, row_heights

_KEYS = ["variable", "level"]


@house_style()
def forest(tests: pd.DataFrame, labels: Labels, alpha: float) -> Figure:
    """Each bias and its interval in standard deviations of the variable, so that all share one axis.

    `tests` are rows of the table of bias tests, for one statistic and variance method.
    """
    rows, sets = largest_biases(tests), list(tests["weight_set"].unique())
    rows = rows.assign(line=rows.groupby(_KEYS, sort=False).ngroup(), scale=_scale(rows))
    first = rows.drop_duplicates(_KEYS)
    titles = wrap_labels(map(labels.title, first.itertuples()), 34, 3)
    legend = wrap_labels(map(labels.weight_set, sets), 26)
    heights = row_heights(titles, 0.14 + 0.06 * len(sets))
    edges = np.append(0, np.cumsum(heights))
    middles = edges[:-1] + heights / 2
    figure = new_figure(6.5, min(8.2, 1.3 + edges[-1]))
    axes = figure.add_subplot()
    for position, name in enumerate(sets):
        series = rows[rows["weight_set"] == name]
        half_width = (series["se"] * series["scale"] * stdtrit(np.minimum(series["df"], 1e9), 1 - alpha / 2)).fillna(0)
        line, bias, look = series["line"].to_numpy(), series["standardized_bias"], series_style(position)
        at = middles[line] + 0.7 * heights[line] * ((position + 0.5) / len(sets) - 0.5)
        axes.hlines(at, bias - half_width, bias + half_width, color=look["color"], lw=1.2)
        axes.plot(bias, at, ls="none", ms=4, label=legend[position], **look)
    band = (rows["tolerance"] * rows["scale"]).groupby(rows["line"]).first().to_numpy()
    if len(band):
        limits, band = axes.get_xlim(), np.repeat(band, 2)
        steps = np.repeat(edges, 2)[1:-1]
        axes.fill_betweenx(steps, -band, band, color="#DCE5EE", lw=0, zorder=0, label="Tolerance")
        narrowest = 1.1 * np.nan_to_num(band, nan=np.inf).min()
        if np.isfinite(narrowest):
            axes.set_xlim(min(limits[0], -narrowest), max(limits[1], narrowest))
    axes.axvline(0, color="black", lw=0.8, zorder=1)
    axes.hlines(edges[1:-1], 0, 1, transform=axes.get_yaxis_transform(), color="#CCCCCC", lw=0.5, zorder=1)
    axes.set_yticks(middles, titles)
    axes.set_ylim(max(edges[-1], 0.1), 0)
    axes.set_xlabel(f"Bias in standard deviations, with {100 * (1 - alpha):g}% interval")
    figure.legend(loc="outside upper center", ncols=min(len(sets) + 1, 3), frameon=False, fontsize=8)
    tidy(axes)
    return figure


@house_style()
def tradeoff(scorecard: pd.DataFrame, labels: Labels) -> Figure:
    """The scorecard's mean absolute standardized bias against Kish's design effect. Lower left is better."""
    figure = new_figure(6.5, 2.1)
    axes = figure.add_subplot()
    legend = wrap_labels(map(labels.weight_set, scorecard["weight_set"]), 24)
    for position, row in enumerate(scorecard.itertuples()):
        title, look = legend[position], series_style(position)
        axes.plot(
            row.design_effect, row.mean_abs_standardized_bias, ls="none", ms=8, label=title, clip_on=False, **look
        )
    axes.set_xlabel("Variance: Kish's design effect of the weights")
    axes.set_ylabel("Mean absolute bias\n(standard deviations)")
    axes.margins(0.12)
    axes.set_ylim(0, 1.15 * scorecard["mean_abs_standardized_bias"].max() or 1)
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    tidy(axes)
    return figure


def _scale(rows: pd.DataFrame) -> pd.Series:
    """One over each row's standard deviation. Where the bias is zero, another set's row gives it."""
    scale = (rows["standardized_bias"] / rows["bias"]).abs()
    return scale.fillna(scale.groupby([rows[key] for key in _KEYS]).transform("first"))
