"""Plots of the bias that each weight set leaves."""

import pandas as pd
from matplotlib.figure import Figure

from nrbias.labels import Labels
from nrbias.plots.figure import house_style, margin, new_panels, offset, series_style, wrap_labels
from nrbias.plots.rows import Rows

_KEYS = ["variable", "level"]
_MOST_INTERVALS = 70


@house_style()
def forest(tests: pd.DataFrame, labels: Labels, alpha: float, measure: str = "Bias") -> Figure:
    """Plot each bias and its interval in standard deviations of the variable, so that all share one axis.

    `tests` are rows of the table of bias tests, for one statistic and variance method. `measure` names the axis.
    """
    shown, sets = _largest_biases(tests), list(tests["weight_set"].unique())
    line = shown.groupby(_KEYS, sort=False).ngroup()
    scale = (shown["standardized_bias"] / shown["bias"]).abs()
    scale = scale.fillna(scale.groupby(line).transform("first"))  # where a bias is zero, another set's row gives it
    shown = shown.assign(line=line, margin=margin(shown.assign(se=shown["se"] * scale), alpha))
    titles = wrap_labels(map(labels.title, shown.drop_duplicates(_KEYS).itertuples()), 34, 3)
    rows = Rows(titles, 0.14 + 0.06 * len(sets))
    figure, (axes,) = new_panels(min(8.2, 1.3 + rows.inches))
    for position, title in enumerate(wrap_labels(map(labels.weight_set, sets), 26)):
        series, style = shown[shown["weight_set"] == sets[position]], series_style(position)
        at = (rows.middles + 0.7 * rows.heights * offset(position, len(sets)))[series["line"]]
        bias = series["standardized_bias"]
        axes.hlines(at, bias - series["margin"], bias + series["margin"], color=style["color"], lw=1.2)
        axes.plot(bias, at, ls="none", ms=4, label=title, **style)
    if len(tolerance := (shown["tolerance"] * scale).groupby(line).first()):
        rows.shade(axes, tolerance, tolerance.min())
    rows.label(axes)
    axes.hlines(rows.edges[1:-1], 0, 1, transform=axes.get_yaxis_transform(), color="#CCCCCC", lw=0.5, zorder=1)
    axes.set_xlabel(f"{measure} in standard deviations, with {100 * (1 - alpha):g}% interval")
    figure.legend(loc="outside upper center", ncols=min(len(sets) + 1, 3), fontsize=8)
    return figure


@house_style()
def tradeoff(scorecard: pd.DataFrame, labels: Labels) -> Figure:
    """Plot each set's mean absolute standardized bias against Kish's design effect. Lower left is better."""
    figure, (axes,) = new_panels(2.1)
    points = scorecard[["design_effect", "mean_abs_standardized_bias"]].to_numpy()
    for position, title in enumerate(wrap_labels(map(labels.weight_set, scorecard["weight_set"]), 24)):
        axes.plot(*points[position], ls="none", ms=8, label=title, clip_on=False, **series_style(position))
    axes.set_xlabel("Variance: Kish's design effect of the weights")
    axes.set_ylabel("Mean absolute bias\n(standard deviations)")
    axes.margins(0.12)
    axes.set_ylim(0, 1.15 * scorecard["mean_abs_standardized_bias"].max() or 1)
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside right center", fontsize=9)
    return figure


def _largest_biases(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the whole-sample tests that fit in one plot: all, or those with the largest bias under any set."""
    rows = tests[(tests["by"] == "") & tests["standardized_bias"].notna()]
    line = rows.groupby(_KEYS, sort=False).ngroup()
    size = rows["standardized_bias"].abs().groupby(line).max()
    most = min(20, max(6, _MOST_INTERVALS // max(1, tests["weight_set"].nunique())))
    return rows[line.isin(size.nlargest(most).index)]
