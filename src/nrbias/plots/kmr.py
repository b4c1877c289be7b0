"""Plots of a KMR fit, and of the income distribution before and after its correction."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from nrbias.arrays import Floats
from nrbias.plots.figure import COLOURS, GREY, LINES, MARKERS, house_style, new_figure, plain, wrap_labels
from nrbias.sample.codes import label

_NAMED_GROUPS = 60
_BINS = 30
_STYLES: dict[str, dict[str, Any]] = {
    "raw": {"color": GREY, "linestyle": LINES[3]},
    "base": {"color": COLOURS[3], "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "grossed-up": {"color": COLOURS[2], "linestyle": LINES[1]},
    "official": {"color": COLOURS[1], "linestyle": LINES[2]},
    "corrected": {"color": COLOURS[0], "linestyle": LINES[0]},
}


def _axes(title: str, x: str, y: str, width: float = 6.5) -> tuple[Figure, Axes]:
    figure = new_figure(width, 4.0)
    axes = figure.add_subplot()
    axes.set_title(title, loc="left")
    axes.set(xlabel=x, ylabel=y)
    axes.grid(axis="y", color="#E4E4E4", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure, axes


@house_style()
def group_rates(table: pd.DataFrame) -> Figure:
    """Observed and fitted response rates, with the groups in order of the observed rate.

    `table` has the columns `response_rate` and `fitted_rate`, and is indexed by the groups.
    """
    table, named = table.sort_values("response_rate", kind="stable"), len(table) <= _NAMED_GROUPS
    columns = plain(", ".join(map(str, table.index.names)), 60)
    figure, axes = _axes("Response rate by group", f"{columns}, in order of response rate", "Response rate", 8.0)
    at, size = np.arange(1, len(table) + 1), 4.5 if named else 2.5
    axes.vlines(at, table["response_rate"], table["fitted_rate"], color="#C8C8C8", linewidth=0.8)
    axes.plot(at, table["response_rate"], MARKERS[0], color=COLOURS[0], markersize=size, label="Observed")
    axes.plot(at, table["fitted_rate"], MARKERS[1], color=COLOURS[1], markersize=size, fillstyle="none", label="Fitted")
    if named:
        keys = table.index.to_frame().itertuples(index=False)
        names = wrap_labels((", ".join(map(label, key)) for key in keys), 24, 1)
        axes.set_xticks(at, names, rotation=90, fontsize=7)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")
    return figure


def _traces_one_curve(points: pd.DataFrame) -> bool:
    """Whether P is a function of x alone, and turns few enough times to be drawn as a line."""
    change, tied = np.abs(np.diff(points["P"])), np.diff(points["x"]) == 0
    return bool((change[tied] < 1e-9).all() and change.sum() <= 6 * np.ptp(points["P"]))


def _thinned(points: pd.DataFrame) -> pd.DataFrame:
    """Keep one point for each 1/500 of the way along the curve, by the change in P and the share of values."""
    points = points.drop_duplicates("x")
    travelled = np.abs(np.diff(points["P"], prepend=0)).cumsum() + np.arange(len(points)) / len(points)
    _, first = np.unique((500 * travelled).astype(int), return_index=True)
    return points.iloc[np.append(first, -1)]


def _binned(points: pd.DataFrame) -> pd.DataFrame:
    if points["x"].nunique() <= _BINS:
        return points.groupby(points["x"].to_numpy()).mean()
    return points.groupby(np.ceil(points["x"].rank(pct=True) * _BINS)).mean()


@house_style()
def compliance_curve(values: Floats, probability: Floats, lower: Floats, upper: Floats, name: str) -> Figure:
    """Plot the response probability and its band against a column, averaged in bins if others affect it too."""
    figure, axes = _axes("Compliance function", plain(name, 60), "Probability of response")
    points = pd.DataFrame({"x": values, "P": probability, "lower": lower, "upper": upper}).sort_values("x")
    exact = _traces_one_curve(points)
    points = _thinned(points) if exact else _binned(points)
    mean = "" if exact else ", mean of similar values"
    axes.fill_between(
        points["x"], points["lower"], points["upper"], color=COLOURS[0], alpha=0.2, linewidth=0, label=f"95% band{mean}"
    )
    axes.plot(points["x"], points["P"], color=COLOURS[0], marker="" if exact else ".", label=f"Estimate{mean}")
    for at, edge in enumerate(np.quantile(values, [0.01, 0.99])):
        axes.axvline(edge, color=GREY, linestyle=":", linewidth=1, label=None if at else "Middle 98% of respondents")
    if values.min() > 0 and values.max() > 100 * values.min():
        axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.set_ylim(0, 1.02)
    axes.legend()
    return figure


@house_style()
def distribution(kind: str, lines: pd.DataFrame, baseline: str, income: str) -> Figure:
    """One of Figures 2 to 6 of Korinek, Mistiaen and Ravallion (2005).

    `lines` is indexed by the horizontal axis, and has a column for each set of weights.
    """
    name, change = plain(income, 40), f"Change from {baseline} weights"
    titles = {
        "cdf": (f"Distribution of {name}", name, "Share at or below"),
        "lower-cdf": (f"Lowest quarter of the distribution of {name}", name, "Share at or below"),
        "lorenz": (f"Lorenz curve of {name}", "Share of the population, poorest first", "Share of income"),
        "income-change": (f"Change in {name} at each percentile", "Percentile", change),
        "weight-change": (
            "Change in each percentile's share of the weight",
            f"Percentile of {name}, {baseline} weights",
            change,
        ),
    }
    figure, axes = _axes(*titles[kind])
    if kind == "lorenz":
        axes.plot([0, 1], [0, 1], color="#C8C8C8", linewidth=0.8)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    elif kind.endswith("change"):
        axes.axhline(0, color=GREY, linewidth=0.8)
    else:
        axes.xaxis.set_major_formatter("{x:,.10g}")
    for weights in lines.columns:
        axes.plot(lines[weights], label=weights.capitalize(), linewidth=1.5, **_STYLES[weights])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(title="Weights", alignment="left")
    return figure
